"""What the stand-ins for generators share."""

from typing import Any

import numpy as np

from ..primitives import refuse
from ..standins import StandIn


class Outside(StandIn):
    desim_is_outside = True


def expect_sequence(items: Any) -> None:
    if not isinstance(items, (list, tuple, np.ndarray)) or (isinstance(items, np.ndarray) and items.ndim != 1):
        refuse("a choice from this cannot be compiled", "choose from a list")


def running_sums(weights: Any) -> list[float]:
    total, sums = 0.0, []
    for weight in weights:
        total += float(weight)
        sums.append(total)
    return sums


def passed(sums: list[float], point: float, unit: float) -> int:
    """How many of the sums, in this unit, are at most the point."""
    low, high = 0, len(sums)
    while low < high:
        middle = (low + high) >> 1
        low, high = (low, middle) if point < sums[middle] / unit else (middle + 1, high)
    return low
