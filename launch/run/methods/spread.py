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
        self._models, self._seed = layout.models, seed
        self._firsts = np.cumsum([0, *(len(model.families) for model in layout.models)]).tolist()
        self.columns = [slice(self._firsts[g], self._firsts[g + 1]) for g in layout.region_of]
        self.inputs = self._firsts[-1]
        self._led = [led_inputs(model) for model in layout.models]
        self._reaches = [np.zeros(len(own)) for own in self._led]
        self._spreads = np.zeros(len(layout.models))
        found = layout.subdomains.ask(Subdomain.reach, each(self._led[g] for g in layout.region_of))
        for g, (reach, spread) in zip(layout.region_of, found):
            self._reaches[g], self._spreads[g] = np.maximum(self._reaches[g], reach), max(self._spreads[g], spread)
        self.largest = float(self._spreads.max())

    @cached_property
    def design(self) -> Design:
        led = np.concatenate([first + own for first, own in zip(self._firsts, self._led)])
        uniform = [model.families[column] == "uniform" for model, own in zip(self._models, self._led) for column in own]
        spreads = np.repeat(self._spreads, [len(own) for own in self._led])
        reaches = np.concatenate(self._reaches)
        return first_design(self._seed, self.inputs, led, np.array(uniform, dtype=bool), reaches, spreads)


def led_inputs(model: RegionModel) -> np.ndarray:
    """The region's inputs that the coordinator draws: all but the finer ones of a whole field."""
    led = np.ones(len(model.families), dtype=bool)
    for label in (label for label, field in model.fields.items() if field.whole):
        led[model.input_columns(label)][tuning.LED_INPUTS :] = False
    return np.flatnonzero(led)
