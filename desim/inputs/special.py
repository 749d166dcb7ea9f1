"""Special functions that laws need for each draw, written so that they compile."""

import math
from typing import Any

ROOT_TWO, LOG_ROOT_TWO_PI = math.sqrt(2), math.log(2 * math.pi) / 2


def square(x: Any) -> Any:
    """Infinite where x ** 2 would raise."""
    return x * x


def log_or_never(x: float) -> float:
    return math.log(x) if x > 0 else -math.inf


def normal_density(z: float) -> float:
    return math.exp(-z * z / 2 - LOG_ROOT_TWO_PI)


def normal_tail(z: float) -> float:
    return math.erfc(z / ROOT_TWO) / 2


def normal_mass(low: float, high: float) -> float:
    """P(low < Z < high), accurate far out in either tail."""
    return normal_tail(low) - normal_tail(high) if low > 0 else normal_tail(-high) - normal_tail(-low)


def normal_tail_inverse(p: float) -> float:
    """The z with P(Z > z) = p: a first guess (Abramowitz and Stegun, 26.2.22), then Halley's steps."""
    small = min(p, 1 - p)
    t = math.sqrt(-2 * math.log(small))
    z = t - (2.30753 + 0.27061 * t) / (1 + t * (0.99229 + 0.04481 * t))
    for _ in range(2):
        step = (normal_tail(z) - small) / normal_density(z)
        z += step / (1 - z * step / 2)
    return z if p < 0.5 else -z


def digamma(x: float) -> float:
    """For x above 0: by its recurrence up to 16, and then its asymptotic series (Abramowitz and Stegun, 6.3.18)."""
    passed = 0.0
    while x < 16:
        passed += 1 / x
        x += 1
    s = 1 / (x * x)
    series = s * (1 / 12 - s * (1 / 120 - s * (1 / 252 - s * (1 / 240 - s / 132))))
    return math.log(x) - 0.5 / x - series - passed


def gamma_series(shape: float, x: float) -> tuple[float, float]:
    """S and dS/dshape, where P(shape, x) = S x^shape e^-x / Gamma(shape). For x below shape + 1."""
    term, inverses, n = 1 / shape, 1 / shape, shape
    total, slope = term, -term * inverses
    while term > 1e-15 * total:
        n += 1
        term *= x / n
        inverses += 1 / n
        total += term
        slope -= term * inverses
    return total, slope


def gamma_fraction(shape: float, x: float) -> tuple[float, float]:
    """C and dC/dshape, where Q(shape, x) = C x^shape e^-x / Gamma(shape). For x above shape + 1.

    Legendre's continued fraction, evaluated from a depth at which it has converged.
    """
    depth = int(12 + 110 / x + 6 * math.sqrt(shape))
    below, slope = x + 2 * depth + 1 - shape, -1.0
    for n in range(depth, 0, -1):
        top = n * (n - shape)
        below, slope = x + 2 * n - 1 - shape - top / below, -1 + (n + top * slope / below) / below
    return 1 / below, -slope / (below * below)


def beta_share(a: float, b: float, x: float) -> float:
    """The regularised incomplete beta function, by its continued fraction (Abramowitz and Stegun, 26.5.8)."""
    if not 0 < x < 1:
        return 0.0 if x <= 0 else 1.0
    is_turned = x * (a + b + 2) > a + 1  # the fraction converges quickly only below the mean
    if is_turned:
        a, b, x = b, a, 1 - x
    below = 1.0
    for m in range(int(20 + 4 * math.sqrt(max(a, b))), -1, -1):
        below = 1 + (m + 1) * (b - m - 1) * x / ((a + 2 * m + 1) * (a + 2 * m + 2)) / below
        below = 1 - (a + m) * (a + b + m) * x / ((a + 2 * m) * (a + 2 * m + 1)) / below
    front = a * math.log(x) + b * math.log(1 - x) + math.lgamma(a + b) - math.lgamma(a + 1) - math.lgamma(b)
    share = math.exp(front) / below
    return 1 - share if is_turned else share
