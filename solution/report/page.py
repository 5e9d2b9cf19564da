"""One self-contained HTML page about a solution, with the answers first and the solver's details last."""

from __future__ import annotations

import os
from collections.abc import Iterator
from importlib.resources import files
from pathlib import Path
from string import Template

from sepfeti.problem.errors import InputError
from sepfeti.problem.sources import InputFiles
from sepfeti.solution.data.wording import wording_of
from sepfeti.solution.export.export import refuse_precious
from sepfeti.solution.files.replacement import replacing
from sepfeti.solution.report import accuracy, answers, fields, model, run, sources
from sepfeti.solution.report.markup import Markup, bullets, folded, join, sentence, tag
from sepfeti.solution.report.sheet import Sheet
from sepfeti.solution.report.words import physics_words
from sepfeti.solution.statistics.statistics import Statistics

MOST_NOTES = 4
SECTIONS = {
    "Answers": answers.answers,
    "The model": model.model,
    "Fields": fields.fields,
    "Sources": sources.sources,
    "Accuracy": accuracy.accuracy,
    "The solver": run.solver,
}


def write_report(solution: Statistics, path: str | os.PathLike[str]) -> None:
    path = Path(path)
    refuse_precious(path, InputFiles(solution.case))
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"cannot write {path}: a report is an HTML page, so its name must end in .html")
    text = page(solution)
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="replace")


def page(solution: Statistics) -> str:
    case, wording, sheet = solution.case, wording_of(solution.run), Sheet(solution)
    sections = {title: join(section(sheet)) for title, section in SECTIONS.items()}
    ids = {title: title.split()[-1].lower() for title in sections}
    source = files("sepfeti.solution.report").joinpath("templates", "report.html").read_text(encoding="utf-8")
    return Template(source).substitute(
        title=join([case.title or case.name]),
        subtitle=join([_subtitle(solution)]),
        tone=wording.tone,
        headline=wording.headline,
        outcome=join(_outcome(solution)),
        links=join(tag("a", title, href=f"#{name}") for title, name in ids.items()),
        sections=join(tag("section", tag("h2", title), body, id=ids[title]) for title, body in sections.items()),
    )


def _subtitle(solution: Statistics) -> str:
    case = solution.case
    named = any(own.unit for own in case.quantities) or any(own.unit for own in case.variables)
    return (
        f"Case {case.name}. " * bool(case.title)
        + f"{sentence(physics_words(case, solution.points.shape[1]))} Units are those of the case, "
        + ("shown where it names them." if named else "which names none.")
    )


def _outcome(solution: Statistics) -> Iterator[Markup]:
    yield tag("p", sentence(solution.message), " ", wording_of(solution.run).advice)
    if notes := solution.notes:
        yield bullets(notes[:MOST_NOTES])
    if len(notes) > MOST_NOTES:
        yield folded(f"{len(notes) - MOST_NOTES} more", bullets(notes[MOST_NOTES:]))
