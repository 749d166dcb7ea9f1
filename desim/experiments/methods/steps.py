"""The step of a finite difference.

Richardson's formula rests on the output being close to a parabola over its five points, and the third and fourth
differences test that. Where they show more than noise, the step is shortened; what they still show goes into
the interval.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...analysis.intervals import Intervals
from ...analysis.series import Series
from ...errors import GradientError, ModelError, SimulationError
from .neighbours import Neighbours, Point, length_of, pilot_length

if TYPE_CHECKING:
    from ..reading import Reading

Weights = Mapping[int, float]  # by the number of steps from the parameter's value


class Stencil(NamedTuple):
    name: str
    slope: Weights
    cubic: Weights | None = None  # the bias that `slope` has removed
    corner: Weights | None = None  # 0 on a parabola; at a corner, a quarter of the change of slope

    def mirrored(self) -> Stencil:
        parts = (weights and {-k: -weight for k, weight in weights.items()} for weights in self[1:])
        return Stencil(self.name, *parts)  # type: ignore[arg-type]


CENTRAL = Stencil(
    "central",
    {-2: 1 / 12, -1: -8 / 12, 1: 8 / 12, 2: -1 / 12},
    cubic={-2: -1 / 12, -1: 2 / 12, 1: -2 / 12, 2: 1 / 12},
    corner={-2: 1 / 8, -1: -4 / 8, 0: 6 / 8, 1: -4 / 8, 2: 1 / 8},
)
FORWARD = Stencil(
    "one-sided", {0: -19 / 12, 1: 2.0, 3: -8 / 12, 4: 3 / 12}, corner={0: -1 / 4, 1: 1 / 2, 3: -1 / 2, 4: 1 / 4}
)
TESTED = (CENTRAL, FORWARD, FORWARD.mirrored())
PLAIN_FORWARD = Stencil("one-sided", {0: -1.5, 1: 2.0, 2: -0.5})
UNTESTED = (Stencil("central", {-1: -0.5, 1: 0.5}), PLAIN_FORWARD, PLAIN_FORWARD.mirrored())

PILOT_FRACTION = 16
NOISE = 2.5  # standard errors of a misfit that are put down to chance
LONGEST_SHARE = 0.1  # of the parameter, for a step, unless the outputs hardly feel it
LARGEST_CHANGE = 0.2  # of an output over a step. Near a pole, the worst case in queues, the bias is then 0.6%
GROSS, NEGLIGIBLE = 0.05, 1e-4  # a misfit, as a share of the slope
WORTHWHILE = 1.4  # a growth of the step: it halves the variance
UNFELT = 0.02  # the variance of a difference, as a share of the output's own
MOST_CUTS, MOST_HALVINGS, MOST_LEAPS = 10, 6, 6  # by four in the pilot, by two in the run, and up by eight


@dataclass
class Difference:
    """The derivative of every output in one parameter."""

    series: Series
    intervals: Intervals
    labels: list[str]
    curved: np.ndarray  # where no step passed the test
    step: float  # the shortest
    events: int = 0


class Trial:
    """The outputs' slopes over one step."""

    def __init__(self, runs: Neighbours, param: str, step: float, stencils: tuple[Stencil, ...] = TESTED) -> None:
        self.stencil, self.step, points = _fitting(runs, param, step, stencils)
        outputs, self.astray = runs.paired(list(points.values()))
        self.at = dict(zip(points, outputs, strict=True))
        self.series = self._weighed(self.stencil.slope)
        self.found = runs.intervals(self.series)
        self.slope, self.error = np.abs(self.found.value), self.found.stderr
        self.centre = runs.intervals(self.at[0])
        cubic = self._beyond_noise(runs, self.stencil.cubic)
        with np.errstate(all="ignore"):  # near a pole, the bias that remains is 4 cubic^2 / slope; this is twice that
            remaining = cubic * np.fmin(8 * cubic / self.slope, 0.5)
        self.misfit = remaining + self._beyond_noise(runs, self.stencil.corner)
        self.rounding = 1e-12 * np.abs(self.centre.value) / self.step
        self.still = (self.slope <= self.rounding) & (self.error <= self.rounding)
        self.astray |= np.isnan(self.slope) & ~np.isnan(self.centre.value)
        self._units = runs.length

    def _weighed(self, weights: Weights) -> Series:
        terms = [self.at[k] * (weight / self.step) for k, weight in weights.items()]
        return sum(terms[1:], terms[0])

    def _beyond_noise(self, runs: Neighbours, weights: Weights | None) -> np.ndarray:
        if weights is None:
            return np.zeros(len(self.slope))
        found = runs.intervals(self._weighed(weights))
        return np.fmax(np.abs(found.value) - NOISE * found.stderr, 0.0)

    @property
    def label(self) -> str:
        return f"{self.stencil.name} difference with step {self.step:.2g}"

    def is_gross(self) -> np.ndarray:
        """Where the step is plainly too long."""
        size = np.fmax(np.abs(self.centre.value), 10 * self.centre.stderr)
        leaps = (self.step * (self.slope - NOISE * self.error) > 1.5 * LARGEST_CHANGE * size) & (size > 0)
        return self.astray | leaps | (self.misfit > GROSS * self.slope + self.rounding)

    def is_biased(self) -> np.ndarray:
        """Where a shorter step would give a better interval."""
        return self.astray | (self.misfit > np.fmax(self.error / 2, NEGLIGIBLE * self.slope) + self.rounding)

    def is_unfelt(self) -> np.ndarray:
        """Where the step changes next to nothing, so that the slope rests on a few paths or on none."""
        slight = (self.step * self.error) ** 2 < UNFELT * self.centre.stderr**2
        return slight & (self.still | (self.error > self.slope / 20))

    def growth(self, shrinkage: float) -> np.ndarray:
        """By how much a longer step would pay, in a run whose errors are `shrinkage` times these.

        Where the paths drift apart the error falls as 1 / step, while near a pole the misfit is three times the cube
        of the output's relative change.
        """
        with np.errstate(all="ignore"):
            bound = self.slope + self.error
            change = self.step * bound / np.abs(self.centre.value)
            balanced = (shrinkage * self.error / bound / (6 * change**3)) ** 0.25
            return np.where(self.still, np.inf, np.nan_to_num(np.fmin(balanced, LARGEST_CHANGE / change), nan=np.inf))

    def with_bias(self, found: Intervals | None = None) -> Intervals:
        """Where no path felt the step, the next one might have: that bounds the slope, and does not make it 0."""
        found = found or self.found
        one_path = np.nan_to_num(self.centre.stderr) / math.sqrt(self._units) / self.step
        unknown = np.where(self.still, one_path, np.where(self.misfit > self.rounding, self.misfit, 0.0))
        reach = np.where(self.still, 3, 2) * unknown  # three for none seen, at 95%
        return Intervals(
            found.value, np.hypot(found.stderr, unknown), found.low - reach, found.high + reach, found.shortfall
        )


