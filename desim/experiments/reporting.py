"""From a reading to a Result, with a warning for everything that could make a number wrong."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from ..analysis.estimate import Estimate
from ..analysis.intervals import Intervals, roughly
from ..kernel.model import declared
from ..kernel.outputs import Quantile
from .differences import Difference
from .driver import Finding
from .first_release import first_differences
from .gains import contradicted, gains
from .lengthening import difference_shortfalls, precise_differences
from .precision import Target
from .quantiles import quantiles_in
from .reading import Reading
from .result import Result, versions
from .rig import BATCHES, CYCLES
from .uncertainty import with_input_uncertainty

FEWEST_EFFECTIVE = 100
TRUSTED_SHARE = 0.3  # of the sample, that reweighting should leave effective
NEEDED_MOMENT = {True: 4, False: 2}  # for a finite variance: of a queue's mean wait, and of a plain mean
LONGEST_AGE = 0.1  # of a clock, as a share of the run
UNKNOWN = (math.nan,) * 4


def listed(targets: Iterable[Target]) -> str:
    names = [f'"{t}"' if isinstance(t, str) else f"d({t[0]})/d({t[1]})" for t in dict.fromkeys(targets)]
    return ", ".join(names[:4]) + (f" and {len(names) - 4:,} more" if len(names) > 4 else "")


class Report:
    def __init__(self, finding: Finding, reading: Reading) -> None:
        self.finding, self.reading, self.study = finding, reading, reading.study
        self.warnings = list(dict.fromkeys(self.study.warnings))
        self.short: dict[Target, float] = {}
        self.details: dict[str, Any] = {}
        self.unmet = dict(finding.unmet)

    def warn(self, targets: Iterable[Target], message: str) -> None:
        if names := listed(targets):
            self.warnings.append(message.replace("{}", names, 1))

    def _take(self, target: Target, found: Intervals, i: int, method: str, reason: str = "") -> Estimate:
        if found.shortfall[i] > 1 and math.isfinite(found.value[i]):
            self.short[target] = found.shortfall[i]
        return found.estimate(i, method, reason)

    def _estimates(self) -> dict[str, Estimate]:
        reading, estimates = self.reading, {}
        found = reading.intervals(reading.values)
        for i, name in enumerate(reading.names):
            if reading.unseen[i]:
                value = found.value[i] if math.isfinite(found.value[i]) else math.nan
                estimates[name] = Estimate(float(value), *UNKNOWN[:3], reading.method, "never observed")
            else:
                estimates[name] = self._take(name, found, i, reading.method)
            if isinstance(quantile := self.study.wanted[name], Quantile) and not reading.unseen[i]:
                estimates[name] = self._across_atoms(quantile, estimates[name])
        if gain := gains(self.finding, reading, found):
            self.details["gain"] = gain
        self.warn(
            contradicted(reading),
            "the run contradicts what was stated as known about {}, so the estimates that use it are wrong",
        )
        if isinstance(reading.study.sample_with, str) and isinstance(
            changes := reading.planner.reduction.changes, dict
        ):
            self.details["sampled_with"] = {name: x if isinstance(x, float) else repr(x) for name, x in changes.items()}
        return estimates

    def _across_atoms(self, quantile: Quantile, estimate: Estimate) -> Estimate:
        """A quantile on an atom has no density to go by.

        Its interval holds every atom that it may be (Woodruff 1952).
        """
        if estimate.stderr > 0:
            return estimate
        bounds = np.array(self.reading.planner.grids[quantile])
        shares = self.reading.intervals(self.reading.shares(quantile))
        low, high = (bounds[min(int((ends < quantile.p).sum()), len(bounds) - 1)] for ends in (shares.high, shares.low))
        return replace(estimate, low=min(float(low), estimate.value), high=max(float(high), estimate.value))

    def _differences(self) -> dict[str, Difference]:
        rows = {id(row): row for row in self.reading.choices.values()}.values()
        params = list(
            dict.fromkeys(
                p for row in rows for p, c in row.items() if c.method == "fd" and self.reading.planner.links[p]
            )
        )
        params = [param for param in params if self.study.asked and param in self.study.wanted_params]
        if not params or self.reading.outcome.interrupted:
            return {}
        if self.study.first_release:
            found = first_differences(self.reading, params, self.finding.means)
            spent = sum(difference.events for difference in found.values())
        else:
            found, spent = precise_differences(self.reading, params, self.finding.means, self.finding.began)
        self.details["difference_events"] = spent
        self.unmet |= difference_shortfalls(self.reading, found)
        return found

    def _gradients(self) -> dict[str, dict[str, Estimate]]:
        reading, planner, wanted = self.reading, self.reading.planner, set(self.study.wanted_params)
        by_difference, gradients, curved = self._differences(), {}, list[Target]()
        for i, name in enumerate(reading.names) if self.study.asked and planner.params else ():
            found, row = reading.slopes(name), {}
            for k, param in enumerate(planner.params):
                if param not in wanted:
                    continue
                method, reason = self._choice(name, param)
                if reading.unseen[i] or (method != "fd" and param in reading.unreached):
                    row[param] = Estimate(*UNKNOWN, method, "never observed")
                elif method == "fd" and param in by_difference:
                    difference = by_difference[param]
                    reason = f"{difference.labels[i]}; {reason}"
                    row[param] = self._take((name, param), difference.intervals, i, method, reason)
                    curved += [(name, param)] if difference.curved[i] else []
                elif method == "fd" and planner.links[param]:
                    row[param] = Estimate(*UNKNOWN, method, "interrupted")
                else:
                    row[param] = self._take((name, param), found, k, method, reason)
            gradients[name] = row
        self.warn(
            curved,
            "no step of the finite difference was short enough, so {} may be biased or may not exist: the output "
            "jumps, has a corner or does not settle near this value",
        )
        self.warn(
            [param for param in reading.unreached if param in wanted],
            "the run never drew from a law that {} enters, so it says nothing of the derivatives in it",
        )
        self._check_scores()
        return gradients

    def _choice(self, name: str, param: str) -> tuple[str, str]:
        """The method of a derivative, and why."""
        if not self.reading.choices:
            return "lr", "by reweighting"
        choice = self.reading.choices[name][param]
        reason = choice.reason or self.reading.planner.why_ipa
        if choice.method == "ipa" and self.reading.facts.carried_over:
            reason += "; the derivative carries over from cycle to cycle, so its interval is by batch means"
        return choice.method, reason

    def _check_scores(self) -> None:
        reading, memory = self.reading, self.reading.outcome.memory

        def shown(targets: list[tuple[str, str]]) -> list[tuple[str, str]]:
            seen = {name for name, unseen in zip(reading.names, reading.unseen, strict=True) if not unseen}
            return [(name, param) for name, param in targets if name in seen and param in self.study.wanted_params]

        cause = ""
        if memory and memory.cause and reading.window and reading.window.remembered >= reading.window.last:
            cause = f" (a draw lives on in {memory.cause} for about {roughly(memory.events)} events)"
        self.warn(
            shown(reading.short_windows),
            "the window of LR may be shorter than the model's memory, so {} may be biased"
            f'{cause}; run longer, or use gradient="fd"',
        )
        self.warn(
            shown(reading.dependent),
            "a draw made in one cycle bears on the next, so the claimed regenerations are none and {} is biased; "
            'use method="batch_means"',
        )
        if reading.window:
            self.details["window"] = reading.window.events

    def _overall(self, estimates: dict[str, Estimate]) -> dict[str, Estimate]:
        found = with_input_uncertainty(self.reading, self.finding.means, estimates)
        if found.shares:
            self.details["variance_shares"] = found.shares
        if found.events:
            self.details["uncertainty_events"] = found.events
        self.warn(
            found.unstable,
            "the data leave open that the system is unstable, so {} may lie far beyond its interval with input "
            "uncertainty; collect more data",
        )
        self.warn(
            found.rough,
            "the interval with input uncertainty of {} is rough: it rests on a gradient that is noisy, or that holds "
            "over only a part of what the data allow",
        )
        return found.estimates

    def _hessians(self) -> dict[str, dict[str, dict[str, Estimate]]]:
        hessians: dict[str, dict[str, dict[str, Estimate]]] = {}
        for i, name in enumerate(self.reading.names) if self.study.hessian and self.study.wanted_params else ():
            found, hessians[name] = self.reading.intervals(self.reading.hessian(name)), {}
            for k, (p, q) in enumerate(self.reading.planner.pairs()):
                estimate = (
                    Estimate(*UNKNOWN, "lr")
                    if self.reading.unseen[i]
                    else self._take((name, f"{p})d({q}"), found, k, "lr")
                )
                hessians[name].setdefault(p, {})[q] = hessians[name].setdefault(q, {})[p] = estimate
        return hessians

    def _mean_scores(self) -> dict[str, Estimate]:
        reading = self.reading
        if not reading.plan.scores:
            return {}
        series = reading.estimators.mean(reading.table.parts["scores"])
        found, far = reading.intervals(series, plain=True), reading.intervals(series, confidence=1 - 1e-7, plain=True)
        wrong = [
            c.param
            for i, c in enumerate(reading.plan.scores)
            if far.low[i] * far.high[i] > 0 and len(reading.table) >= 16
        ]
        self.warn(
            wrong,
            "the mean score of {} is not 0, so LR is biased: an outcome is too rare to have been drawn, a "
            "law's score is wrong, or its support moves",
        )
        return {channel.param: found.estimate(i, "lr") for i, channel in enumerate(reading.plan.scores)}

    def _check_weights(self) -> None:
        reading = self.reading
        if reading.point is None:
            if reading.planner.points is not None:
                self.details["effective_sample_size"] = float(reading.table.sizes.sum())
            return
        total, squares = reading.table.parts["weights"][:, :, reading.point].sum(axis=0)
        units = reading.table.sizes.sum()
        effective = self.details["effective_sample_size"] = float(total**2 / squares) if squares else 0.0
        if (
            reading.planner.points is None
        ):  # under importance sampling, most of the weight is rightly where little happens
            shares = reading.table.parts["weighted"][:, reading.point, 1:]
            with np.errstate(all="ignore"):
                lopsided = np.nan_to_num(np.abs(shares).max(axis=0) / np.abs(shares).sum(axis=0)).max() > 0.2
            if lopsided and len(shares) >= 32:
                self.warnings.append(
                    "a few weights carry the estimate, which cannot be trusted; sample closer to the model"
                )
        elif effective < max(min(FEWEST_EFFECTIVE, units / 2), units / 100) or self._weight_is_missing():
            self.warnings.append(
                f"the weights have degenerated (effective sample size {effective:,.0f} of {units:,.0f}), so these "
                "estimates cannot be trusted; run nearer to this point, at the heavier of the two loads"
            )
        elif reading.plan.units == CYCLES and effective < TRUSTED_SHARE * units:
            self.warnings.append(
                f"the weights are uneven (effective sample size {effective:,.0f} of {units:,.0f}); over long cycles "
                "their variance may be infinite, and these intervals too short. Run nearer to this point"
            )

    def _weight_is_missing(self) -> bool:
        """The weights have mean 1. A run that falls short has not seen the paths that carry the rest."""
        mean = self.reading.estimators.mean(self.reading.table.parts["weights"][:, 0, self.reading.point])
        return not 0.5 < mean.value[0] < 2 or abs(mean.value[0] - 1) > 5 * mean.stderr[0] + 1e-4

    def _check_rarities(self, unseen: list[str]) -> None:
        """What the run has seen too little of for any interval to reflect it."""
        reading, study = self.reading, self.study
        parts = {
            name: reading.stillness.still_parts(x) for name, x in reading.expressions.items() if name not in unseen
        }
        parts = {name: still for name, still in parts.items() if still and not quantiles_in([study.wanted[name]])}
        still = listed(part for names in parts.values() for part in names)
        self.warn(parts, f"the interval of {{}} leaves out what {still} would add, which was never seen to change")
        heavy = [name for name, law in declared(study.model).laws() if law._tail() <= NEEDED_MOMENT[study.steady]]
        self.warn(
            heavy,
            "the law of {} has so heavy a tail that the estimates may have no finite variance; the intervals are then "
            "too short, at any length of run",
        )
        path = reading.outcome.pilot or reading.outcome
        age, event = path.oldest
        if age > LONGEST_AGE * path.events > FEWEST_EFFECTIVE and not study.sample_with:
            self.warn(
                [event],
                f"a clock of {{}} has been running for {age / path.events:.0%} of the run, which is too short "
                "to show what that event does in the long run",
            )

    def _check_run(self) -> None:
        reading, outcome = self.reading, self.reading.outcome
        if outcome.interrupted:
            self.warnings.append("interrupted: these are the estimates so far")
        self.warnings += filter(None, [outcome.refusal, reading.facts.objection])
        if reading.facts.stalled:  # what follows would advise a longer run
            self.warnings.append(
                f"no clock was left running after {outcome.events:,} events, so the state stayed as it was and the "
                "intervals mean nothing; schedule an event again when it fires or, if the model ends, use ds.transient"
            )
            return
        if reading.facts.straddled and reading.plan.units == CYCLES and (reading.plan.scores or reading.plan.points):
            self.warn(
                [reading.facts.straddled],
                "{} reaches back across regenerations, so its LR and reweighted estimates may be biased",
            )
        unseen = [name for name, flag in zip(reading.names, reading.unseen, strict=True) if flag]
        self.warn(
            unseen,
            "never observed, or never seen to change, so there is no interval: {}; run longer, or see sample_with=",
        )
        self._check_rarities(unseen)
        self.warn(
            reading.drifting,
            "no steady state was reached: {} kept drifting. The system is unstable, or the run far too short",
        )
        self.warn(reading.coarse, "the grid of bounds is coarse around the quantile {}, so it may be a little biased")
        short = {target: factor for target, factor in self.short.items() if target not in reading.drifting}
        if short:
            self.warn(
                short,
                f"the run is too short to trust the interval of {{}}; make it about "
                f"{roughly(max(short.values()))} times longer",
            )
        if unmet := {} if outcome.interrupted else self.unmet:
            worst = max(unmet.values())
            remedy = (
                f"about {roughly(worst)} times the events are needed"
                if worst < 1e4
                else "if its true value is 0, give tolerance="
            )
            self.warn(unmet, f"the budget ran out before {{}} reached the precision; {remedy}")

    @np.errstate(over="ignore", invalid="ignore")  # an enormous output gets an infinite interval
    def result(self) -> Result:
        reading, study, outcome = self.reading, self.study, self.reading.outcome
        estimates, gradients, hessians, scores = (
            self._estimates(),
            self._gradients(),
            self._hessians(),
            self._mean_scores(),
        )
        overall = self._overall(estimates)
        self._check_weights()
        self._check_run()
        used = {key.output for key in reading.plan.keys}
        self.warnings += study.model._doubts(study.steady, lambda x: float(reading.value(x).value[0]), used)
        if reading.plan.units == BATCHES:
            self.details["warmup"] = reading.warmup
        if reading.plan.units != BATCHES or reading.method == "replications":
            count = (
                len(outcome.table)
                if study.steady and reading.plan.units != CYCLES
                else round(outcome.table.sizes.sum())
            )
            self.details["cycles" if reading.plan.units == CYCLES else "replications"] = count
        return Result(
            estimates=estimates,
            gradients=gradients,
            hessians=hessians,
            overall=overall,
            mean_scores=scores,
            warnings=self.warnings,
            params={**study.values, **reading.at},
            method=reading.method,
            reason=reading.reason,
            confidence=study.confidence,
            events=outcome.events,
            time=outcome.time if study.steady else float(outcome.table.parts["sums"][:, 0].sum()),
            engine=outcome.engine,
            seed=study.seed,
            details=self.details | outcome.details,
            versions=dict(versions()),
        )


def results(finding: Finding) -> list[Result]:
    return [Report(finding, reading).result() for reading in finding.readings()]
