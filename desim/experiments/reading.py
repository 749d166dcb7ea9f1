"""Read the estimates and their intervals off a run's outcome, with each method doing its part."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..analysis.controls import allow_for_fitting, controlled, less_noise
from ..analysis.intervals import Intervals, intervals, lopsidedness
from ..analysis.series import Series
from ..analysis.variance import VARIANCES, batch_means
from ..errors import ModelError, SimulationError
from ..inputs.expressions import Expression
from ..kernel.model import declared
from ..kernel.outputs import Key
from ..observers.accumulator import Channel
from .estimators import Estimator, settling
from .quantiles import quantiles_in, resolved
from .running.plan import BATCHES, CYCLES, Recorder
from .stillness import Stillness
from .units import analysis

if TYPE_CHECKING:
    from .driver import Finding

LOPSIDED = 0.3  # an L-skewness; that of the exponential law is 1/3
TRUSTED_ERROR = 0.04  # of an output, relatively. Above it, runs of M/M/1 were found with its derivative 5 errors out
UNDERSTATED = 1.5  # the skew of an estimate from scores, in the runs that miss


class Doubt(NamedTuple):
    params: np.ndarray  # a flag for each
    message: str  # with {} for the derivatives
    longer: float  # how many times longer a run may lift it; 0 if none will


class Gradient:
    """Of one output, in every parameter that is followed. It starts as what the formula takes from them directly."""

    def __init__(self, reading: Reading, name: str, expression: Expression) -> None:
        self.name, self.expression, self.params = name, expression, reading.study.params_followed
        self._table, self._columns, self._choices = reading.table, reading.outcome.columns, reading.choices[name]
        self._adjoints, direct = reading.estimator.adjoints(expression)
        self.keys = list(self._adjoints)
        slopes = np.zeros((len(reading.table) + 1, len(self.params)))
        for k, param in enumerate(self.params) if direct else ():
            slopes[:, k] = direct.get(param, 0.0)
        self.series = Series.jackknife(slopes, len(reading.table))
        self.noise: Series | None = None  # see Method.noise
        self.zeros: dict[int, Series] = {}  # by a parameter's place: estimates of 0, to regress its derivative on
        self.unfitted = self.series  # before that regression
        self.reason = ""  # for derivatives whose choice gives none
        self.doubts: list[Doubt] = []
        self.is_scored = np.zeros(len(self.params), bool)
        self.unreached = np.zeros(len(self.params), bool)  # where no law that the parameter enters was drawn from
        self.trusted_error = TRUSTED_ERROR if reading.study.steady else np.inf  # see Reading.slopes
        self._reached = self.unreached.copy()

    def include(self, key: Key, adjoint: np.ndarray) -> None:
        """Have the methods differentiate the output plus so many times the mean of this sum."""
        self._adjoints[key] = adjoint

    def columns(self, method: Recorder, channels: Sequence[Channel]) -> np.ndarray:
        """For each parameter, the place among `channels` of the one that the method has claimed here; or -1."""
        places = {channel: i for i, channel in enumerate(channels)}
        claimed = (self._choices[param].channels.get(method.name) for param in self.params)
        return np.array([-1 if channel is None else places[channel] for channel in claimed], int)

    def through(self, slopes: np.ndarray, columns: np.ndarray) -> Series:
        """By the chain rule, from the derivatives of the sums, which are by row, column and channel."""
        total, used = np.zeros((len(self._table) + 1, len(columns))), np.flatnonzero(columns >= 0)
        with np.errstate(all="ignore"):
            for key, adjoint in self._adjoints.items() if len(used) else ():
                means = self._table.means(slopes[:, self._columns[key], columns[used]])
                total[:, used] += np.reshape(adjoint, (-1, 1)) * means
        return Series.jackknife(total, len(self._table))

    def finish(self) -> None:
        self.unfitted = self.series if self.noise is None else less_noise(self.series, self.noise)
        self.series = self.unfitted
        if self.zeros:
            columns = [self.unfitted[[k]] for k in range(len(self.params))]
            fitted = (controlled(x, self.zeros[k])[0] if k in self.zeros else x for k, x in enumerate(columns))
            self.series = Series.beside(list(fitted))

    def note_unreached(self, columns: np.ndarray, by_channel: Any) -> None:
        claimed = columns >= 0
        self._reached |= claimed & ~np.asarray(by_channel)[columns]
        self.unreached = (self.unreached | claimed) & ~self._reached

    def doubt(self, params: np.ndarray, message: str, longer: float = 0.0) -> None:
        self.doubts.append(Doubt(params, message, longer))

    def is_doubted(self, k: int) -> bool:
        return any(doubt.params[k] for doubt in self.doubts)


class Reading:
    """The estimates at one point: the model's own parameters, or other values `at` which reweighting reads the run."""

    def __init__(self, finding: Finding, at: Mapping[str, float], dropped: int = 0) -> None:
        self.study, self.grids, self.at = finding.planner.study, finding.planner.grids, at
        self.facts, self.outcome, self.further = finding.facts, finding.outcome, finding.further
        self.plan, self.choices = finding.planner.plan(self.facts)
        self.method, self.reason = analysis(self.study, self.facts)
        self.names = list(self.study.wanted)
        if not len(self.outcome.table):
            raise SimulationError("the run was too short to give any estimate")
        self.dropped, self.drifting = self._warm_up(dropped)
        self.table = self.outcome.table.without_first(self.dropped)
        self.notes: dict[Any, Any] = {}  # by method
        self._estimators: dict[frozenset[tuple[str, float]], Estimator] = {}
        self._gradient: tuple[str, Gradient] | None = None
        self.estimator = self.estimator_at(at)
        self.stillness = Stillness(declared(self.plan.model), self.study.steady, self.estimator.value)
        lines = {name: resolved(x, self.grids, self.estimator.number) for name, x in self.study.wanted.items()}
        self.expressions = {name: line for name, (line, _) in lines.items()}
        self.coarse = [name for name, (_, close) in lines.items() if not close]  # quantiles whose grid missed

    def _warm_up(self, least: int) -> tuple[int, list[str]]:
        if self.plan.units != BATCHES:
            return least, []
        rule, pilot = self.study.warmup, self.outcome.pilot
        dropped, drifting = settling(self.plan, pilot or self.outcome, rule if isinstance(rule, str) else "mser")
        return max(dropped if isinstance(rule, str) and not pilot else 0, least), drifting

    @property
    def warmup(self) -> float:
        return self.outcome.warmup + float(self.outcome.table.totals[: self.dropped, 0].sum())

    def estimator_at(self, values: Mapping[str, float]) -> Estimator:
        key = frozenset(values.items())
        if key not in self._estimators:
            means = next(filter(None, (method.means(self.table, values) for method in self.plan.methods)), None)
            self._estimators[key] = Estimator(self.table, self.outcome.columns, values, means)
        return self._estimators[key]

    def value(self, expression: Expression) -> Series:
        return self.estimator.value(expression)

    @cached_property
    def raw_values(self) -> Series:
        return Series.beside([self.value(expression) for expression in self.expressions.values()])

    @cached_property
    def values(self) -> Series:
        values = self.raw_values
        for noise in filter(None, (method.noise(self.study, self.table) for method in self.plan.methods)):
            values = less_noise(values, noise * ~self.unseen)
        return values

    @cached_property
    def unseen(self) -> np.ndarray:
        """For each output, whether the run never saw it move, or gave it nothing at all."""
        still = np.array([self._never_moved(x) for x in self.study.wanted.values()])
        return still | ~np.isfinite(self.raw_values.value)

    def _never_moved(self, expression: Expression) -> bool:
        if self.grids and (quantiles := quantiles_in([expression])):  # one on an atom stays there, and rightly
            return any(self.stillness.never_moved(quantile.tally) for quantile in quantiles)
        return self.stillness.never_moved(expression)

    @cached_property
    def controls(self) -> Series | None:
        parts = [series for method in self.plan.methods if (series := method.controls(self)) is not None]
        if not all(isinstance(part, Series) for part in parts):
            raise ModelError("a method's controls() must give estimates with their errors, as reading.table.mean does")
        return Series.beside(parts) if parts else None

    def gradient(self, name: str) -> Gradient:
        """Those derivatives that a method gives later are not right here. Only the last is kept, as they are large."""
        if self._gradient is None or self._gradient[0] != name:
            self._gradient = name, self._differentiated(name, self.plan.methods)
        return self._gradient[1]

    def gradient_by(self, name: str, *methods: str) -> Gradient:
        """Only the part that the methods of these names give."""
        return self._differentiated(name, [method for method in self.plan.methods if method.name in methods])

    def _differentiated(self, name: str, methods: Sequence[Any]) -> Gradient:
        expression = resolved(self.study.wanted[name], self.grids, self.estimator.number, bent=True)[0]
        gradient = Gradient(self, name, expression)
        for method in methods:
            method.amend(self, gradient)
        for method in methods:
            method.differentiate(self, gradient)
        gradient.finish()
        return gradient

    def slopes(self, name: str) -> Intervals:
        """The gradient's intervals, with a shortfall wherever the run may have missed the excursions that carry it.

        Such a run has a small estimate, a small error and little skew. But its rows are still lopsided, and the
        output itself is still imprecise.
        """
        gradient, i = self.gradient(name), self.names.index(name)
        if self.study.first_release or gradient.trusted_error == np.inf:
            return self.intervals(gradient.series, derivative=True)
        lopsided = lopsidedness(gradient.series.errors) > LOPSIDED
        stretch = np.where(lopsided & gradient.is_scored, UNDERSTATED, 1.0)
        found = self.intervals(gradient.series, derivative=True, stretch=stretch)
        with np.errstate(all="ignore"):
            own = found.stderr / np.abs(found.value) / 2
            factor = (np.fmin(self._plain_errors[i] / abs(self.values.value[i]), own) / gradient.trusted_error) ** 2
        risky = lopsided & (factor > 1) & np.isfinite(factor)
        found.shortfall = np.where(risky, np.maximum(found.shortfall, 2 * factor), found.shortfall)
        return found

    @cached_property
    def _plain_errors(self) -> np.ndarray:
        return self.intervals(self.raw_values, plain=True).stderr

    @np.errstate(over="ignore", invalid="ignore")
    def intervals(
        self,
        series: Series,
        derivative: bool = False,
        confidence: float | None = None,
        plain: bool = False,
        stretch: np.ndarray | float = 1.0,
    ) -> Intervals:
        """By the run's method of output analysis and, unless `plain`, with its controls."""
        variance = batch_means if derivative and self.facts.seen.carried_over else VARIANCES[self.method]
        if plain or self.controls is None:
            spread = variance(series.errors)
        else:
            series, used, leverage = controlled(series, self.controls)
            spread = allow_for_fitting(variance(series.errors), used, leverage)
        return intervals(series, spread, confidence or self.study.confidence, self.plan.units == CYCLES, stretch)
