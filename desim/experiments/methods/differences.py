"""Finite differences on common random numbers: where neither IPA nor LR is valid, and where a pilot prefers them to LR.

With D(h) the central difference over the step h, the estimate is Richardson's (4 D(h) - D(2h)) / 3, whose bias is of
the order h^4. It needs only an output that is smooth near the parameter's value, which `steps` tests. Its runs are its
own, so they grow to a precision without the main run, and their estimate may be averaged with that run's.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from ...analysis.estimate import Estimate, weighted_mean
from ...compiler.stopwatch import working_time
from ...observers.accumulator import Channel, Link
from ..precision import asked_params, growth
from ..results.draft import unknown
from .contest import Contest, ContestFacts, Verdict
from .first_release import first_differences
from .neighbours import length_of
from .protocol import Choice, Choices, Claim, Method, Setting
from .smooth import smooth_differences
from .steps import Difference, differences

if TYPE_CHECKING:
    from ..piloting import Pilots
    from ..reading import Reading
    from ..results.draft import Draft
    from ..study import Study

MARGIN, LEAST_GROWTH, MOST_GROWTH = 1.15, 1.5, 16.0  # at one go, since the step and with it the error may change
APART = 4.5  # standard errors, at which two estimates of one derivative cannot both be right
MINOR = 0.25  # of the variance of a mean of two, up to which a part's skew does not matter


def _finding(ratio: float) -> str:
    if max(ratio, 1 / ratio) < 1.2:
        return "in a pilot, LR and differences had about the same variance for the same work"
    times = f"{float(f'{max(ratio, 1 / ratio):.2g}'):,g}"
    noisier, quieter = ("LR", "differences") if ratio > 1 else ("differences", "LR")
    return f"in a pilot, {noisier} had {times} times the variance of {quieter} for the same work"


def verdict_of(reading: Reading) -> Verdict:
    return reading.facts.of(ContestFacts).verdict or Verdict()


@dataclass(frozen=True)
class Differences(Method):
    name, title = "fd", "differences"

    def prepare(self, study: Study) -> Method | None:
        return self if study.wanted_params or study.params_followed else None

    def claim(self, setting: Setting, param: str, links: tuple[Link, ...], obstacle: Any) -> Claim | None:
        return Claim(links, alone=True, later=True) if setting.study.allows(self.name) else None

    def tune(self, pilots: Pilots) -> ContestFacts | None:
        study = pilots.study
        return (
            ContestFacts(Contest(pilots).hold())
            if study.asked == "auto" and study.wanted_params and not study.weighs
            else None
        )

    def reconsider(self, setting: Setting, choices: Choices) -> Choices:
        if (verdict := setting.facts.of(ContestFacts).verdict) is None or not choices:
            return choices
        revised = {name: dict(row) for name, row in choices.items()}
        for name, param in verdict.ratios:
            if "lr" in choices[name][param].channels:
                revised[name][param] = self._chosen(verdict, name, param, choices[name][param])
        return revised

    def _chosen(self, verdict: Verdict, name: str, param: str, choice: Choice) -> Choice:
        weight = verdict.entries[param].weights.get(name, 0.0) if param in verdict.entries else 0.0
        finding = _finding(verdict.ratios[name, param])
        if weight < 1 / 2 and verdict.ratios[name, param] > 2:
            finding += ", but it needs no further runs"
        reason, own = f"{finding}; {choice.reason}".strip("; "), {self.name: Channel(param, ())}
        if weight == 1:
            return Choice(self.name, reason, own, later=True)
        return Choice(choice.method, reason, choice.channels | (own if weight else {}))

    def targets(self, reading: Reading) -> Iterator[tuple[int, str, str]]:
        """The index and name of each output that has moved, with each parameter that is left to differences."""
        for i, name in enumerate(reading.names) if reading.study.asked else ():
            for param in reading.study.wanted_params if not reading.unseen[i] else ():
                if self.name in reading.choices[name][param].channels:
                    yield i, name, param

    def _unmet(self, reading: Reading, found: dict[str, Difference]) -> dict[Any, float]:
        factors = {
            (name, param): growth(reading, i, param, found[param].intervals, i)
            for i, name, param in self.targets(reading)
            if param in asked_params(reading.study, name)
        }
        return {target: factor for target, factor in factors.items() if factor > 0}

    def _made(self, reading: Reading, lengths: dict[str, int]) -> dict[str, Difference]:
        """A parameter that only differences can follow to some output may have a corner there."""
        verdict = verdict_of(reading)
        weights = {param: entry.weights for param, entry in verdict.entries.items()}
        rough = {param for _, name, param in self.targets(reading) if name not in weights.get(param, ())}
        smooth = {p: verdict.entries[p]._replace(length=length) for p, length in lengths.items() if p not in rough}
        found = smooth_differences(reading, smooth, verdict.memory)
        for length in {length for param, length in lengths.items() if param in rough}:
            found |= differences(
                reading, [p for p, own in lengths.items() if own == length and p in rough], length=length
            )
        return found

    def _to_precision(self, reading: Reading, params: list[str]) -> tuple[dict[str, Difference], int]:
        """And the events that they took. Each parameter's runs grow as its own derivatives need."""
        limits, found, spent = reading.further.limits, dict[str, Difference](), 0
        budget = limits.most_events(reading.outcome.engine) - reading.outcome.events - reading.further.piloted
        entries = verdict_of(reading).entries if reading.study.foreseen is None else {}
        lengths = {param: entries[param].length if param in entries else length_of(reading) for param in params}
        while True:
            began = working_time()
            found |= self._made(reading, lengths)
            cost = max(sum(found[param].events for param in lengths), 1)
            spent += cost
            needs: dict[str, float] = {}
            for (_, param), factor in self._unmet(reading, found).items():
                needs[param] = min(max(MARGIN * factor, needs.get(param, LEAST_GROWTH)), MOST_GROWTH)
            needs = {param: need for param, need in needs.items() if param in lengths}
            again = max(sum(found[param].events for param in needs), 1)
            room = min((budget - spent) / again, limits.repeats((working_time() - began) * again / cost))
            if not needs or room < LEAST_GROWTH:
                return found, spent
            lengths = {param: 2 * round(lengths[param] * min(need, room) / 2) for param, need in needs.items()}

    def _averaged(self, draft: Draft, target: tuple[str, str], found: Difference, i: int, weight: float) -> Estimate:
        """With the main run's estimate, by the pilot's weight; unless one of the two has gone wrong."""
        (name, param), short = target, draft.short.pop(target, 0.0)
        main, own = draft.gradients[name][param], found.intervals.estimate(i, self.name)
        reason = f"{found.labels[i]}; {main.reason}"
        if found.curved[i] or not own.stderr > 0:
            weight = 0.0
        elif not main.stderr > 0:
            weight = 1.0
        elif abs(main.value - own.value) > APART * math.hypot(main.stderr, own.stderr):
            draft.warn([target], f"for {{}}, LR gave {main} and differences {own}; the second is given. Run longer")
            weight = 1.0
        mean = weighted_mean(main, own, weight)
        for part, share, shortfall in ((main, 1 - weight, short), (own, weight, found.intervals.shortfall[i])):
            if shortfall > 1 and (share * part.stderr) ** 2 > MINOR * mean.stderr**2:
                draft.short[target] = max(shortfall, draft.short.get(target, 0.0))
        return replace(mean, reason=reason)

    def report(self, reading: Reading, draft: Draft) -> None:
        targets = list(self.targets(reading))
        params = list(dict.fromkeys(param for _, _, param in targets))
        alone = [(i, name, param) for i, name, param in targets if reading.choices[name][param].later]
        if not params or reading.outcome.interrupted:
            for _, name, param in alone:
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
            choice, row = reading.choices[name][param], draft.gradients[name]
            if choice.later:
                reason = f"{found[param].labels[i]}; {choice.reason}"
                row[param] = draft.take((name, param), found[param].intervals, i, self.name, reason)
            else:
                weight = verdict_of(reading).entries[param].weights[name]
                row[param] = self._averaged(draft, (name, param), found[param], i, weight)
        draft.warn(
            [(name, param) for i, name, param in alone if found[param].curved[i]],
            "no step of the finite difference was short enough, so {} may be biased or may not exist: the output "
            "jumps, has a corner or does not settle near this value",
        )
