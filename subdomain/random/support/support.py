"""Weighted points that may be spread over the parts of a region, none of which holds them all.

Whoever needs more of them than a sample is a generator. It yields a question, which is a function that every part
applies to what it holds, and is sent the answers in the order of the parts. Points are chosen by their ranks in the
undivided region, so nothing depends on the parts but the rounding of sums.
"""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

SAMPLE = 8000  # points

Found = TypeVar("Found")
Asking = Generator[Callable[[Any], Any], list[Any], Found]


class Cloud(NamedTuple):
    """Some of a support's points."""

    points: np.ndarray  # (q, dim)
    weights: np.ndarray  # (q,)
    ranks: np.ndarray  # (q,) ascending

    def at(self, rows: np.ndarray) -> "Cloud":
        """Some of them, by number or by a mask."""
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        return Cloud(*(own.take(rows, axis=0) for own in self))

    @staticmethod
    def merged(clouds: Sequence["Cloud"]) -> "Cloud":
        if len(clouds) == 1:
            return clouds[0]
        every = Cloud(*map(np.concatenate, zip(*clouds)))
        return every.at(np.argsort(every.ranks, kind="stable"))


Asker = Callable[[Callable[[Cloud], Any]], Asking[list[Any]]]


class Census(NamedTuple):
    """Of some points. Without any, the least values are infinite."""

    number: int
    mass: float
    lightest: float
    heaviest: float
    bounds: np.ndarray  # (2, dim)

    @staticmethod
    def of(cloud: Cloud) -> "Census":
        weights = cloud.weights
        lightest, heaviest = weights.min(initial=np.inf), weights.max(initial=0)
        return Census(len(weights), weights.sum(), lightest, heaviest, bounds_of(cloud.points))

    @staticmethod
    def merged(parts: Sequence["Census"]) -> "Census":
        numbers, masses, lightest, heaviest, bounds = zip(*parts)
        return Census(sum(numbers), sum(masses), min(lightest), max(heaviest), enclosing(bounds))


