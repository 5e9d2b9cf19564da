"""A small case for tests of the command, and what they ask about its results."""

import json

import numpy as np

import sepfeti
from sepfeti.launch import cli

TOLERANCE = 3e-3
PLATE = f"""
[mesh]
cells_per_unit = 4

[physics]
kind = "diffusion"

[[region]]
name = "tile"
box = [[0, 0], [2, 2]]
tiles = [2, 2]
source = 1
coefficient = {{ kind = "affine", mean = 1, scale = 0.4, covariance = "gaussian", length = 1, terms = 3 }}

[[boundary]]
where = "x == 0"
value = 0

[[quantity]]
name = "corner"
point = [2, 2]

[solver]
tolerance = {TOLERANCE}
"""
# A run that goes on until it is stopped: too tight to finish, yet not so hopeless that the solver gives up.
ENDLESS = ("--set", "solver.tolerance=1e-9", "--set", "solver.max_rank=4000")


def write_plate(folder, name="plate.toml"):
    folder.mkdir(exist_ok=True)
    (folder / name).write_text(PLATE)
    return folder / name


def main(*words):
    """The command in this process, which is quicker where only the status and the output matter."""
    return cli.main([str(word) for word in words])


def events(log):
    """The complete lines of a --log file."""
    return [json.loads(line) for line in log.read_text().split("\n")[:-1]] if log.exists() else []


def has_swept(log):
    return lambda: any(event["event"] == "sweep" for event in events(log))


def assert_same_statistics(result, reference, tolerance=TOLERANCE):
    """The converged result in a file is within the tolerance of a reference Solution."""
    found = sepfeti.load(result)
    assert found.converged
    for ours, theirs in ((found.mean(), reference.mean()), (found.std(), reference.std())):
        assert np.linalg.norm(ours - theirs) <= tolerance * np.linalg.norm(theirs)
