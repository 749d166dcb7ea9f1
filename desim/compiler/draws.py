"""Stand-ins for the generators of `random` and NumPy, which give the same numbers, bit for bit.

Compiled code works on the state inside the Python object itself, so the interpreter can go on from it at any moment.
NumPy's Generator is served by NumPy's own C functions. Each of these facts about another library is tried before it is
relied on; where one fails, or a method is not here, the draw is a call back to the interpreter.
"""

import ctypes
import itertools
import math
import random
import sys
from functools import cache
from typing import Any

import numpy as np

from .intrinsics import seldom, trusted
from .primitives import as_numpy, call_c, draws_outside, is_real, libm, peek, peek32, poke32, refuse, swap_real
from .standins import Count, StandIn

WORDS, SHIFT = 624, 397  # of the Mersenne Twister (Matsumoto and Nishimura 1998)
UNIT = 2.0**-53
NEXT_32, NEXT_DOUBLE = 2, 3  # the words of NumPy's bitgen_t that hold these functions; word 0 is their argument
SUM_SLACK = math.sqrt(sys.float_info.epsilon)  # how far from 1 NumPy lets probabilities sum
C_NAMES = (
    "standard_exponential standard_normal exponential normal lognormal gamma standard_gamma uniform triangular beta"
)
C_NAMES += " weibull pareto poisson geometric bounded_uint64"


class Outside(StandIn):
    desim_is_outside = True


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
        _expect_sequence(seq)
        if len(seq) == 0:
            raise IndexError("Cannot choose from an empty sequence")
        item = seq[self._below(len(seq))]
        return as_numpy(item) if isinstance(seq, np.ndarray) else item

    def shuffle(self, x: Any) -> None:
        _expect_sequence(x)
        for i in range(len(x) - 1, 0, -1):
            j = self._below(i + 1)
            x[i], x[j] = x[j], x[i]

    def choices(self, population: Any, weights: Any = None, *, k: int = 1) -> Any:
        _expect_sequence(population)
        if weights is None:
            return [population[math.floor(self.random() * len(population))] for _ in range(k)]
        sums = _running_sums(weights)
        if len(sums) != len(population):
            raise ValueError("The number of weights does not match the population")
        if not 0 < sums[-1] < math.inf:
            raise ValueError("Total of weights must be finite and greater than zero")
        return [population[min(_passed(sums, self.random() * sums[-1], 1.0), len(sums) - 1)] for _ in range(k)]


def _expect_sequence(items: Any) -> None:
    if not isinstance(items, (list, tuple, np.ndarray)) or (isinstance(items, np.ndarray) and items.ndim != 1):
        refuse("a choice from this cannot be compiled", "choose from a list")


def _running_sums(weights: Any) -> list[float]:
    total, sums = 0.0, []
    for weight in weights:
        total += float(weight)
        sums.append(total)
    return sums


def _passed(sums: list[float], point: float, unit: float) -> int:
    """How many of the sums, in this unit, are at most the point."""
    low, high = 0, len(sums)
    while low < high:
        middle = (low + high) >> 1
        low, high = (low, middle) if point < sums[middle] / unit else (middle + 1, high)
    return low


def _at_least(x: Any, least: float, name: str) -> float:
    number = float(_scalar(x))
    if number < least:
        raise ValueError(f"{name} < {least:g}")
    return number


def _scalar(x: Any) -> Any:
    if isinstance(x, (list, tuple, np.ndarray)):
        refuse("a draw with an array of parameters cannot be compiled", "draw one number at a time")
    return x


def _whole(x: Any) -> int:
    if is_real(x):
        refuse("a bound that is no int cannot be compiled", "convert it with int()")
    return int(_scalar(x))


class NumpyDraws(Outside):
    """What NumPy's two kinds of generator have in common."""

    bits: int  # the address of its bitgen_t

    def random(self) -> float:
        draws_outside()
        return call_c(0.0, peek(self.bits, NEXT_DOUBLE), peek(self.bits, 0))  # type: ignore[no-any-return]

    def _offset(self, most: int) -> int:
        raise NotImplementedError

    def _between(self, low: Any, high: Any, beyond: int) -> int:
        first, end = (0, _whole(low) + beyond) if high is None else (_whole(low), _whole(high) + beyond)
        if end <= first:
            raise ValueError("low >= high")
        return first + self._offset(end - first - 1)

    def _position(self, count: int, p: Any) -> int:
        if count <= 0:
            raise ValueError("a cannot be empty unless no samples are taken")
        if p is None:
            return self._offset(count - 1)
        _expect_sequence(p)
        sums = _running_sums(p)
        if len(sums) != count or min(p) < 0 or not abs(sums[-1] - 1) <= SUM_SLACK:
            raise ValueError("probabilities must be one for each item, not negative, and sum to 1")
        return _passed(sums, self.random(), sums[-1])

    def choice(self, a: Any, *, p: Any = None) -> Any:
        if isinstance(a, int):
            return self._position(a, p)
        _expect_sequence(a)
        return as_numpy(a[self._position(len(a), p)])


