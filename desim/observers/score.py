"""Likelihood-ratio scores, and their products with the outputs (Glynn 1987)."""

from __future__ import annotations

from collections.abc import Container, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from ..compiler.intrinsics import add_scaled, clear, padded, set_scaled, trusted
from ..errors import ModelError
from ..inputs.dual import Dual
from ..kernel.clocks import Clock, Source
from .accumulator import Accumulator, Channel, by_source, channel_index, channels_for
from .regeneration import is_fresh
from .totals import Totals

if TYPE_CHECKING:
    from ..kernel.simulation import Simulation


class Scoring(Accumulator):
    """The sum of d log f / d theta over lifetimes and other draws, Glynn's (6.2). A draw costs O(1).

    What is left of an exponential clock when it is cancelled is a fresh exponential that bears on nothing. For the
    sources in `censored` its score is taken back, until the model first looks at the work left on one of their clocks.
    """

    _needs_units = True

    def __init__(
        self, totals: Totals, params: Iterable[str | Channel] | None = None, censored: Container[int] = ()
    ) -> None:
        self.totals, self._params, self._censored = totals, params, censored

    def on_attach(self, sim: Simulation) -> None:
        self._once()
        if not self.totals._width:
            raise ModelError(f"attach the Totals before the {type(self).__name__}")
        self.channels = channels_for(sim, self._params, "no_score")
        self._links = by_source(self.channels, len(sim.sources))
        self._count = len(self.channels)
        self.score = np.zeros(padded(self._count))  # of the present unit
        self._censors = [source.law.memoryless and source.index in self._censored for source in sim.sources]

    def _desim_reads(self) -> tuple[()]:
        return ()

    def _add(self, sim: Simulation, channel: int, score: float, for_clock: bool) -> None:
        self.score[channel] += score

    @trusted
    def on_draw(self, sim: Simulation, source: Source, value: float) -> None:
        for arg, channel, coefficient in self._links[source.index]:
            self._add(sim, channel, coefficient * source.law.score(value, arg), source.for_clock)

    def on_remaining(self, sim: Simulation, clock: Clock, work: Dual) -> None:
        if clock.source is not None:
            self._censors[clock.source.index] = False

    @trusted
    def on_cancel(self, sim: Simulation, clock: Clock) -> None:
        source = clock.source
        if source is not None and self._censors[source.index]:
            for arg, channel, coefficient in self._links[source.index]:
                self._add(sim, channel, -coefficient * source.law.score(clock.remaining(sim.now), arg), True)


