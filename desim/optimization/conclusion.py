"""From a solution to the answer: a fresh run there, and every doubt."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..analysis.intervals import roughly
from ..experiments.results.draft import listed
from ..experiments.results.gathering import gathered
from ..experiments.results.result import Result
from .averaging import LONGER
from .constraints import Standing
from .optimum import Optimum
from .problem import Problem
from .runner import FRESH
from .solution import Solution

SHORTEST, LONGEST = 1 << 17, 1e7  # events of the fresh run, unless the user's length or the budget says otherwise
FRESH_SEED = (1 << 20) - 1
MOST_LENGTHENINGS = 3  # by four each, of a fresh run that is too short or leaves a choice open
MISSED = 4  # standard errors, by which a fresh run must miss a constraint to overrule the search
EXACT = 2.5  # the same for an equality, where there is nothing to choose


@dataclass
class Conclusion:
    optimum: Optimum
    doubts: list[str]  # those of its warnings that matter even if another structure is chosen
    standings: list[Standing]

    @property
    def miss(self) -> float:
        """Of all the constraints together."""
        return sum(standing.miss for standing in self.standings)


def _fresh_run(problem: Problem, x: np.ndarray, events: float, seed: int) -> Result:
    study, runner = problem.study, problem.runner
    outputs = [problem.objective, *(output for c in problem.constraints for output in c.outputs)]
    finding = runner.find(
        max(min(events, runner.affordable(gradient=False, tested=True, share=1.0)), runner.shortest),
        FRESH,
        model=study.model.with_params(**problem.values_at(x)),
        outputs=list(dict.fromkeys(outputs)),
        gradient=False,
        seed=(study.seed << 20) + seed,
    )
    return runner.report(finding, finding.readings()[0])[0]


def _long_enough(problem: Problem, x: np.ndarray, events: float, searches: int) -> tuple[Result, list[Standing]]:
    """With no parameter to choose, this run is all that says whether a constraint holds."""
    for k in range(1 + MOST_LENGTHENINGS):
        result = _fresh_run(problem, x, events, FRESH_SEED - k - searches * (1 + MOST_LENGTHENINGS))
        standings = [c.standing(result) for c in problem.constraints]
        is_open = not (problem.names or searches) and any(s.is_close and s.relation != "=" for s in standings)
        is_short = any(LONGER.search(w) and "never" not in w for w in result.warnings)
        if not (is_open or is_short) or 2 * events > problem.runner.affordable(gradient=False, tested=True, share=1.0):
            break
        events *= 4
    return result, standings


def _on_bounds(problem: Problem, x: np.ndarray) -> list[str]:
    notes = []
    for side, ends in (("lower", problem.low), ("upper", problem.high)):
        names = [n for n, flag in zip(problem.names, np.abs(x - ends) < 1e-6 * problem.width, strict=True) if flag]
        where = f"is on its {side} bound" if len(names) == 1 else f"are on their {side} bounds"
        notes += [f"{listed(names)} {where}; a wider range may do better"] if names else []
    return notes


def _missed(problem: Problem, solution: Solution, standings: list[Standing], searches: int) -> list[Standing]:
    if not (problem.names or searches):
        return [s for s in standings if s.is_missed(EXACT if s.relation == "=" else 0.0)]
    noise = np.zeros(len(standings))
    if solution.jacobian is not None:
        noise = np.linalg.norm(solution.estimate.errors @ solution.jacobian.T, axis=0)
    return [s for s, error in zip(standings, noise, strict=True) if s.is_missed(MISSED, error)]


def _percent(share: float) -> str:
    return f"{100 * share:.2g}%" if share < 0.99 else "all"


def _unfinished(problem: Problem, solution: Solution) -> list[str]:
    if not solution.feasible:
        return []
    if not solution.settled:
        cost = f"; its noise may cost {_percent(solution.loss)} of the objective" if solution.loss > 0 else ""
        untested = "" if solution.examined else "; it was not shown to be a minimum"
        return [f"the solution may be imprecise: {solution.stopped}{cost}{untested}"]
    shortfall = solution.intervals(problem).shortfall
    if names := [name for name, factor in zip(problem.names, shortfall, strict=True) if factor > 1]:
        return [
            f"the search is too short to trust the interval of {listed(names)}; ask for a precision= about "
            f"{roughly(shortfall.max())} times smaller"
        ]
    return []


def _infeasible(problem: Problem, solution: Solution, missed: list[Standing], searches: int) -> str:
    misses = "; ".join(f'"{s.text}" is off by {s.miss:.3g}' for s in missed) or "a constraint is not met"
    if not (problem.names or searches):
        return f"the problem is infeasible: no choice met the constraints, and at the nearest {misses}"
    if solution.feasible:
        return f"the point where the search stopped is infeasible: in a fresh run, {misses}"
    return f"the problem is infeasible within the bounds: at the nearest point found, {misses}"


def conclude(problem: Problem, solution: Solution, method: str, searches: int = 0) -> Conclusion:
    """`searches` for whole numbers have led to the problem's model, and will say how surely it is feasible."""
    found = solution.intervals(problem)
    usual = min(max(problem.budget.spent / 8, SHORTEST), LONGEST) if problem.names else 4 * SHORTEST
    events = max(min(problem.budget.spent / 8, LONGEST), problem.size) if problem.size else usual
    result, standings = _long_enough(problem, found.value, problem.runner.length(events, 1, gradient=False), searches)
    missed = _missed(problem, solution, standings, searches)
    feasible = solution.feasible and not missed
    notes = [] if feasible else [_infeasible(problem, solution, missed, searches)]
    notes += [problem.detour] if problem.detour else []
    notes += _on_bounds(problem, found.value) if feasible else []
    undecided = [] if problem.names or searches else [s for s in standings if s.is_close]
    close = [f'it is too close to call whether "{s.text}" holds' for s in undecided]
    runs = [problem.doubts, solution.doubts, [problem.as_written(warning) for warning in result.warnings]]
    doubts = _unfinished(problem, solution) + close + gathered([("", warnings) for warnings in runs])
    optimum = Optimum(
        params=problem.values_at(found.value),
        intervals={name: found.estimate(i, method) for i, name in enumerate(problem.names)},
        objective=result[problem.objective],
        constraints={s.text: s.gap for s in standings},
        feasible=feasible,
        stopped=solution.stopped,
        method=method,
        history=problem.history,
        events=problem.budget.spent,
        seed=problem.study.seed,
        model=problem.study.model.with_params(**problem.values_at(found.value)),
        confidence=problem.study.confidence,
        warnings=notes + doubts,
        _standings=standings,
        _overall=result.overall.get(problem.objective),
    )
    return Conclusion(optimum, doubts, standings)


def as_it_is(problem: Problem) -> Conclusion:
    """A structure that has no parameters to choose."""
    solution = replace(Solution.at(np.zeros(0), "the choices were compared"), settled=True)
    return conclude(problem, solution, "comparison")
