"""What variance reduction has gained, and whether what it was told is true."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..analysis.intervals import Intervals
from ..analysis.series import Series
from ..kernel.model import declared
from .driver import Driver, Finding
from .estimators import Estimators
from .pieces import Goal
from .planning import PILOT
from .reading import Reading


def _from_pilot(reading: Reading) -> np.ndarray:
    """A technique that changes the run itself is measured against a short plain run, scaled to the same length."""
    study, outcome = reading.study, reading.outcome
    plain = replace(
        study.bare(),
        model=reading.planner.reduction.original,
        outputs=study.outputs,
        seed=study.seed + 1,
        method=reading.method,
    )
    spent = max(outcome.events, reading.table.sizes.sum())  # a static model has replications but no events
    events = min(spent, max(spent / 8, PILOT / 4), 4 * PILOT if outcome.engine == "compiled" else PILOT >> 5)
    (pilot,) = Driver(plain, goal=Goal(events=events)).find().readings()
    share = (
        pilot.outcome.events / outcome.events if study.steady else pilot.table.sizes.sum() / reading.table.sizes.sum()
    )
    return pilot.intervals(pilot.values).stderr ** 2 * share


def gains(finding: Finding, reading: Reading, found: Intervals) -> dict[str, float]:
    """The variance of a plain run with as many replications, cycles or events, over the variance got."""
    study, reduction, expressions = reading.study, reading.planner.reduction, reading.expressions
    if not (
        study.controls or study.antithetic or study.strata or study.indirect or study.discrete_time or study.sample_with
    ):
        return {}
    if reduction.changes:
        plain = np.array([reading.estimators.plain_variance(x) for x in expressions.values()])
    elif study.sample_with:
        known = declared(study.model).plain_variance
        relative = [reading.value(known[name]).value[0] if name in known else np.nan for name in expressions]
        plain = np.array(relative) * found.value**2 / reading.table.sizes.sum()
    elif (
        (study.antithetic or study.discrete_time) and not reading.outcome.interrupted and finding.planner.points is None
    ):
        plain = _from_pilot(reading)
    else:
        direct = Estimators(reading.plan, reading.outcome, reading.table)
        series = [
            direct.value(reduction.direct.get(name, x), reading.point, reading.at) for name, x in expressions.items()
        ]
        plain = reading.intervals(Series.beside(series), plain=True).stderr ** 2
    with np.errstate(all="ignore"):
        return {
            name: float(gain)
            for name, gain in zip(expressions, plain / found.stderr**2, strict=True)
            if np.isfinite(gain)
        }


def contradicted(reading: Reading) -> list[str]:
    """The stated means, relations and strata that the run shows to be false."""
    reduction = reading.planner.reduction
    claims = {text: reading.value(x - mean) for text, x, mean in reduction.known}
    claims |= {name: reading.value(x - reading.expressions[name]) for name, x in reduction.direct.items()}
    if reduction.shares:
        counts = reading.estimators.mean(reading.table.parts["strata"][:, :, -1])
        claims["the strata"] = replace(counts, value=counts.value - reduction.shares)
    far = {name: reading.intervals(series, confidence=1 - 1e-6, plain=True) for name, series in claims.items()}
    return [name for name, x in far.items() if ((x.low * x.high > 0) & (np.abs(x.value) > 1e-9)).any()]