@cache
def _c_functions() -> dict[str, int]:
    """Empty if this build of NumPy does not export them."""
    try:
        library = ctypes.CDLL(sys.modules["numpy.random._generator"].__file__)
        functions = {name: getattr(library, "random_" + name) for name in C_NAMES.split()}
    except (OSError, AttributeError, KeyError):
        return {}
    return {name: ctypes.cast(function, ctypes.c_void_p).value or 0 for name, function in functions.items()}


class Generator(NumpyDraws):
    """A numpy.random.Generator. Each attribute `c_NAME` is the address of NumPy's random_NAME."""

    desim_real = object  # set when NumPy's generators are first met, since importing them takes time

    @staticmethod
    def desim_read(item: Any, name: str, default: Any) -> Any:
        return (
            item.bit_generator.ctypes.bit_generator.value if name == "bits" else _c_functions().get(name[2:], default)
        )

    def _draw(self, function: int, *arguments: float) -> float:
        draws_outside()
        return call_c(0.0, function, self.bits, *arguments)  # type: ignore[no-any-return]

    def _offset(self, most: int) -> int:
        draws_outside()
        return call_c(0, self.c_bounded_uint64, self.bits, 0, most, 0, 0)  # type: ignore[no-any-return]

    def integers(self, low: Any, high: Any = None, *, endpoint: bool = False) -> Any:
        return as_numpy(self._between(low, high, int(endpoint)))

    def standard_exponential(self) -> float:
        return self._draw(self.c_standard_exponential)

    def standard_normal(self) -> float:
        return self._draw(self.c_standard_normal)

    def exponential(self, scale: Any = 1.0) -> float:
        return self._draw(self.c_exponential, _at_least(scale, 0, "scale"))

    def normal(self, loc: Any = 0.0, scale: Any = 1.0) -> float:
        return self._draw(self.c_normal, float(_scalar(loc)), _at_least(scale, 0, "scale"))

    def lognormal(self, mean: Any = 0.0, sigma: Any = 1.0) -> float:
        return self._draw(self.c_lognormal, float(_scalar(mean)), _at_least(sigma, 0, "sigma"))

    def gamma(self, shape: Any, scale: Any = 1.0) -> float:
        return self._draw(self.c_gamma, _at_least(shape, 0, "shape"), _at_least(scale, 0, "scale"))

    def standard_gamma(self, shape: Any) -> float:
        return self._draw(self.c_standard_gamma, _at_least(shape, 0, "shape"))

    def uniform(self, low: Any = 0.0, high: Any = 1.0) -> float:
        width = _at_least(float(_scalar(high)) - float(_scalar(low)), 0, "high - low")
        return self._draw(self.c_uniform, float(low), width)

    def triangular(self, left: Any, mode: Any, right: Any) -> float:
        _expect_triangle(_scalar(left), _scalar(mode), _scalar(right))
        return self._draw(self.c_triangular, float(left), float(mode), float(right))

    def beta(self, a: Any, b: Any) -> float:
        if _scalar(a) <= 0 or _scalar(b) <= 0:
            raise ValueError("a <= 0" if a <= 0 else "b <= 0")
        return self._draw(self.c_beta, float(a), float(b))

    def weibull(self, a: Any) -> float:
        return self._draw(self.c_weibull, _at_least(a, 0, "a"))

    def pareto(self, a: Any) -> float:
        if _scalar(a) <= 0:
            raise ValueError("a <= 0")
        return self._draw(self.c_pareto, float(a))

    def poisson(self, lam: Any = 1.0) -> int:
        draws_outside()
        if not 0 <= _scalar(lam) < 9e18:
            raise ValueError("lam < 0, lam is NaN or lam value too large")
        return call_c(0, self.c_poisson, self.bits, float(lam))  # type: ignore[no-any-return]

    def geometric(self, p: Any) -> int:
        draws_outside()
        if not 0 < _scalar(p) <= 1:
            raise ValueError("p <= 0, p > 1 or p contains NaNs")
        return call_c(0, self.c_geometric, self.bits, float(p))  # type: ignore[no-any-return]


def _expect_triangle(left: float, mode: float, right: float) -> None:
    if left > mode or mode > right or left == right:
        raise ValueError("left > mode" if left > mode else "mode > right" if mode > right else "left == right")


