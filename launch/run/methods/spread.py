"""The body's inputs side by side, and how widely they spread the stiffness and the loads."""

from functools import cached_property

import numpy as np

from sepfeti.coordinator import tuning
from sepfeti.coordinator.sampled.tails import first_design
from sepfeti.interface.points import Design
from sepfeti.interface.remote import each
from sepfeti.launch.run.distribution import Layout
from sepfeti.launch.run.owner import Subdomain
from sepfeti.subdomain.random.model import RegionModel


class Spread:
    """`columns[s]` are subdomain s's inputs. `largest` is the largest standard deviation of any logarithm."""

    def __init__(self, layout: Layout, seed: int) -> None:
        wiring, self._seed = layout.wiring, seed
        self.columns, self.inputs = [wiring.columns[g] for g in layout.region_of], len(wiring)
        self._shared = [wiring.shared.start + number for number in wiring.used]
        led = [led_inputs(model) for model in layout.models]
        numbers = [wiring.numbers(g)[own] for g, own in enumerate(led)]
        self._led = np.unique(np.concatenate([*numbers, np.r_[wiring.shared]])).astype(int)
        self._uniform = np.array([wiring.families[column] == "uniform" for column in self._led], dtype=bool)
        self._reaches, self._spreads = np.zeros((2, len(self._led)))
        found = layout.subdomains.ask(Subdomain.reach, each(led[g] for g in layout.region_of))
        reaches, spreads = zip(*found)
        places = np.searchsorted(self._led, np.concatenate([numbers[g] for g in layout.region_of]))
        np.maximum.at(self._reaches, places, np.concatenate(reaches))
        np.maximum.at(self._spreads, places, np.repeat(spreads, list(map(len, reaches))))
        self.largest = float(self._spreads.max(initial=0))

    @cached_property
    def design(self) -> Design:
        return first_design(self._seed, self._led, self._uniform, self._reaches, self._spreads, self._shared)


def led_inputs(model: RegionModel) -> np.ndarray:
    """The region's inputs that the coordinator draws: all but the finer ones of a whole field."""
    led = np.ones(len(model.families), dtype=bool)
    for label in (label for label, field in model.fields.items() if field.whole):
        led[model.input_columns(label)][tuning.LED_INPUTS :] = False
    if model.links is not None:
        led = np.where(model.links < 0, True, led[np.maximum(model.links, 0)])
    return np.flatnonzero(led)
