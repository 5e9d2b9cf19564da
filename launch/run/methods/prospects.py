"""What sizes and spreads tell about the methods before anything is solved. A run and `sepfeti check` both go by it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sepfeti.coordinator import choice, tuning
from sepfeti.coordinator.regions import Regions
from sepfeti.problem.case.settings import Settings
from sepfeti.subdomain.random.model import RegionModel
from sepfeti.subdomain.random.wiring import Wiring
from sepfeti.subdomain.undivided.price import SolvePrice


@dataclass(frozen=True, eq=False)
class Prospects:
    """`price` is that of an undivided solve, and `spread` the largest standard deviation of any logarithm."""

    settings: Settings
    models: list[RegionModel]
    region_of: list[int]
    unknowns: int
    price: SolvePrice
    spread: float

    def first_method(self) -> tuple[str | None, str]:
        """The method to start with, and why. It is None where only a pilot can tell."""
        if not self.inputs:
            return "separated", "nothing is random"
        if self.settings.method == "sampled" or (self.settings.method == "separated" and self.separable):
            return self.settings.method, "as the case asks"
        if self.whole:
            return "sampled", "a field is whole"
        if self.prescribes:
            return "sampled", "a prescribed value is random"
        if not self.separable:
            shared = any(model.shared for model in self.models)
            return "sampled", "the body depends on a variable" if shared else "an input has no chaos expansion"
        if self.spread > tuning.WILD_SPREAD:
            return "sampled", f"a logarithm with the standard deviation {self.spread:.2g} needs too high a rank"
        if self.separated_seconds <= tuning.CHEAP_SECONDS:
            return "separated", f"a rank of about {self.rank:.0f} should do"
        return None, f"a rank of about {self.rank:.0f}"

    @cached_property
    def inputs(self) -> int:
        return len(Wiring(self.models))

    @property
    def separable(self) -> bool:
        return all(model.separable for model in self.models)

    @property
    def whole(self) -> bool:
        return any(model.whole for model in self.models)

    @property
    def prescribes(self) -> bool:
        return any(model.prescribes for model in self.models)

    @cached_property
    def blocks(self) -> int:
        """Of stiffness, in all subdomains."""
        return sum(1 + len(self.models[g].stiffness_terms) for g in self.region_of)

    @cached_property
    def regions(self) -> Regions:
        return Regions(self.region_of, [len(model.families) for model in self.models])

    @cached_property
    def rank(self) -> float:
        """That the separated method should need."""
        return choice.expected_rank(self.regions, self.settings.tolerance, self.spread)

    @property
    def separated_seconds(self) -> float:
        risk = tuning.RISK_SECONDS if self.spread > tuning.TAME_SPREAD else 0.0
        calls = tuning.REGION_SECONDS * max(0, len(self.models) - tuning.MANY_SUBDOMAINS)
        tame = self.spread <= tuning.FITTED_SPREAD and self.settings.tolerance >= tuning.SINGLE_AIM
        easy = tame and self.regions.many and self.rank > self.regions.linear_terms
        return choice.separated_seconds(self.rank, self.blocks) * (tuning.WELL_STARTED if easy else 1) + calls + risk

    @property
    def fits(self) -> bool:
        """Whether every process may hold the undivided body."""
        if self.settings.undivided is not None:
            return self.settings.undivided
        return len(self.region_of) == 1 or self.price.bytes <= tuning.UNDIVIDED_BYTES

    @property
    def undivided_seconds(self) -> float:
        """Of an undivided solve that could take the place of one in the bases, control and all."""
        slopes = self.unknowns * self.inputs
        if not self.fits or (slopes > tuning.MOST_SLOPES and self.spread < tuning.TAME_SPREAD):
            return np.inf
        return 0.0 if self.settings.undivided else self.price.seconds + tuning.SLOPE_SECONDS * slopes

    @property
    def tries_bases(self) -> bool:
        """Whether the stiffness terms describe every region far into its tails, and the bases might be faster."""
        anchors = [model.stiffness_terms.strengths() for model in self.models]
        widest = max((np.linalg.norm(own, axis=1).max() for own in anchors if len(own) > 1), default=0.0)
        compressible = not (self.whole or self.prescribes) and widest <= tuning.COMPRESSED_SPREAD
        least = tuning.LEAST_REDUCED_SECONDS * (tuning.WIDE_REDUCED if self.spread >= tuning.WIDE_SPREAD else 1)
        return bool(compressible and self.undivided_seconds > least * len(self.region_of))
