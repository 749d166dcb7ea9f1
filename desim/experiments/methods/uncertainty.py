"""Intervals that include what the data leave uncertain about fitted laws (Glynn 1987, section 2).

The uncertainty of the fits is split into independent directions. Each output rises and falls by so much between the
ends of each direction's own interval, and these amounts add in squares. They come from further runs at those ends,
since a queue near saturation rises far more than it falls. Where a precise gradient shows the change to be small, it
stands in for the runs. The noise of either is added, and never taken off.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import compress
from typing import TYPE_CHECKING

import numpy as np

from ...analysis.controls import less_noise
from ...analysis.estimate import Estimate
from ...analysis.intervals import t_quantile
from ...errors import ModelError, SimulationError
from ...inputs.fitting import Fit
from ...kernel.traits import traits
from .neighbours import Neighbours, Point, length_of, pilot_length
from .protocol import Method

if TYPE_CHECKING:
    from ..reading import Reading
    from ..results.draft import Draft
    from ..study import Study

PILOT_FRACTION = 64
MARGIN, LEAST_GROWTH = 1.5, 3.0  # of runs that were too noisy
NOISY = 0.02  # the share of an output's variance that may be noise in the measured changes
FINE, CHEAP = 0.001, 16  # and the share that is aimed at, as far as runs of this fraction of the main one reach
ROUGH = 0.1  # and in a gradient, which has no longer form to fall back on
CLEAR = 10  # standard errors
LINEAR = 0.1  # a relative change up to which the gradient will do: near a pole it then falls short by a tenth


@dataclass
class Direction:
    """One standard deviation of a fit, in the logarithms of those parameters that must be positive."""

    fit: Fit
    shifts: dict[str, float]


@dataclass
class Changes:
    """Of the outputs, between the centre and the two ends of each direction: (directions, outputs)."""

    above: np.ndarray
    below: np.ndarray
    noise: np.ndarray  # the variance of either
    farthest: np.ndarray | float = 0.0  # the changes at the two ends of the direction that matters most
    astray: np.ndarray | bool = False  # outputs that have no steady state at some end

    def variances(self, reach: float) -> np.ndarray:
        """From the slope at the centre. Near a pole that is the harmonic mean of the slopes to the two ends."""
        up, down = np.abs(self.above), np.abs(self.below)
        is_clear = (self.above * self.below < 0) & (np.minimum(up, down) ** 2 > CLEAR**2 * self.noise)
        harmonic = 2 * up * down / np.where(is_clear, up + down, 1.0)
        return (np.where(is_clear, harmonic, (self.above - self.below) / 2) ** 2 + self.noise) / reach**2

    def extent(self, sign: int) -> np.ndarray:
        each = np.fmax(np.fmax(sign * self.above, sign * self.below), 0.0)
        apart = np.sqrt((each**2 + self.noise).sum(axis=0))
        return np.maximum(apart, np.max(np.atleast_2d(sign * self.farthest), axis=0))


class Uncertainty:
    def __init__(self, reading: Reading, estimates: dict[str, Estimate]) -> None:
        self.reading, self.study = reading, reading.study
        self.centre = {**self.study.values, **reading.at}
        self.size = np.abs([estimate.value for estimate in estimates.values()])
        self.own = np.array([estimate.stderr for estimate in estimates.values()]) ** 2
        freedom = min(fit.size - len(fit.params) for fit in self.study.fits)
        self.reach = float(t_quantile((1 + self.study.confidence) / 2, freedom))
        self.runs = Neighbours(reading, pilot_length(reading, length_of(reading), PILOT_FRACTION), self.study.fitted)
        names = [name for fit in self.study.fits for name in fit.params if name in self.centre]
        self.positive = {p for p in names if self.centre[p] > 0 and not self.runs.allows([{p: -self.centre[p]}])}
        self.directions = [direction for fit in self.study.fits for direction in self._directions(fit)]
        self.events = 0

    def _directions(self, fit: Fit) -> list[Direction]:
        used = [k for k, name in enumerate(fit.params) if name in self.centre]
        names = [list(fit.params)[k] for k in used]
        scales = np.array([self._scale(name) for name in names])
        variances, axes = np.linalg.eigh(fit.covariance[np.ix_(used, used)] / np.outer(scales, scales))
        shifts = axes * np.sqrt(np.maximum(variances, 0.0))
        return [Direction(fit, dict(zip(names, column.tolist(), strict=True))) for column in shifts.T]

    def _scale(self, param: str) -> float:
        return self.centre[param] if param in self.positive else 1.0

    def _end(self, weights: np.ndarray) -> tuple[Point, float]:
        """The point so many reaches along each direction, or as near as the laws allow; and how near that is."""
        shifts: dict[str, float] = {}
        for direction, weight in zip(self.directions, weights.tolist(), strict=True):
            for param, shift in direction.shifts.items() if weight else ():
                shifts[param] = shifts.get(param, 0.0) + weight * self.reach * shift
        share = 1.0
        while True:
            point = {
                p: self.centre[p] * math.exp(share * x) if p in self.positive else self.centre[p] + share * x
                for p, x in shifts.items()
            }
            if share < 1e-6 or self.runs.allows([point]):
                return point, share
            share /= 2

    def _is_refused(self, point: Point) -> bool:
        try:
            traits(self.runs.model_at(point)).check(self.study.steady)
        except ModelError:
            return True
        return False

    def _measured(self, weights: np.ndarray) -> Changes:
        """For each row of weights."""
        ends = [[self._end(sign * row) for sign in (1, -1)] for row in weights]
        self.runs.run([{}, *(point for pair in ends for point, _ in pair)])
        moves, noise = np.zeros((2, len(ends), len(self.size))), np.zeros((len(ends), len(self.size)))
        astray = np.zeros(len(self.size), bool)
        for k, pair in enumerate(ends):
            for side, (point, share) in enumerate(pair):
                (centre, end), drifts = self.runs.paired([{}, point])
                quiet_centre, quiet_end = self.runs.controlled(1.0).paired([{}, point])[0]
                plain = end - centre
                change = self.runs.intervals(less_noise(plain, plain - (quiet_end - quiet_centre)) * (1 / share))
                moves[side, k] = change.value
                noise[k] += np.nan_to_num(change.stderr) ** 2 / 2
                astray |= drifts | (self._is_refused(point) & (np.abs(change.value) > LINEAR * self.size))
        return Changes(moves[0], moves[1], noise, astray=astray)

    def _excess_noise(self, changes: Changes, share: float) -> np.ndarray:
        """For each output, the noise in its changes, over what is allowed."""
        allowed = share * (self.own + changes.variances(self.reach).sum(axis=0))
        with np.errstate(all="ignore"):
            return np.nan_to_num(changes.noise.sum(axis=0) / self.reach**2 / allowed)

    def _relative(self, changes: Changes) -> np.ndarray:
        with np.errstate(all="ignore"):
            relative = np.fmax(changes.extent(1), changes.extent(-1)) / self.size
        return np.where(np.isfinite(relative + self.own), relative, 0.0)

    def _growth(self, changes: Changes, longest: int) -> float:
        """How many times longer the runs should be."""
        needed, wished = (float(self._excess_noise(changes, share).max()) for share in (NOISY, FINE))
        cheap = longest / CHEAP / self.runs.length
        return MARGIN * needed if needed > 1 else min(wished, cheap) if cheap > LEAST_GROWTH else 0.0

    def _by_runs(self) -> Changes:
        changes = self._measured(np.eye(len(self.directions)))
        longest = length_of(self.reading)
        while self.runs.length < longest and (growth := self._growth(changes, longest)) > 1:
            length = max(growth, LEAST_GROWTH) * self.runs.length
            self.events += self.runs.events
            self.runs = Neighbours(self.reading, int(length) if 2 * length < longest else longest, self.study.fitted)
            changes = self._measured(np.eye(len(self.directions)))
        relative = self._relative(changes)
        steepest = (changes.above - changes.below)[:, relative.argmax()]
        if len(self.directions) > 1 and relative.max() > 2 * LINEAR and steepest.any():  # together they may saturate
            joint = self._measured(steepest[None] / np.linalg.norm(steepest))
            changes.farthest = np.concatenate([joint.above, joint.below])
            changes.astray |= joint.astray
        return changes

    def _by_gradient(self) -> tuple[Changes, np.ndarray]:
        """And for each output, whether the gradient will not do."""
        reading, params = self.reading, self.study.params_followed
        axes = np.array([[d.shifts.get(p, 0.0) * self._scale(p) for d in self.directions] for p in params]) * self.reach
        moves, noise = np.zeros((2, len(self.directions), len(self.size)))
        doubted = np.zeros(len(self.size), bool)
        for i, name in enumerate(reading.names):
            found = reading.intervals(reading.gradient(name).series.combined(axes), derivative=True)
            moves[:, i], noise[:, i] = found.value, found.stderr**2
            methods = {reading.choices[name][p].method for p in self.study.fitted}
            doubted[i] = (found.shortfall > 1).any() or (bool(methods - {"ipa"}) and not self.study.weighs)
        changes = Changes(moves, -moves, noise)
        return changes, (
            doubted | (self._excess_noise(changes, ROUGH) > 1) | (self._relative(changes) > LINEAR)
        ) & ~reading.unseen

    def _changes(self) -> tuple[Changes | None, np.ndarray]:
        """And for each output, whether they come from a gradient that will not do."""
        study, fine = self.study, np.zeros(len(self.size), bool)
        can_run = not (study.is_reweighted or self.reading.outcome.interrupted or traits(study.model).self_weighted)
        has_gradient = set(study.fitted) <= set(study.params_followed) and study.headlines is None
        changes, rough = self._by_gradient() if has_gradient else (None, ~fine)
        return (self._by_runs(), fine) if rough.any() and can_run else (changes, rough)

    def add_to(self, draft: Draft) -> None:
        changes, rough = self._changes()
        if changes is None:
            return
        variances, above, below = changes.variances(self.reach), changes.extent(1), changes.extent(-1)
        shares = draft.details["variance_shares"] = {}
        for i, (name, estimate) in enumerate(draft.estimates.items()):
            parts = {"simulation": float(self.own[i])}
            for direction, variance in zip(self.directions, variances[:, i].tolist(), strict=True):
                parts[direction.fit.name] = parts.get(direction.fit.name, 0.0) + variance
            total = sum(parts.values())
            shares[name] = {source: part / total if total else 0.0 for source, part in parts.items()}
            low = estimate.value - math.hypot(estimate.value - estimate.low, below[i])
            high = estimate.value + math.hypot(estimate.high - estimate.value, above[i])
            split = ", ".join(f"{source} {share:.0%}" for source, share in shares[name].items()) if total > 0 else ""
            draft.overall[name] = Estimate(estimate.value, math.sqrt(total), low, high, estimate.method, split)
        if events := self.events + self.runs.events:
            draft.details["uncertainty_events"] = events
        draft.warn(
            compress(draft.estimates, np.broadcast_to(changes.astray, len(above))),
            "the data leave open that the system is unstable, so {} may lie far beyond its interval with input "
            "uncertainty; collect more data",
        )
        draft.warn(
            compress(draft.estimates, rough),
            "the interval with input uncertainty of {} is rough: it rests on a gradient that is noisy, or that holds "
            "over only a part of what the data allow",
        )


@dataclass(frozen=True)
class InputUncertainty(Method):
    name = "input uncertainty"

    def prepare(self, study: Study) -> Method | None:
        return self if study.fitted else None

    def report(self, reading: Reading, draft: Draft) -> None:
        try:
            Uncertainty(reading, draft.estimates).add_to(draft)
        except SimulationError as error:
            raise SimulationError(f"at other values that the data of a fitted law allow: {error}") from None
