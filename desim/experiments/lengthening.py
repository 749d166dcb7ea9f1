"""Finite differences to a precision. Their runs are their own, so they grow without the main run."""

from __future__ import annotations

import time

from .differences import Difference, differences
from .driver import BUDGETS
from .neighbours import length_of
from .precision import Target, asked_params, slope_factor
from .reading import Reading
from .runs import Means

MOST_GROWTH = 16.0  # at one go, since the step and with it the error may change


def difference_shortfalls(reading: Reading, found: dict[str, Difference]) -> dict[Target, float]:
    factors: dict[Target, float] = {}
    for i, name in enumerate(reading.names):
        for param in asked_params(reading.study, name) if not reading.unseen[i] else ():
            if param in found and reading.choices[name][param].method == "fd":
                factors[name, param] = slope_factor(reading, i, param, found[param].intervals, i)
    return {target: factor for target, factor in factors.items() if factor > 0}


def precise_differences(
    reading: Reading, params: list[str], means: Means, began: float
) -> tuple[dict[str, Difference], int]:
    """The differences, and the events that they took. `began` is when the experiment did, by the monotonic clock."""
    study, found, spent = reading.study, dict[str, Difference](), 0
    length, budget = length_of(reading), (study.max_events or BUDGETS[reading.outcome.engine]) - reading.outcome.events
    while True:
        started = time.monotonic()
        found |= differences(reading, params, means, length=length)
        took = (time.monotonic() - started) / len(params)
        spent += sum(found[param].events for param in params)
        unmet = difference_shortfalls(reading, found)
        params = list(dict.fromkeys(target[1] for target in unmet if target[1] in params))
        if not params:
            return found, spent
        room = (budget - spent) / max(sum(found[param].events for param in params), 1)
        if study.max_seconds:
            room = min(room, 0.8 * (began + study.max_seconds - time.monotonic()) / max(took * len(params), 1e-3))
        if room < 1.25:
            return found, spent
        growth = min(max(1.15 * max(unmet.values()), 1.5), MOST_GROWTH, room)
        length = 2 * round(length * growth / 2)
