"""Counts of the observations that are at most each of many bounds, as a quantile's grid needs."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from ..compiler.intrinsics import add_scaled, padded, select, trusted

Cut = tuple[float, int]  # a bound, and the column that counts what is at most that
FEWEST_RUNGS, MOST_RUNGS = 8, 256  # fewer are counted faster one by one, and the table for more would be too large


class Ladder:
    """Rising bounds in neighbouring columns. An observation adds one row of a table to them all."""

    def __init__(self, cuts: list[Cut]) -> None:
        size = padded(len(cuts))
        self.start, self.end = cuts[0][1], cuts[0][1] + size
        self._reach = 1 << len(cuts).bit_length()
        self._bounds = np.full(self._reach, np.inf)
        self._bounds[: len(cuts)] = [bound for bound, _ in cuts]
        self._steps = np.zeros((len(cuts) + 1, size))  # by the number of bounds below the observation
        self._steps[:-1, : len(cuts)] = np.triu(np.ones((len(cuts), len(cuts))))

    @trusted
    def count(self, value: float, sums: np.ndarray) -> None:
        below, step = 0, self._reach >> 1
        while step > 0:
            below = select(self._bounds[below + step - 1] < value, below + step, below)
            step >>= 1
        add_scaled(sums[self.start : self.end], 1.0, self._steps[below])


def _runs(cuts: list[Cut]) -> Iterator[list[Cut]]:
    run = cuts[:1]
    for before, cut in pairwise(cuts):
        if cut[1] != before[1] + 1 or cut[0] <= before[0] or len(run) == MOST_RUNGS:
            yield run
            run = []
        run.append(cut)
    yield run


def _split(cuts: list[Cut], width: int) -> tuple[Ladder | None, list[Cut]]:
    """The longest ladder among the cuts that fits in sums of this width, and the cuts that are left."""
    run = max(_runs(cuts), key=len)
    if run and run[0][1] + padded(len(run)) > width:
        run = run[: len(run) - len(run) % 4]
    if len(run) < FEWEST_RUNGS:
        return None, cuts
    return Ladder(run), [cut for cut in cuts if not run[0][1] <= cut[1] <= run[-1][1]]


class Cuts:
    """Those of one tally."""

    def __init__(self, cuts: list[Cut], width: int) -> None:
        self._ladder, self._others = _split(cuts, width)

    def count(self, value: float, sums: np.ndarray) -> None:
        if self._ladder is not None:
            self._ladder.count(value, sums)
        for bound, column in self._others:
            sums[column] += value <= bound
