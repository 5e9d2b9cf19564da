"""Refusing a contrast inside a subdomain whose rounding errors exceed the tolerance. No error estimate sees those."""

from collections.abc import Iterator

from sepfeti.coordinator import tuning
from sepfeti.coordinator.outcome import Event
from sepfeti.launch.run.distribution import Layout
from sepfeti.launch.run.owner import Subdomain
from sepfeti.problem.case.case import Case
from sepfeti.problem.errors import InputError

SUSPECT_CONTRAST = 1e8  # below it rounding stays under any usual tolerance, and is not worth a solve to measure
HARMLESS = 1e-5  # a tighter tolerance is not refused, but left to end as not converged


def check_rounding(case: Case, layout: Layout) -> Iterator[Event]:
    """Measure the rounding error on the undivided body, if some subdomain gives cause. Notes it if that cannot be."""
    contrast, region = max(zip((outline.contrast for outline in layout.outlines), layout.region_of))
    if contrast < SUSPECT_CONTRAST:
        return
    cause = f"region {case.regions[region].name!r} has a contrast of about {contrast:.0e} in it or to its convection"
    if layout.price.bytes > tuning.UNDIVIDED_BYTES:
        yield "note", {"text": f"{cause}; the rounding errors that this may cause are not in the error estimate"}
        return
    from sepfeti.subdomain.undivided.body import Undivided

    problems = [problem for problem, _ in layout.subdomains.ask(Subdomain.contents)]
    error = Undivided(problems, layout.region_of, layout.models, case.solver.backend).rounding()
    if error > max(case.solver.tolerance, HARMLESS):
        raise InputError(
            f"{cause}, and rounding alone would leave an error of about {error:.1e}, above the tolerance "
            f"{case.solver.tolerance:g}; make the stiff material a region of its own, or lower the contrast"
        )
