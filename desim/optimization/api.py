"""`optimize`."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..compiler.stopwatch import working_time
from ..errors import GradientError, ModelError, SimulationError, check_choice, warn
from ..experiments.comparison import Aim, objective_of
from ..experiments.regime import regime
from ..experiments.running.plan import Goal, events_of
from ..experiments.running.stopping import BUDGETS
from ..experiments.spending import Budget
from ..experiments.study import Study, check_positive
from ..kernel.admission import check_model
from ..kernel.model import Model, declared
from ..kernel.observer import Observer
from ..kernel.reporters import names_of
from ..kernel.simulation import choose_seed
from ..kernel.traits import traits
from .approximation import Approximation
from .conclusion import Conclusion, as_it_is, conclude
from .constraints import Constraint
from .counterpart import FIRST_RUN, FIRST_RUNS, Counterpart, TooNarrow
from .counts import STAGES, Counts
from .grid import Grid
from .mixed import tuned
from .optimum import Optimum
from .problem import Point, Problem
from .runner import ENDLESS, OutOfBudget
from .search import SEARCH_RUNS, SPRINT_RUN, Sprint, first_length, is_short
from .structures import best_structure

Region = Mapping[str, tuple[float, float]] | None
METHODS = ("auto", "approximation", "counterpart")
REFUSED = ("outputs", "params", "checkpoint", "tolerance", "seconds", "hessian")
FEW = 3  # parameters, for which the counterpart's weights are likely to hold
PILOT = 1 << 14  # events
DEFAULT_SHARE = 0.25  # of the default budget of a run to a precision
WHOLE_SHARE = 0.5  # the same, for whole numbers
DEFAULT_RUNS = 200  # of the length that the user gave, if that is more


def _study(model: Model, objective: str, keywords: Mapping[str, Any]) -> tuple[Study, Goal, list[str]]:
    """With the length that the user gave, if any, and what there is to say about a horizon."""
    steady, notes = regime([model], keywords)
    if steady:
        is_sized = keywords.get("until") is not None or keywords.get("cycles") is not None
        unsized: dict[str, Any] = {"until": ENDLESS}
    else:
        is_sized, unsized = keywords.get("replications") is not None, {"replications": 2}
    study = Study.of(model, steady, {**keywords, "outputs": [objective]} | ({} if is_sized else unsized))
    length = Goal((steady and study.until) or math.inf, study.cycles or study.replications or math.inf)
    return study, length if is_sized else Goal(), notes


def _short_start(problem: Problem) -> Point | None:
    """At the model's own values, if a sprint's run can be made there."""
    for events in (SPRINT_RUN * len(problem.names) * longer for longer in (1, 2, 4)):
        if not is_short(problem, max(events, problem.runner.shortest)):
            break
        with problem.runner.sprinting():
            if point := problem.evaluate(problem.own, events):
                problem.origin = point.x
                return point
    return None


def _pilot(problem: Problem, length: Goal, may_sprint: bool) -> Point:
    """The first run, which finds a place to start and what a run of the user's length comes to."""
    pilot = _short_start(problem) if may_sprint and problem.names else None
    pilot = pilot or problem.start(problem.runner.length(PILOT, SEARCH_RUNS))
    outcome = pilot.reading.outcome
    if outcome.refusal:
        warn(outcome.refusal)
    if length != Goal():
        problem.size = events_of(outcome, problem.study.steady) / length.share(outcome.time, outcome.table.units, 0)
    if problem.budget.events == problem.budget.seconds == math.inf:
        problem.budget.events = max(DEFAULT_SHARE * BUDGETS[outcome.engine], DEFAULT_RUNS * (problem.size or 0))
    return pilot


def _evaluated(problem: Problem, x: np.ndarray) -> Point | None:
    try:
        return problem.evaluate(x, problem.runner.length(first_length(problem), SEARCH_RUNS))
    except OutOfBudget:
        return None


def _after_sprint(problem: Problem, pilot: Point) -> tuple[Point, Sprint | None]:
    """A start on a run of full length, and the sprint that has led there."""
    so_far = events_of(pilot.reading.outcome, problem.study.steady)
    if not is_short(problem, so_far):
        return pilot, None
    if not problem.size:
        sprint = Sprint(problem, pilot)
        sprint.run(so_far)
        if start := _evaluated(problem, sprint.point.x):
            return start, sprint
        if so_far < PILOT and problem.runner.affordable() > first_length(problem):
            pilot = problem.start(problem.runner.length(PILOT, SEARCH_RUNS))
    return _evaluated(problem, pilot.x) or pilot, None


def _suits(counterpart: Counterpart, start: Point) -> bool:
    """The counterpart suits few parameters whose gradients are by LR anyway; otherwise IPA's low variance wins.

    It goes over each path many times, which a small budget cannot pay for.
    """
    problem, reading = counterpart.problem, start.reading
    by_lr = all(choice.method in ("lr", "exact") for row in reading.choices.values() for choice in row.values())
    weighs_already = problem.study.sample_with or traits(problem.study.model).self_weighted
    is_poor = problem.budget.whole < FIRST_RUNS * PILOT
    if len(problem.names) > FEW or not by_lr or reading.method == "batch_means" or weighs_already or is_poor:
        return False
    try:
        trial = replace(counterpart, events=min(PILOT, counterpart.events)).at(start.x)
    except (ModelError, GradientError, SimulationError, OutOfBudget):
        return False
    return not trial.reading.facts.seen.straddled


