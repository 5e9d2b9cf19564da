"""Small cases as Python tables."""

from sepfeti.problem.case.casefile import make_case
from sepfeti.problem.partition.partition import split


def tables(dim=2, kind="diffusion", **changes):
    """Two unit squares or cubes side by side, held at x = 0. Keywords replace whole tables."""
    rest = dim - 1
    return {
        "mesh": {"cells_per_unit": 4},
        "physics": {"kind": kind} | ({"poisson": 0.3} if kind == "elasticity" else {}),
        "region": [
            {"name": name, "box": [[x] + [0] * rest, [x + 1] + [1] * rest], "coefficient": 1}
            for x, name in enumerate(["left", "right"])
        ],
        "boundary": [{"where": "x == 0", "value": 0}],
    } | changes


def boxes(*corners, **keys):
    """Regions a, b, ... with these boxes."""
    return [{"name": chr(ord("a") + i), "box": box, "coefficient": 1} | keys for i, box in enumerate(corners)]


def divided(*arguments, **changes):
    return split(make_case(tables(*arguments, **changes)))


def pieces_of(partition):
    return [partition.piece(s) for s in range(len(partition.sizes))]