def _fitting(
    runs: Neighbours, param: str, step: float, stencils: tuple[Stencil, ...]
) -> tuple[Stencil, float, dict[int, Point]]:
    """The first stencil whose points the laws allow, over this step or a shorter one."""
    value = runs.study.values[param]
    for shorter in (step / 2**k for k in range(2 * MOST_CUTS)):
        for stencil in stencils:
            points: dict[int, Point] = {0: {}} | {k: {param: value + k * shorter} for k in stencil.slope if k}
            if runs.allows(points.values()):
                return stencil, shorter, points
    try:
        runs.model_at({param: value + step})
    except ModelError as refusal:
        raise GradientError(f'"{param}" cannot be moved either way for a finite difference: {refusal}') from None
    raise GradientError(f'"{param}" cannot be moved either way for a finite difference')


def run_ahead(runs: Neighbours, steps: Mapping[str, float], stencils: tuple[Stencil, ...] = TESTED) -> None:
    """All at once, so that the workers are kept busy."""
    runs.run(point for param, step in steps.items() for point in _fitting(runs, param, step, stencils)[2].values())


def _leaps(pilot: Neighbours, param: str, trial: Trial) -> np.ndarray:
    """A parameter near 0 says nothing of the scale on which it acts. For each output, a step that it feels; or 0."""
    steps, unfelt = np.zeros(len(trial.slope)), trial.is_unfelt() & ~trial.is_gross()
    for _ in range(MOST_LEAPS):
        if not unfelt.any() or not pilot.allows({param: pilot.study.values[param] + k * trial.step} for k in (-16, 16)):
            break
        try:
            trial = Trial(pilot, param, 8 * trial.step)
        except (SimulationError, ArithmeticError, ValueError):  # the model was not made for such values
            break
        unfelt &= ~trial.is_gross()
        steps = np.where(unfelt & ~trial.still, trial.step * np.clip(trial.growth(1.0), 1.0, 4.0), steps)
        unfelt &= trial.is_unfelt()
    return steps


def _first_steps(pilot: Neighbours, param: str, step: float, length: int) -> np.ndarray:
    """For each output, from how it responds in the pilot."""
    trial = Trial(pilot, param, step)
    leaps = _leaps(pilot, param, trial)
    longest = LONGEST_SHARE * (abs(pilot.study.values[param]) or 1.0)

    def growth_of(trial: Trial) -> np.ndarray:
        return np.clip(trial.growth(math.sqrt(pilot.length / length)), 1.0, max(longest / trial.step, 1.0))

    # Noise hides the slope over a short step, and makes the change look larger than it is.
    while pilot.length < length and not trial.is_gross().any() and (least := growth_of(trial).min()) > WORTHWHILE:
        longer = Trial(pilot, param, trial.step * least)
        if longer.is_gross().any() or longer.step < WORTHWHILE * trial.step:
            break
        trial = longer
    growth = growth_of(trial)
    steps = np.maximum(trial.step * np.where(growth < WORTHWHILE, 1.0, growth), leaps)
    gross = trial.is_gross()
    for _ in range(MOST_CUTS):
        if not gross.any():
            break
        trial = Trial(pilot, param, trial.step / 4)
        steps[gross] = trial.step
        gross &= trial.is_gross()
    return steps


