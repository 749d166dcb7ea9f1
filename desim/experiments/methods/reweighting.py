"""Reweighting: a run under one set of laws gives the sums under another (Kleijnen and Rubinstein 1995, (3.12)).

    E Y = E_run [ integral of L(t) dY(t) ],    L(t) the likelihood ratio of what has been seen by the time t

It serves what_if, importance sampling and second derivatives. It holds if the run's laws can give every value that the
others can. Its intervals need weights of finite variance, and in steady state it needs cycles.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import combinations_with_replacement
from typing import TYPE_CHECKING, Any

import numpy as np

from ...analysis.series import Series
from ...analysis.table import Sums, Table
from ...compiler.intrinsics import padded
from ...errors import ModelError
from ...inputs.comparing import numbers_of
from ...inputs.expressions import Expression
from ...kernel.model import Model, declared
from ...kernel.outputs import Level
from ...kernel.traits import traits
from ...observers.accumulator import Link
from ...observers.tilting import Switch
from ...observers.weights import Weights
from ..results.draft import unknown
from ..running.plan import CYCLES, Goal, Plan
from ..running.runs import Means, Run
from ..study import are_finite
from .cross_entropy import cross_entropy
from .lr import warn_of_straddling
from .points import Points, sampled_model
from .protocol import Claim, ColumnMeans, Method, Setting

if TYPE_CHECKING:
    from ..driver import Review
    from ..reading import Gradient, Reading
    from ..results.draft import Draft
    from ..running.rig import Rig
    from ..study import Study

FEWEST_EFFECTIVE = 100
TRUSTED_SHARE = 0.3  # of the sample, that reweighting should leave effective
LARGEST_ROW = 0.2  # of an estimate under importance sampling
MAGNIFIES = 1.15  # the relative error of an output, over that of the run itself
MAGNIFIED_ERROR = 0.015  # see Gradient.trusted_error
PLAIN_CYCLES = 1 << 40  # the replication whose streams they have


@dataclass(frozen=True)
class WeightSums(Sums):
    whole_run = ("moments",)

    weighted: np.ndarray  # by row, point and column
    weights: np.ndarray  # of whole units: by row, power and point
    shared: np.ndarray  # the factor that a cycle takes from the draws of the event that began it: by row and point
    moments: np.ndarray  # see Weights


def _rare_set(study: Study) -> tuple[int, float] | None:
    """The level, and the bound at which tilting stops."""
    given = study.rare_set
    if given is None and study.sample_with != "cross_entropy":
        return None
    if not (isinstance(given, Mapping) and len(given) == 1 and are_finite(given.values()) and study.is_tilted):
        raise ModelError(
            'rare_set names one level and the value at which it is rare, as in {"jobs": 30}; it goes with sample_with'
        )
    if study.controls is True:
        raise ModelError(
            "controls=True needs each input to keep one mean, but the laws change at the rare_set; "
            "leave it out, or give outputs of known mean"
        )
    ((name, bound),) = given.items()
    if not isinstance(level := declared(study.model).output(name), Level):
        raise ModelError(f'rare_set needs a level, and "{name}" is not one')
    return level.index, float(bound)


@dataclass(frozen=True)
class SelfWeighting(Method):
    """The model biases its own draws, and keeps the likelihood ratio in its outputs."""

    name = "self-weighting"
    reduces_variance = True

    def plain_variance(self, reading: Reading) -> np.ndarray:
        known = declared(reading.study.model).plain_variance
        relative = [reading.value(known[name]).value[0] if name in known else np.nan for name in reading.names]
        return np.array(relative) * reading.intervals(reading.values).value ** 2 / reading.table.units


@dataclass(frozen=True)
class Reweighting(Method):
    name, title = "reweighting", "reweighting"
    sums = WeightSums
    points: Any = field(default=None, compare=False)
    rare: tuple[int, float] | None = None
    changes: Mapping[str, Any] | None = field(default=None, compare=False)  # of the laws that are sampled

    @property
    def reduces_variance(self) -> bool:  # type: ignore[override]
        return bool(self.changes)

    def prepare(self, study: Study) -> Method | None:
        changes: Any = study.sample_with
        if study.points is not None and changes:
            raise ModelError("what_if takes no sample_with= and no strata=; run it on the model that you would sample")
        if isinstance(changes, str) and changes != "cross_entropy":
            changes = traits(study.model).sampling(changes)
        if isinstance(changes, Model):
            study.model = changes
        study.is_tilted = bool(changes) and not isinstance(changes, Model)
        rare = _rare_set(study)
        if not (study.is_reweighted or study.hessian):
            return SelfWeighting() if changes else None
        study.check()
        if study.is_reweighted and not study.allows("lr"):
            raise ModelError(f'a reweighted run gives gradients by LR only, not by "{study.asked}"; use gradient=True')
        if changes == "cross_entropy" and rare:
            changes = cross_entropy(study, rare, lambda points: replace(self, points=points))
        study.sampled = sampled_model(study.model, changes) if study.is_tilted else None
        points = Points(study.model, study.sampled or study.model)
        singles = [(param,) for param in study.params_followed] if study.is_reweighted else []
        for values in study.points or [{}]:
            for params in [(), *singles, *_pairs(study)]:
                points.prepare(values, *params)
        return replace(self, points=points, rare=rare, changes=changes if study.is_tilted else None)

    def claim(self, setting: Setting, param: str, links: tuple[Link, ...], obstacle: Any) -> Claim | None:
        return Claim(links, alone=True, label="lr", reason="by reweighting") if setting.study.is_reweighted else None

    def arrange(self, setting: Setting, plan: Plan, channels: Any) -> Plan:
        return plan.adding(self)

    def signature(self) -> dict[str, Any]:
        laws = [[(i, repr(numbers_of(law))) for i, law in point.items()] for point in self.points.laws]
        return {"points": laws, "rare": self.rare}

    def width(self) -> int:
        return len(self.points.laws)

    def observers(self, rig: Rig) -> list[Any]:
        laws = self.points.laws
        switch = [Switch(*self.rare, laws[0])] if self.rare else []
        return [Weights(rig.totals, laws), *switch] if laws else []

    def collect(self, rig: Rig, *observers: Any) -> WeightSums | None:
        if not observers:
            return None
        count, followed, rows = len(self.points.laws), rig.totals.followed, rig.rows(observers[0])
        weighted, ends = np.split(rows, [count * followed], axis=1)
        ends = ends.reshape(len(rows), 3, padded(count))[:, :, :count]
        return WeightSums(weighted.reshape(-1, count, followed), ends[:, :2], ends[:, 2], observers[0].squares.copy())

    def means(self, table: Table, values: Mapping[str, float]) -> ColumnMeans | None:
        point = self.points.index(values)
        if point is None:
            return None
        return lambda column: table.means(table.of(WeightSums).weighted[:, point, column])

    def _derivative(self, reading: Reading, expression: Expression, *params: str) -> Series:
        stencil = self.points.stencil(reading.at, *params)
        terms = [reading.estimator_at(values).value(expression) * weight for weight, values in stencil]
        return sum(terms[1:], terms[0])

    def differentiate(self, reading: Reading, gradient: Gradient) -> None:
        if not reading.study.is_reweighted:
            return
        gradient.series = Series.beside([self._derivative(reading, gradient.expression, p) for p in gradient.params])
        gradient.is_scored[:] = True
        if reading.study.points is not None:
            weighted, plain = reading.value(gradient.expression), reading.estimator_at({}).value(gradient.expression)
            if weighted.stderr[0] * abs(plain.value[0]) > MAGNIFIES * plain.stderr[0] * abs(weighted.value[0]):
                gradient.trusted_error = MAGNIFIED_ERROR

    def plain_variance(self, reading: Reading) -> np.ndarray:
        """The weights also give the second moments that units would have without tilting."""
        units, found = reading.table.units, np.full(len(reading.names), np.nan)
        if not self.points.laws or not len((sums := reading.table.of(WeightSums)).moments):
            return found
        means = sums.weighted[:, 0].sum(axis=0) / units
        for i, expression in enumerate(reading.expressions.values()):
            slopes = np.zeros(len(means))
            for key, adjoint in reading.estimator.adjoints(expression)[0].items():
                slopes[reading.outcome.columns[key]] += np.ravel(adjoint)[0]
            found[i] = slopes @ (sums.moments / units - np.outer(means, means)) @ slopes / units
        return found

    def review(self, review: Review) -> None:
        """Tilting harms the sums that are not rare, such as the length of a cycle, so those come from plain cycles.

        This is measure-specific importance sampling (Goyal, Heidelberger and Shahabuddin 1987).
        """
        plan, outcome = review.plan, review.outcome
        if not (review.is_final and self.changes and plan.units == CYCLES and self.points.laws):
            return
        methods = tuple(replace(self, rare=None) if method is self else method for method in plan.methods)
        untilted = replace(plan, model=review.study.model, methods=methods, first_replication=PLAIN_CYCLES)
        run = Run(untilted, Means(review.further.means.workers))
        for _ in run.reach(Goal(units=outcome.table.units)):
            pass
        other = run.finish()
        rows = min(len(outcome.table), len(other.table))
        mine, theirs = outcome.table.merged(rows), other.table.merged(rows)
        weighted, usual = _per_cycle(mine), _per_cycle(theirs) * (mine.sizes / theirs.sizes)[:, None, None]
        spreads = [(x[:, 0] / mine.sizes[:, None]).var(axis=0) for x in (weighted, usual)]
        common = ((usual[:, 0] != 0).mean(axis=0) > 0.9) & (spreads[1] < 4 * spreads[0])
        weighted[:, :, common] = usual[:, :, common]
        sums = mine.of(WeightSums)
        sums = replace(sums, weighted=weighted, moments=sums.moments * mine.units / sums.shared[:, 0].sum())
        review.outcome = replace(outcome, table=mine.with_sums(sums), events=outcome.events + other.events)
        review.further.spent += other.events

    def effective(self, reading: Reading) -> float:
        """The size of a plain sample that would be as precise."""
        point = self.points.index(reading.at)
        if point is None:
            return reading.table.units
        total, squares = reading.table.of(WeightSums).weights[:, :, point].sum(axis=0)
        return float(total**2 / squares) if squares else 0.0

    def _doubt(self, reading: Reading, point: int) -> str:
        sums, units, effective = reading.table.of(WeightSums), reading.table.units, self.effective(reading)
        if reading.study.points is None:  # under importance sampling, most weight is rightly where little happens
            shares = np.abs(sums.weighted[:, point, 1:])
            largest = np.nan_to_num(shares.max(axis=0) / shares.sum(axis=0)).max()
            if largest > LARGEST_ROW and len(shares) >= 32:
                return "a few weights carry the estimate, which cannot be trusted; sample closer to the model"
            return ""
        # The weights have mean 1. A run that falls short has not seen the paths that carry the rest.
        mean = reading.table.mean(sums.weights[:, 0, point])
        is_missing = not 0.5 < mean.value[0] < 2 or abs(mean.value[0] - 1) > 5 * mean.stderr[0] + 1e-4
        size = f"effective sample size {effective:,.0f} of {units:,.0f}"
        if is_missing or effective < max(min(FEWEST_EFFECTIVE, units / 2), units / 100):
            return (
                f"the weights have degenerated ({size}), so these estimates cannot be trusted; run nearer to this "
                "point, at the heavier of the two loads"
            )
        if reading.plan.units == CYCLES and effective < TRUSTED_SHARE * units:
            return (
                f"the weights are uneven ({size}); over long cycles their variance may be infinite, and these "
                "intervals too short. Run nearer to this point"
            )
        return ""

    def _hessians(self, reading: Reading, draft: Draft) -> None:
        pairs = _pairs(reading.study)
        for i, (name, expression) in enumerate(reading.expressions.items()) if pairs else ():
            found = reading.intervals(Series.beside([self._derivative(reading, expression, *pair) for pair in pairs]))
            rows = draft.hessians[name] = {param: {} for param in reading.study.wanted_params}
            for k, (p, q) in enumerate(pairs):
                estimate = unknown("lr") if reading.unseen[i] else draft.take((name, f"{p})d({q}"), found, k, "lr")
                rows[p][q] = rows[q][p] = estimate

    @np.errstate(all="ignore")
    def report(self, reading: Reading, draft: Draft) -> None:
        study, point = reading.study, self.points.index(reading.at)
        self._hessians(reading, draft)
        if isinstance(study.sample_with, str) and self.changes:
            draft.details["sampled_with"] = {k: x if isinstance(x, float) else repr(x) for k, x in self.changes.items()}
        if point is not None or study.points is not None:
            draft.details["effective_sample_size"] = self.effective(reading)
        if point is not None:
            draft.warnings += filter(None, [self._doubt(reading, point)])
        if self.points.laws:
            warn_of_straddling(reading, draft)


def _pairs(study: Study) -> list[tuple[str, str]]:
    return list(combinations_with_replacement(study.wanted_params, 2)) if study.hessian else []


def _per_cycle(table: Table) -> np.ndarray:
    """The weighted sums without the factor that each cycle takes from the draws of the event that began it.

    It cancels in a ratio from one run, but not between two runs. Rows keep their share of its error, to first order.
    """
    sums, sizes = table.of(WeightSums), table.sizes[:, None, None]
    shared = sums.shared[:, :, None]
    factor = shared.sum(axis=0) / sizes.sum()
    weighted = sums.weighted / factor
    return weighted - weighted.sum(axis=0) / sizes.sum() * (shared / factor - sizes)
