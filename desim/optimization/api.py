"""`optimize`."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..analysis.intervals import intervals
from ..analysis.series import Series
from ..analysis.variance import independent
from ..errors import GradientError, ModelError, SimulationError, warn
from ..experiments.comparison import objective_of
from ..experiments.driver import BUDGETS, Driver
from ..experiments.pieces import Goal
from ..experiments.reporting import results
from ..experiments.study import Study, check_positive
from ..kernel.model import Model
from ..kernel.simulation import check_choice
from .approximation import Approximation
from .counterpart import FIRST_RUN, Counterpart
from .optimum import Optimum
from .problem import SEARCH, Problem
from .steps import Solution
from .structures import best_structure

METHODS = ("auto", "approximation", "counterpart")
FEW = 3  # parameters, for which the counterpart's weights are likely to hold


def _problem(
    model: Model, objective: str, maximize: bool, constraints: Any, bounds: Any, keywords: dict[str, Any]
) -> Problem:
    precision, budget = keywords.pop("precision", None), keywords.pop("max_events", None)
    check_positive("precision", precision)
    for name in ("outputs", "params", "observers", "checkpoint", "tolerance", "max_seconds", "seconds", "hessian"):
        if keywords.get(name):
            raise ModelError(f"optimize takes no {name}=")
    steady = keywords.get("replications") is None
    sized = not steady or any(keywords.get(name) is not None for name in ("until", "cycles"))
    study = Study.of(model, steady, {**keywords, "outputs": [objective]} | ({} if sized else {"until": 1.0}))
    constraints = [constraints] if isinstance(constraints, str) else list(constraints)
    problem = Problem(
        replace(study, progress=None), objective, maximize, constraints, bounds, np.inf, precision or 5e-4, None
    )
    pilot = problem.start(FIRST_RUN >> 3).reading.outcome
    if pilot.refusal:
        warn(pilot.refusal)
    if sized:
        share = Goal((steady and study.until) or np.inf, study.cycles or study.replications or np.inf)
        problem.size = max(pilot.events, pilot.table.sizes.sum()) / share.share(pilot.time, pilot.table.sizes.sum(), 0)
    problem.budget, problem.progress = (
        budget or max(BUDGETS[pilot.engine] / 4, 200 * (problem.size or 0)),
        study.progress,
    )
    return problem


def _reference(problem: Problem, method: str) -> Counterpart | None:
    """The counterpart suits few parameters whose gradients are by LR anyway; otherwise IPA's low variance wins."""
    if method == "approximation" or (method == "auto" and len(problem.names) > FEW):
        return None
    point = problem.start(FIRST_RUN >> 1)
    counterpart = Counterpart(problem, point.x, problem.size or FIRST_RUN)
    if method == "counterpart":
        return counterpart
    by_lr = all(choice.method == "lr" for row in point.reading.choices.values() for choice in row.values())
    if (
        not by_lr
        or point.reading.method == "batch_means"
        or problem.study.sample_with
        or problem.study.model._self_weighted
    ):
        return None
    try:
        replace(counterpart, events=FIRST_RUN >> 3).at(point.x)
    except (ModelError, GradientError, SimulationError):
        return None
    return None if problem.finding.facts.straddled else counterpart