class Score(Scoring):
    """Score(totals, params=None, algorithm="B"): for each unit, the sums behind an LR gradient.

    With H an output's sum, S the score and T the end of the unit, Algorithm A keeps S(T) H(T).
    Algorithm B keeps S(T) H(T) - sum of s_j H(t_j), in which no score weighs what came before it.
    Either has the derivative of E H(T) as its mean, provided that no parameter moves a support.

    `score["mu"]` is the score so far, and `score.derivative("jobs", "mu")` the sum of the products.
    """

    def __init__(self, totals: Totals, params: Iterable[str | Channel] | None = None, algorithm: str = "B") -> None:
        if algorithm not in ("A", "B"):
            raise ModelError(f'algorithm must be "A" or "B", not {algorithm!r}')
        super().__init__(totals, params)
        self._by_parts = self._is_causal = algorithm == "B"
        self._lagging = False  # whether a second block of products weighs each cycle by the draws of the one before
        self._is_idle: bool | None = None  # whether it keeps only the score; None settles that at compile time

    def on_attach(self, sim: Simulation) -> None:
        super().on_attach(sim)
        self._products = np.zeros((self._count * (1 + self._lagging), self.totals.followed))
        self._drawn = np.zeros(len(self.score))  # in this row, with each draw counted once
        self._inherited = np.zeros(len(self.score))  # the part of `score` that an earlier unit has counted
        self._inputs, self._held = np.zeros(len(self.score)), np.zeros(len(self.score))  # of this unit, and the last
        self._any_input = False
        self._recent: list[tuple[int, float]] = []  # draws of the event numbered _recent_event, lifetimes aside
        self._recent_event = -1
        self._few = (0, 1, 2, 3) if self.totals.wanted <= 4 else None
        self._width = self._products.size + len(self.score)
        self._closed = np.zeros(self._width)

    @trusted
    def _add(self, sim: Simulation, channel: int, score: float, for_clock: bool) -> None:
        self.score[channel] += score
        if not self._is_idle:
            self._weigh(sim, channel, score, for_clock)

    @trusted
    def _weigh(self, sim: Simulation, channel: int, score: float, for_clock: bool) -> None:
        if self._by_parts and self._few is not None:  # a vector would wait for the sum that was just stored in it
            now = sim.now
            for column in self._few:
                self._products[channel, column] -= score * self.totals._sum_now(now, column)
        elif self._by_parts:
            add_scaled(self._products[channel], -score, self.totals.base)
            add_scaled(self._products[channel], score * (self.totals.began - sim.now), self.totals.held)
        if not for_clock:
            if self._recent_event != sim.events:
                self._recent_event = sim.events
                self._recent.clear()
            self._recent.append((channel, score))
            if self._lagging:
                self._inputs[channel] += score
                self._any_input = True

    def on_start(self, sim: Simulation) -> None:
        self._recent_event = -1

    @trusted
    def _cut_unit(self, sim: Simulation) -> None:
        add_scaled(self._drawn, 1.0, self.score)
        add_scaled(self._drawn, -1.0, self._inherited)
        clear(self._inherited)
        if self._cyclic:
            self._inherit(sim)
        if self._any_input:
            self._lag(sim)
        for channel in range(self._count):
            if self.score[channel] != 0:
                add_scaled(self._products[channel], self.score[channel], self.totals.unit[: self.totals.followed])
        set_scaled(self.score, 1.0, self._inherited)

    @trusted
    def _inherit(self, sim: Simulation) -> None:
        """What the new cycle depends on belongs to it.

        A running exponential clock gives up the score of its residual life, and a fresh clock its whole
        score. A draw of the regenerating event may bear on either cycle, so both get it.
        """
        for clock in sim.clocks:
            if clock.pending and clock.source is not None:
                life = clock.life if is_fresh(sim, clock) else clock.remaining(sim.now)
                for arg, channel, coefficient in self._links[clock.source.index]:
                    score = coefficient * clock.source.law.score(life, arg)
                    self._inherited[channel] += score
                    if not self._is_causal:  # under B, what stays behind is only a little noise of mean zero
                        self.score[channel] -= score
        if self._recent_event == sim.events:
            for channel, score in self._recent:
                self._inherited[channel] += score

    @trusted
    def _lag(self, sim: Simulation) -> None:
        """A model that keeps a draw across a claimed regeneration gives these products a mean other than 0."""
        for channel in range(self._count):
            if self._held[channel] != 0:
                unit = self.totals.unit[: self.totals.followed]
                add_scaled(self._products[self._count + channel], self._held[channel], unit)
        if self._recent_event == sim.events:
            for channel, score in self._recent:
                self._inputs[channel] -= score
        set_scaled(self._held, 1.0, self._inputs)
        clear(self._inputs)

    def _cut_row(self, sim: Simulation, row: np.ndarray) -> None:
        followed = self.totals.followed
        for channel in range(len(self._products)):
            set_scaled(row[channel * followed : (channel + 1) * followed], 1.0, self._products[channel])
        set_scaled(row[self._products.size :], 1.0, self._drawn)
        add_scaled(self._closed, 1.0, row)
        self._products[:] = 0.0
        self._drawn[:] = 0.0

    def column(self, output: Any, param: str) -> int:
        """The column of the product with an output's sum, or with the time if `output` is None."""
        place = 0 if output is None else self.totals.column(output)
        return channel_index(self.channels, param) * self.totals.followed + place

    def derivative(self, output: Any, param: str) -> float:
        """The sum of the products over all units, the present one included."""
        channel, place = divmod(self.column(output, param), self.totals.followed)
        unit = np.zeros(self.totals._width)
        self.totals._read(self.totals._seen, unit)
        return float(
            self._closed[self.column(output, param)]
            + self._products[channel, place]
            + self.score[channel] * unit[place]
        )

    def __getitem__(self, param: str) -> float:
        i = channel_index(self.channels, param)
        return float(self._closed[self._products.size + i] + self._drawn[i] + self.score[i] - self._inherited[i])
