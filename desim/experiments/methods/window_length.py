"""The window of steady-state LR: how far back the scores that weigh an output must reach (Glynn 1987, (5.1)).

A scale has blocks of 2^scale units, and spans at least two blocks. It must cover three things: the memory that twin
runs show, the lives of the clocks that are scored, and the correlation of the output over the whole run. The first
two are each parameter's own.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ...analysis.series import Series
from ...observers.windows import divisors
from .twins import Memory

if TYPE_CHECKING:
    from ..reading import Reading

LOOSE = 0.25  # blocks whose neighbours correlate less than this are longer than the outputs' memory
FEWEST_BLOCKS = 24
FEWEST_TO_SWING = 6  # blocks in which a correlation well below 0 shows a timetable
LIVES = 3 / 2.5  # of a scored clock, in a block
LEAST_BLOCK = 0.75  # of the memory, which comes to at least 0.7 of a fixed delay: two blocks then span the delay
NEAR, FAR = 3.0, 4.0  # standard errors at which one of the next two scales, or a later one, contradicts a scale
DOUBLINGS_A_SCALE = 12  # the bias falls exponentially with the window, and the error as the root of the run


class Window:
    """A run that resumes a checkpoint of format 1 keeps the scales that it was begun with."""

    def __init__(
        self, reading: Reading, moments: np.ndarray, ages: np.ndarray, memories: Sequence[Memory | None]
    ) -> None:
        """`ages` and `memories` are by channel."""
        outcome, pace = reading.outcome, reading.plan.pace
        self.unit, self.first_release = reading.plan.unit_events, reading.study.first_release
        self.blocks = (outcome.time / pace if pace else outcome.events) / self.unit / 2.0 ** np.arange(len(moments))
        self.last = max(int((self.blocks >= FEWEST_BLOCKS).sum()) - 1, 0)
        # Events at the pace of the units, for each event around a draw.
        stretches = [x.time / pace / x.events if pace and x and 0 < x.events < math.inf else 1.0 for x in memories]
        in_one_path = (outcome.pilot or outcome).events
        self.remembered = np.array(
            [
                self._scale_of_twins(x, stretch, outcome.events, in_one_path)
                for x, stretch in zip(memories, stretches, strict=True)
            ]
        )
        self._lives = ages[1] / np.maximum(ages[0], 1e-300) * stretches
        sums = reading.table.totals.sum(axis=0)
        self._correlations = _correlations(moments, sums, divisors(outcome.columns, moments.shape[2]))
        self.widest = 0  # of the scales used so far

    def _scale_of_twins(self, memory: Memory | None, stretch: float, events: int, in_one_path: int) -> int:
        if memory is None or not memory.events * FEWEST_TO_SWING <= in_one_path:
            return len(self.blocks)
        doublings = math.log2(events / max(memory.events, 1.0))
        block = memory.events * stretch * max(LEAST_BLOCK, doublings / DOUBLINGS_A_SCALE)
        return math.ceil(math.log2(max(block / self.unit, 1.0)))

    def scale_of_outputs(self, columns: list[int]) -> int:
        correlations = self._correlations if self.first_release else self._correlations[:, columns]
        bounds = LOOSE + 1 / np.sqrt(np.maximum(self.blocks, 1))[:, None]
        if self.first_release:
            loose = np.abs(correlations) < bounds
        else:  # under a timetable the correlation swings and never dies; the twins see through that
            swings = (correlations < -bounds)[self.blocks >= FEWEST_TO_SWING].any(axis=0)
            loose = (correlations < bounds) | swings
        steady = (loose[:-1] & loose[1:])[: self.last + 1]
        if not steady.any(axis=0).all():
            return self.last
        scale = int(steady.argmax(axis=0).max(initial=0))
        if self.first_release:  # it had no twins
            scale += int(np.log2(max(self.blocks[scale], 1.0)) // DOUBLINGS_A_SCALE)
        return min(scale, self.last)

    def first(self, channel: int, correlated: int) -> int:
        """The shortest scale that may do. A score is booked when its clock is set, and acts for as long as it lives."""
        scale = correlated if self.first_release else max(correlated, self.remembered[channel])
        if self._lives[channel]:
            scale = max(scale, math.ceil(math.log2(LIVES * self._lives[channel] / self.unit)))
        return int(min(scale, self.last))

    def ladder(self, first: int) -> range:
        return range(first, (min(first + 4, self.last) if self.first_release else self.last) + 1)

    def climb(self, ladder: Sequence[Series], first: int, channels: np.ndarray) -> tuple[Series, np.ndarray]:
        """The first estimate that no longer window contradicts, and whether its window may be too short."""
        columns = np.arange(len(ladder[0].value))
        rung, going = np.zeros(len(columns), int), np.ones(len(columns), bool)
        for j in range(len(ladder) - 1):
            later = ladder[j + 1 : j + 3] if self.first_release else ladder[j + 1 :]
            steps = [longer - ladder[j] for longer in later]
            going &= np.any(
                [np.abs(s.value) > (NEAR if k < 2 else FAR) * s.stderr for k, s in enumerate(steps)], axis=0
            )
            if not going.any():
                break
            rung += going
        if not self.first_release:  # a long climb has found a delay that nothing else showed, and may end inside it
            rung = np.minimum(rung + (rung > 1), len(ladder) - 1)
        self.widest = max(self.widest, first + int(rung.max()))
        value, errors, bias = (
            np.stack([getattr(s, name) for s in ladder], axis=-1)[..., columns, rung]
            for name in ("value", "errors", "bias")
        )
        doubtful = (rung == len(ladder) - 1) | (first + rung + self.first_release < self.remembered[channels])
        return Series(value, errors, bias), doubtful

    @property
    def events(self) -> int:
        """The mean length of the longest window that has been used."""
        return 5 * self.unit * 2**self.widest // 2


def _correlations(moments: np.ndarray, sums: np.ndarray, divisors: list[int]) -> np.ndarray:
    """Of neighbouring blocks' centred sums, by scale and column."""
    with np.errstate(all="ignore"):
        ratio = sums[: moments.shape[2]] / sums[divisors]
        hh, hd, dd, lag_hh, lag_hd, lag_dd = moments.transpose(1, 0, 2)
        variance = hh - 2 * ratio * hd + ratio**2 * dd
        covariance = lag_hh - ratio * lag_hd + ratio**2 * lag_dd
        return np.nan_to_num(np.where(variance > 1e-9 * hh, covariance / variance, 0.0))
