"""What the coordinator reports: events on the way, and a verdict at the end."""

from dataclasses import dataclass
from typing import Any, Literal

Event = tuple[str, dict[str, Any]]  # its name, and a row of figures


@dataclass(frozen=True)
class Verdict:
    status: Literal["converged", "fixed rank", "not converged", "checkpoint"]
    converged: bool
    message: str
