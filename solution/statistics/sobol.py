"""Sobol' indices: the share of a variance that each region, or each input, accounts for.

In region g's chaos basis the variance splits by multi-index. A set A of them gives the terms the covariance
V = Phi_g[A]' Phi_g[A], times m m' of the other regions for a first-order index and times H_g for a total one.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sepfeti.problem.errors import InputError
from sepfeti.solution.statistics.inputs import Inputs
from sepfeti.solution.statistics.moments import TermMoments


@dataclass(frozen=True, eq=False)
class SobolIndices:
    """The shares of a variance that the regions or the inputs account for; 0 where nothing varies.

    names: the regions or inputs, along the first axis of the arrays.
    first: the share that each explains alone.
    total: its share with all its interactions.
    first_error, total_error: standard errors; None for indices in closed form.
    """

    names: tuple[str, ...]
    first: np.ndarray
    total: np.ndarray
    first_error: np.ndarray | None = None
    total_error: np.ndarray | None = None


@dataclass(frozen=True)
class InputGroup:
    """Inputs that get one index together: the `columns` among those of a `region`."""

    name: str
    region: int
    columns: slice


def input_names(inputs: Inputs) -> tuple[str, ...]:
    """A name for each input that says which region it belongs to."""
    return tuple(f"{region.model.name}: {name}" for region in inputs.regions for name in region.model.input_names)


def make_groups(inputs: Inputs, by: str) -> list[InputGroup]:
    """One group for each region that has inputs, or one for each input."""
    sizes = [len(region.model.families) for region in inputs.regions]
    if by == "region":
        return [InputGroup(inputs.regions[g].model.name, g, slice(0, size)) for g, size in enumerate(sizes) if size]
    if by == "input":
        names = iter(input_names(inputs))
        return [InputGroup(next(names), g, slice(i, i + 1)) for g, size in enumerate(sizes) for i in range(size)]
    raise InputError(f'Sobol\' indices go by="region" or by="input", not {by!r}')


def closed_form(
    inputs: Inputs, moments: TermMoments, by: str, variance_of: Callable[[np.ndarray], np.ndarray]
) -> SobolIndices:
    """Indices of anything linear in the terms; `variance_of` gives its variance from their covariance (r, r)."""
    groups = make_groups(inputs, by)
    variance = variance_of(moments.covariance)
    shares = np.zeros((2, len(groups), *np.shape(variance)))
    for number, covariances in enumerate(_partial_covariances(inputs, moments, groups)):
        shares[:, number] = [variance_of(covariance) for covariance in covariances]
    shares /= np.where(variance > 0, variance, np.inf)
    first, total = np.minimum(shares, 1.0, out=shares)
    return SobolIndices(tuple(group.name for group in groups), first, total)


def _partial_covariances(
    inputs: Inputs, moments: TermMoments, groups: Sequence[InputGroup]
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    for number, (region, (mean, gram)) in enumerate(zip(inputs.regions, moments.complements())):
        active = region.indices > 0
        for group in (group for group in groups if group.region == number):
            inside = active[:, group.columns].sum(axis=1)
            alone = region.factors[(inside > 0) & (inside == active.sum(axis=1))] * mean
            involved = region.factors[inside > 0]
            yield alone.T @ alone, (involved.T @ involved) * gram


def sampled(
    inputs: Inputs, by: str, function: Callable[[np.ndarray, np.ndarray], np.ndarray], count: int, seed: int
) -> SobolIndices:
    """Indices of `function(xi, terms)` from `count` pairs of samples, by Saltelli's and Jansen's estimators."""
    groups = make_groups(inputs, by)
    sums = np.zeros((3, 2, len(groups)))  # Of e, e^2 and e v, for each estimator e and the variance's estimator v.
    variance_sums = np.zeros(2)
    centre = None
    for kept, fresh in zip(inputs.draw(count, 2 * seed), inputs.draw(count, 2 * seed + 1)):
        at_kept, at_fresh = function(kept, inputs.terms(kept)), function(fresh, inputs.terms(fresh))
        centre = at_fresh.mean() if centre is None else centre
        variance = (at_kept - at_fresh) ** 2 / 2
        variance_sums += variance.sum(), variance @ variance
        for number, at_mixed in enumerate(_with_each_group_fresh(inputs, groups, function, kept, fresh)):
            change = at_mixed - at_kept
            estimators = np.array([(at_fresh - centre) * change, change**2 / 2])
            sums[:, :, number] += estimators.sum(axis=1), (estimators**2).sum(axis=1), estimators @ variance
    divisor = variance_sums[0] or np.inf
    shares = sums[0] / divisor
    errors = np.sqrt(np.maximum(sums[1] - 2 * shares * sums[2] + shares**2 * variance_sums[1], 0.0)) / divisor
    first, total = np.clip(shares, 0.0, 1.0)
    return SobolIndices(tuple(group.name for group in groups), first, total, errors[0], errors[1])


def _with_each_group_fresh(
    inputs: Inputs,
    groups: Sequence[InputGroup],
    function: Callable[[np.ndarray, np.ndarray], np.ndarray],
    kept: np.ndarray,
    fresh: np.ndarray,
) -> Iterator[np.ndarray]:
    """The function at `kept` with one group at a time taken from `fresh`. Only that region's factor is redone."""

    def halve(regions: range, others: np.ndarray) -> Iterator[np.ndarray]:
        if len(regions) > 1:
            first, second = regions[: len(regions) // 2], regions[len(regions) // 2 :]
            for inside, outside in ((first, second), (second, first)):
                product = others
                for region in outside:
                    product = product * inputs.factor(region, kept)
                yield from halve(inside, product)
            return
        columns = inputs.columns[regions[0]]
        for group in (group for group in groups if group.region == regions[0]):
            mixed = kept.copy()
            mixed[:, columns][:, group.columns] = fresh[:, columns][:, group.columns]
            yield function(mixed, others * inputs.factor(group.region, mixed))

    return halve(range(len(inputs.regions)), np.ones((len(kept), 1)))
