"""One self-contained HTML page about a solution, with the outcome first."""

from __future__ import annotations

import os
from collections.abc import Iterator
from importlib.resources import files
from pathlib import Path
from string import Template

import matplotlib.style

from sepfeti.problem.errors import InputError
from sepfeti.solution.data.wording import samples_of, wording_of
from sepfeti.solution.export.export import refuse_precious
from sepfeti.solution.files.replacement import replacing
from sepfeti.solution.plot.figures import Plots
from sepfeti.solution.report import results, run
from sepfeti.solution.report.markup import Markup, join, number, tag
from sepfeti.solution.statistics.statistics import Statistics

MOST_NOTES = 4
SECTIONS = {
    "Fields": results.fields,
    "Quantities": results.quantities,
    "Sensitivities": results.sensitivities,
    "Convergence and time": run.convergence,
    "Inputs": run.inputs,
}


def write_report(solution: Statistics, path: str | os.PathLike[str]) -> None:
    path = Path(path)
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"cannot write {path}: a report is an HTML page, so its name must end in .html")
    refuse_precious(path, solution.case)
    text = page(solution)
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="replace")


def page(solution: Statistics) -> str:
    wording, plots = wording_of(solution.run), Plots(solution)
    with matplotlib.style.context("default"):  # The user's own style may be dark, or ask for LaTeX.
        sections = {title: join(section(solution, plots)) for title, section in SECTIONS.items()}
    ids = {title: title.split()[0].lower() for title in sections}
    template = Template(
        files("sepfeti.solution.report").joinpath("templates", "report.html").read_text(encoding="utf-8")
    )
    return template.substitute(
        name=join([solution.case.name]),
        tone=wording.tone,
        headline=wording.headline,
        outcome=join(_outcome(solution)),
        links=join(tag("a", title, href=f"#{name}") for title, name in ids.items()),
        sections=join(tag("section", tag("h2", title), body, id=ids[title]) for title, body in sections.items()),
    )


def _outcome(solution: Statistics) -> Iterator[Markup]:
    message, solver = solution.message, solution.case.solver
    yield tag("p", f"{message[:1].upper()}{message[1:]}. " if message else "", wording_of(solution.run).advice)
    figures = {"error estimate": number(solution.error_estimate, 2)}
    if solver.residual_tolerance is None:
        figures["tolerance"] = f"{solver.tolerance:g}"
    else:
        figures["residual tolerance"] = f"{solver.residual_tolerance:g}"
    figures["method"] = solution.method
    if solution.method == "sampled":
        figures["samples"] = f"{samples_of(solution.run):,}"
    else:
        figures["rank"] = f"{solution.rank:,}"
    figures |= {
        "random inputs": f"{len(solution.families):,}",
        "regions": f"{len(solution.regions):,}",
        "unknowns": f"{len(solution.points) * solution.components:,}",
        "run time": f"{sum(solution.profile.get('phases', {}).values()):,.1f} s",
    }
    yield tag("dl", *(tag("div", tag("dt", name), tag("dd", value)) for name, value in figures.items()))
    if notes := solution.notes:
        listed = tag("ul", *(tag("li", note) for note in notes))
        yield listed if len(notes) <= MOST_NOTES else tag("details", tag("summary", f"{len(notes)} notes"), listed)