def _by_counterpart(counterpart: Counterpart) -> Conclusion:
    problem = counterpart.problem
    conclusion = conclude(problem, counterpart.solve(), "counterpart")

    def again(objective: str) -> Optimum:
        budget = Budget(problem.budget.events, problem.budget.seconds)
        other = problem.with_objective(objective, budget)
        optimum = _by_counterpart(replace(counterpart, problem=other, gives_way=False)).optimum
        return replace(optimum, warnings=optimum.warnings + budget.overrun())

    return replace(conclusion, optimum=replace(conclusion.optimum, _again=again))


def _search(problem: Problem, pilot: Point, method: str) -> Conclusion:
    events = problem.runner.length(problem.size or FIRST_RUN, FIRST_RUNS, gradient=False)
    is_one_run = method == "counterpart" and bool(problem.size) and not problem.precision
    if method == "counterpart":
        return _by_counterpart(Counterpart(problem, pilot.x, events, is_one_run))
    start, sprint = _after_sprint(problem, pilot)
    counterpart = Counterpart(problem, start.x, events, is_one_run)
    if method == "auto" and _suits(counterpart, start):
        counterpart.gives_way = True
        try:
            return _by_counterpart(counterpart)
        except TooNarrow:
            start = _evaluated(problem, counterpart.solution.estimate.value) or start
    return conclude(problem, Approximation(problem, start, sprint).solve(), "approximation")


def _in_whole_numbers(
    grid: Grid, polish: Callable[[Model, Budget], Conclusion] | None, keywords: Mapping[str, Any]
) -> Conclusion:
    study, budget = grid.problem.study, grid.problem.budget
    engine = "python" if study.engine == "python" else "compiled"
    if budget.events == budget.seconds == math.inf:
        budget.events = WHOLE_SHARE * BUDGETS[engine]
    counts = Counts(grid)
    descent = counts.search(STAGES[engine][: 1 if polish else None])
    if polish is None:
        return counts.conclude()
    optimum = tuned(grid, grid.values_at((descent.best or descent.here).x), polish, keywords)
    return Conclusion(optimum, optimum.warnings, [])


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

    It takes the keywords of `steady_state` or, when `replications` is given or the model has a horizon, those of
    `transient`. No length is needed; one that is given is where the runs start from. `precision` is the share of the
    objective that noise in the solution may cost, at the `confidence`. `max_events` and `max_seconds` are the budget
    of all the runs together. With `choices`, `model` is a function from those structural values to a model, and
    `bounds` may be left out. `method` is "approximation" or "counterpart". Parameters that a network uses as whole
    numbers, such as head counts, are searched as such.
    """
    objective = objective_of(minimize, maximize)
    check_choice("method", method, METHODS)
    own = {name: keywords.pop(name, None) for name in ("precision", "max_events", "max_seconds")}
    for name, given in own.items():
        check_positive(name, given)
    for name in REFUSED:
        if keywords.get(name):
            raise ModelError(f"optimize takes no {name}=")
    observers = keywords.get("observers") or ()
    if not all(map(names_of, [observers] if isinstance(observers, Observer) else observers)):
        raise ModelError("optimize takes no observers= but those that declare outputs")
    keywords["seed"] = choose_seed(keywords.get("seed"))
    conditions = [Constraint.read(text) for text in ([constraints] if isinstance(constraints, str) else constraints)]
    region = None if choices is not None and not bounds else bounds or {}

    def posed(one: Model, budget: Budget, within: Region) -> tuple[Problem, Goal]:
        study, length, notes = _study(one, objective, keywords)
        quiet = replace(study, progress=None)
        problem = Problem(quiet, objective, maximize is not None, conditions, within, budget, own["precision"])
        problem.doubts += notes
        problem.progress = study.progress
        return problem, length

    def solve_smooth(one: Model, budget: Budget, within: Region) -> Conclusion:
        problem, length = posed(one, budget, within)
        pilot = _pilot(problem, length, length == Goal() and method != "counterpart")
        return as_it_is(problem) if within is None else _search(problem, pilot, method)

    def solve(one: Model, budget: Budget) -> Conclusion:
        check_model(one)
        if not (isinstance(region, Mapping) and declared(one).whole & region.keys()):
            return solve_smooth(one, budget, region)
        smooth = {name: ends for name, ends in region.items() if name not in declared(one).whole}
        polish = partial(solve_smooth, within=smooth) if smooth else None
        return _in_whole_numbers(Grid(posed(one, budget, None)[0], region), polish, keywords)

    def afresh(other: str) -> Optimum:
        aim: dict[str, Any] = {"minimize" if maximize is None else "maximize": other}
        return optimize(model, bounds=bounds, constraints=constraints, **aim, **own, **keywords)

    budget = Budget(own["max_events"], own["max_seconds"])
    with working_time.limited_to(budget.seconds):
        if choices is None:
            optimum = solve(model, budget).optimum  # type: ignore[arg-type]
            if method == "auto" and optimum.method != "counterpart":  # a program must not depend on what "auto" chose
                optimum = replace(optimum, _again=afresh)
        else:
            aim = Aim(objective, maximize is not None, precision=own["precision"])
            optimum = best_structure(model, choices, solve, aim, budget, keywords)
    return replace(optimum, warnings=optimum.warnings + budget.overrun())
