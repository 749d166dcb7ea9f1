"""A number with its interval."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Estimate:
    """`low` and `high` bound the interval, which need not be symmetric. NaN means that the run could not tell.

    `method` names what gave the number, and `reason` says why that was chosen.
    """

    value: float
    stderr: float
    low: float
    high: float
    method: str
    reason: str = ""

    @property
    def half_width(self) -> float:
        return (self.high - self.low) / 2

    def __float__(self) -> float:
        return self.value

    def _digits(self, x: float) -> str:
        """A number, to the place that this estimate's error makes worth reading."""
        if not math.isfinite(x):
            return "n/a" if math.isnan(x) else str(x)
        size = max(abs(self.value), abs(self.low), abs(self.high))
        if not self.half_width > 1e-9 * size:
            return f"{x + 0.0:.6g}"
        last = math.floor(math.log10(self.half_width)) - 1
        if 1e-4 <= size < 1e7:
            return f"{x:.{max(-last, 0)}f}"
        return f"{x:.{max(math.floor(math.log10(abs(x))) - last, 0) if x else 0}e}"

    def __format__(self, spec: str) -> str:
        """A format for numbers, such as ".2f", applies to the value and to both ends."""
        if not spec.endswith(tuple("eEfFgGn%")):
            return format(str(self), spec)
        return f"{self.value:{spec}} [{self.low:{spec}}, {self.high:{spec}}]"

    def __str__(self) -> str:
        return " ".join(cells(self)).strip()


def weighted_mean(one: Estimate, other: Estimate, weight: float) -> Estimate:
    """Of two independent estimates of one number, with so much weight on the second."""
    if weight in (0, 1):
        return other if weight else one

    def joint(first: float, second: float) -> float:
        return math.hypot((1 - weight) * first, weight * second)

    value = (1 - weight) * one.value + weight * other.value
    low = value - joint(one.value - one.low, other.value - other.low)
    high = value + joint(one.high - one.value, other.high - other.value)
    return Estimate(value, joint(one.stderr, other.stderr), low, high, f"{one.method}+{other.method}")


def cells(estimate: Estimate) -> list[str]:
    """The value and the interval, for a table."""
    if math.isnan(estimate.value):
        return ["not observed", ""]
    value, low, high = map(estimate._digits, (estimate.value, estimate.low, estimate.high))
    return [value, "no interval" if math.isnan(estimate.half_width) else f"[{low}, {high}]"]
