"""Finite differences on common random numbers, for what neither IPA nor LR can give.

With D(h) the central difference over the step h, the estimate is Richardson's (4 D(h) - D(2h)) / 3, whose bias is of
the order h^4. It needs only an output that is smooth near the parameter's value, which `steps` tests. Its runs are its
own, so they grow to a precision without the main run.
"""

from __future__ import annotations

import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ...observers.accumulator import Link
from ..precision import asked_params, slope_factor
from ..results.draft import Target, unknown
from .first_release import first_differences
from .neighbours import length_of
from .protocol import Claim, Method, Setting
from .steps import Difference, differences

if TYPE_CHECKING:
    from ..reading import Reading
    from ..results.draft import Draft

MARGIN, LEAST_GROWTH, MOST_GROWTH = 1.15, 1.5, 16.0  # at one go, since the step and with it the error may change


@dataclass(frozen=True)
class Differences(Method):
    name, title = "fd", "differences"

    def claim(self, setting: Setting, param: str, links: tuple[Link, ...], obstacle: Any) -> Claim | None:
        return Claim(links, alone=True, later=True) if setting.study.allows(self.name) else None

    def targets(self, reading: Reading) -> Iterator[tuple[int, str, str]]:
        """The index and name of each output that has moved, with each parameter that is left to differences."""
        for i, name in enumerate(reading.names) if reading.study.asked else ():
            for param in reading.study.wanted_params if not reading.unseen[i] else ():
                if self.name in reading.choices[name][param].channels:
                    yield i, name, param

    def _unmet(self, reading: Reading, found: dict[str, Difference]) -> dict[Target, float]:
        factors: dict[Target, float] = {
            (name, param): slope_factor(reading, i, param, found[param].intervals, i)
            for i, name, param in self.targets(reading)
            if param in asked_params(reading.study, name)
        }
        return {target: factor for target, factor in factors.items() if factor > 0}

    def _to_precision(self, reading: Reading, params: list[str]) -> tuple[dict[str, Difference], int]:
        """And the events that they took."""
        limits, found, spent = reading.further.limits, dict[str, Difference](), 0
        length, budget = length_of(reading), limits.most_events(reading.outcome.engine) - reading.outcome.events
        while True:
            began = time.monotonic()
            found |= differences(reading, params, length=length)
            each = (time.monotonic() - began) / len(params)
            spent += sum(found[param].events for param in params)
            unmet = self._unmet(reading, found)
            params = list(dict.fromkeys(target[1] for target in unmet if target[1] in params))
            cost = max(sum(found[param].events for param in params), 1)
            room = min((budget - spent) / cost, limits.repeats(each * len(params)))
            if not params or room < LEAST_GROWTH:
                return found, spent
            growth = min(max(MARGIN * max(unmet.values()), LEAST_GROWTH), MOST_GROWTH, room)
            length = 2 * round(length * growth / 2)

    def report(self, reading: Reading, draft: Draft) -> None:
        targets = list(self.targets(reading))
        params = list(dict.fromkeys(param for _, _, param in targets))
        if not params or reading.outcome.interrupted:
            for _, name, param in targets:
                draft.gradients[name][param] = unknown(self.name, "interrupted")
            return
        if reading.study.first_release:
            found = first_differences(reading, params)
            spent = sum(difference.events for difference in found.values())
        else:
            found, spent = self._to_precision(reading, params)
        reading.notes[self] = found
        draft.details["difference_events"] = spent
        draft.unmet |= self._unmet(reading, found)
        for i, name, param in targets:
            reason = f"{found[param].labels[i]}; {reading.choices[name][param].reason}"
            draft.gradients[name][param] = draft.take((name, param), found[param].intervals, i, self.name, reason)
        draft.warn(
            [(name, param) for i, name, param in targets if found[param].curved[i]],
            "no step of the finite difference was short enough, so {} may be biased or may not exist: the output "
            "jumps, has a corner or does not settle near this value",
        )
