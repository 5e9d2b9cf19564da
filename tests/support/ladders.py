"""Small bodies with known statistics for the sampled method, and runs of it that stop and resume."""

import copy
import itertools
from types import SimpleNamespace

import numpy as np
from numpy.polynomial import hermite_e, legendre
from support import whole_bodies
from support.strip import relative

import sepfeti
from sepfeti.interface.processes import Processes
from sepfeti.launch.run import driver
from sepfeti.solution.files import storage

LADDERS = ("bases", "undivided", "feti")
MEANS = {"bases": "local bases", "undivided": "undivided body", "feti": "by FETI"}
TOLERANCES = {"bases": 3e-3, "undivided": 3e-3, "feti": 3e-2}  # that each meets on these bodies in under a second
# A whole field has no local bases. One this long is a single number in each draw.
AS_WHOLE_FIELD = {"covariance": "exponential", "length": 1e7}


def lognormal(spread, log_mean=0):
    return {"kind": "lognormal", "log_mean": log_mean, "log_std": spread}


def bar(coefficients, cells=2, end=None, parts=1, **solver):
    """Unit squares in a row, held at x = 0, with a unit flux into the other end unless `end` says otherwise."""
    links = [
        {"name": f"link-{k}", "box": [[k, 0], [k + 1, 1]], "coefficient": own, "parts": parts}
        for k, own in enumerate(coefficients)
    ]
    return {
        "mesh": {"cells_per_unit": cells},
        "physics": {"kind": "diffusion"},
        "region": links,
        "boundary": [{"where": "x == 0", "value": 0}, {"where": f"x == {len(links)}", **(end or {"flux": 1})}],
        "solver": solver,
    }


def bar_statistics(points, means, variances, flux=(1, 0)):
    """The closed form, from the mean and variance of each link's resistance, and of the flux."""
    lengths = np.clip(points[:, :1] - np.arange(len(means)), 0, 1)
    mean, variance = lengths @ means, lengths**2 @ variances
    return flux[0] * mean, np.sqrt(flux[0] ** 2 * variance + flux[1] * (mean**2 + variance))


def lognormal_moments(spreads):
    squares = np.square(spreads)
    return np.exp(squares / 2), np.exp(squares) * np.expm1(squares)


def corner(spreads=(0.3, 0.4, 0.2), cells=4, **solver):
    """Three heated squares in an L. Unlike the bar's, its solutions lie in no small basis."""
    boxes = [[[0, 0], [1, 1]], [[1, 0], [2, 1]], [[0, 1], [1, 2]]]
    return {
        "mesh": {"cells_per_unit": cells},
        "physics": {"kind": "diffusion"},
        "region": [{"box": box, "coefficient": lognormal(own), "source": 1} for box, own in zip(boxes, spreads)],
        "boundary": [{"where": "x == 0", "value": "y"}],
        "solver": solver,
    }


def on_ladder(ladder, table, **solver):
    """The table with the keys that lead to a ladder. For "feti", its first lognormal becomes a whole field."""
    table = copy.deepcopy(table)
    keys = {"method": "sampled", "undivided": ladder == "undivided", "tolerance": TOLERANCES[ladder]}
    table["solver"] = table.get("solver", {}) | keys | solver
    if ladder == "feti":
        coefficients = [region["coefficient"] for region in table["region"]]
        next(own for own in coefficients if isinstance(own, dict) and own["kind"] == "lognormal").update(AS_WHOLE_FIELD)
    return table


def by_quadrature(table, points=7):
    """The mean and standard deviation at every unknown, from dense solves at the points of a Gauss rule."""
    parts = whole_bodies.mesh_parts(sepfeti.make_case(table))
    families = [family for model in parts.models for family in model.families]
    rules = [(legendre.leggauss if family == "uniform" else hermite_e.hermegauss)(points) for family in families]
    weights = np.prod(list(itertools.product(*(w / w.sum() for _, w in rules))), axis=1)
    fields = np.zeros((len(weights), 1 + max(problem.dofs.max() for problem in parts.problems)))
    for field, xi in zip(fields, itertools.product(*(x for x, _ in rules))):
        for problem, own in zip(parts.problems, whole_bodies.dense_solve(parts, np.array(xi))[0]):
            field[problem.dofs] = own
    mean = weights @ fields
    return mean, np.sqrt(weights @ (fields - mean) ** 2)


def error(solution, reference):
    """The larger relative error of the two statistics."""
    return max(relative(solution.mean(), reference[0]), relative(solution.std(), reference[1]))


def difference(solution, other):
    return error(solution, (other.mean(), other.std()))


def run(table, folder, stop=lambda events: False, resume=None):
    """Run in this process until `stop`, which sees the events so far. Gives them, the file written and its solution."""
    events, output, checkpoint = [], folder / "result.h5", folder / "result.h5.checkpoint"
    folder.mkdir(exist_ok=True)
    record = driver.run(
        sepfeti.make_case(table, folder),
        Processes(),
        output=output,
        checkpoint=checkpoint,
        resume=resume,
        control=lambda: "stop" if stop(events) else "go",
        report=lambda event, row: events.append({"event": event, **row}),
    )
    path = checkpoint if record.status == "checkpoint" else output
    choices = [event for event in events if event["event"] == "method"]
    samples = {rung["name"]: rung["samples"] for rung in storage.read_run(path)[0].rungs}
    return SimpleNamespace(events=events, choices=choices, samples=samples, path=path, solution=sepfeti.load(path))


def after(name, count=1):
    """A `stop` for once there have been so many events of this name."""
    return lambda events: sum(event["event"] == name for event in events) >= count
