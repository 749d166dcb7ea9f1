"""The stand-in for Python's own generator."""

import ctypes
import math
import random
from functools import cache
from typing import Any

import numpy as np

from ..intrinsics import seldom, trusted
from ..primitives import as_numpy, draws_outside, peek32, poke32
from .choosing import Outside, expect_sequence, passed, running_sums

WORDS, SHIFT = 624, 397  # of the Mersenne Twister (Matsumoto and Nishimura 1998)
UNIT = 2.0**-53


def _twister_address(generator: random.Random) -> int:
    return id(generator) + object.__basicsize__


class Twister(Outside):
    """A random.Random. Its methods for real numbers are compiled from Python's own source."""

    desim_real = random.Random
    address: int  # of the position, which the words follow

    uniform, triangular = random.Random.uniform, random.Random.triangular
    expovariate, normalvariate, gauss = random.Random.expovariate, random.Random.normalvariate, random.Random.gauss
    lognormvariate, gammavariate = random.Random.lognormvariate, random.Random.gammavariate
    betavariate, paretovariate = random.Random.betavariate, random.Random.paretovariate
    weibullvariate = random.Random.weibullvariate

    @staticmethod
    def desim_read(item: Any, name: str, default: Any) -> Any:
        return _twister_address(item) if name == "address" else getattr(item, name, default)

    @seldom
    @trusted
    def _refill(self) -> None:
        state = self.address + 4
        for i in range(WORDS):
            following = i + 1 if i + 1 < WORDS else 0
            far = i + SHIFT if i + SHIFT < WORDS else i + SHIFT - WORDS
            joined = peek32(state, i) & 0x80000000 | peek32(state, following) & 0x7FFFFFFF
            poke32(state, i, peek32(state, far) ^ joined >> 1 ^ (joined & 1) * 0x9908B0DF)

    @trusted
    def _word(self) -> int:
        draws_outside()
        position = peek32(self.address, 0)
        if position >= WORDS:
            self._refill()
            position = 0
        poke32(self.address, 0, position + 1)
        word: int = peek32(self.address, position + 1)
        word ^= word >> 11
        word ^= word << 7 & 0x9D2C5680
        word ^= word << 15 & 0xEFC60000
        return word ^ word >> 18

    @trusted
    def random(self) -> float:
        high = self._word() >> 5
        return (high * 67108864 + (self._word() >> 6)) * UNIT

    def _below(self, bound: int) -> int:
        bits = 0
        while bound >> bits:
            bits += 1
        while True:
            number = self._word() >> 32 - bits if bits <= 32 else self._word() | self._word() >> 64 - bits << 32
            if number < bound:
                return number

    def randrange(self, start: int, stop: int | None = None) -> int:
        first, end = (0, start | 0) if stop is None else (start | 0, stop | 0)
        if end <= first:
            raise ValueError(f"empty range for randrange() ({first}, {end})")
        return int(first) + self._below(int(end - first))

    def randint(self, a: int, b: int) -> int:
        return self.randrange(a, b + 1)

    def choice(self, seq: Any) -> Any:
        expect_sequence(seq)
        if len(seq) == 0:
            raise IndexError("Cannot choose from an empty sequence")
        item = seq[self._below(len(seq))]
        return as_numpy(item) if isinstance(seq, np.ndarray) else item

    def shuffle(self, x: Any) -> None:
        expect_sequence(x)
        for i in range(len(x) - 1, 0, -1):
            j = self._below(i + 1)
            x[i], x[j] = x[j], x[i]

    def choices(self, population: Any, weights: Any = None, *, k: int = 1) -> Any:
        expect_sequence(population)
        if weights is None:
            return [population[math.floor(self.random() * len(population))] for _ in range(k)]
        sums = running_sums(weights)
        if len(sums) != len(population):
            raise ValueError("The number of weights does not match the population")
        if not 0 < sums[-1] < math.inf:
            raise ValueError("Total of weights must be finite and greater than zero")
        return [population[min(passed(sums, self.random() * sums[-1], 1.0), len(sums) - 1)] for _ in range(k)]


@cache
def is_as_expected() -> bool:
    trial = random.Random(1)
    trial.random()
    *words, position = trial.getstate()[1]
    fits = object.__basicsize__ + 4 * (WORDS + 1) <= random.Random.__base__.__basicsize__  # type: ignore[union-attr]
    return fits and (ctypes.c_uint32 * (WORDS + 1)).from_address(_twister_address(trial))[:] == [position, *words]
