"""LR against finite differences: pilots measure the variance of each, and the work is shared out accordingly.

Work is counted in events of a finite difference's runs, and never by the clock, so a seed repeats the choice.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...analysis import allocation
from ...analysis.intervals import t_quantile
from ...errors import GradientError
from ..precision import allowed_width
from ..running.facts import Learnt
from ..running.plan import BATCHES, CYCLES
from .neighbours import Neighbours
from .steps import LONGEST_SHARE, UNTESTED, Trial

if TYPE_CHECKING:
    from ..piloting import Pilots
    from ..reading import Reading

LR_SHARE, LR_PILOT = 1 / 32, (1 << 16, 1 << 19)  # of the run; and its events at least and at most
FD_SHARE, FD_PILOT = 1 / 8, (1 << 13, 1 << 17)  # for all of its runs together; and the events of each
MOST_SHARE = 0.7  # of the run, beyond which they would cost more than a better choice is likely to save
FEWEST_REPLICATIONS = 24
FIRST_STEP = 0.04  # of the parameter
RUNS, RICHARDSON = 2.5, 1.4  # what the tested formula takes of its length; and its variance over the plain one's
MAIN_COST, COST_A_PATH = 1.2, 0.03  # of an event of the main run, and what each derivative by IPA adds to that
PILOT_MEMORIES, RUN_MEMORIES = 3, 48  # the length of a run, in windows of LR or in cycles
SHORTEST = 1 << 16  # events
MOST_WORK = 4.0  # of the differences, in main runs
BESIDE_MAIN = (0.25, 1.5)  # the same where some derivative relies on the main run, as its controls have gained
# What other derivatives lose by a parameter's differences counts for less than its own gain, and only so many of them
# count for each contested one. Otherwise one derivative could be left far behind for the sake of many precise ones.
OTHERS_SAY, MOST_OTHERS = 0.6, 5
SLIGHT = 0.2  # a weight that is not worth its method
DOUBTED = 4.0  # on the variance of LR, if the pilot was too short for its window


class Entry(NamedTuple):
    """The differences that one parameter is to get. Arrays and weights are for each output."""

    step: float
    length: int  # in events or in replications
    controls: np.ndarray  # see Neighbours
    weights: dict[str, float]  # against LR; one that is left out has 0


@dataclass(frozen=True, eq=False)
class Verdict:
    entries: dict[str, Entry] = field(default_factory=dict)
    # LR's variance over that of differences for the same work, as a mean over the outputs that are served alike
    ratios: dict[tuple[str, str], float] = field(default_factory=dict)
    memory: float = 0.0  # in events


@dataclass(frozen=True)
class ContestFacts(Learnt):
    verdict: Verdict | None = None


class Measured(NamedTuple):
    step: float
    controls: np.ndarray
    variance: np.ndarray  # times the work, in events; infinite where the pilot cannot vouch for it
    slope: np.ndarray


def _memory(reading: Reading) -> float:
    if reading.plan.units == CYCLES:
        return reading.outcome.events / max(reading.outcome.table.units, 1)
    windows = (method.memory(reading) for method in reading.plan.methods)
    return max(windows) if reading.plan.units == BATCHES else 0.0


def _is_central(trial: Trial) -> bool:
    return trial.stencil is UNTESTED[0]


def _best_controls(runs: Neighbours, param: str, step: float) -> np.ndarray:
    """Controls that are right for each run may still add to a difference that is next to nothing."""
    raw = Trial(runs.controlled(0.0), param, step, UNTESTED).series
    taken = (raw - Trial(runs.controlled(1.0), param, step, UNTESTED).series).errors
    weights = (raw.errors * taken).sum(axis=0) / np.maximum((taken**2).sum(axis=0), 1e-300)
    return np.where(weights > SLIGHT, np.minimum(weights, 1.0), 0.0)


def _measure(runs: Neighbours, param: str, among: np.ndarray, events: float, shrinkage: float) -> Measured | None:
    """Over a step that suits most of the outputs `among`. The variance is taken to fall as 1 / step."""
    scale = abs(runs.study.values[param]) or 1.0
    trial = Trial(runs, param, FIRST_STEP * scale, UNTESTED)
    if trial.is_gross()[among].mean() > 1 / 4:
        trial = Trial(runs, param, trial.step / 4, UNTESTED)
    if not _is_central(trial):
        return None
    controls = _best_controls(runs, param, trial.step)
    trial = Trial(runs.controlled(controls), param, trial.step, UNTESTED)
    growth = float(np.quantile(np.clip(trial.growth(shrinkage)[among], 0.25, 4.0), 0.25))
    step = float(f"{min(trial.step * growth, LONGEST_SHARE * scale):.2g}")
    if not runs.allows({param: runs.study.values[param] + k * step} for k in (-2, 2)):
        step = trial.step / 2
    squares = trial.series.errors**2
    few = np.nan_to_num((squares**2).sum(axis=0) / squares.sum(axis=0) ** 2)  # one over the rows that carry it
    variance = trial.with_bias().stderr ** 2 * (1 + 4 * few) * events * RUNS * RICHARDSON * trial.step / step
    return Measured(step, controls, np.where(among & (variance > 0) & ~trial.is_gross(), variance, np.inf), trial.slope)


class Contest:
    def __init__(self, pilots: Pilots) -> None:
        self.pilots, self.study = pilots, pilots.study
        choices, study = pilots.planner.plan(pilots.facts)[1], pilots.study
        scored = [["lr" in choices[name][p].channels for p in study.wanted_params] for name in study.wanted]
        self.is_scored = np.array(scored, bool).reshape(len(study.wanted), -1)
        self.columns = np.flatnonzero(self.is_scored.any(axis=0))
        self.params = [study.wanted_params[k] for k in self.columns]
        paths = sum(len(method.channels) for method in pilots.plan.methods if method.name == "ipa")
        self.work = pilots.events * (MAIN_COST + COST_A_PATH * paths)

    def _length(self, events: float) -> int:
        if self.study.steady:
            return int(events)
        return 2 * math.ceil(max(events / self.pilots.unit, FEWEST_REPLICATIONS) / 2)

    def _in_main(self, reading: Reading) -> tuple[np.ndarray, np.ndarray]:
        """The variance of each derivative in the main run, NaN if it has none; and what tuning has gained for it."""
        study, shape = self.study, self.is_scored.shape
        variances, gains = np.full(shape, np.nan), np.ones(shape)
        for i, name in enumerate(reading.names):
            if reading.unseen[i] or not study.differentiates(name):
                continue
            gradient = reading.gradient(name)
            forms = gradient.series, gradient.unfitted, reading.gradient_by(name, "ipa", "lr").series
            own, unfitted, raw = (reading.intervals(series, derivative=True).stderr ** 2 for series in forms)
            for k, param in enumerate(study.wanted_params):
                choice = reading.choices[name][param]
                if choice.channels and not choice.later and own[k] > 0:
                    tuned = min(own[k], unfitted[k] * self.pilots.left.get((name, param), 1.0))
                    variances[i, k] = tuned * (DOUBTED if gradient.is_doubted(k) else 1.0)
                    gains[i, k] = raw[k] / tuned
        return variances * max(reading.outcome.events, reading.outcome.table.units) / self.pilots.events, gains

    def hold(self) -> Verdict | None:
        pilots = self.pilots
        if not self.params:
            return None
        each = float(np.clip(FD_SHARE * pilots.events / (2 * len(self.params)), *FD_PILOT))
        if not self._affords(each):
            return None
        events = self._length(np.clip(LR_SHARE * pilots.events, *LR_PILOT)) * pilots.unit
        reading = pilots.rehearsal or pilots.rehearse(pilots.facts, events)
        variances, gains = self._in_main(reading)
        memory = _memory(reading)
        each = max(each, PILOT_MEMORIES * memory)
        if reading.drifting or not self._affords(each):
            return None
        measured = self._differences(reading, self._length(each), self.is_scored & ~np.isnan(variances), memory)
        return self._verdict(reading, variances, gains, measured, memory) if measured else None

    def _affords(self, events: float) -> bool:
        return 2 * len(self.params) * self._length(events) * self.pilots.unit <= MOST_SHARE * self.pilots.events

    def _differences(self, reading: Reading, length: int, among: np.ndarray, memory: float) -> dict[int, Measured]:
        """By the place of the parameter."""
        runs = Neighbours(reading, length, self.params, self.pilots.fresh_streams(), memory)
        events, found = length * self.pilots.unit, {}
        shrinkage = math.sqrt(events / (self.pilots.events * min(1.0, MOST_WORK / RUNS / len(self.params))))
        try:
            for k, param in zip(self.columns.tolist(), self.params, strict=True):
                with np.errstate(all="ignore"), suppress(GradientError):
                    if among[:, k].any() and (measured := _measure(runs, param, among[:, k], events, shrinkage)):
                        found[k] = measured
        finally:
            self.pilots.spent += runs.events
        return found

    def _for_a_length(
        self, a: np.ndarray, b: np.ndarray, columns: list[int], variances: np.ndarray, gains: np.ndarray, least: float
    ) -> np.ndarray:
        """No derivative that relies on the main run may be left worse off than with no tuning, or far behind."""
        own = float(np.isfinite(b).sum() / b.shape[1])
        served = own + OTHERS_SAY * min(float((~np.isnan(variances)).sum()) - own, MOST_OTHERS * own * b.shape[1])
        ends = least, RUNS * self.pilots.events / self.work
        work = allocation.for_a_length(a, b, served, ends, MOST_WORK)
        relies = ~np.isnan(variances)
        relies[:, columns] &= allocation.shares(a, b, work) < 1 / 2
        mostly = np.flatnonzero(2 * relies.sum(axis=0) > (~np.isnan(variances)).sum(axis=0))
        if not len(mostly):
            return work
        gain = min(np.exp(np.log(gains[relies[:, k], k]).mean()) for k in mostly)
        return allocation.for_a_length(a, b, served, ends, float(np.clip(gain - 1, *BESIDE_MAIN)))

    def _for_a_precision(
        self, reading: Reading, a: np.ndarray, b: np.ndarray, measured: dict[int, Measured], least: float
    ) -> np.ndarray:
        study, z = self.study, float(t_quantile((1 + self.study.confidence) / 2, np.inf))
        allowed = (
            np.array(
                [
                    [allowed_width(reading, i, study.wanted_params[k], x.slope[i]) / z for k, x in measured.items()]
                    for i in range(len(reading.names))
                ]
            )
            ** 2
        )
        values = (
            np.array([allowed_width(reading, i, None, value) / z for i, value in enumerate(reading.values.value)]) ** 2
        )
        own = (
            reading.intervals(reading.values).stderr ** 2
            * max(reading.outcome.events, reading.outcome.table.units)
            / self.pilots.events
        )
        with np.errstate(all="ignore"):
            alone = np.nan_to_num(np.where(np.isfinite(b), a, 0.0) / allowed).max(axis=0)
            further = np.nan_to_num(np.where(np.isfinite(b), b, 0.0) / allowed).max(axis=0)
            needed = float(np.nan_to_num(own / values).max())
        chosen = allocation.for_a_precision(alone, np.maximum(further, least), needed)
        return np.where(chosen, np.clip(further, least, max(least, RUNS)), 0.0)

    def _verdict(
        self, reading: Reading, variances: np.ndarray, gains: np.ndarray, measured: dict[int, Measured], memory: float
    ) -> Verdict:
        study, columns = self.study, list(measured)
        b = np.stack([x.variance for x in measured.values()], axis=1) / self.work
        a = np.where(np.isfinite(b), variances[:, columns], 1.0)
        shortest = 4 * self._length(max(SHORTEST, RUN_MEMORIES * memory) / 4) * self.pilots.unit
        least = RUNS * min(shortest, self.pilots.events) / self.work
        if study.sequential:
            work = self._for_a_precision(reading, a, b, measured, least)
            weights = ((work > 0) & np.isfinite(b)).astype(float)
        else:
            work = self._for_a_length(a, b, columns, variances, gains, least)
            weights = allocation.shares(a, b, work)
            weights = np.where((np.abs(weights - 0.5) > 0.5 - SLIGHT) | (not study.mixes), weights.round(), weights)
        verdict = Verdict(memory=memory)
        for j, (k, x) in enumerate(measured.items()):
            param, known = study.wanted_params[k], np.isfinite(b[:, j])
            for alike in (known & (weights[:, j] > 1 / 2), known & (weights[:, j] <= 1 / 2)):
                ratio = float(np.exp(np.log(a[alike, j] / b[alike, j]).sum() / max(alike.sum(), 1)))
                verdict.ratios.update({(reading.names[i], param): ratio for i in np.flatnonzero(alike)})
            if own := {reading.names[i]: float(weights[i, j]) for i in np.flatnonzero(weights[:, j])}:
                verdict.entries[param] = Entry(x.step, self._length(work[j] * self.work / RUNS), x.controls, own)
        return verdict
