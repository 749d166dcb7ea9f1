"""Stochastic approximation (Robbins and Monro 1951), with projection, averaging and steps that need no tuning.

Once noise hides the gradient from the search, the curvature is measured on common random numbers, and the
iteration goes on with the gain H^-1 / k, so that each iterate is the average of the points that all Newton
steps so far have led to (Ruppert 1988; Polyak and Juditsky 1992).
If that proves to be no minimum, the search starts again from a lower point.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .averaging import FEWEST_AVERAGED, SCATTERED, Average, Target
from .curvature import FULL_HESSIAN, curvature
from .minimum import MOST_ESCAPES, NO_MINIMUM, Examination, Verdict
from .runner import OutOfBudget
from .search import MOST_STEPS, SEARCH_RUNS, Search, first_length
from .solution import INFEASIBLE, Loss, Solution, mean_loss, slight
from .steps import Newton, newton

AVERAGED_RUNS = 12  # that the budget must hold
MOST_RESTARTS, MOST_FRESH = 8, 6  # steps that are not averaged, for reaching the end of their room or far beyond noise
FAR = 0.1  # of the parameters, whose Newton steps reach the end of their room
LATE = 0.4  # of the budget, after which the averaging is put off no longer
MOST_LENGTHENINGS = 4  # doublings of the runs, to do away with a warning


class Approximation(Search):
    def _curvature(self) -> np.ndarray:
        hessian, self.reach = curvature(self.problem, self.point, self.multipliers, self.reach, self.events)
        return hessian

    def _newton(self, hessian: np.ndarray, stretch: float = 1.0) -> tuple[Newton, np.ndarray, bool]:
        """The step; the parameters that it takes to the end of their room, short of their bounds; and if by chance."""
        problem = self.problem
        found = newton(self.point, problem.equal, hessian, *self._room(2 * stretch * self.reach))
        self.multipliers = found.multipliers if found.feasible else self.multipliers
        target, rounding = found.target.value, 1e-9 * self.width
        held = found.held & (target > problem.low + rounding) & (target < problem.high - rounding)
        force = self.point.lagrangian(self.multipliers)
        pushed = held & (np.abs(force.value) > 3 * force.stderr)
        return found, held, found.feasible and pushed.sum() <= 0.25 * held.sum()

    def _approach(self, known: np.ndarray | None = None) -> np.ndarray | None:
        """Take Newton steps until the next is within noise. Gives the Hessian, unless the problem is infeasible."""
        hessian = self._curvature() if known is None else known
        restarts, fresh, stretch, last = 0, 0, 1.0, np.zeros(len(self.width))
        for _ in range(MOST_STEPS):
            found, held, by_chance = self._newton(hessian, stretch)
            step, far = found.target.value - self.point.x, held.mean() > FAR
            can_wait = self.problem.budget.used < LATE
            if far and by_chance and can_wait and len(held) > FULL_HESSIAN:  # the cure is a longer run
                self.reach[held] = np.minimum(1.5 * self.reach, 0.3 * self.width)[held]
                self._lengthen(2)
                self._move(0 * step)
            elif (not found.feasible or (far and not by_chance)) and restarts < MOST_RESTARTS:
                restarts += 1
                stretch = 2 * stretch if (step * last)[held].min(initial=1.0) > 0 else 1.0
                stretch, last = stretch if self._move(step) == 1 else 1.0, step
                if restarts % 2 == 0 and known is None and can_wait:  # what was measured is stale
                    hessian = self._curvature()
                self._lengthen(1.3 if stretch == 1 else 1.0)
            elif not found.feasible:
                return None
            elif fresh < MOST_FRESH and np.mean((step / (found.released.stderr + 1e-6 * self.width)) ** 2) > 6:
                fresh += 1  # such a step carries the error of the curvature, which averaging would keep
                self._move(step)
            else:
                self.solution = Solution.at(found.target.value)
                break
            self.solution = Solution.at(self.point.x)
        return hessian

    def _next_length(self, wanted: float, targets: list[Target]) -> float:
        """Of a run to be averaged. The last ones are cut to what is left."""
        runner = self.problem.runner
        affordable = runner.affordable(tested=True) * 0.98  # seconds go by meanwhile
        longest = max((target.events for target in targets), default=0.0)
        if affordable < max(longest / 4, runner.shortest):
            raise OutOfBudget
        return min(runner.length(wanted, AVERAGED_RUNS, tested=True), affordable)

    def _examine(self, hessian: np.ndarray, events: float) -> Verdict:
        point, found = replace(self.point, x=self.solution.estimate.value), self._newton(hessian)[0]
        events = self.problem.runner.length(events, SEARCH_RUNS)
        return Examination(self.problem, point, found, hessian, self.reach, events).carry_out()

    def _judge(self, average: Average, hessian: np.ndarray, verdict: Verdict | None) -> tuple[Loss, float]:
        """Make the average the solution. Gives its loss, and how many times the events are needed."""
        solution = self.solution = average.solution()
        loss = Loss.of(self.problem, solution, self.point, hessian, self.multipliers)
        solution.loss, solution.jacobian = loss.share, self.point.jacobian
        if verdict and verdict.lower is None:
            verdict.add_to(solution)
        scattered = mean_loss(average.scatter, hessian) / SCATTERED / (slight(self.problem, self.point) + 1e-150)
        return loss, max(loss.growth, scattered)

    def _is_stale(self, verdict: Verdict, events: float) -> bool:
        """The solution has left the place that was examined, or longer runs might settle what was left open."""
        moved = np.mean(((self.solution.estimate.value - verdict.x) / self.reach) ** 2) > 1
        longer = self.problem.runner.length(events, SEARCH_RUNS) > 3 * verdict.events
        return bool(verdict.lower is not None or (moved and not verdict.flat) or (verdict.rivals and longer))

    def _average(self, hessian: np.ndarray) -> Verdict | None:
        """Go on to the precision. Gives a verdict, if that has a better point to go on from."""
        problem, targets, lengthenings, strays = self.problem, list[Target](), 0, 0
        events, verdict = self.events, None
        problem.runner.moved_far()
        for _ in range(MOST_STEPS):
            before, events = self.point, self._next_length(events, targets)
            self._move(self.solution.estimate.value - self.point.x, events)
            if self.point is before:  # no stable point was found
                continue
            found, held, by_chance = self._newton(hessian)
            strays = strays + 1 if not found.feasible or (held.mean() > FAR and not by_chance) else 0
            if strays >= FEWEST_AVERAGED:
                return Verdict(self.point.x, hessian, events, lower=found.target.value)
            targets.append(Target(events, found, self.point.doubts))
            average = Average(targets)
            loss, growth = self._judge(average, hessian, verdict)
            is_ripe = len(targets) >= FEWEST_AVERAGED and not strays
            is_precise = is_ripe and growth <= 1
            if (is_ripe and not verdict) or (is_precise and verdict and self._is_stale(verdict, events)):
                verdict = self._examine(hessian, events if verdict else first_length(problem))
                # On one side of a bowl, a lower point shows only that the average is still rough.
                if verdict.lower is not None and (is_precise or verdict.corrected or not verdict.in_bowl):
                    return verdict
                self._judge(average, hessian, verdict)
                if verdict.corrected:
                    hessian, targets, self.solution = verdict.hessian, [], Solution.at(self.solution.estimate.value)
                    continue
            if not is_precise:
                events = max(events * (1.5 if growth > 1.5 or strays else 1.0), problem.size or 0.0)
                continue
            self.solution.settled, self.solution.stopped = True, loss.in_words(problem.study.confidence)
            skewed = (self.solution.intervals(problem).shortfall > 1).any()
            if lengthenings == MOST_LENGTHENINGS or not (skewed or average.wants_longer_runs):
                return None
            targets = [] if average.wants_longer_runs else targets
            events, lengthenings = 2 * events, lengthenings + 1
        self.solution.stopped = self.solution.stopped or f"it took {MOST_STEPS} steps without reaching the precision"
        return None

    def _solve(self) -> Solution:
        known = None
        for _ in range(1 + MOST_ESCAPES):
            hessian = self._approach(known) if known is not None or self._search() else None
            if hessian is None:
                return Solution.at(self.point.x, INFEASIBLE, feasible=False)
            verdict = self._average(hessian)
            if verdict is None or verdict.lower is None:
                return self.solution
            self.solution, known = Solution.at(verdict.lower), verdict.hessian if verdict.in_bowl else None
            least = self.reach if verdict.in_bowl else self.reach / 8
            self.reach = np.minimum(np.maximum(np.abs(verdict.lower - verdict.x), least), 0.3 * self.width)
            self._move(verdict.lower - self.point.x)
        return Solution.at(self.point.x, NO_MINIMUM)

    def solve(self) -> Solution:
        try:
            return self._solve()
        except OutOfBudget:
            why = f"the budget of {self.problem.budget.scarcer} ran out"
        except KeyboardInterrupt:
            why = "it was interrupted"
        return replace(self.solution, stopped=self.solution.stopped or why)
