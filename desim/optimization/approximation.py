"""Stochastic approximation (Robbins and Monro 1951), with projection, averaging and steps that need no tuning.

The search gives each parameter a step of its own, which grows while the gradient holds steady and
shrinks when it turns (after Kesten 1958). Once noise hides the gradient, the curvature is measured on
common random numbers, and the iteration goes on with the gain H^-1 / k, so that each iterate is the
average of the points that all Newton steps so far have led to (Ruppert 1988; Polyak and Juditsky 1992).
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..analysis.series import Series
from .curvature import FULL_HESSIAN, curvature
from .problem import OutOfBudget, Point, Problem
from .steps import INFEASIBLE, Solution, expected_loss, newton, projected

FIRST_RUN = 1 << 16  # events
MOST_STEPS = 150
FEWEST_AVERAGED = 4
FEW, EASED = 3, 0.6  # with more parameters than FEW, a step gives at most this share of its reach to a constraint


class Approximation:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.width = problem, problem.high - problem.low
        self.longest = min(problem.size or np.inf, problem.budget / 50)  # a run's events, until the averaging begins
        self.events = min(FIRST_RUN * max(1.0, len(problem.names) / 40), self.longest)
        self.point = problem.start(self.events)
        self.reach = np.minimum(np.maximum(0.05 * np.abs(self.point.x), 1e-3 * self.width), 0.2 * self.width)
        self.multipliers = np.zeros(len(problem.equal))
        self.estimate = self._here()
        problem.log(self.point)

    def _here(self) -> Series:
        return Series(self.point.x, np.full((2, len(self.width)), np.nan), np.zeros(len(self.width)))

    def _room(self, reach: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.maximum(self.problem.low - self.point.x, -reach), np.minimum(self.problem.high - self.point.x, reach)

    def _move(self, step: np.ndarray) -> float:
        """Take the step, or as much of it as leads to a stable point. Gives the share taken."""
        for share in (1.0, 0.5, 0.25, 0.1, 0.0):
            x = np.clip(self.point.x + share * step, self.problem.low, self.problem.high)
            if point := self.problem.evaluate(x, self.events):
                self.point = point
                self.problem.log(point)
                return share
        return 0.0

    def _aim(self) -> tuple[Point, bool]:
        """The point, with each constraint missed by no more than a step can mend with room to spare.

        A step that gave all it had to a far constraint would ignore the objective, and starve a bottleneck.
        """
        point, (low, high) = self.point, self._room(self.reach)
        if len(self.width) <= FEW:
            return point, False
        changes = point.jacobian * low, point.jacobian * high
        least, most = (EASED * -pick(*changes).sum(axis=1) for pick in (np.maximum, np.minimum))
        values = point.values.value.copy()
        values[1:] = np.clip(values[1:], np.where(self.problem.equal, least, -np.inf), most)
        return replace(point, values=replace(point.values, value=values)), bool((values != point.values.value).any())

    def _search(self) -> bool:
        """Go on until noise hides the gradient. False if the constraints cannot be met."""
        last, typical, quiet, stuck = np.zeros(len(self.width)), None, 0, 0
        for _ in range(MOST_STEPS):
            before, (aim, eased) = self.point, self._aim()
            for _ in range(2):  # the sizes of the gradient depend on the multipliers, and those on the sizes
                force = before.lagrangian(self.multipliers)
                size = np.hypot(force.value, force.stderr) + 1e-6 * np.abs(before.slopes[0].value) + 1e-150
                size = size if typical is None else np.maximum(size, np.minimum(typical, 3 * size))
                step, multipliers, feasible = projected(
                    aim, self.problem.equal, size / self.reach, *self._room(self.reach)
                )
                self.multipliers = multipliers if feasible else self.multipliers
            feasible = feasible and not eased
            force, typical = before.lagrangian(self.multipliers), 0.7 * size
            moving = np.abs(step) > 1e-4 * self.reach
            clear = moving & (np.abs(force.value) > 2.5 * force.stderr)
            gain = float(np.abs(force.value * step)[clear].sum())
            met = (
                feasible
                and (
                    np.where(self.problem.equal, np.abs(c := before.values.value[1:]), c)
                    <= 3 * before.values.stderr[1:] + 0.1 * np.abs(before.jacobian) @ self.reach
                ).all()
            )
            slight = self.problem.precision * abs(before.values.value[0])
            if met and gain < (20 if clear.mean() < 0.25 else 0.1) * slight:
                quiet += 1
                self.events = min(1.6 * self.events, self.longest)
            elif met and clear.mean() < 0.5:
                self.events = min(1.2 * self.events, self.longest)
            stuck = 0 if feasible else stuck + (np.abs(step) < 1e-3 * self.width).all()
            if quiet >= 3 or stuck >= 3:
                return stuck < 3
            share = self._move(step)
            self._adapt(before, share * step, last, share)
            last, self.estimate = np.where(moving, step, last), self._here()
        return feasible

    def _adapt(self, before: Point, step: np.ndarray, last: np.ndarray, share: float) -> None:
        """If a gradient has changed by much of its own size, the step is near the scale on which things bend."""
        bends = np.zeros(len(step), bool)
        for old, new in zip(before.slopes, self.point.slopes, strict=True):
            change = np.abs(new.value - old.value) - 2 * np.hypot(old.stderr, new.stderr)
            bends |= (change > 0.7 * np.abs(old.value)) & (np.abs(new.value) > np.abs(old.value))
        steady = (step * last >= 0) & (np.abs(step) > 0.3 * share * self.reach)
        self.reach *= np.where((step * last < 0) | bends, 0.55, np.where(steady, 1.4, 1.0)) * (
            1.0 if share == 1 else 0.7
        )
        self.reach = np.clip(self.reach, 1e-6 * self.width, 0.3 * self.width)

    def _curvature(self) -> np.ndarray:
        hessian, self.reach = curvature(self.problem, self.point, self.multipliers, self.reach, self.events)
        return hessian

    def _is_noise(self, held: np.ndarray) -> bool:
        """Among many parameters, steps reach the end of their room by chance, and the cure is a longer run."""
        force = self.point.lagrangian(self.multipliers)
        return len(held) > FULL_HESSIAN and (np.abs(force.value) > 3 * force.stderr)[held].mean() < 0.25

    def _refine(self) -> Solution:
        problem, hessian, targets, restarts = self.problem, self._curvature(), list[tuple[float, Series]](), 0
        fresh = 0
        for _ in range(MOST_STEPS):
            low, high = self._room(2 * self.reach)
            found = newton(self.point, problem.equal, hessian, low, high)
            self.multipliers = found.multipliers if found.feasible else self.multipliers
            inside = (found.target.value > problem.low + 1e-9 * self.width) & (
                found.target.value < problem.high - 1e-9 * self.width
            )
            held = found.held & inside
            if found.feasible and held.mean() > 0.1 and not targets and self._is_noise(held):
                self.reach[held] = np.minimum(1.5 * self.reach, 0.3 * self.width)[held]
                self.events = min(2 * self.events, self.longest)
                self._move(0 * self.width)
                continue
            if (not found.feasible or held.mean() > 0.1) and restarts < 8:  # still far off: what is known is stale
                restarts, targets = restarts + 1, []
                self._move(found.target.value - self.point.x)
                self.estimate, hessian = self._here(), self._curvature() if restarts % 2 == 0 else hessian
                self.events = min(1.3 * self.events, self.longest)
                continue
            if not found.feasible:
                return Solution(self._here(), INFEASIBLE, False)
            # A step far beyond its own noise carries the error of the curvature, which averaging would keep.
            noise = found.target.stderr + 1e-6 * self.width
            if not targets and fresh < 6 and np.mean(((found.target.value - self.point.x) / noise) ** 2) > 6:
                fresh += 1
                self._move(found.target.value - self.point.x)
                self.estimate = self._here()
                continue
            targets.append((self.events, found.target))
            kept = targets[len(targets) // FEWEST_AVERAGED :]  # the first steps were taken from further off
            parts = [target * (events / sum(events for events, _ in kept)) for events, target in kept]
            self.estimate = Series(
                np.sum([p.value for p in parts], axis=0), np.concatenate([p.errors for p in parts]), parts[0].bias
            )
            # Targets that lie further apart than their errors explain were taken where the curvature does not hold.
            scatter = np.array([(t.value - self.estimate.value) * n / sum(n for n, _ in kept) for n, t in kept])
            losses = (
                expected_loss(self.estimate, hessian),
                expected_loss(replace(self.estimate, errors=scatter), hessian),
            )
            ratio = max(losses[0], losses[1] / 3) / (problem.precision * abs(self.point.values.value[0]) + 1e-300)
            if ratio <= 1 and len(targets) >= FEWEST_AVERAGED:
                return Solution(
                    self.estimate,
                    f"the noise left in the solution costs under {100 * problem.precision:g}% of the "
                    "objective on average",
                    settled=True,
                )
            self.events = problem.size or self.events * (1.5 if ratio > 1.5 else 1.0)
            self._move(self.estimate.value - self.point.x)
        return Solution(self.estimate, f"it took {MOST_STEPS} steps without reaching the precision")

    def solve(self) -> Solution:
        try:
            return self._refine() if self._search() else Solution(self._here(), INFEASIBLE, False)
        except OutOfBudget:
            return Solution(self.estimate, "the budget of events ran out")
        except KeyboardInterrupt:
            return Solution(self.estimate, "it was interrupted")
