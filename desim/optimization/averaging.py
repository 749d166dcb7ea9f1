"""The average of the points that Newton steps have led to, each weighed by the length of its run."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from ..analysis.series import Series
from ..experiments.results.gathering import gathered
from .solution import Solution
from .steps import Newton

FEWEST_AVERAGED = 4
SCATTERED = 3  # times the variance that their errors explain
# A run's own advice. What it says of its intervals' skew is mended by the averaging, and is judged on the average.
LONGER = re.compile(r"(run|times) longer")
SKEWED = re.compile(r"too short to trust the interval")


@dataclass
class Target:
    events: float
    step: Newton
    doubts: list[str]


def _mean(parts: list[Series], weights: np.ndarray) -> Series:
    return Series.independent_sum([series * weight for series, weight in zip(parts, weights, strict=True)])


class Average:
    def __init__(self, targets: list[Target]) -> None:
        self.kept = targets[len(targets) // FEWEST_AVERAGED :]  # the first steps were taken from further off
        self.events = sum(target.events for target in self.kept)
        weights = np.array([target.events for target in self.kept]) / self.events
        self.estimate = _mean([target.step.target for target in self.kept], weights)
        self.released = _mean([target.step.released for target in self.kept], weights)
        # Targets that lie further apart than their errors explain were taken where the curvature does not hold.
        self.scatter = np.array([t.step.target.value - self.estimate.value for t in self.kept]) * weights[:, None]

    @property
    def wants_longer_runs(self) -> bool:
        return any(LONGER.search(doubt) and not SKEWED.search(doubt) for doubt in self.kept[-1].doubts)

    def solution(self) -> Solution:
        spread = np.linalg.norm(self.scatter, axis=0)
        reach = np.where(spread**2 > SCATTERED * self.estimate.stderr**2, 3 * spread, 0.0)
        doubts = gathered([("", [d for d in target.doubts if not SKEWED.search(d)]) for target in self.kept])
        rivals = [self.estimate.value - reach, self.estimate.value + reach]
        return Solution(self.estimate, self.released, rivals=rivals, doubts=doubts)
