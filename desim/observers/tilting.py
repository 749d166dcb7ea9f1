"""Importance sampling that stops once a rare set is reached."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from ..compiler.intrinsics import seldom
from ..inputs.law import Law
from ..kernel.observer import Observer
from ..kernel.outputs import Level
from .regeneration import is_fresh
from .weights import Weights

if TYPE_CHECKING:
    from ..kernel.simulation import Simulation


class Switch(Observer):
    """The one observer that steers: it puts the original laws back when a level reaches its bound, until the unit ends.

    A clock with no memory, or one that was only just set, is drawn again at each switch. A cycle that begins
    with one clock running, as in an empty queue, is tilted from its first event on: that clock decides nothing but
    the time, and its weight alone has infinite variance once its rate is doubled.
    """

    def __init__(self, level: int, bound: float, originals: Mapping[int, Law]) -> None:
        self.watched, self.bound, self._originals = level, bound, originals
        self.tilted, self.reached, self.idle = True, False, False

    def on_attach(self, sim: Simulation) -> None:
        self._laws = [(i, sim.sources[i].law, copy.deepcopy(law)) for i, law in self._originals.items()]
        self._differs = [i in self._originals for i in range(len(sim.sources))]

    def on_start(self, sim: Simulation) -> None:
        self.reached = self.idle = False
        self._use(sim, True)

    def on_fire(self, sim: Simulation, event: int) -> None:
        if self.idle:
            self.idle = False
            self._use(sim, True)

    def on_set(self, sim: Simulation, level: Level, old: float, new: float) -> None:
        self.reached |= level.index == self.watched and new >= self.bound

    def on_event(self, sim: Simulation, event: int) -> None:
        if self.reached and self.tilted:
            self.arrive(sim)

    def arrive(self, sim: Simulation) -> None:
        self._use(sim, False)

    def on_regenerate(self, sim: Simulation) -> None:
        self.reached, self.idle = False, self._is_idle(sim)
        if self.tilted == self.idle:
            self._use(sim, not self.idle)

    def _is_idle(self, sim: Simulation) -> bool:
        running = 0
        for clock in sim.clocks:
            running += clock.pending and clock.speed > 0
        return running == 1

    @seldom
    def _use(self, sim: Simulation, tilted: bool) -> None:
        self.tilted = tilted
        for i, sampled, original in self._laws:
            sim.sources[i].law = sampled if tilted else original
        for clock in sim.clocks:
            source = clock.source
            differs = clock.pending and source is not None and self._differs[source.index]
            if differs and source is not None and (source.law.memoryless or is_fresh(sim, clock)):
                sim._redraw(clock, source)


class Elites(Switch):
    """For the cross-entropy method: each unit's peak, and the log-likelihood ratios of those that reach the bound.

    Attach it after the Weights.
    """

    def __init__(self, level: int, bound: float, originals: Mapping[int, Law], weights: Weights) -> None:
        super().__init__(level, bound, originals)
        self.weights, self.peak = weights, -math.inf
        self.peaks: list[float] = []
        self.hits: list[np.ndarray] = []

    def on_set(self, sim: Simulation, level: Level, old: float, new: float) -> None:
        super().on_set(sim, level, old, new)
        if level.index == self.watched:
            self.peak = max(self.peak, new)

    def arrive(self, sim: Simulation) -> None:
        self.hits.append(self.weights.logs.copy())
        super().arrive(sim)

    def _is_idle(self, sim: Simulation) -> bool:
        return False  # the fit needs every draw up to the bound to come from the same laws

    def on_regenerate(self, sim: Simulation) -> None:
        super().on_regenerate(sim)
        self.on_stop(sim)

    def on_stop(self, sim: Simulation) -> None:
        if self.reached and self.tilted:  # with no event after it, as in a static model
            self.arrive(sim)
        self.peaks.append(self.peak)
        self.peak = -math.inf
