"""Frozen scipy.stats distributions as laws."""

import math
import warnings
from functools import lru_cache
from typing import Any

import numpy as np

from ..compiler.intrinsics import Opaque, seldom
from ..errors import ModelError
from .blocks import Stock, fill_one
from .law import Law
from .streams import Stream

FIRST_BLOCK, LARGEST_BLOCK = 16, 8192


@lru_cache(maxsize=256)
def _first_infinite_moment(frozen: Any) -> float:
    with warnings.catch_warnings(action="ignore"):  # of an integral that diverges
        finite = np.isfinite(frozen.stats(moments="mvsk"))
    return math.inf if finite.all() or not frozen.var() else 1.0 + int(finite.argmin())


class Frozen(Law):
    """Draws come from scipy a block at a time, seeded from the input's own stream, so the loop stays compiled."""

    def __init__(self, frozen: Any) -> None:
        self.frozen, self.discrete = Opaque(frozen), hasattr(frozen, "pmf")
        self._block, self._size, self._next = np.zeros(LARGEST_BLOCK), 0, 0
        self._stocks: list[Stock] = []  # for the first block of a replication, the second, and so on
        self._turn = 0
        super().__init__()

    def restart(self) -> None:
        self._size = self._next = self._turn = 0

    @seldom
    def _refill(self, stream: Stream) -> None:
        self._size, self._next = max(FIRST_BLOCK, min(4 * self._size, LARGEST_BLOCK)), 0
        seed = stream.word()
        if self._size == LARGEST_BLOCK:
            fill_one(self.frozen, self._block[:], seed)
            return
        if self._turn == len(self._stocks):
            self._stocks.append(Stock(self._size))
        self._stocks[self._turn].fill(self.frozen, self._block[: self._size], seed, stream)
        self._turn += 1

    def sample(self, stream: Stream) -> float:
        if self._next == self._size:
            self._refill(stream)
        self._next += 1
        x = float(self._block[self._next - 1])
        return int(x) if self.discrete else x

    def moments(self) -> tuple[float, float]:
        return float(self.frozen.item.mean()), float(self.frozen.item.var())

    def _tail(self) -> float:
        return _first_infinite_moment(self.frozen.item)

    def _signature(self) -> Any:
        return id(self.frozen.item)

    def __repr__(self) -> str:
        return f"scipy.stats.{getattr(self.frozen.item.dist, 'name', 'a distribution')}"


def as_law(law: Any, owner: str) -> Law:
    if isinstance(law, Law):
        return law
    if not (hasattr(law, "rvs") and hasattr(law, "dist")):
        raise ModelError(
            f"{owner} needs a law, such as ds.Exponential(rate=1) or a frozen scipy.stats distribution, not {law!r}"
        )
    if any(hasattr(x, "partials") for x in (*law.args, *law.kwds.values())):
        raise ModelError(
            f"{owner}: a scipy.stats distribution cannot take a Param; use a law of desim, or subclass Law"
        )
    ends = np.ravel(law.support())
    if len(ends) != 2 or math.isnan(ends[0]):
        raise ModelError(f"{owner}: scipy.stats refuses the arguments of this distribution, or they are not scalars")
    return Frozen(law)
