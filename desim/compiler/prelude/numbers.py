"""Arithmetic and the `math` module."""

import math
from typing import Any

from ..intrinsics import trusted
from ..primitives import called_back, is_dual, is_real, libm

SHARED = "sqrt exp expm1 log log1p log2 log10 sin cos tan tanh isnan isinf isfinite".split()
MATH_ONLY = "floor ceil trunc atan atan2 erf erfc lgamma gamma copysign".split()


def integer_abs(x: int) -> int:
    return -int(x) if x < 0 else int(x)


def integer_power(base: int, exponent: int) -> int:
    if exponent < 0:
        raise ValueError("integers in an array cannot be raised to a negative power")
    result = 1
    for _ in range(exponent if exponent < 64 else 64 + exponent % 2):  # beyond that, only 0, 1 and -1 do not overflow
        result *= base
    return result


@trusted
def quotient(x: float, y: float) -> float:
    """As NumPy's, without an error at zero."""
    return x / y


def whole_power(base: int, exponent: int) -> Any:
    return integer_power(base, exponent) if exponent >= 0 else power(float(base), float(exponent))


def exact_pair(whole: int, real: float) -> tuple[float, float]:
    """Two floats that compare as these do, though the int may have more digits than a float."""
    if float(whole) != real or abs(real) < 2.0**53:
        return float(whole), float(real)
    return (-1.0 if real == 2.0**63 else float(whole - int(real))), 0.0


def range_length(start: int, stop: int, step: int) -> int:
    if step == 0:
        raise ValueError("range() arg 3 must not be zero")
    return -((start - stop) // step)


def float_mod(x: float, y: float) -> float:
    if y == 0:
        raise ZeroDivisionError("float modulo")
    rest: float = libm("fmod", x, y)
    if rest == 0:
        return copysign(0.0, y)
    return rest + y if (rest < 0) != (y < 0) else rest


def float_floordiv(x: float, y: float) -> float:
    if y == 0:
        raise ZeroDivisionError("float floor division by zero")
    rest = libm("fmod", x, y)
    quotient = (x - rest) / y - (1.0 if rest != 0 and (rest < 0) != (y < 0) else 0.0)
    whole = float_floor(quotient)
    return whole + 1.0 if quotient - whole > 0.5 else whole


def quotient_and_rest(x: Any, y: Any) -> Any:
    return x // y, x % y


def raised(x: Any, y: Any) -> Any:
    return x**y


def power(x: float, y: float) -> float:
    result: float = libm("pow", x, y)
    if not isfinite(result) and isfinite(x) and isfinite(y):
        if x == 0:
            raise ZeroDivisionError("0.0 cannot be raised to a negative power")
        if isnan(result):
            raise ValueError("a negative number cannot be raised to a fractional power")
        raise OverflowError("numerical result out of range")
    return result


def exact_power(x: float, y: float) -> float:
    """Of two ints. It is held as a float, since a negative exponent gives one."""
    result = power(x, y)
    if abs(result) > 2.0**53 and abs(x) != 2:
        raise OverflowError("an integer power outgrew 53 bits; use a float, or engine='python'")
    return result


def magnitude(x: float) -> float:
    return abs(float(x))


def isnan(x: float) -> bool:
    return x != x


def isinf(x: float) -> bool:
    return abs(x) == math.inf


def isfinite(x: float) -> bool:
    return abs(x) < math.inf


def float_floor(x: float) -> Any:
    return libm("llvm.floor.f64", x)


def float_ceil(x: float) -> Any:
    return libm("llvm.ceil.f64", x)


def floor(x: float) -> int:
    return int(float_floor(x)) if is_real(x) else int(x)


def ceil(x: float) -> int:
    return int(float_ceil(x)) if is_real(x) else int(x)


def trunc(x: float) -> int:
    return int(x)


def rounded(x: float, ndigits: int | None = None) -> Any:
    if ndigits is None:
        return int(libm("llvm.rint.f64", x)) if is_real(x) else int(x)
    if is_real(x) and 0 <= ndigits <= 22:  # so that the power of ten is exact
        scale = power(10.0, float(ndigits))
        if abs(x * scale) < 2.0**51:
            return _nearest_whole(x, scale) / scale
    return float(called_back(round, x, ndigits)) if is_real(x) else int(called_back(round, x, ndigits))


def _nearest_whole(x: float, scale: float) -> Any:
    """To the exact product, which the rounded one may put on a half that it is not on."""
    product = x * scale
    lost = libm("llvm.fma.f64", x, scale, -product)
    if product - float_floor(product) == 0.5 and lost != 0:
        return copysign(product + copysign(0.5, lost), x)
    return libm("llvm.rint.f64", product)


def numpy_rounded(x: float, ndigits: int) -> Any:
    scale = power(10.0, float(abs(ndigits)))
    return libm("llvm.rint.f64", x * scale) / scale if ndigits >= 0 else libm("llvm.rint.f64", x / scale) * scale


def copysign(x: float, y: float) -> Any:
    return libm("llvm.copysign.f64", x, y)


def _within(inside: bool) -> None:
    if not inside:
        raise ValueError("math domain error")


def _bounded(x: float, result: float) -> float:
    if isinf(result) and isfinite(x):
        raise OverflowError("math range error")
    return result


def sqrt(x: float) -> Any:
    _within(not x < 0)
    return libm("llvm.sqrt.f64", x)


def exp(x: float) -> float:
    return _bounded(x, libm("exp", x))


def expm1(x: float) -> float:
    return _bounded(x, libm("expm1", x))


def log(x: float, base: float | None = None) -> Any:
    _within(not x <= 0)
    if base is None:
        return libm("log", x)
    _within(not base <= 0)
    return libm("log", x) / libm("log", base)


def log1p(x: float) -> Any:
    _within(not x <= -1)
    return libm("log1p", x)


def log2(x: float) -> Any:
    _within(not x <= 0)
    return libm("log2", x)


def log10(x: float) -> Any:
    _within(not x <= 0)
    return libm("log10", x)


def sin(x: float) -> Any:
    _within(not isinf(x))
    return libm("sin", x)


def cos(x: float) -> Any:
    _within(not isinf(x))
    return libm("cos", x)


def tan(x: float) -> Any:
    _within(not isinf(x))
    return libm("tan", x)


def tanh(x: float) -> Any:
    return libm("tanh", x)


def atan(x: float) -> Any:
    return libm("atan", x)


def atan2(y: float, x: float) -> Any:
    return libm("atan2", y, x)


def erf(x: float) -> Any:
    return libm("erf", x)


def erfc(x: float) -> Any:
    return libm("erfc", x)


def lgamma(x: float) -> float:
    _within(x > 0 or x != float_floor(x))
    return _bounded(x, libm("lgamma", x))


def gamma(x: float) -> float:
    _within(x > 0 or x != float_floor(x))
    return _bounded(x, libm("tgamma", x))


def numpy_exp(x: Any) -> Any:
    return x.exp() if is_dual(x) else exp(x)


def numpy_log(x: Any) -> Any:
    return x.log() if is_dual(x) else log(x)


def numpy_sqrt(x: Any) -> Any:
    return x.sqrt() if is_dual(x) else sqrt(x)
