"""Finite differences as a checkpoint of format 1 began them, so that it resumes to the same numbers."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .neighbours import length_of
from .steps import LONGEST_SHARE, Difference, differences, differences_over, short_steps, step_share

if TYPE_CHECKING:
    from ..reading import Reading

DISAGREES = 4  # standard errors


def _untested(reading: Reading, params: list[str]) -> dict[str, Difference]:
    steps = short_steps(reading, params)
    room = LONGEST_SHARE / step_share(length_of(reading))
    found, longer = differences_over(reading, steps), {}
    for param, difference in found.items():
        slope, error = np.abs(difference.intervals.value), difference.intervals.stderr
        with np.errstate(all="ignore"):
            change = steps[param] * (slope + error) / np.abs(reading.values.value)
            factors = np.cbrt(error / (slope + error) / (4 * change**2))[(error > 0) & np.isfinite(change)]
        if len(factors) and (factor := min(factors.min(), 5.0, room)) > 2:
            longer[param] = steps[param] * factor
    return found | (differences_over(reading, longer) if longer else {})


def first_differences(reading: Reading, params: list[str]) -> dict[str, Difference]:
    """Their steps were never tested, so they stand only where tested ones agree."""
    found, tested = _untested(reading, params), differences(reading, params)
    for param, difference in found.items():
        old, new = difference.intervals, tested[param].intervals
        slack = DISAGREES * np.hypot(old.stderr, new.stderr) + 1e-3 * np.abs(new.value)
        if (np.abs(old.value - new.value) > slack).any():
            found[param] = tested[param]
    return found
