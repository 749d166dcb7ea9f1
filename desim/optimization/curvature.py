"""The Hessian of the Lagrangian, from differences of gradients on common random numbers."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..analysis.series import Series
from .problem import Point, Problem
from .solution import slight
from .steps import positive

FULL_HESSIAN = 10  # parameters; beyond them only the diagonal is measured
CLEAR = 8  # standard errors that a change in the gradient should come to
LOPSIDED = 4  # a step is too long if the gradient is this much noisier at one end than at the other
MOST_TRIES = 10  # for a row
SHARE = 0.15  # of what is left of the budget, for all the rows


@dataclass
class Probe:
    problem: Problem
    x: np.ndarray
    multipliers: np.ndarray
    events: float
    seed: int

    def across(self, step: np.ndarray, longer: float = 1.0, seed: int = 0) -> tuple[Series, Series, np.ndarray] | None:
        """The gradient at both ends of the step, and its length as the bounds have left it."""
        ends = [np.clip(self.x + sign * step, self.problem.low, self.problem.high) for sign in (1, -1)]
        above, below = (self.problem.evaluate(x, longer * self.events, self.seed + seed) for x in ends)
        if not above or not below:
            return None
        return above.lagrangian(self.multipliers), below.lagrangian(self.multipliers), ends[0] - ends[1]

    def row(self, i: int, step: float, allowance: float) -> tuple[np.ndarray, float]:
        """One row, and the step that gave it. Over a long step a queue's cost bends far more than at its middle."""
        problem, row, unit = self.problem, np.zeros(len(self.x)), np.eye(len(self.x))[i]
        widest, bends, longer = 0.25 * problem.width[i], False, 1.0
        pair = 2 * self.events * problem.runner.cost()
        growth = 2 if allowance > MOST_TRIES * pair else 3
        for _ in range(MOST_TRIES):
            found = self.across(unit * step, longer)
            allowance -= longer * pair
            noise = sorted(end.stderr[i] for end in found[:2]) if found else []
            if not found or (noise[1] > LOPSIDED * noise[0] > 0 and step > 2e-3 * abs(self.x[i])):
                widest, step, bends = 0.6 * step, 0.6 * step, True
                continue
            change = found[0] - found[1]
            if abs(change.value[i]) > CLEAR * change.stderr[i]:
                return change.value / found[2][i], step
            # Entries that are mere noise would send Newton's steps astray.
            row = np.where(np.abs(change.value) > 2 * change.stderr, change.value, 0.0)
            row[i] = max(abs(change.value[i]), change.stderr[i])
            row /= found[2][i]
            if step < widest and allowance > 0:
                step = min(growth * step, widest)
            elif bends and longer < 9 and allowance > 3 * longer * pair:
                longer *= 3
            else:
                break
        return row, step

    def diagonal(self, reach: np.ndarray) -> tuple[np.ndarray | None, np.ndarray]:
        """All at once, with random signs, so that what other parameters add averages out."""
        slopes: list[np.ndarray] = []
        for k, signs in enumerate(np.random.default_rng(self.seed).choice([-1.0, 1.0], (8, len(reach)))):
            if len(slopes) < 2 and (found := self.across(signs * reach, seed=k)):
                slopes.append((found[0] - found[1]).value / found[2])
            reach = reach if slopes else reach / 2
        return np.abs(np.mean(slopes, axis=0)) if slopes else None, reach


def curvature(
    problem: Problem, point: Point, multipliers: np.ndarray, reach: np.ndarray, events: float
) -> tuple[np.ndarray, np.ndarray]:
    """The Hessian, and how far each parameter may now move in a step."""
    width, probe = (
        problem.high - problem.low,
        Probe(problem, point.x, multipliers, events, problem.runner.runs + (1 << 19)),
    )
    least = 0.01 * np.minimum(np.abs(point.x) + 0.01 * width, width)
    reach = np.clip(least, reach, 4 * reach)  # a search in tiny steps has met a sharp bend
    if len(width) > FULL_HESSIAN:
        bends, reach = probe.diagonal(reach)
        bends = np.abs(point.slopes[0].value) / reach if bends is None else bends
        hessian = np.diag(np.maximum(bends, point.lagrangian(multipliers).stderr / (2 * reach)))
    else:
        allowance, firsts = SHARE * problem.budget.left() / len(width), np.minimum(reach, 4 * least)
        rows, steps = zip(*(probe.row(i, step, allowance) for i, step in enumerate(firsts)), strict=True)
        hessian, reach = np.array(rows), np.clip(reach, steps, 2 * np.array(steps))
        noise = point.lagrangian(multipliers).stderr / width  # a curvature below this would not show within the bounds
        np.fill_diagonal(hessian, np.maximum(np.abs(np.diag(hessian)), noise))
    hessian = positive(hessian, point, reach)
    # A step over which the objective changes by no more than the precision is never too long.
    harmless = np.sqrt(2 * slight(problem, point) / len(width) / np.diag(hessian))
    return hessian, np.maximum(reach, np.minimum(harmless, 4 * least + 0.02 * width))
