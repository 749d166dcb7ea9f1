"""The way from a start to where noise hides the gradient, in steps that need no tuning.

Each parameter has a step of its own, which grows while the gradient holds steady and shrinks when it turns (after
Kesten 1958). Far from the optimum a few thousand events show the way, so a sprint on short runs comes first.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..analysis.series import Series
from .problem import Point, Problem
from .runner import OutOfBudget
from .solution import Solution, slight
from .steps import projected

FIRST_RUN, SPRINT_RUN = 1 << 16, 1 << 10  # events; the second is for each parameter
MOST_STEPS, MOST_SPRINT_STEPS = 150, 60
FEW, EASED = 3, 0.6  # with more parameters than FEW, a step gives at most this share of its reach to a constraint
SEARCH_RUNS = 80  # that the budget must hold
CLEAR = 2.5  # standard errors
WARY = 0.4  # of a sprint's step on a gradient that may be noise, so that several runs are averaged
OVERSHOOT, FADING = 1.2, 0.6  # a step over Newton's at most; and what a step leaves of a curvature that it cannot see


def first_length(problem: Problem) -> float:
    """In events, before the budget has its say."""
    return min(FIRST_RUN * max(1.0, len(problem.names) / 40), problem.size or np.inf)


class Step(NamedTuple):
    move: np.ndarray
    clear: float  # the share of the parameters that it moves by a gradient beyond noise
    is_feasible: bool  # whether it leads to where the constraints hold
    is_met: bool  # whether they also hold here
    is_quiet: bool  # and there is next to nothing to gain


class Search:
    def __init__(self, problem: Problem, start: Point, sprint: Search | None = None) -> None:
        self.problem, self.width, self.point = problem, problem.width, start
        self.wanted = first_length(problem)  # events of a run
        self.reach = np.minimum(np.maximum(0.05 * np.abs(start.x), 1e-3 * self.width), 0.2 * self.width)
        self.reach = np.clip(sprint.reach, self.reach / 8, self.reach) if sprint else self.reach
        # A finite difference that had to be short shows that the objective bends on a small scale.
        self.reach = np.minimum(self.reach, [4 * problem.runner.steps.get(name, np.inf) for name in problem.names])
        self.multipliers = np.zeros(len(problem.equal))
        self.solution = Solution.at(start.x)
        self._last = np.zeros(len(self.width))  # of each parameter, its last step
        self._typical: np.ndarray | None = None  # sizes of the gradient
        self.bend: float = sprint.bend if sprint else 0.0  # along recent steps, each parameter measured in its range
        problem.log(start)

    @property
    def events(self) -> float:
        """Of a run that is not averaged."""
        return self.problem.runner.length(self.wanted, SEARCH_RUNS)

    def _lengthen(self, factor: float) -> None:
        self.wanted = factor * self.events

    def _room(self, reach: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.maximum(self.problem.low - self.point.x, -reach), np.minimum(self.problem.high - self.point.x, reach)

    def _move(self, step: np.ndarray, averaged: float | None = None) -> float:
        """Take the step, or as much of it as leads to a stable point. Gives the share taken.

        `averaged` is the length of the run there, if the answer may rest on it.
        """
        for share in (1.0, 0.5, 0.25, 0.1, 0.0):
            x = np.clip(self.point.x + share * step, self.problem.low, self.problem.high)
            if point := self.problem.evaluate(x, averaged or self.events, reported=bool(averaged)):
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

    def _parting(self) -> np.ndarray:
        """Parameters with the same value and the very same slope would move as one for ever, along a ridge."""
        slopes = self.point.slopes[0].value
        keys = [(x, float(f"{slope:.9g}")) for x, slope in zip(self.point.x, slopes, strict=True)]
        rank = np.array([keys[:i].count(key) / keys.count(key) for i, key in enumerate(keys)])
        is_noisy = self.point.slopes[0].stderr > 1e-9 * np.abs(slopes)
        inward = np.where(self.point.x > self.problem.low + self.width / 2, -1.0, 1.0)
        return rank * is_noisy * inward * self.reach

    def _plan(self) -> Step:
        before, (aim, eased) = self.point, self._aim()
        for _ in range(2):  # the sizes of the gradient depend on the multipliers, and those on the sizes
            force = before.lagrangian(self.multipliers)
            size = np.hypot(force.value, force.stderr) + 1e-6 * np.abs(before.slopes[0].value) + 1e-150
            size = size if self._typical is None else np.maximum(size, np.minimum(self._typical, 3 * size))
            step, multipliers, feasible = projected(aim, self.problem.equal, size / self.reach, *self._room(self.reach))
            self.multipliers = multipliers if feasible else self.multipliers
        feasible = feasible and not eased
        force, self._typical = before.lagrangian(self.multipliers), 0.7 * size
        step = step * self._damping(step, force)
        moving = np.abs(step) > 1e-4 * self.reach
        clear = moving & (np.abs(force.value) > CLEAR * force.stderr)
        gain = float(np.abs(force.value * step)[clear].sum())
        is_met = feasible and self._meets(before)
        is_quiet = is_met and gain <= (20 if clear.mean() < 0.25 else 0.1) * slight(self.problem, before)
        return Step(step, float(clear.mean()), feasible, is_met, is_quiet)

    def _damping(self, step: np.ndarray, force: Series) -> float:
        """A full step would cross the optimum once that is near. With few parameters, the last steps show how near."""
        before, bend = self.point, self.bend * float(np.sum((step / self.width) ** 2))
        if not bend or not self._meets(before):
            return 1.0
        return float(np.clip(-OVERSHOOT * (force.value @ step) / bend, 0.05, 1.0))

    def _meets(self, point: Point) -> bool:
        excess = point.values.value[1:]
        allowed = 3 * point.values.stderr[1:] + 0.1 * np.abs(point.jacobian) @ self.reach
        return bool((np.where(self.problem.equal, np.abs(excess), excess) <= allowed).all())

    def _measure_bend(self, before: Point, step: np.ndarray) -> None:
        old, new = (point.lagrangian(self.multipliers) for point in (before, self.point))
        change = (new.value - old.value) @ step
        error = np.hypot(np.linalg.norm(old.errors @ step), np.linalg.norm(new.errors @ step))
        is_seen = len(step) <= FEW and change > 1.5 * error
        fading = FADING if new.value @ step < 0 else 1.0  # as it still goes downhill
        self.bend = change / np.sum((step / self.width) ** 2) if is_seen else fading * self.bend

    def _take(self, step: np.ndarray) -> None:
        before, share = self.point, self._move(step + self._parting())
        self._adapt(before, share * step, self._last, share)
        self._measure_bend(before, share * step)
        self._last = np.where(np.abs(step) > 1e-4 * self.reach, step, self._last)
        self.solution = Solution.at(self.point.x)

    def _search(self) -> bool:
        """Go on until noise hides the gradient. False if the constraints cannot be met."""
        quiet, stuck, self._last, self._typical = 0, 0, 0 * self._last, None
        for _ in range(MOST_STEPS):
            step = self._plan()
            if step.is_quiet:
                quiet += 1
                self._lengthen(1.6)
            elif step.is_met and step.clear < 0.5:
                self._lengthen(1.2)
            stuck = 0 if step.is_feasible else stuck + (np.abs(step.move) < 1e-3 * self.width).all()
            if quiet >= 3 or stuck >= 3:
                return stuck < 3
            self._take(step.move)
        return step.is_feasible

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


class Sprint(Search):
    """It only proposes a start: runs this short may miss that a point is unstable, or that IPA fails."""

    def _go(self) -> None:
        has_turned = False
        for _ in range(MOST_SPRINT_STEPS):
            step = self._plan()
            is_hidden = step.is_met and not step.clear
            if step.is_met and step.move @ (self._last / self.reach**2) < 0:
                has_turned = True
                self._lengthen(1.6)
            elif is_hidden:
                self._lengthen(1.2)
            if not is_short(self.problem, self.events) or (np.abs(step.move) < 1e-3 * self.reach).all():
                return
            before = self.point
            self._take(step.move * (WARY if has_turned and is_hidden else 1.0))
            if self.point is before:
                self._lengthen(2.0)

    def run(self, events: float) -> None:
        runner, self.wanted = self.problem.runner, events
        with suppress(OutOfBudget), runner.sprinting():
            self._go()


def is_short(problem: Problem, events: float) -> bool:
    """Whether runs of this length save much beside the search's."""
    return 2 * events <= problem.runner.length(first_length(problem), SEARCH_RUNS)
