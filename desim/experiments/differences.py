"""Central finite differences on common random numbers, for what neither IPA nor LR can give."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..analysis.intervals import Intervals, intervals
from ..analysis.series import Series
from ..analysis.variance import batch_means, independent
from ..errors import GradientError, ModelError
from ..kernel.model import Model
from .estimators import Estimators
from .pieces import Goal, Piece
from .quantiles import resolved
from .reading import Reading, settling
from .rig import BATCHES, REPLICATIONS, Outcome, Plan
from .runs import HEAD, Means, carry_out

CENTRAL = {-1: -0.5, 1: 0.5}  # weights, by the number of steps from the parameter's value
ONE_SIDED = [{0: -1.5, 1: 2.0, 2: -0.5}, {0: 1.5, -1: -2.0, -2: 0.5}]  # of second order too


@dataclass
class Difference:
    """The derivative of every output in one parameter."""

    series: Series
    intervals: Intervals
    label: str
    curved: np.ndarray  # where the step may be too long for the precision reached
    events: int


def _stencil(model: Model, param: str, step: float) -> tuple[dict[int, float], dict[int, Model]]:
    value = model.parameters()[param]
    for weights in (CENTRAL, *ONE_SIDED):
        try:
            return weights, {k: model.with_params(**{param: value + k * step}) for k in weights if k}
        except ModelError as error:
            refusal = error
    raise GradientError(f'"{param}" cannot be moved either way for a finite difference: {refusal}')


def _values(reading: Reading, plan: Plan, outcome: Outcome, dropped: int, rows: int) -> Series:
    estimators = Estimators(plan, outcome, outcome.table.without_first(dropped).merged(rows))
    values, parts = plan.model.parameters(), []
    for expression in reading.study.wanted.values():
        line, _ = resolved(expression, reading.planner.grids, lambda share: estimators.value(share).value[0])
        parts.append(estimators.value(line, None, values))
    return Series.beside(parts)


def _count(reading: Reading) -> int:
    return reading.outcome.events if reading.study.steady else int(reading.outcome.table.sizes.sum())


def _share(reading: Reading) -> float:
    return min(0.1, 0.15 * max(_count(reading), 1) ** (-1 / 6))


def short_steps(reading: Reading, params: list[str]) -> dict[str, float]:
    """Steps that shrink as the sixth root of the run's length, which keeps the bias in proportion to the error."""
    share = _share(reading)
    return {param: share * (abs(reading.study.values[param]) or 1.0) for param in params}


def differences(reading: Reading, params: list[str], means: Means) -> dict[str, Difference]:
    """Over short steps where those will do.

    Where the paths drift apart the error grows as 1 / step, and a longer step is taken. Its bias is judged
    as for a pole, the worst case in queues: the square of the output's relative change over the step.
    """
    share, steps = _share(reading), short_steps(reading, params)
    found, longer = differences_over(reading, steps, means), {}
    for param, difference in found.items():
        slope, error = np.abs(difference.intervals.value), difference.intervals.stderr
        with np.errstate(all="ignore"):
            change = steps[param] * (slope + error) / np.abs(reading.values.value)
            factors = np.cbrt(error / (slope + error) / (4 * change**2))[(error > 0) & np.isfinite(change)]
        if len(factors) and (factor := min(factors.min(), 5.0, 0.1 / share)) > 2:
            longer[param] = steps[param] * factor
    return found | (differences_over(reading, longer, means) if longer else {})


def differences_over(reading: Reading, steps: dict[str, float], means: Means) -> dict[str, Difference]:
    """The runs have the same number of events or replications, so that their rows pair up."""
    study, outcome = reading.study, reading.outcome
    plan = replace(
        reading.plan, units=BATCHES if study.steady else REPLICATIONS, followed=(), paths=(), scores=(), probe=False
    )
    plan = replace(
        plan,
        points=(),
        strata=None,
        row_time=0.0,
        options=tuple(option for option in plan.options if option != "controls"),
    )
    goal = Goal(events=_count(reading)) if study.steady else Goal(units=_count(reading))
    steps = {param: float(f"{step:.2g}") for param, step in steps.items()}
    stencils = {param: _stencil(study.model, param, step) for param, step in steps.items()}
    models = {("", 0): study.model} | {
        (p, k): model for p, (_, models) in stencils.items() for k, model in models.items()
    }
    plans = {key: replace(plan, model=model) for key, model in models.items()}
    means = Means(means.workers if outcome.events * len(plans) > HEAD else 1, checkpoint=means.checkpoint)
    outcomes = carry_out([Piece(one, 0, goal, 256) for one in plans.values()], means, outcome.engine == "compiled")
    if len(outcomes) < len(plans) or any(one.interrupted for one in outcomes):
        raise KeyboardInterrupt
    dropped = max(settling(plan, one, "mser")[0] for one in outcomes) if study.steady else 0
    rows = min(len(one.table) for one in outcomes) - dropped
    at = {key: _values(reading, plans[key], one, dropped, rows) for key, one in zip(plans, outcomes, strict=True)}
    found = {}
    for param, (weights, _) in stencils.items():
        point = {k: at[param if k else "", k] for k in {*weights, 0}}
        terms = [point[k] * (weight / steps[param]) for k, weight in weights.items()]
        slope = sum(terms[1:], terms[0])
        result = intervals(slope, (batch_means if study.steady else independent)(slope.errors), study.confidence)
        low, middle, high = (point[k] for k in sorted(point))
        bend = high - middle * 2.0 + low
        with np.errstate(all="ignore"):  # as near a pole, where the third derivative follows from the second
            bias = np.maximum(bend.value**2 - 9 * bend.stderr**2, 0) / np.abs(4 * slope.value * steps[param] ** 2)
            curved = (bias > result.stderr / 2) & (np.abs(slope.value) > 3 * result.stderr) & (result.stderr > 0)
        label = f"{'central' if weights is CENTRAL else 'one-sided'} difference with step {steps[param]:g}"
        found[param] = Difference(slope, result, label, curved, (len(point) - 1) * outcome.events)
    return found
