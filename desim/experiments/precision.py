"""How much longer a run must be to reach the precision that was asked for."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from ..analysis.intervals import Intervals
from .results.draft import Target
from .study import Precision, Study

if TYPE_CHECKING:
    from .reading import Reading


def _asked(widths: Precision, target: Target) -> float | None:
    return widths.get(target) if isinstance(widths, Mapping) else widths


def _target(reading: Reading, output: int, param: str | None) -> Target:
    return reading.names[output] if param is None else (reading.names[output], param)


def _is_named(study: Study, target: Target) -> bool:
    """By the user. What a summary shows is named too, but may well be 0."""
    return study.headlines is None and any(
        isinstance(widths, Mapping) and target in widths for widths in (study.precision, study.tolerance)
    )


def allowed_width(reading: Reading, output: int, param: str | None, value: float) -> float:
    """The half-width that an output, or its derivative in `param`, may have at this value.

    A derivative that was not named is precise enough beside value / parameter, so that one whose true value is 0 does
    not use up the budget.
    """
    study, target = reading.study, _target(reading, output, param)
    relative, absolute = _asked(study.precision, target), _asked(study.tolerance, target)
    if relative is None and absolute is None:
        return math.inf
    size = abs(value)
    if param is not None and not _is_named(study, target):
        size = max(size, abs(reading.values.value[output] / (study.values[param] or 1.0)))
    return max((relative or 0.0) * size, absolute or 0.0)


def growth(reading: Reading, output: int, param: str | None, found: Intervals, i: int) -> float:
    """How many times longer the run behind this interval must be, or 0."""
    allowed, half_width = allowed_width(reading, output, param, found.value[i]), (found.high[i] - found.low[i]) / 2
    if allowed == math.inf:
        return 0.0
    if not math.isfinite(half_width):  # what has never been seen holds up the run only if it was asked for by name
        return 4.0 if _is_named(reading.study, _target(reading, output, param)) else 0.0
    if half_width <= allowed:
        return float(min(found.shortfall[i], 2.0)) if found.shortfall[i] > 1 else 0.0
    return float((half_width / allowed) ** 2) if allowed else math.inf


def asked_params(study: Study, name: str) -> list[str]:
    """Those in which the derivative of this output has a precision to reach."""
    return [p for p in study.wanted_params if _asked(study.precision, (name, p)) or _asked(study.tolerance, (name, p))]


def shortfalls(reading: Reading) -> dict[Target, float]:
    """For each target that is not yet met, about how many times longer the run must be."""
    study, values = reading.study, reading.intervals(reading.values)
    values.high[reading.unseen] = np.nan
    factors: dict[Target, float] = {name: growth(reading, i, None, values, i) for i, name in enumerate(reading.names)}
    for i, name in enumerate(reading.names) if study.asked else ():
        asked = [param for param in asked_params(study, name) if not reading.choices[name][param].later]
        if asked and not reading.unseen[i]:
            slopes, doubts = reading.slopes(name), [] if study.first_release else reading.gradient(name).doubts
            for k, param in enumerate(study.wanted_params):
                if param in asked:
                    longer = (doubt.longer for doubt in doubts if doubt.params[k])
                    factors[name, param] = max([growth(reading, i, param, slopes, k), *longer])
    if reading.unseen.all():
        factors |= dict.fromkeys(reading.names, 4.0)
    return {target: factor for target, factor in (factors | dict.fromkeys(reading.drifting, 4.0)).items() if factor > 0}