class Legacy(NumpyDraws):
    """A numpy.random.RandomState, as behind the functions of numpy.random. NumPy has frozen its methods of drawing."""

    desim_real = object
    spare: int  # the address of a flag, and then of the normal number that the last pair left over

    @staticmethod
    def desim_read(item: Any, name: str, default: Any) -> Any:
        return {"bits": _legacy_addresses(item)[0], "spare": _legacy_addresses(item)[1]}.get(name, default)

    def random_sample(self) -> float:
        return self.random()

    rand = random_sample

    def _offset(self, most: int) -> int:
        if most >= 2**32 - 1:
            raise OverflowError("compiled code draws whole numbers from at most 2**32 - 1 values; use engine='python'")
        mask = 0
        while mask < most:
            mask = 2 * mask + 1
        while most > 0:
            draws_outside()
            number: int = call_c(0, peek(self.bits, NEXT_32), peek(self.bits, 0)) & mask
            if number <= most:
                return number
        return 0

    def randint(self, low: Any, high: Any = None) -> int:
        return self._between(low, high, 0)

    def standard_exponential(self) -> float:
        return -math.log(1.0 - self.random())

    def exponential(self, scale: Any = 1.0) -> float:
        return _at_least(scale, 0, "scale") * self.standard_exponential()

    def uniform(self, low: Any = 0.0, high: Any = 1.0) -> float:
        return float(_scalar(low)) + (float(_scalar(high)) - float(low)) * self.random()

    def standard_normal(self) -> float:
        """Marsaglia's polar method."""
        if peek32(self.spare, 0):
            poke32(self.spare, 0, 0)
            return swap_real(self.spare + 8, 0.0)  # type: ignore[no-any-return]
        while True:
            x = 2.0 * self.random() - 1.0
            y = 2.0 * self.random() - 1.0
            square = x * x + y * y
            if 0 < square < 1:
                factor = math.sqrt(-2.0 * math.log(square) / square)
                poke32(self.spare, 0, 1)
                swap_real(self.spare + 8, factor * x)
                return factor * y

    randn = standard_normal

    def normal(self, loc: Any = 0.0, scale: Any = 1.0) -> float:
        return float(_scalar(loc)) + _at_least(scale, 0, "scale") * self.standard_normal()

    def lognormal(self, mean: Any = 0.0, sigma: Any = 1.0) -> float:
        return libm("exp", self.normal(mean, sigma))  # type: ignore[no-any-return]

    def triangular(self, left: Any, mode: Any, right: Any) -> float:
        _expect_triangle(_scalar(left), _scalar(mode), _scalar(right))
        base, rise, fall = float(right) - float(left), float(mode) - float(left), float(right) - float(mode)
        u = self.random()
        return (
            float(left) + math.sqrt(u * (rise * base))
            if u <= rise / base
            else float(right) - math.sqrt((1.0 - u) * (fall * base))
        )


def _legacy_addresses(state: Any) -> tuple[int, int]:
    """A RandomState holds its bitgen_t, and after a pointer to that the spare normal number."""
    words = (ctypes.c_int64 * (type(state).__basicsize__ // 8)).from_address(id(state))
    inside = [i for i, word in enumerate(words) if id(state) < word < id(state) + 8 * len(words)]
    return (words[inside[0]], id(state) + 8 * (inside[0] + 1)) if len(inside) == 1 else (0, 0)


@cache
def _is_as_expected(cls: type) -> bool:
    if cls is Twister:
        trial = random.Random(1)
        trial.random()
        *words, position = trial.getstate()[1]
        fits = object.__basicsize__ + 4 * (WORDS + 1) <= random.Random.__base__.__basicsize__  # type: ignore[union-attr]
        return fits and (ctypes.c_uint32 * (WORDS + 1)).from_address(_twister_address(trial))[:] == [position, *words]
    if cls is Generator:
        return bool(_c_functions())
    state = np.random.RandomState(1)
    state.standard_normal()
    spare = _legacy_addresses(state)[1]
    is_unfused = np.random.RandomState(1).normal(0.1, 0.3, 64).tolist() == [
        0.1 + 0.3 * x for x in np.random.RandomState(1).standard_normal(64).tolist()
    ]  # some builds round a product and a sum once
    return is_unfused and spare > 0 and ctypes.c_double.from_address(spare + 8).value == state.get_state()[4]  # type: ignore[index]


def stand_in_for(item: Any) -> type | None:
    """The stand-in for a generator or a count, or None."""
    cls = type(item)
    if cls is itertools.count:
        return Count if all(type(x) is int and abs(x) < 2**62 for x in Count.state(item)) else None
    found: type | None = Twister if cls is random.Random else None
    if cls.__module__.startswith("numpy.random"):
        Generator.desim_real, Legacy.desim_real = np.random.Generator, np.random.RandomState
        found = {np.random.Generator: Generator, np.random.RandomState: Legacy}.get(cls)
    return found if found and _is_as_expected(found) else None
