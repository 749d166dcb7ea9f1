"""Read the estimates and their intervals off a run's outcome."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ..analysis.controls import allow_for_fitting, controlled
from ..analysis.intervals import Intervals, intervals, lopsidedness
from ..analysis.series import Series
from ..analysis.variance import VARIANCES, batch_means
from ..analysis.warmup import warm_up
from ..errors import SimulationError
from ..inputs.expressions import Expression
from ..kernel.model import declared
from ..kernel.outputs import Quantile
from .estimators import Estimators
from .facts import Facts
from .planning import Planner
from .quantiles import quantiles_in, resolved, shares_for
from .rig import BATCHES, CYCLES, Outcome, Plan
from .stillness import Stillness
from .targets import Values
from .windows import Window

LOPSIDED = 0.3  # an L-skewness; that of the exponential law is 1/3
# Relative standard errors of an output, above which runs of M/M/1 were found with its derivative 5 errors out.
TRUSTED_ERROR, MAGNIFIED_ERROR = 0.04, 0.015
UNDERSTATED = 1.5  # the skew of LR, in the runs that miss
MAGNIFIES = 1.15


def settling(plan: Plan, outcome: Outcome, rule: str) -> tuple[int, list[str]]:
    """The rows of warm-up, and the outputs that had not settled half-way through."""
    sums, wanted = outcome.table.parts["sums"], {key.output for key in plan.keys}
    outputs = [output for output in declared(plan.model).outputs if output.index in wanted]
    tops, bottoms = (sums[:, [outcome.columns[output.keys[i]] for output in outputs]] for i in (0, 1))
    with np.errstate(all="ignore"):
        overall = tops.sum(axis=0) / bottoms.sum(axis=0)
        rows = np.where(bottoms > 0, tops / bottoms, overall) - overall
        dropped, drifting = warm_up(np.where(np.abs(rows) > 1e-9 * np.abs(overall), rows, 0.0), rule)
    return dropped, [output.label for output, flag in zip(outputs, drifting, strict=True) if flag]


class Reading:
    """The estimates at one point: the model's own parameters, or other `values` reached by reweighting."""

    def __init__(
        self, planner: Planner, facts: Facts, outcome: Outcome, values: Values | None = None, dropped: int = 0
    ) -> None:
        self.planner, self.study, self.facts, self.outcome, self.at = (
            planner,
            planner.study,
            facts,
            outcome,
            values or {},
        )
        self.plan, self.choices = planner.plan(facts)
        self.method, self.reason = planner.method(facts)
        self.names = list(self.study.wanted)
        if not len(outcome.table):
            raise SimulationError("the run was too short to give any estimate")
        self.dropped, self.drifting = self._warm_up()
        self.dropped = max(self.dropped, dropped)
        self.table = outcome.table.without_first(self.dropped)
        sums = self.table.parts["sums"].sum(axis=0)
        self.window = Window(self.plan, outcome, sums, self.study.first_release) if outcome.divisors else None
        self.estimators = Estimators(self.plan, outcome, self.table, planner.reduction.shares, self.window)
        self.stillness = Stillness(declared(self.plan.model), self.study.steady, self.value)
        if planner.reduction.shares and (self.table.parts["strata"][:, :, -1] > 0).sum(axis=0).min() < 2:
            raise SimulationError("a stratum got fewer than two replications; run more, or merge it with a neighbour")
        self.point = planner.targets.point(self.at) if planner.targets else None
        self.coarse: list[str] = []  # quantiles whose grid missed
        self.expressions = {name: self._resolved(name, x) for name, x in self.study.wanted.items()}
        self.short_windows: list[tuple[str, str]] = []
        self.dependent: list[tuple[str, str]] = []  # derivatives that a draw kept across a regeneration has biased

    def _warm_up(self) -> tuple[int, list[str]]:
        if self.plan.units != BATCHES:
            return 0, []
        rule = self.study.warmup
        dropped, drifting = settling(
            self.plan, self.outcome.pilot or self.outcome, rule if isinstance(rule, str) else "mser"
        )
        return dropped if isinstance(rule, str) and not self.outcome.pilot else 0, drifting

    @property
    def warmup(self) -> float:
        return self.outcome.warmup + float(self.outcome.table.parts["sums"][: self.dropped, 0].sum())

    def value(self, expression: Expression) -> Series:
        return self.estimators.value(expression, self.point, self.at)

    def _number(self, expression: Expression) -> float:
        return float(self.value(expression).value[0])

    def _resolved(self, name: str, expression: Expression) -> Expression:
        if not self.planner.grids:
            return expression
        expression, close = resolved(expression, self.planner.grids, self._number)
        self.coarse += [] if close else [name]
        return expression

    def shares(self, quantile: Quantile) -> Series:
        return Series.beside([self.value(share) for share in shares_for(quantile, self.planner.grids)])

    @cached_property
    def values(self) -> Series:
        return Series.beside([self.value(expression) for expression in self.expressions.values()])

    @cached_property
    def unseen(self) -> np.ndarray:
        """For each output, whether the run never saw it move, or gave it nothing at all."""
        still = np.array([self._never_moved(name) for name in self.names])
        return still | ~np.isfinite(self.values.value)

    def _never_moved(self, name: str) -> bool:
        wanted = self.study.wanted[name]
        if self.planner.grids and (quantiles := quantiles_in([wanted])):  # one on an atom stays there, and rightly
            return any(self.stillness.never_moved(quantile.tally) for quantile in quantiles)
        return self.stillness.never_moved(wanted)

    @cached_property
    def unreached(self) -> list[str]:
        """The parameters whose laws the run never drew from. It says nothing about them."""
        scored = {channel.param for i, channel in enumerate(self.plan.scores) if self.table.parts["scores"][:, i].any()}
        followed = dict.fromkeys(channel.param for channel in (*self.plan.paths, *self.plan.scores))
        links = self.planner.links
        return [p for p in followed if p not in scored and not any(x.source in self.facts.drawn for x in links[p])]

    @cached_property
    def controls(self) -> Series | None:
        parts = [self.estimators.mean(self.table.parts[n]) for n in ("controls", "scores") if n in self.table.parts]
        parts = parts if self.study.controls is True else []
        for _, expression, mean in self.planner.reduction.known:
            series = self.value(expression)
            parts.append(replace(series, value=series.value - mean))
        return Series.beside(parts) if parts else None

    def gradient(self, name: str) -> Series:
        """In each of the planner's parameters. Those left to finite differences are not right here."""
        expression, targets = self.expressions[name], self.planner.targets
        if self.planner.grids:
            expression = resolved(self.study.wanted[name], self.planner.grids, self._number, bent=True)[0]
        if self.planner.reweighted and targets:
            at = partial(self.estimators.value, expression)
            return Series.beside([targets.derivative(at, self.at, param) for param in self.planner.params])
        series, doubtful = self.estimators.gradient(expression, self.choices[name])
        self.short_windows += [(name, param) for param, flag in zip(self.planner.params, doubtful, strict=True) if flag]
        if (missed := self.estimators.lagged(expression, self.choices[name])) and len(self.table) >= 32:
            flags = np.abs(missed.value) > 5.5 * missed.stderr + 1e-9 * np.abs(series.value)
            self.dependent += [(name, param) for param, flag in zip(self.planner.params, flags, strict=True) if flag]
        return series if self.study.steady else self._centred(series, name)

    def slopes(self, name: str) -> Intervals:
        """The gradient's intervals, with a shortfall wherever the run may have missed the excursions that carry it.

        Such a run has a small estimate, a small error and little skew. But its rows are still lopsided, and the
        output itself is still imprecise. Weights that favour long cycles make it far worse.
        """
        series, i = self.gradient(name), self.names.index(name)
        magnified = self._is_magnified(name)
        if self.study.first_release or not (self.study.steady or magnified):
            return self.intervals(series, derivative=True)
        lopsided = lopsidedness(series.errors) > LOPSIDED
        scored = np.array([not self.choices or bool(self.choices[name][p].score) for p in self.planner.params])
        found = self.intervals(series, derivative=True, stretch=np.where(lopsided & scored, UNDERSTATED, 1.0))
        with np.errstate(all="ignore"):
            own = found.stderr / np.abs(found.value) / 2
            relative = np.fmin(self._plain_errors[i] / abs(self.values.value[i]), own)
            factor = (relative / (MAGNIFIED_ERROR if magnified else TRUSTED_ERROR)) ** 2
        risky = lopsided & (factor > 1) & np.isfinite(factor)
        found.shortfall = np.where(risky, np.maximum(found.shortfall, 2 * factor), found.shortfall)
        return found

    @cached_property
    def _plain_errors(self) -> np.ndarray:
        return self.intervals(self.values, plain=True).stderr

    def _is_magnified(self, name: str) -> bool:
        """Whether what_if has made the output's relative error clearly larger than that of the run itself."""
        if self.planner.points is None or self.point is None:
            return False
        weighted, plain = self.value(self.expressions[name]), self.estimators.value(self.expressions[name])
        return bool(weighted.stderr[0] * abs(plain.value[0]) > MAGNIFIES * plain.stderr[0] * abs(weighted.value[0]))

    def _centred(self, series: Series, name: str) -> Series:
        """A score has mean 0, so taking a multiple of it off an LR estimate lowers the variance and adds no bias."""
        parts = []
        for i, channel in enumerate(self.estimators.score_channels(self.choices[name])):
            parts.append(series[[i]])
            if channel >= 0 and len(self.table) >= 32:
                zeros = [self.table.parts["scores"][:, channel]]
                if not self.outcome.stopped and self.study.until:  # the time then has derivative 0, too
                    zeros.append(self.table.parts["products"][:, 0, 0, channel])
                parts[-1] = controlled(parts[-1], self.estimators.mean(np.stack(zeros, axis=1)))[0]
        return Series.beside(parts)

    def hessian(self, name: str) -> Series:
        assert self.planner.targets is not None
        at = partial(self.estimators.value, self.expressions[name])
        return Series.beside([self.planner.targets.derivative(at, self.at, *pair) for pair in self.planner.pairs()])

    @np.errstate(over="ignore", invalid="ignore")
    def intervals(
        self,
        series: Series,
        derivative: bool = False,
        confidence: float | None = None,
        plain: bool = False,
        stretch: np.ndarray | float = 1.0,
    ) -> Intervals:
        # Where a derivative is handed from cycle to cycle, the rows are not independent.
        variance = batch_means if derivative and self.facts.carried_over else VARIANCES[self.method]
        if self.controls is None or plain:
            spread = variance(series.errors)
        else:
            series, used, leverage = controlled(series, self.controls)
            spread = allow_for_fitting(variance(series.errors), used, leverage)
        return intervals(series, spread, confidence or self.study.confidence, self.plan.units == CYCLES, stretch)
