"""Blocks of draws from scipy.stats, each from a seed of its own.

SciPy takes far longer over a call than over a short block. So one call makes the blocks of many replications, and each
holds the very numbers that a call for it alone would give.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..compiler.intrinsics import Opaque, host, seldom
from .streams import Stream, foresee

MOST_BLOCKS, MOST_NUMBERS = 256, 1 << 15  # in one call
GROWTH = 4  # of the blocks in a call, while most of them are used
RESPITE = 64  # blocks that are made one at a time after most were not


def _generator(seed: int) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(seed))


class SideBySide(np.random.Generator):
    """Asked for the numbers of all the blocks, it takes each block's from that block's generator.

    Asked for anything else, as by a sampler that rejects some, it answers as any generator would and notes that the
    blocks are spoilt. It must not raise, since some of SciPy's machine code would go on regardless.
    """

    def __init__(self, seeds: list[int], size: int) -> None:
        super().__init__(np.random.SFC64(0))
        self._generators, self._size = [_generator(seed) for seed in seeds], size
        self.is_spoilt = False

    def __getattribute__(self, name: str) -> Any:
        found = super().__getattribute__(name)
        if name.startswith("_") or name == "is_spoilt":
            return found
        if callable(found):
            return partial(self._draw, name, found)
        self.is_spoilt = True
        return found

    def _is_whole(self, argument: Any) -> bool:
        return isinstance(argument, tuple) and argument == (len(self._generators) * self._size,)

    def _for_one(self, argument: Any) -> Any:
        return (self._size,) if self._is_whole(argument) else argument

    def _draw(self, name: str, own: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
        shaped = [x for x in (*arguments, *keywords.values()) if np.ndim(x)]
        if len(shaped) != 1 or not self._is_whole(shaped[0]):
            self.is_spoilt = True
            return own(*arguments, **keywords)
        unnamed = [self._for_one(x) for x in arguments]
        named = {keyword: self._for_one(x) for keyword, x in keywords.items()}
        return np.concatenate([getattr(generator, name)(*unnamed, **named) for generator in self._generators])


def alone(frozen: Any, seed: int, size: int) -> Any:
    return frozen.rvs(size=size, random_state=_generator(seed))


def together(frozen: Any, seeds: list[int], size: int) -> np.ndarray | None:
    """A block for each seed, or None. Only SciPy's own samplers are trusted, and the last block is checked even so."""
    if not type(frozen.dist).__module__.startswith("scipy.stats."):
        return None
    generator = SideBySide(seeds, size)
    blocks: np.ndarray = frozen.rvs(size=len(seeds) * size, random_state=generator).reshape(-1, size)
    if generator.is_spoilt or not np.array_equal(blocks[-1], alone(frozen, seeds[-1], size)):
        return None
    return blocks


@host
def fill_one(frozen: Opaque, block: np.ndarray, seed: int) -> None:
    block[:] = alone(frozen.item, seed, len(block))


@host
def _fill_many(frozen: Opaque, blocks: np.ndarray, halves: np.ndarray) -> None:
    """Where that cannot be done, the seeds are struck out."""
    made = together(frozen.item, [high << 32 | low for high, low in halves.tolist()], blocks.shape[1])
    if made is None:
        halves[:] = -1
    else:
        blocks[:] = made


class Stock:
    """Blocks of one size, made for the seeds that coming replications are likely to bring.

    A block is handed out only for its own seed, so a wrong guess costs time and changes no number.
    """

    def __init__(self, size: int) -> None:
        self._most = min(MOST_BLOCKS, MOST_NUMBERS // size)
        self._blocks, self._halves = np.zeros((0, size)), np.zeros((0, 2), np.int64)  # the latter of the seeds
        self._place = self._used = 0
        self._respite = 1  # a run of one replication needs no stock

    def _find(self, seed: int) -> bool:
        high, low = int(seed >> 32), int(seed & 0xFFFFFFFF)
        for place in range(self._place, len(self._halves)):
            if self._halves[place, 0] == high and self._halves[place, 1] == low:
                self._place, self._used = place, self._used + 1
                return True
        return False

    def _restock(self, frozen: Opaque, stream: Stream) -> None:
        count = min(GROWTH * max(len(self._halves), 1), self._most)
        if 2 * self._used < len(self._halves):
            count, self._respite = 0, RESPITE
        self._blocks, self._halves = np.zeros((count, self._blocks.shape[1])), np.zeros((count, 2), np.int64)
        self._place = self._used = 0
        if count > 0:
            foresee(stream, self._halves)
            _fill_many(frozen, self._blocks[:], self._halves[:])

    @seldom
    def fill(self, frozen: Opaque, block: np.ndarray, seed: int, stream: Stream) -> None:
        """`seed` is the last word that the stream gave."""
        is_found = self._find(seed)
        if not is_found and self._respite == 0:
            self._restock(frozen, stream)
            is_found = self._find(seed)
        if is_found:
            block[:] = self._blocks[self._place]
        else:
            self._respite = max(self._respite - 1, 0)
            fill_one(frozen, block, seed)
