"""Figures as the page shows them: to two digits, since timings vary by more than that."""

from benchmarks.product import Row


def figure(value: float) -> str:
    rounded = float(f"{value:.2g}")
    return f"{rounded:,.0f}" if rounded >= 10 or not rounded else f"{rounded:#.2g}"


def _scaled(value: float, units: dict[str, tuple[float, float]]) -> str:
    """`units` gives each one's size, and the value from which it is used."""
    unit = [name for name, (_, start) in units.items() if value >= start][-1]
    return f"{figure(value / units[unit][0])} {unit}" if value else "0"


def duration(seconds: float) -> str:
    short = {"ns": (1e-9, 0.0), "µs": (1e-6, 1e-6), "ms": (1e-3, 1e-3)}
    return _scaled(seconds, short | {"s": (1, 0.1), "min": (60, 300), "h": (3600, 18_000)})


def size(count: float) -> str:
    """Of bytes."""
    return _scaled(count, {"B": (1, 0), "kB": (1e3, 1e3), "MB": (1e6, 1e6), "GB": (1e9, 1e9), "TB": (1e12, 1e12)})


def small(value: float | None) -> str:
    """An error or a tolerance."""
    return "not checked" if value is None else f"{value:.1e}".replace("e-0", "e-").replace(".0e", "e")


def lead(peer_seconds: float, own_seconds: float) -> str:
    """A peer's time over sepfeti's, marked if the peer wins."""
    ratio = figure(peer_seconds / own_seconds)
    return f"**{ratio}: it wins**" if peer_seconds < own_seconds else ratio


def if_converged(run: Row, text: str) -> str:
    """A run that missed its tolerance has no cost to compare."""
    return text if run["status"] == "converged" else run["status"]
