"""The whole state of a run at fixed times: levels, pending clocks, and copies of the model."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ..compiler.intrinsics import clone, seldom
from ..kernel.observer import Observer
from ..kernel.outputs import Level

if TYPE_CHECKING:
    from ..kernel.simulation import Simulation
    from .crew import Crew

THINNING = 8  # each series of samples is this much coarser, and longer, than the one before
SAMPLES, COPIES = 4096, 256  # in a series; copies of the model are dear to read
WIDEST = 128  # columns for levels, and for clocks; a larger model shares them


class Ticks:
    """Every tick at first, then every 8th, every 64th and so on, so that each scale of time gets `length` of them."""

    def __init__(self, length: int) -> None:
        self.length, self.next, self._stride = length, 0, 1
        self.taken: list[int] = []

    def take(self) -> None:
        self.taken.append(self.next)
        self.next += self._stride
        if self.next >= self.length * self._stride:
            self._stride *= THINNING

    def most_until(self, tick: float) -> int:
        """A bound on the number that are taken up to that tick."""
        count, stride = 0, 1
        while self.length * stride <= tick:
            count, stride = count + self.length, stride * THINNING
        return count + int(tick / stride) + 2

    def series(self) -> list[tuple[int, np.ndarray]]:
        """For each scale, the finest first: the ticks between its samples, and their places in `taken`."""
        taken = np.array(self.taken, int)
        strides = [THINNING**k for k in range(round(math.log(self._stride, THINNING)) + 1)]
        return [(n, np.flatnonzero((taken % n == 0) & (taken < n * self.length))) for n in strides]


class Census(Observer):
    """Samples the state at multiples of `step`. If that is infinite it stays idle, so that one program serves.

    A kind of clock is a law that sets clocks, or an event whose clocks the model sets by itself.
    """

    def __init__(self, copies: bool, crew: Crew | None, step: float) -> None:
        self._crew, self.step = crew, step
        self._due = 0.0 if step < math.inf else math.inf
        self.ticks, self.copy_ticks = Ticks(SAMPLES), Ticks(COPIES)
        self.copies: list[Any] | None = [] if copies else None
        self.copying = True

    def on_attach(self, sim: Simulation) -> None:
        levels = [output for output in sim._declared.outputs if isinstance(output, Level)]
        self._levels = [level.index for level in levels]
        self.level_names = [level.label for level in levels[:WIDEST]]
        self.kind_names = [*(source.name for source in sim.sources), *sim._event_names]
        self._first_clock = 1 + len(self.level_names)
        self._rows = np.zeros((0, self._first_clock + min(len(self.kind_names), WIDEST)))
        self.work = np.zeros(len(self.kind_names))  # left on the clocks, over all samples: it tells two paths apart
        self.ages = np.zeros((2, len(self.kind_names)))  # in events, and their squares, of clocks that have a memory

    def _desim_reads(self) -> tuple[()] | None:
        return () if self.step == math.inf else None

    def forgo_copies(self) -> None:
        self.copies = None

    def make_room(self, until: float) -> None:
        """Before a run up to that time. Compiled code then writes straight into the array."""
        rows = self.rows()
        self._rows = np.zeros((self.ticks.most_until(until / self.step), rows.shape[1]))
        self._rows[: len(rows)] = rows

    def rows(self) -> np.ndarray:
        """One for each sample: the events so far, the levels, and the pending clocks by kind."""
        return self._rows[: len(self.ticks.taken)]

    def _copy(self, sim: Simulation) -> Any:
        """A copy of the model, with the observers that have outputs."""
        return clone(sim.model) if self._crew is None else self._crew.copy(sim.model)

    def on_advance(self, sim: Simulation, dt: float) -> None:
        if sim.now + dt > self._due:
            self._catch_up(sim, sim.now + dt)

    @seldom
    def _catch_up(self, sim: Simulation, time: float) -> None:
        while time > self._due:
            if self.copies is not None and self.copying and self.copy_ticks.next == self.ticks.next:
                self.copies.append(self._copy(sim))
                self.copy_ticks.take()
            self._sample(sim, self._rows[len(self.ticks.taken)])
            self.ticks.take()
            self._due = self.ticks.next * self.step

    def _sample(self, sim: Simulation, row: np.ndarray) -> None:
        row[0] = sim.events
        for i in range(len(self._levels)):
            row[1 + i % WIDEST] += sim.levels[self._levels[i]]
        for clock in sim.clocks:
            if not clock.pending:
                continue
            source = clock.source
            kind = len(sim.sources) + clock.event if source is None else source.index
            row[self._first_clock + kind % WIDEST] += 1
            self.work[kind] += min(clock.remaining(self._due), 1e100)
            if source is None or not source.law.memoryless:
                age = (sim._order - clock.order) / sim._order * sim.events
                self.ages[0, kind] += age
                self.ages[1, kind] += age * age
