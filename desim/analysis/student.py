"""Quantiles of Student's t. Every interval needs one, and SciPy takes longer to import than a short run takes."""

import math
from functools import lru_cache
from statistics import NormalDist

MANY = 300.0  # degrees of freedom, times z^2 where that is above 1, from which the expansion is right to 13 digits
MOST_STEPS = 60


def _expansion(z: float, freedom: float) -> float:
    """In powers of 1 / freedom, from the normal quantile (Abramowitz and Stegun, 26.7.5)."""
    s = z * z
    first = (s + 1) / 4
    second = ((5 * s + 16) * s + 3) / 96
    third = (((3 * s + 19) * s + 17) * s - 15) / 384
    fourth = ((((79 * s + 776) * s + 1482) * s - 1920) * s - 945) / 92160
    return z * (1 + (first + (second + (third + fourth / freedom) / freedom) / freedom) / freedom)


def _density(t: float, freedom: float) -> float:
    half = freedom / 2
    if half < 30:
        ratio = math.gamma(half + 0.5) / math.gamma(half) / math.sqrt(half)
    else:  # by Stirling's series, as the difference of two lgammas would lose digits
        ratio = math.exp(-1 / (8 * half) + 1 / (192 * half**3) - 1 / (640 * half**5) + 17 / (14336 * half**7))
    return ratio / math.sqrt(2 * math.pi) * math.exp(-(half + 0.5) * math.log1p(t * t / freedom))


def _fraction(a: float, b: float, x: float) -> float:
    """The continued fraction of the incomplete beta function (Abramowitz and Stegun, 26.5.8)."""
    below = 1.0
    for m in range(int(40 + 6 * math.sqrt(max(a, b))), -1, -1):
        below = 1 + (m + 1) * (b - m - 1) * x / ((a + 2 * m + 1) * (a + 2 * m + 2)) / below
        below = 1 - (a + m) * (a + b + m) * x / ((a + 2 * m) * (a + 2 * m + 1)) / below
    return 1 / below


def _tail(t: float, freedom: float) -> float:
    """P(T > t), for t above 0. The fraction converges quickly on one side of t^2 = 3, and its mirror on the other."""
    front, total = t * _density(t, freedom), freedom + t * t
    if t * t * (freedom + 2) > 3 * freedom:
        return front / freedom * _fraction(freedom / 2, 0.5, freedom / total)
    return 0.5 - front * _fraction(0.5, freedom / 2, t * t / total)


@lru_cache(maxsize=4096)
def quantile(p: float, freedom: float) -> float:
    if not freedom > 0:
        return math.nan
    if not (0.51 <= p < 1 and freedom >= 1):  # no usual interval asks for these
        from scipy.special import stdtrit

        return float(stdtrit(freedom, p))
    z = NormalDist().inv_cdf(p)
    t = _expansion(z, freedom)
    if freedom >= MANY * max(z * z, 1):
        return t
    for _ in range(MOST_STEPS):  # Newton's method on logarithms, in which the tail is concave and nearly straight
        tail = _tail(t, freedom)
        step = math.log(tail / (1 - p)) * tail / (t * _density(t, freedom))
        t *= math.exp(step)
        if abs(step) < 1e-9:  # the next would be its square
            break
    return t
