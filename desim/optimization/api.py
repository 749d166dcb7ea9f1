"""`optimize`."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..analysis.intervals import intervals
from ..analysis.variance import independent
from ..errors import DesimWarning, GradientError, ModelError, SimulationError
from ..experiments.comparison import compare
from ..experiments.driver import BUDGETS, Driver
from ..experiments.pieces import Goal
from ..experiments.reporting import results
from ..experiments.study import Study, check_positive
from ..kernel.model import Model
from ..kernel.simulation import check_choice, choose_seed
from .approximation import Approximation
from .counterpart import FIRST_RUN, Counterpart
from .optimum import Optimum
from .problem import SEARCH, Problem
from .steps import Solution

METHODS = ("auto", "approximation", "counterpart")
FEW = 3  # parameters, for which the counterpart's weights are likely to hold


def _problem(
    model: Model, objective: str, maximize: bool, constraints: Any, bounds: Any, keywords: dict[str, Any]
) -> Problem:
    precision, budget = keywords.pop("precision", None), keywords.pop("max_events", None)
    check_positive("precision", precision)
    check_positive("max_events", budget)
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
        warnings.warn(pilot.refusal, DesimWarning, stacklevel=3)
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
    events = problem.size or min(max(problem.events / 8, FIRST_RUN), 1e7, (1 - SEARCH) * problem.budget)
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
    elif not solution.stopped.startswith(("the noise", "the minimum")):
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
        warnings=notes + [warning for warning in result.warnings if not warning.startswith("never observed")],
    )


def _is_missed(text: str, gap: Any) -> bool:
    return bool((gap.low > 0 and ">" not in text) or (gap.high < 0 and "<" not in text))


def _by_counterpart(counterpart: Counterpart) -> Optimum:
    optimum = _conclude(counterpart.problem, counterpart.solve(), "counterpart")

    def again(objective: str) -> Optimum:
        problem = replace(counterpart.problem, objective=objective, events=0, history=[])
        return _by_counterpart(replace(counterpart, problem=problem))

    return replace(optimum, _again=again)


def _among_structures(build: Any, choices: Any, objective: str, maximize: bool, keywords: dict[str, Any]) -> Optimum:
    """Each structure is optimised, and the optima are then compared on common random numbers."""
    if not callable(build) or not isinstance(choices, Mapping) or not all(choices.values()):
        raise ModelError('with choices={"servers": [1, 2, 3]}, give a function from those values to a model')
    keywords["seed"], optima, notes = choose_seed(keywords.get("seed")), {}, []
    for values in itertools.product(*choices.values()):
        chosen = dict(zip(choices, values, strict=True))
        try:
            optima[values] = replace(
                optimize(build(**chosen), objective, maximize=maximize, **keywords), choices=chosen
            )
        except SimulationError as error:
            notes.append(f"{chosen} was left out: {error}")
    if not optima:
        raise SimulationError(notes[0])
    able = {values: optimum for values, optimum in optima.items() if optimum.feasible} or dict(
        [next(iter(optima.items()))]
    )
    best, events = next(iter(able)), sum(optimum.events for optimum in optima.values())
    if len(able) > 1:
        common = {
            name: keywords[name]
            for name in ("seed", "engine", "workers", "confidence", "until", "replications")
            if name in keywords
        }
        lead = 2e-3 * max(abs(optimum.objective.value) for optimum in able.values())
        goal = {"maximize" if maximize else "minimize": objective}
        models = {values: optimum.model for values, optimum in able.items()}
        comparison = compare(
            models, outputs=[objective], indifference=lead or None, max_events=max(events, 1e7), **goal, **common
        )
        best, events = comparison.selected, events + sum(result.events for result in comparison.values())
        ties = [
            able[v].choices
            for v, gap in comparison.with_best(objective, maximize).items()
            if v != best and (gap.high if maximize else gap.low)
        ]
        notes += [f"{', '.join(map(str, ties))} could not be told from the best"] if ties else []
    return replace(able[best], events=events, warnings=able[best].warnings + notes)


def optimize(
    model: Model | Callable[..., Model],
    objective: str,
    *,
    bounds: Mapping[str, tuple[float, float]],
    constraints: Sequence[str] = (),
    maximize: bool = False,
    choices: Mapping[str, Sequence[Any]] | None = None,
    method: str = "auto",
    **keywords: Any,
) -> Optimum:
    """The values, within `bounds`, that minimise an output or a formula, subject to constraints such as "wait <= 2".

    It takes the keywords of `steady_state` or, when `replications` is given, those of `transient`. No length is
    needed; one that is given is that of each run. `precision` is the share of the objective that noise in the
    solution may cost, and `max_events` the budget of the whole search. With `choices`, `model` is a function
    from those structural values to a model. `method` is "approximation" or "counterpart".
    """
    check_choice("method", method, METHODS)
    if choices is not None:
        return _among_structures(
            model,
            choices,
            objective,
            maximize,
            {"bounds": bounds, "constraints": constraints, "method": method, **keywords},
        )
    problem = _problem(model, objective, maximize, constraints, bounds, keywords)  # type: ignore[arg-type]
    if counterpart := _reference(problem, method):
        return _by_counterpart(counterpart)
    return _conclude(problem, Approximation(problem).solve(), "approximation")
