"""What solves of the undivided body will take, from sizes alone."""

BATCHED_UNKNOWNS = 20_000, 8_000  # in 2D and in 3D; a batch of larger systems takes too much memory


def factor_seconds(unknowns: float, entries: float, dim: int, components: int) -> float:
    """The time of one sparse factorisation and solve, for a compact body with so many entries in one triangle."""
    return 2e-3 + 2e-6 * unknowns * components ** (dim - 1) if unknowns else 0.0
