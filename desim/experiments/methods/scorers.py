"""The observers of LR. A run on cycles may give them up for windows, so it has both kinds, and one of them is idle."""

from __future__ import annotations

import math
from collections.abc import Container, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ...compiler.intrinsics import add_scaled, clear, seldom, trusted
from ...kernel.observer import Observer
from ...kernel.traits import traits
from ...observers import Score
from ...observers.accumulator import Channel
from ...observers.census import Census
from ...observers.score import Scoring
from ...observers.windows import Windows
from ..running.plan import BATCHES, CYCLES, REPLICATIONS, Plan

if TYPE_CHECKING:
    from ...kernel.simulation import Simulation
    from ..running.bench import Columns
    from ..running.rig import Rig

WIDEST_FOR_B = 64  # sums; Algorithm B costs that many operations a draw
SUMS_A_DRAW = 32  # what the end of a slice may cost
SCALES = 14  # of windows


def lags(plan: Plan) -> bool:
    """Whether a second block of products weighs each cycle by the draws of the one before."""
    return plan.units == CYCLES and not traits(plan.model).self_weighted


class UnitScore(Score):
    """In batches it is idle, and only keeps the score for `Windows`."""

    def __init__(
        self, totals: Columns, channels: Sequence[Channel], algorithm: str, censored: Container[int], plan: Plan
    ) -> None:
        super().__init__(totals, channels, algorithm)
        self._lagging, self._censored = lags(plan), censored
        self._is_idle = None if plan.units == REPLICATIONS else plan.units == BATCHES

    def on_attach(self, sim: Simulation) -> None:
        super().on_attach(sim)
        if self._is_idle:
            self._width = 0

    def _cut_unit(self, sim: Simulation) -> None:
        if not self._is_idle:
            self._end_unit(sim)

    def _end_unit(self, sim: Simulation) -> None:
        super()._cut_unit(sim)

    def _cut_row(self, sim: Simulation, row: np.ndarray) -> None:
        if not self._is_idle:
            super()._cut_row(sim, row)


class SlicedScore(UnitScore):
    """Algorithm B for many sums. The scores of a slice of draws leave out what had come before the slice began."""

    totals: Columns

    def on_attach(self, sim: Simulation) -> None:
        super().on_attach(sim)
        self._is_causal = True
        self._sliced, self._before = np.zeros(len(self.score)), np.zeros(self.totals.followed)
        self._draws = self._left = max(self._count * self.totals.followed // SUMS_A_DRAW, 1)

    @trusted
    def _weigh(self, sim: Simulation, channel: int, score: float, for_clock: bool) -> None:
        if self._left == 0:
            self._end_slice()
            self.totals.read(sim.now, self._before)
        self._left -= 1
        self._sliced[channel] += score
        super()._weigh(sim, channel, score, for_clock)

    @seldom
    @trusted
    def _end_slice(self) -> None:
        for channel in range(self._count):
            if self._sliced[channel] != 0:
                add_scaled(self._products[channel], -self._sliced[channel], self._before)
        clear(self._sliced)
        self._left = self._draws

    def _end_unit(self, sim: Simulation) -> None:
        self._end_slice()
        clear(self._before)
        super()._end_unit(sim)


def scorers(
    rig: Rig, channels: Sequence[Channel], censored: Container[int], first_release: bool, census_step: float = math.inf
) -> list[Observer]:
    """The first of them keeps the score."""
    plan, model = rig.plan, traits(rig.plan.model)
    scoring: Scoring
    if plan.units == BATCHES and not plan.shares_program:
        scoring = Scoring(rig.totals, channels, censored)
    else:
        is_wide = len(plan.followed) > WIDEST_FOR_B
        kind = SlicedScore if is_wide and not first_release else UnitScore
        scoring = kind(rig.totals, channels, "A" if is_wide else "B", censored, plan)
    if plan.units == REPLICATIONS or not model.is_copyable():
        return [scoring]
    census = Census(rig.crew is not None or not model.shows_state(), rig.crew, census_step)
    if plan.units == CYCLES and census.copies is not None:
        rig.sim.if_refused = census.forgo_copies
    return [scoring, Windows(scoring, SCALES if plan.units == BATCHES else 0), census]
