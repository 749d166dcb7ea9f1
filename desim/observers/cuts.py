"""Counts of the observations that are at most each of many bounds, as a quantile's grid needs."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from ..compiler.intrinsics import add_scaled, padded, seldom, trusted

Cut = tuple[float, int]  # a bound, and the column that counts what is at most that
FEWEST_RUNGS = 8  # fewer are counted faster one by one
GROUP, PLACES = 6, (0, 1, 2, 3, 4)  # the bounds in a group, and the places of all but its last
MOST_RUNGS = GROUP * GROUP - 1  # enough for the grid of a quantile


class Ladder:
    """Rising bounds in neighbouring columns. An observation adds one row of a table to them all."""

    def __init__(self, cuts: list[Cut]) -> None:
        size = padded(len(cuts))
        self.start, self.end = cuts[0][1], cuts[0][1] + size
        self._bounds = np.full(MOST_RUNGS, np.inf)
        self._bounds[: len(cuts)] = [bound for bound, _ in cuts]
        self._steps = np.zeros((len(cuts) + 1, size))  # by the number of bounds below the observation
        self._steps[:-1, : len(cuts)] = np.triu(np.ones((len(cuts), len(cuts))))

    @seldom
    @trusted
    def count(self, value: float, sums: np.ndarray) -> None:
        """It finds the group, and then the place in it. In a bisection, each comparison would wait for the last."""
        groups = within = 0
        for place in PLACES:
            groups += int(self._bounds[GROUP * (place + 1) - 1] < value)
        for place in PLACES:
            within += int(self._bounds[GROUP * groups + place] < value)
        add_scaled(sums[self.start : self.end], 1.0, self._steps[GROUP * groups + within])


_UNUSED = Ladder([(0.0, 0)])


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
    """Those of one tally. Its types are the same whatever the bounds, which a pilot places, so one program serves."""

    def __init__(self, cuts: list[Cut], width: int) -> None:
        ladder, others = _split(cuts, width)
        self._has_ladder, self._ladder = ladder is not None, ladder or _UNUSED
        self._bounds = np.array([bound for bound, _ in others], float)
        self._columns = np.array([column for _, column in others], np.int64)

    @trusted
    def count(self, value: float, sums: np.ndarray) -> None:
        if self._has_ladder:
            self._ladder.count(value, sums)
        for i in range(len(self._bounds)):
            sums[self._columns[i]] += value <= self._bounds[i]
