"""From a reading to a Result, with a warning for everything that could make a number wrong."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..analysis.estimate import Estimate
from ..analysis.series import Series
from ..inputs.comparing import first_infinite_moment
from ..kernel.model import declared
from ..kernel.outputs import Quantile
from ..kernel.traits import traits
from .driver import Finding
from .estimators import Estimator
from .methods.gains import gains
from .quantiles import quantiles_in, shares_for
from .reading import Reading
from .results.draft import Draft, Target, listed, unknown
from .results.result import Result, versions
from .running.plan import BATCHES, CYCLES

NEEDED_MOMENT = {True: 4, False: 2}  # for a finite variance: of a queue's mean wait, and of a plain mean
LONGEST_AGE, LEAST_AGE = 0.1, 100  # of a clock: as a share of the run, and in events


def _across_atoms(reading: Reading, quantile: Quantile, estimate: Estimate) -> Estimate:
    """A quantile on an atom has no density to go by. Its interval holds every atom that it may be (Woodruff 1952)."""
    bounds = reading.grids[quantile]
    shares = reading.intervals(Series.beside([reading.value(x) for x in shares_for(quantile, reading.grids)]))
    low, high = (bounds[min(int((ends < quantile.p).sum()), len(bounds) - 1)] for ends in (shares.high, shares.low))
    return replace(estimate, low=min(low, estimate.value), high=max(high, estimate.value))


def _add_estimates(reading: Reading, draft: Draft) -> None:
    found = reading.intervals(reading.values)
    for i, (name, expression) in enumerate(reading.study.wanted.items()):
        if reading.unseen[i]:
            draft.estimates[name] = unknown(reading.method, "never observed", float(found.value[i]))
            continue
        estimate = draft.take(name, found, i, reading.method)
        is_atom = isinstance(expression, Quantile) and not estimate.stderr > 0
        draft.estimates[name] = _across_atoms(reading, expression, estimate) if is_atom else estimate  # type: ignore[arg-type]
    if gain := gains(reading, found.stderr):
        draft.details["gain"] = gain


def _add_gradients(reading: Reading, draft: Draft) -> None:
    study, unreached = reading.study, dict[Target, None]()
    doubted: dict[str, list[Target]] = {}
    for i, name in enumerate(reading.names) if study.asked else ():
        if not (study.wanted_params and study.differentiates(name)):
            continue
        row = draft.gradients[name] = {}
        found, gradient = reading.slopes(name), reading.gradient(name)
        for k, param in enumerate(study.wanted_params):
            choice = reading.choices[name][param]
            if reading.unseen[i] or gradient.unreached[k] or choice.later:
                row[param] = unknown(choice.method, "never observed")
                unreached |= {param: None} if gradient.unreached[k] else {}
                continue
            row[param] = draft.take((name, param), found, k, choice.method, choice.reason or gradient.reason)
            for doubt in (doubt for doubt in gradient.doubts if doubt.params[k]):
                doubted.setdefault(doubt.message, []).append((name, param))
    draft.warn(unreached, "the run never drew from a law that {} enters, so it says nothing of the derivatives in it")
    for message, targets in doubted.items():
        draft.warn(targets, message)


def _warn_of_rarities(reading: Reading, draft: Draft) -> None:
    """What the run has seen too little of for any interval to reflect it."""
    study = reading.study
    unseen = [name for name, flag in zip(reading.names, reading.unseen, strict=True) if flag]
    draft.warn(
        unseen, "never observed, or never seen to change, so there is no interval: {}; run longer, or see sample_with="
    )
    formulas = {name: x for name, x in study.wanted.items() if name not in unseen and not quantiles_in([x])}
    parts = {name: still for name, x in formulas.items() if (still := reading.stillness.still_parts(x))}
    still_names = listed(part for names in parts.values() for part in names)
    draft.warn(parts, f"the interval of {{}} leaves out what {still_names} would add, which was never seen to change")
    draft.warn(
        [
            name
            for name, law in declared(study.model).laws()
            if first_infinite_moment(law) <= NEEDED_MOMENT[study.steady]
        ],
        "the law of {} has so heavy a tail that the estimates may have no finite variance; the intervals are then "
        "too short, at any length of run",
    )
    path = reading.outcome.pilot or reading.outcome
    age, event = path.oldest
    if age > LONGEST_AGE * path.events > LEAST_AGE and not study.sample_with:
        draft.warn(
            [event],
            f"a clock of {{}} has been running for {age / path.events:.0%} of the run, which is too short to show what "
            "that event does in the long run",
        )


def _warn_of_run(reading: Reading, draft: Draft) -> None:
    outcome, seen = reading.outcome, reading.facts.seen
    if outcome.interrupted:
        draft.warnings.append("interrupted: these are the estimates so far")
    draft.warnings += filter(None, [outcome.refusal, seen.objection])
    if seen.stalled:  # what follows would advise a longer run
        draft.warnings.append(
            f"no clock was left running after {outcome.events:,} events, so the state stayed as it was and the "
            "intervals mean nothing; schedule an event again when it fires or, if the model ends, use ds.transient"
        )
        return
    _warn_of_rarities(reading, draft)
    draft.warn(reading.coarse, "the grid of bounds is coarse around the quantile {}, so it may be a little biased")
    draft.warn_of_length(reading.drifting, outcome.interrupted)


def _extent(reading: Reading) -> dict[str, float]:
    table, units = reading.outcome.table, reading.plan.units
    if units != BATCHES:
        return {"cycles" if units == CYCLES else "replications": round(table.units)}
    return {"warmup": reading.warmup} | ({"replications": len(table)} if reading.method == "replications" else {})


@np.errstate(over="ignore", invalid="ignore")  # an enormous output gets an infinite interval
def report(finding: Finding, reading: Reading) -> Result:
    study, outcome = reading.study, reading.outcome
    draft = Draft(list(study.warnings), unmet=dict(finding.unmet))
    _add_estimates(reading, draft)
    _add_gradients(reading, draft)
    for method in reading.plan.methods:
        method.report(reading, draft)
    _warn_of_run(reading, draft)
    if finding.further.piloted:
        draft.details["pilot_events"] = finding.further.piloted
    used = {key.output for key in reading.plan.keys}
    draft.warnings += traits(study.model).doubts(study.steady, Estimator(reading.table, outcome.columns).number, used)
    return Result(
        estimates=draft.estimates,
        gradients=draft.gradients,
        effects=draft.effects,
        hessians=draft.hessians,
        overall=draft.overall,
        mean_scores=draft.mean_scores,
        warnings=list(dict.fromkeys(draft.warnings)),
        params={**study.values, **reading.at},
        method=reading.method,
        reason=reading.reason,
        confidence=study.confidence,
        events=outcome.events,
        time=outcome.time if study.steady else float(outcome.table.totals[:, 0].sum()),
        engine=outcome.engine,
        seed=study.seed,
        details=draft.details | _extent(reading) | outcome.details,
        versions=dict(versions()),
    )


def results(finding: Finding) -> list[Result]:
    return [report(finding, reading) for reading in finding.readings()]