def _conclude(problem: Problem, solution: Solution, method: str) -> Optimum:
    study, x = problem.study, np.clip(solution.estimate.value, problem.low, problem.high)
    found = intervals(solution.estimate, independent(solution.estimate.errors), study.confidence)
    found.value, found.low, found.high = x, np.maximum(found.low, problem.low), np.minimum(found.high, problem.high)
    model, notes = study.model.with_params(**problem.values_at(x)), [problem.detour] if problem.detour else []
    sides = [
        formula if ">" not in text else f"-({formula})"
        for text, formula in zip(problem.constraints, problem.formulas[1:], strict=True)
    ]
    fresh = replace(
        study, model=model, outputs=[problem.objective, *sides], gradient=False, seed=(study.seed << 20) + (1 << 20) - 1
    )
    usual, room = (problem.events / 8, 1 - SEARCH) if problem.names else (4 * FIRST_RUN, SEARCH)
    events = problem.size or min(max(usual, FIRST_RUN), 1e7, room * problem.budget)
    (result,) = results(Driver(fresh, goal=Goal(events=events)).find())
    constraints, feasible = (
        dict(zip(problem.constraints, map(result.__getitem__, sides), strict=True)),
        solution.feasible,
    )
    for name, value, low, high in zip(problem.names, x, problem.low, problem.high, strict=True):
        if feasible and min(value - low, high - value) < 1e-6 * (high - low):
            notes.append(
                f'"{name}" is on its {"lower" if value - low < high - value else "upper"} bound; a wider '
                "range may do better"
            )
    if not feasible:
        missed = "; ".join(
            f'"{text}" is off by {abs(e.value):.3g}' for text, e in constraints.items() if _is_missed(text, e)
        )
        notes.append(
            "the problem is infeasible within the bounds: at the nearest point found, "
            f"{missed or 'a constraint is not met'}"
        )
    elif not solution.settled:
        notes.append(f"the solution may be imprecise: {solution.stopped}")
    return Optimum(
        params=problem.values_at(x),
        intervals={name: found.estimate(i, method) for i, name in enumerate(problem.names)},
        objective=result[problem.objective],
        constraints=constraints,
        feasible=feasible,
        stopped=solution.stopped,
        method=method,
        history=problem.history,
        events=problem.events + result.events,
        seed=study.seed,
        model=model,
        confidence=study.confidence,
        warnings=list(
            dict.fromkeys(notes + problem.doubts + [w for w in result.warnings if not w.startswith("never observed")])
        ),
    )


def _is_missed(text: str, gap: Any) -> bool:
    return bool((gap.low > 0 and ">" not in text) or (gap.high < 0 and "<" not in text))


def _by_counterpart(counterpart: Counterpart) -> Optimum:
    optimum = _conclude(counterpart.problem, counterpart.solve(), "counterpart")

    def again(objective: str) -> Optimum:
        problem = replace(counterpart.problem, objective=objective, events=0, history=[])
        return _by_counterpart(replace(counterpart, problem=problem))

    return replace(optimum, _again=again)


def _as_it_is(problem: Problem) -> Optimum:
    """A structure that has no parameters to choose."""
    nothing = Series(np.zeros(0), np.zeros((2, 0)), np.zeros(0))
    optimum = _conclude(problem, Solution(nothing, "the choices were compared", settled=True), "comparison")
    gaps = optimum.constraints.items()
    feasible = not any(
        _is_missed(text, e if equal else replace(e, low=e.value, high=e.value))
        for (text, e), equal in zip(gaps, problem.equal, strict=True)
    )
    close = [f'it is too close to call whether "{text}" holds' for text, e in gaps if e.low < 0 < e.high]
    missed = [] if feasible else ["the problem is infeasible: no choice met the constraints"]
    return replace(optimum, feasible=feasible, warnings=missed + close + optimum.warnings)


def optimize(
    model: Model | Callable[..., Model],
    minimize: str | None = None,
    *,
    maximize: str | None = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    constraints: Sequence[str] = (),
    choices: Mapping[str, Sequence[Any]] | None = None,
    method: str = "auto",
    **keywords: Any,
) -> Optimum:
    """The values within `bounds` that are best for an output or a formula, subject to constraints such as "wait <= 2".

    It takes the keywords of `steady_state` or, when `replications` is given, those of `transient`. No length is
    needed; one that is given is that of each run. `precision` is the share of the objective that noise in the
    solution may cost on average, and `max_events` the budget of the whole search. With `choices`, `model` is a
    function from those structural values to a model, and `bounds` may be left out. `method` is "approximation" or
    "counterpart".
    """
    objective = objective_of(minimize, maximize)
    check_choice("method", method, METHODS)
    check_positive("max_events", keywords.get("max_events"))

    def solve(one: Model, **changes: Any) -> Optimum:
        region = None if choices is not None and not bounds else bounds or {}
        problem = _problem(one, objective, maximize is not None, constraints, region, keywords | changes)
        if region is None:
            return _as_it_is(problem)
        if counterpart := _reference(problem, method):
            return _by_counterpart(counterpart)
        return _conclude(problem, Approximation(problem).solve(), "approximation")

    if choices is None:
        return solve(model)  # type: ignore[arg-type]
    return best_structure(model, choices, solve, {"minimize": minimize, "maximize": maximize}, keywords)