@dataclass(frozen=True, eq=False)
class Support:
    """Where a value acts: quadrature points in a `box` (2, dim), on a mesh of `size`. Their ranks are below `span`."""

    sample: Cloud
    census: Census
    span: int
    box: np.ndarray
    size: float
    parts: Asker | None = None  # unless the sample is all

    @staticmethod
    def of(points: np.ndarray, weights: np.ndarray, box: np.ndarray, size: float) -> "Support":
        """All of it, held here. The box grows to hold the points."""
        census = Census.of(cloud := Cloud(points, weights, np.arange(len(points))))
        return Support(cloud, census, len(points), enclosing([box, census.bounds]), size)

    @staticmethod
    def among(parts: Asker, span: int, box: np.ndarray, size: float, wanted: int = SAMPLE) -> Asking["Support"]:
        """That of some `parts`, sampled at about so many of the ranks as are `wanted`."""
        answers = yield from parts(partial(_surveyed, span, wanted))
        census, sample = Census.merged([own for own, _ in answers]), Cloud.merged([own for _, own in answers])
        return Support(sample, census, span, box, size, parts if len(sample.ranks) < census.number else None)

    @property
    def points(self) -> np.ndarray:
        """Those of the sample."""
        return self.sample.points

    def inquire(self, question: Callable[[Cloud], Found]) -> Asking[list[Found]]:
        return [question(self.sample)] if self.parts is None else (yield from self.parts(question))

    def spread(self, count: int) -> Cloud:
        """About so many of its points, up to SAMPLE."""
        if self.parts is None:
            return self.sample.at(spread_sample(len(self.points), count))
        return _picked(self.sample, self.span, count * self.span // self.census.number)

    def gathered(self) -> Asking["Support"]:
        """With all its points here."""
        if self.parts is None:
            return self
        return (yield from self.among(self.parts, self.span, self.box, self.size, self.span))

    def changed(self, change: Callable[[Cloud], Cloud]) -> Asking["Support"]:
        """With its points moved, weighed anew or left out."""
        if self.parts is None:
            return replace(self, sample=(sample := change(self.sample)), census=Census.of(sample))
        survey = partial(self.among, self._after(change), self.span, self.box, self.size)
        found = yield from survey(SAMPLE * self.span // self.census.number)
        if 0 < found.census.number < self.census.number:  # The sample has lost some too.
            found = yield from survey(SAMPLE * self.span // found.census.number)
        return found

    def moved(self, origin: np.ndarray, scale: np.ndarray) -> Asking["Support"]:
        """With its points at (x - origin) @ scale."""
        move = partial(_moved, origin, scale)
        if self.parts is None or (scale != np.diag(np.abs(scale.diagonal()))).any():
            return (yield from self.changed(move))
        census = self.census._replace(bounds=(self.census.bounds - origin) @ scale)
        return replace(self, sample=move(self.sample), census=census, parts=self._after(move))

    def extended(self, points: np.ndarray, weights: np.ndarray) -> "Support":
        """With some more points, which are held here, in a box that holds them too."""
        more = Cloud(points, weights, self.span + np.arange(len(points)))

        def parts(question: Callable[[Cloud], Found]) -> Asking[list[Found]]:
            return [*(yield from self.inquire(question)), question(more)]

        sample, census = Cloud.merged([self.sample, more]), Census.merged([self.census, Census.of(more)])
        box = enclosing([self.box, bounds_of(points)])
        return Support(sample, census, self.span + len(points), box, self.size, self.parts and parts)

    def _after(self, change: Callable[[Cloud], Cloud]) -> Asker:
        return lambda question: self.inquire(partial(_composed, change, question))


def answered(asking: Asking[Found], answers: Callable[[Callable[[Any], Any]], list[Any]]) -> Found:
    """What it comes to, in a process that can give the `answers` to each question."""
    try:
        question = next(asking)
        while True:
            question = asking.send(answers(question))
    except StopIteration as end:
        return end.value


@lru_cache(maxsize=8)
def spread_sample(count: int, size: int) -> np.ndarray:
    """At most `size` of the numbers below `count`, spread without a stride that could match a mesh's rows.

    They are among those of any larger size.
    """
    if count <= size:
        numbers = np.arange(count)
    else:
        numbers = np.sort((np.arange(size) * (np.sqrt(5) - 1) / 2 % 1 * count).astype(int))
        numbers = numbers[np.diff(numbers, prepend=-1) > 0]
    numbers.flags.writeable = False
    return numbers


def bounds_of(points: np.ndarray) -> np.ndarray:
    """The lowest and the highest corner of their bounding box, (2, dim)."""
    axes = np.ascontiguousarray(points.T)
    return np.array([axes.min(axis=1, initial=np.inf), axes.max(axis=1, initial=-np.inf)])


def enclosing(boxes: Sequence[np.ndarray]) -> np.ndarray:
    every = np.array(boxes)
    return np.array([every[:, 0].min(axis=0), every[:, 1].max(axis=0)])


def _surveyed(span: int, wanted: int, cloud: Cloud) -> tuple[Census, Cloud]:
    return Census.of(cloud), _picked(cloud, span, wanted)


def _picked(cloud: Cloud, span: int, wanted: int) -> Cloud:
    """Its points in the `spread_sample` of the ranks."""
    if wanted >= span or not len(cloud.ranks):
        return cloud
    ranks = spread_sample(span, wanted)
    ranks = ranks[slice(*ranks.searchsorted([cloud.ranks[0], cloud.ranks[-1] + 1]))]
    unbroken = cloud.ranks[-1] - cloud.ranks[0] + 1 == len(cloud.ranks)
    rows = ranks - cloud.ranks[0] if unbroken else cloud.ranks.searchsorted(ranks)
    return cloud.at(rows[cloud.ranks[rows] == ranks])


def _moved(origin: np.ndarray, scale: np.ndarray, cloud: Cloud) -> Cloud:
    return cloud._replace(points=(scale.T @ np.subtract(cloud.points.T, origin[:, None], order="C")).T)


def _composed(change: Callable[[Cloud], Cloud], question: Callable[[Cloud], Found], cloud: Cloud) -> Found:
    return question(change(cloud))
