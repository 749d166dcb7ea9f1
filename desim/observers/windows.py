"""Steady-state LR without regeneration (Glynn 1987, section 5), for many windows at once."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..compiler.intrinsics import add_scaled, clear, padded, seldom, set_scaled, trusted
from ..kernel.clocks import Clock, Source
from ..kernel.outputs import Key
from .accumulator import Accumulator, by_source
from .score import Scoring

if TYPE_CHECKING:
    from ..kernel.simulation import Simulation


def divisors(columns: dict[Key, int], followed: int) -> list[int]:
    """For each followed column, that of the time or of its tally's count."""
    found = [0] * followed
    for key, column in columns.items():
        divisor = 0 if key.kind == "count" else columns.get(Key(key.output, "count"), 0)
        if column < followed and divisor < followed:
            found[column] = divisor
    return found


class Scale:
    """Blocks of one length. Each block's sums are weighed by its own score and those of the two before."""

    def __init__(self, channels: int, scores: int, followed: int) -> None:
        self.sums, self.earlier_sums = np.zeros(followed), np.zeros(followed)
        self.score, self.previous, self.older = np.zeros(scores), np.zeros(scores), np.zeros(scores)
        self.products = np.zeros((channels, followed))
        self.halves = 0

    @trusted
    def weigh(self) -> None:
        for channel in range(len(self.products)):
            add_scaled(
                self.products[channel], self.score[channel] + self.previous[channel] + self.older[channel], self.sums
            )

    @trusted
    def begin_block(self) -> None:
        set_scaled(self.older, 1.0, self.previous)
        set_scaled(self.previous, 1.0, self.score)
        set_scaled(self.earlier_sums, 1.0, self.sums)
        clear(self.score)
        clear(self.sums)
        self.halves = 0


class Windows(Accumulator):
    """Scale j has blocks of 2^j units, so its window is about 2.5 * 2^j units long.

    Each scale costs half of the one below, and the window is chosen after the run. For that choice a
    row also has, for each scale, what gives the correlation of neighbouring blocks' centred sums.

    It takes the scores from `scoring`. With no scales it is idle, and leaves them alone.
    """

    MOMENTS = 6  # per column, with h its sum, d its divisor's and ' the block before: hh, hd, dd, hh', hd' + dh', dd'

    _needs_units = True

    def __init__(self, scoring: Scoring, scales: int) -> None:
        self.scoring, self.totals = scoring, scoring.totals
        self._scale_count, self._is_idle = scales, scales == 0

    def on_attach(self, sim: Simulation) -> None:
        self._links = by_source(self.scoring.channels, len(sim.sources))
        self._count = 0 if self._is_idle else len(self.scoring.channels)
        followed, scores = self.totals.followed, padded(self._count)
        self.scales = [Scale(self._count, scores, followed) for _ in range(self._scale_count or 1)]
        self.divisors = divisors(self.totals.columns, followed)
        self.moments = np.zeros((self._scale_count, self.MOMENTS, followed))
        self._drawn = np.zeros(scores)
        self._ages = np.zeros((2, scores))  # sums of the ages of running clocks, in events, and of their squares
        self._causes: list[int] = []  # for a clock that the model set itself, the scored input drawn just before, or -1
        self._last_input, self._last_event, self._until_census = -1, -1, 0
        self._width = self._scale_count * self._count * followed + scores + self._ages.size

    def _desim_reads(self) -> tuple[()]:
        return ()

    @trusted
    def on_draw(self, sim: Simulation, source: Source, value: float) -> None:
        if not source.for_clock and self._links[source.index]:
            self._last_input, self._last_event = source.index, sim.events

    @trusted
    def on_schedule(self, sim: Simulation, clock: Clock) -> None:
        if clock.source is None and not self._is_idle:
            if clock.number >= len(self._causes):
                self._make_room(clock.number)
            self._causes[clock.number] = self._last_input if self._last_event == sim.events else -1

    @seldom
    def _make_room(self, number: int) -> None:
        while len(self._causes) <= number:
            self._causes.append(-1)

    def _census(self, sim: Simulation) -> None:
        """A score is booked when a clock is set and acts when it fires, so the window must span its life."""
        self._until_census = 8 + len(sim.clocks) // 4
        for clock in sim.clocks:
            cause = self._causes[clock.number] if clock.number < len(self._causes) else -1
            index = cause if clock.source is None else clock.source.index
            if clock.pending and index >= 0:
                age = (sim._order - clock.order) / sim._order * sim.events
                for _, channel, _ in self._links[index]:
                    self._ages[0, channel] += age
                    self._ages[1, channel] += age * age

    def _cut_unit(self, sim: Simulation) -> None:
        if not self._is_idle:
            self._take_unit(sim, self.scoring.score)

    @seldom
    @trusted
    def _take_unit(self, sim: Simulation, score: np.ndarray) -> None:
        self._until_census -= 1
        if self._until_census < 0:
            self._census(sim)
        add_scaled(self._drawn, 1.0, score)
        set_scaled(self.scales[0].sums, 1.0, self.totals.unit[: self.totals.followed])
        set_scaled(self.scales[0].score, 1.0, score)
        clear(score)
        for j in range(len(self.scales)):
            if j > 0 and self.scales[j].halves < 2:
                break
            self._correlate(self.scales[j], self.moments[j])
            self._end_block(j)

    @trusted
    def _correlate(self, scale: Scale, moments: np.ndarray) -> None:
        for column in range(len(self.divisors)):
            h, d = scale.sums[column], scale.sums[self.divisors[column]]
            h0, d0 = scale.earlier_sums[column], scale.earlier_sums[self.divisors[column]]
            k = 0
            for term in (h * h, h * d, d * d, h * h0, h * d0 + d * h0, d * d0):
                moments[k, column] += term
                k += 1  # noqa: SIM113 (a plain loop over a tuple is unrolled)

    @trusted
    def _end_block(self, j: int) -> None:
        scale = self.scales[j]
        scale.weigh()
        if j + 1 < len(self.scales):
            add_scaled(self.scales[j + 1].sums, 1.0, scale.sums)
            add_scaled(self.scales[j + 1].score, 1.0, scale.score)
            self.scales[j + 1].halves += 1
        scale.begin_block()

    def _finish(self, sim: Simulation) -> None:
        for j in range(1, len(self.scales)):
            self._end_block(j)

    def _cut_row(self, sim: Simulation, row: np.ndarray) -> None:
        place, followed = 0, self.totals.followed
        for scale in self.scales:
            for channel in range(self._count):
                set_scaled(row[place : place + followed], 1.0, scale.products[channel])
                place += followed
            scale.products[:] = 0.0
        scores = len(self._drawn)
        for vector in (self._drawn, self._ages[0], self._ages[1]):
            set_scaled(row[place : place + scores], 1.0, vector)
            place += scores
        self._ages[:] = 0.0
        self._drawn[:] = 0.0
