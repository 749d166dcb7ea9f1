"""What variance reduction has gained, and whether what it was told is true."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ...analysis.series import Series
from ...kernel.model import Model
from ..estimators import Estimator
from ..running.pieces import PILOT

if TYPE_CHECKING:
    from ..reading import Reading
    from ..results.draft import Draft

CERTAIN = 1 - 1e-6  # the confidence at which a run contradicts what was stated


def from_pilot(reading: Reading, model: Model) -> np.ndarray | None:
    """A method that changes the run itself is measured against a short plain run, scaled to the same length."""
    study, outcome = reading.study, reading.outcome
    if outcome.interrupted or study.points is not None:
        return None
    plain = replace(study.bare(), model=model, outputs=study.outputs, seed=study.seed + 1, method=reading.method)
    spent = max(outcome.events, reading.table.units)  # a static model has replications but no events
    events = min(spent, max(spent / 8, PILOT / 4), 4 * PILOT if outcome.engine == "compiled" else PILOT >> 5)
    pilot = reading.further.pilot(plain, events)
    share = pilot.outcome.events / outcome.events if study.steady else pilot.table.units / reading.table.units
    return pilot.intervals(pilot.values).stderr ** 2 * share


def _unreduced(reading: Reading) -> np.ndarray:
    """From the same rows, by the plain means and the outputs' own formulas."""
    study = reading.study
    estimator = reading.estimator if study.is_reweighted else Estimator(reading.table, reading.outcome.columns)
    direct = (
        study.expression(name) if name in (study.indirect or ()) else x for name, x in reading.expressions.items()
    )
    return reading.intervals(Series.beside([estimator.value(x) for x in direct]), plain=True).stderr ** 2


def gains(reading: Reading, stderr: np.ndarray) -> dict[str, float]:
    """The variance of a plain run with as many replications, cycles or events, over the variance got."""
    reducing = [method for method in reading.plan.methods if method.reduces_variance]
    if not reducing:
        return {}
    known = (method.plain_variance(reading) for method in reversed(reducing))
    plain = next((variance for variance in known if variance is not None), None)
    with np.errstate(all="ignore"):
        ratios = (_unreduced(reading) if plain is None else plain) / stderr**2
    return {name: float(gain) for name, gain in zip(reading.names, ratios, strict=True) if np.isfinite(gain)}


def check_known(reading: Reading, draft: Draft, zeros: Mapping[str, Series]) -> None:
    """Warn of those estimates, each of which was stated to be 0, that the run shows not to be."""
    far = {name: reading.intervals(series, confidence=CERTAIN, plain=True) for name, series in zeros.items()}
    draft.warn(
        [name for name, x in far.items() if ((x.low * x.high > 0) & (np.abs(x.value) > 1e-9)).any()],
        "the run contradicts what was stated as known about {}, so the estimates that use it are wrong",
    )