def _gathered(taken: list[Trial]) -> Difference:
    """Each output's column from its own trial. Rows that one has left out as warm-up count as having no error."""
    rows = max(len(trial.series.errors) for trial in taken)
    widened = {id(trial): trial.with_bias() for trial in set(taken)}
    columns = [trial.series[[i]] for i, trial in enumerate(taken)]
    series = [Series(x.value, np.pad(x.errors, ((rows - len(x.errors), 0), (0, 0))), x.bias) for x in columns]
    found = (np.array([getattr(widened[id(t)], f.name)[i] for i, t in enumerate(taken)]) for f in fields(Intervals))
    biased = {id(trial): trial.is_biased() for trial in set(taken)}
    return Difference(
        Series.beside(series),
        Intervals(*found),
        [trial.label for trial in taken],
        np.array([biased[id(trial)][i] for i, trial in enumerate(taken)]),
        min(trial.step for trial in taken),
    )


def _tested(runs: Neighbours, param: str, steps: np.ndarray) -> Difference:
    """Outputs that want about the same step share its runs."""
    taken: dict[int, Trial] = {}
    left = np.ones(len(steps), bool)
    while left.any():
        step = float(steps[left].min())
        waiting = left & (steps <= 4 * step)
        left &= ~waiting
        for _ in range(1 + MOST_HALVINGS):
            trial = Trial(runs, param, step)
            taken |= dict.fromkeys(np.flatnonzero(waiting).tolist(), trial)
            waiting &= trial.is_biased()
            if not waiting.any():
                break
            nearly = (trial.misfit < 3 * trial.error)[waiting].all() and not trial.astray[waiting].any()
            step = trial.step / (WORTHWHILE if nearly else 2)
    return _gathered([taken[i] for i in range(len(steps))])


def step_share(length: int) -> float:
    return min(LONGEST_SHARE, 0.15 * max(length, 1) ** (-1 / 6))


def short_steps(reading: Reading, params: list[str], length: int | None = None) -> dict[str, float]:
    """A first guess: a share of each parameter that shrinks as the sixth root of the run's length."""
    share = step_share(length or length_of(reading))
    return {param: share * (abs(reading.study.values[param]) or 1.0) for param in params}


def _rounded(steps: Mapping[str, float]) -> dict[str, float]:
    return {param: float(f"{step:.2g}") for param, step in steps.items()}


def _charged(found: dict[str, Difference], events: int) -> dict[str, Difference]:
    for difference in found.values():
        difference.events = events // len(found)
    return found


@np.errstate(invalid="ignore", over="ignore")
def differences(
    reading: Reading,
    params: list[str],
    steps: Mapping[str, float] | None = None,
    length: int | None = None,
) -> dict[str, Difference]:
    """With runs of this `length`, by default the reading's own, and from `steps` as a first guess."""
    runs = Neighbours(reading, length or length_of(reading), params)
    shorter = pilot_length(reading, runs.length, PILOT_FRACTION)
    pilot = runs if shorter >= runs.length else Neighbours(reading, shorter, params)
    guesses = _rounded(short_steps(reading, params, runs.length) | dict(steps or {}))
    run_ahead(pilot, {param: guesses[param] for param in params})
    wanted = {param: _first_steps(pilot, param, guesses[param], runs.length) for param in params}
    run_ahead(runs, {param: float(steps.min()) for param, steps in wanted.items()})
    found = {param: _tested(runs, param, steps) for param, steps in wanted.items()}
    return _charged(found, runs.events + (0 if pilot is runs else pilot.events))


@np.errstate(invalid="ignore", over="ignore")
def differences_over(reading: Reading, steps: Mapping[str, float]) -> dict[str, Difference]:
    """Over these steps, untested and at half the cost: for a search, and not for an answer."""
    runs, steps = Neighbours(reading, length_of(reading), steps), _rounded(steps)
    run_ahead(runs, steps, UNTESTED)
    runs.share_warmup()
    found = {}
    for param, step in steps.items():
        trial = Trial(runs, param, step, UNTESTED)
        outputs = len(trial.slope)
        found[param] = Difference(trial.series, trial.found, [trial.label] * outputs, np.zeros(outputs, bool), step)
    return _charged(found, runs.events)
