"""The stand-ins for NumPy's two kinds of generator."""

import ctypes
import math
import sys
from functools import cache
from typing import Any

import numpy as np

from ..primitives import as_numpy, call_c, draws_outside, is_real, libm, peek, peek32, poke32, refuse, swap_real
from .choosing import Outside, expect_sequence, passed, running_sums

NEXT_32, NEXT_DOUBLE = 2, 3  # the words of NumPy's bitgen_t that hold these functions; word 0 is their argument
SUM_SLACK = math.sqrt(sys.float_info.epsilon)  # how far from 1 NumPy lets probabilities sum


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

    def _masked(self, most: int) -> int:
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

    def shuffle(self, x: Any) -> None:
        expect_sequence(x)
        for i in range(len(x) - 1, 0, -1):
            j = self._masked(i)
            x[i], x[j] = x[j], x[i]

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
        expect_sequence(p)
        sums = running_sums(p)
        if len(sums) != count or min(p) < 0 or not abs(sums[-1] - 1) <= SUM_SLACK:
            raise ValueError("probabilities must be one for each item, not negative, and sum to 1")
        return passed(sums, self.random(), sums[-1])

    def choice(self, a: Any, *, p: Any = None) -> Any:
        if isinstance(a, int):
            return self._position(a, p)
        expect_sequence(a)
        return as_numpy(a[self._position(len(a), p)])


@cache
def _c_functions() -> dict[str, int]:
    """Empty if this build of NumPy does not export them."""
    try:
        library = ctypes.CDLL(sys.modules["numpy.random._generator"].__file__)
        functions = {name: getattr(library, "random_" + name[2:]) for name in Generator.__annotations__}
    except (OSError, AttributeError, KeyError):
        return {}
    return {name: ctypes.cast(function, ctypes.c_void_p).value or 0 for name, function in functions.items()}


class Generator(NumpyDraws):
    """A numpy.random.Generator. Each attribute `c_NAME` is the address of NumPy's random_NAME."""

    desim_real = np.random.Generator
    c_bounded_uint64: int
    c_standard_exponential: int
    c_standard_normal: int
    c_exponential: int
    c_normal: int
    c_lognormal: int
    c_gamma: int
    c_standard_gamma: int
    c_uniform: int
    c_triangular: int
    c_beta: int
    c_weibull: int
    c_pareto: int
    c_poisson: int
    c_geometric: int

    @staticmethod
    def desim_read(item: Any, name: str, default: Any) -> Any:
        return item.bit_generator.ctypes.bit_generator.value if name == "bits" else _c_functions().get(name, default)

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

    desim_real = np.random.RandomState
    spare: int  # the address of a flag, and then of the normal number that the last pair left over

    @staticmethod
    def desim_read(item: Any, name: str, default: Any) -> Any:
        return {"bits": _legacy_addresses(item)[0], "spare": _legacy_addresses(item)[1]}.get(name, default)

    def random_sample(self) -> float:
        return self.random()

    rand = random_sample

    def _offset(self, most: int) -> int:
        return self._masked(most)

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


def _is_legacy_as_expected() -> bool:
    state: Any = np.random.RandomState(1)
    normals = state.standard_normal(63).tolist()
    spare = _legacy_addresses(state)[1]
    # Some builds round a product and a sum once.
    is_unfused = np.random.RandomState(1).normal(0.1, 0.3, 63).tolist() == [0.1 + 0.3 * x for x in normals]
    return is_unfused and spare > 0 and ctypes.c_double.from_address(spare + 8).value == state.get_state()[4]


@cache
def stand_ins() -> dict[type, type]:
    """Those that this build of NumPy allows."""
    allowed = {Generator: bool(_c_functions()), Legacy: _is_legacy_as_expected()}
    return {cls.desim_real: cls for cls, is_allowed in allowed.items() if is_allowed}  # type: ignore[attr-defined]
