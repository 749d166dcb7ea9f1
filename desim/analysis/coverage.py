"""Schruben's (1980) coverage function: how often a procedure's intervals hold the truth, at every level."""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..errors import ModelError
from .display import Section, Shown

LEVELS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99)


@dataclass(repr=False)
class Coverage(Shown):
    """For a valid procedure, `covered` equals `levels` to within a few `stderr`."""

    levels: np.ndarray
    covered: np.ndarray
    stderr: np.ndarray
    runs: int
    warnings: list[str] = field(default_factory=list)

    def _sections(self) -> list[Section]:
        rows = [
            [f"{a:.0%}", f"{b:.1%}", f"{c:.1%}"] for a, b, c in zip(self.levels, self.covered, self.stderr, strict=True)
        ]
        return [Section(["level", "covered", "standard error"], rows)]


def coverage(
    interval: Callable[[Any, float], Any], samples: Iterable[Any], truth: float, levels: Sequence[float] = LEVELS
) -> Coverage:
    """Call `interval(sample, confidence)`, which gives an Estimate or a pair (low, high), for each sample.

    A sample is whatever the procedure needs, such as an array or a seed. Intervals must widen with the
    confidence, since the least level that covers is found by bisection.
    """
    from scipy.special import bdtr

    grid = sorted(map(float, levels))

    def covers(sample: Any, confidence: float) -> bool:
        found = interval(sample, confidence)
        low, high = (found.low, found.high) if hasattr(found, "low") else found
        return bool(low <= truth <= high)

    least = [bisect_left(grid, True, key=lambda level: covers(sample, level)) for sample in samples]
    if not least or not grid or not 0 < grid[0] <= grid[-1] < 1:
        raise ModelError("coverage needs at least one sample, and levels between 0 and 1")
    wanted, covered = np.array(grid), np.bincount(least, minlength=len(grid) + 1).cumsum()[:-1] / len(least)
    stderr = np.sqrt(wanted * (1 - wanted) / len(least))
    chance = bdtr(np.round(covered * len(least)), len(least), wanted)  # of so few, if the procedure is valid
    short = [f"{level:.0%}" for level in wanted[chance < 1e-3]]
    return Coverage(
        wanted, covered, stderr, len(least), [f"it covers too seldom at {', '.join(short)}"] if short else []
    )
