"""The distribution of a tally or a level."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..compiler.intrinsics import seldom
from ..errors import ModelError
from ..inputs.streams import Stream
from ..kernel.observer import Observer
from ..kernel.outputs import Counter, Level, Tally

if TYPE_CHECKING:
    from ..kernel.simulation import Simulation


class Histogram(Observer):
    """Histogram(output, edges): a tally's observations, or a level's time, in each bin.

    `weights[i]` is for edges[i - 1] < x <= edges[i]; the last is for what lies above every edge.
    """

    def __init__(self, output: Any, edges: Sequence[float]) -> None:
        self._output, self.edges = output, np.array(edges, float)
        if self.edges.ndim != 1 or not len(self.edges) or not np.all(np.diff(self.edges) > 0):
            raise ModelError("the edges of a Histogram must be a rising list of numbers")
        self.weights = np.zeros(len(self.edges) + 1)
        self._bin = -1  # that a level is in

    def on_attach(self, sim: Simulation) -> None:
        output = sim._declared.output(self._output)
        if isinstance(output, Counter):
            raise ModelError(f'a Histogram needs a level or a tally, and "{output.label}" is a counter')
        self._index, self._timed = output.index, isinstance(output, Level)
        self.on_start(sim)

    def on_start(self, sim: Simulation) -> None:
        self._bin = bisect_left(self.edges, sim.levels[self._index]) if self._timed else -1

    def on_advance(self, sim: Simulation, dt: float) -> None:
        if self._bin >= 0:
            self.weights[self._bin] += dt

    def on_set(self, sim: Simulation, level: Level, old: float, new: float) -> None:
        if level.index == self._index:
            self._bin = bisect_left(self.edges, new)

    def on_record(self, sim: Simulation, tally: Tally, value: float) -> None:
        if tally.index == self._index:
            self.weights[bisect_left(self.edges, value)] += 1

    def quantile(self, p: float) -> float:
        """By a straight line within its bin. NaN if it lies above the last edge, or nothing was observed."""
        shares = np.cumsum(self.weights)[:-1] / (self.weights.sum() or np.nan)
        if not 0 < p <= shares[-1]:
            return np.nan
        i = int(np.searchsorted(shares, p))
        return float(np.interp(p, shares[max(i - 1, 0) : i + 1], self.edges[max(i - 1, 0) : i + 1]))


class Reservoir(Observer):
    """A uniform sample of each of some tallies' observations (Vitter 1985), to place the bounds of quantiles.

    With a `size` of 0 it is idle, so that one program serves the pilot and the run.
    """

    def __init__(self, tallies: Sequence[int], size: int) -> None:
        self._tallies, self._size = list(tallies), size

    def _desim_reads(self) -> list[int]:
        return self._tallies if self._size else []

    def on_attach(self, sim: Simulation) -> None:
        self._place = [self._tallies.index(i) if i in self._tallies else -1 for i in range(len(sim.levels))]
        self._kept, self._seen = np.zeros((len(self._tallies), self._size)), [0] * len(self._tallies)
        self._stream = Stream(0, "reservoir")

    def on_record(self, sim: Simulation, tally: Tally, value: float) -> None:
        if self._size and self._place[tally.index] >= 0:
            self._offer(self._place[tally.index], value)

    @seldom
    def _offer(self, place: int, value: float) -> None:
        seen = self._seen[place]
        self._seen[place] += 1
        i = seen if seen < self._size else int(self._stream.uniform() * (seen + 1))
        if i < self._size:
            self._kept[place, i] = value

    def sample(self, tally: int) -> np.ndarray:
        place = self._place[tally]
        return np.sort(self._kept[place, : self._seen[place]])
