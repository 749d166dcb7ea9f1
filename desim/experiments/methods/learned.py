"""Learned controls: approximating martingales (Henderson and Glynn 2002).

    C = sum over draws of  w(levels) (g(x) - E g(x)),    with g the draw x and its square

Each term has mean 0 given the past, so C has mean 0 whatever w is. A pilot fits the w that leaves least of each
output's noise, and C is taken off. The same goes for an IPA derivative. LR differentiates Y - C, and what that takes
away, the sum of w dE g / d theta, is added back exactly.
"""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ...analysis.series import Series
from ...analysis.table import Sums, Table
from ...compiler.intrinsics import padded
from ...inputs.expressions import with_values
from ...inputs.law import Law
from ...kernel.model import declared
from ...kernel.outputs import control_key
from ...kernel.traits import traits
from ...observers.accumulator import Channel
from ...observers.leads import Leads
from ...observers.paths import Paths
from ...observers.terms import FIRST, KINDS, KNOTS, SECOND, WEIGHT, Feature, Terms
from ..running.facts import Learnt
from ..running.plan import Plan
from .features import MOST_LEVELS, choose_features, has_exact_moments, kinds_for
from .protocol import Method, Setting
from .term_weights import MOST_TERMS, fit_weights

if TYPE_CHECKING:
    from ..piloting import Pilots
    from ..reading import Gradient, Reading
    from ..results.draft import Target
    from ..running.rig import Rig
    from ..study import Study

SHORTEST_RUN = 1 << 19  # events; in a shorter one the pilots would take longer to set up than the run takes
SURVEY = 1 << 14  # events
PILOT_SHARE, LONGEST_PILOT = 1 / 12, 1 << 22
ROWS, FEWEST_ROWS = 1024, 48
MOST_TARGETS = 2048
MOST_LED, LEAST_LED_GAIN = 12, 1.5  # channels, each of which needs a fit of its own; and what must be gained
COST_A_LEVEL = 0.08  # of the time of a run
STEP = 1e-5  # of a parameter, for the derivatives of a law's moments


@dataclass(frozen=True)
class TermSums(Sums):
    terms: np.ndarray  # by row, feature, knot and kind
    leads: np.ndarray  # by row, source and channel of IPA


@dataclass(frozen=True, eq=False)
class Design:
    features: list[Feature] = field(default_factory=list)
    weights: dict[Target, np.ndarray] = field(default_factory=dict)  # by feature, knot and kind
    surveyed: int = 0  # see Terms
    shares: dict[int, float] = field(default_factory=dict)  # by source; see Leads
    leads: dict[Target, tuple[Channel, np.ndarray]] = field(default_factory=dict)  # their weights, by source

    def with_only(self, kept: list[int]) -> Design:
        weights = {target: x[kept] for target, x in self.weights.items()}
        return replace(self, features=[self.features[f] for f in kept], weights=weights)

    def pruned(self) -> Design:
        """Without what has no weight."""
        used = [f for f in range(len(self.features)) if any(x[f].any() for x in self.weights.values())]
        return replace(self.with_only(used), shares=self.shares if self.leads else {})


@dataclass(frozen=True)
class ControlFacts(Learnt):
    design: Design | None = None


def _moment_slopes(law: Law, param: str, value: float) -> tuple[float, float]:
    """Of the means of z and z^2, in the present standard units."""
    step, variance = STEP * (abs(value) or 1.0), law.moments()[1]
    above, below = (np.array(with_values(law, {param: value + shift}).moments()) for shift in (step, -step))
    of_mean, of_variance = (above - below) / (2 * step)
    return of_mean / variance**0.5, of_variance / variance


def _usable_sources(study: Study) -> dict[int, list[int]]:
    """With the kinds of their terms. LR must follow a parameter through all of a law's arguments or through none."""
    laws = [law for _, law in declared(study.model).laws()]
    kinds = {i: kinds_for(law) for i, law in enumerate(laws) if has_exact_moments(law) or study.controls is True}
    for param in study.params_followed:
        routes: dict[int, set[tuple[bool, bool]]] = {}
        for link in study.links[param]:
            routes.setdefault(link.source, set()).add((not link.no_score, not link.no_slope))
        kinds |= {source: [] for source, ways in routes.items() if len(ways) > 1}
    return {source: these for source, these in kinds.items() if these}


def _value_errors(reading: Reading) -> dict[Target, np.ndarray]:
    return {name: reading.raw_values.errors[:, i] for i, name in enumerate(reading.names) if not reading.unseen[i]}


def _slope_errors(reading: Reading, by_lr: bool) -> dict[Target, np.ndarray]:
    """Of the derivatives that LR has a part in, or else of those by IPA alone."""
    params, found = reading.study.params_followed, dict[Any, np.ndarray]()
    names = [name for name, unseen in zip(reading.names, reading.unseen, strict=True) if not unseen]
    for name in names if 0 < len(names) * len(params) <= MOST_TARGETS else ():
        channels = [reading.choices[name][param].channels for param in params]
        wanted = [k for k, own in enumerate(channels) if ("lr" in own if by_lr else own.keys() == {"ipa"})]
        if wanted:
            gradient = reading.gradient(name) if by_lr else reading.gradient_by(name, "ipa")
            found |= {(name, params[k]): gradient.unfitted.errors[:, k] for k in wanted}
    return found


def _fitted(
    design: Design,
    kinds: dict[int, list[int]],
    reading: Reading,
    errors: dict[Any, np.ndarray],
    channel: Channel | None = None,
) -> tuple[Design, dict[Target, float]]:
    """With weights for the targets that clearly gain more than the terms cost; and the variance that each has left.

    The leads in a `channel` are among the terms.
    """
    targets = [target for target, rows in errors.items() if np.isfinite(rows).all() and rows.any()]
    if reading.drifting or len(reading.table) < FEWEST_ROWS or not targets:
        return design, {}
    table, steady, sums = reading.table, reading.study.steady, reading.table.of(TermSums)
    totals = np.stack([errors[target] for target in targets], axis=1) * _extents(table, steady).sum()
    leads = sums.leads[..., _led(reading.plan).index(channel)] if channel else None
    fit, of_leads = fit_weights(design.features, kinds, sums.terms, totals, steady, leads)
    # A branch too rare for the pilot to have seen could outweigh an error smaller than this share of the plain one.
    kept = 1 - (reading.outcome.events if steady else table.units) ** -0.5
    fit, of_leads = fit._replace(weights=kept * fit.weights), kept * of_leads
    cost = 1.0 if design.weights else 1 + COST_A_LEVEL * len(design.features) / len(kinds)
    gaining = np.flatnonzero(fit.left * cost * (1 + 2 * (2 / fit.judges) ** 0.5) < 1)
    weights = design.weights | {targets[k]: fit.weights[..., k] for k in gaining}
    led = {targets[k]: (channel, of_leads[:, k]) for k in gaining if channel and of_leads[:, k].any()}
    return replace(design, weights=weights, leads=design.leads | led), {targets[k]: float(fit.left[k]) for k in gaining}


def _led(plan: Plan) -> tuple[Channel, ...]:
    """The channels of IPA, if they are few enough to have leads."""
    channels = next((method.channels for method in plan.methods if method.name == "ipa"), ())
    return channels if len(channels) <= MOST_LED else ()


def _with_leads(design: Design, kinds: dict[int, list[int]], reading: Reading, errors: dict[Any, np.ndarray]) -> Design:
    """Leads cost time, so some derivative must gain well by them."""
    plain, before = _fitted(design, kinds, reading, _value_errors(reading) | errors)
    led, gain = plain, 1.0
    for channel in _led(reading.plan):
        own = {(name, p): x for (name, p), x in errors.items() if reading.choices[name][p].channels["ipa"] == channel}
        led, after = _fitted(led, kinds, reading, own, channel)
        gain = max([gain, *(before.get(target, 1.0) / left for target, left in after.items())])
    return led if gain > LEAST_LED_GAIN else plain


@dataclass(frozen=True)
class LearnedControls(Method):
    name = "learned controls"
    sums = TermSums
    design: Design | None = None
    scored: tuple[str, ...] = ()  # the outputs whose controls LR needs among its sums
    led: tuple[Channel, ...] = ()

    def prepare(self, study: Study) -> Method | None:
        reshaped = study.antithetic or study.quasi or study.strata or study.weighs
        if study.controls is False or not study.can_tune or reshaped or study.keys_by_job is not None:
            return None
        return self

    # Planning

    def arrange(self, setting: Setting, plan: Plan, channels: Any) -> Plan:
        design = setting.facts.of(ControlFacts).design
        if design is None and plan.engine == "python":  # the interpreter pays for an idle observer
            return plan
        is_scored = any(method.is_scored for method in plan.methods) and not declared(plan.model).joint
        names = filter(setting.study.differentiates, setting.study.wanted)
        scored = tuple(name for name in names if is_scored and design and name in design.weights)
        keys = [control_key(i) for i in range(len(scored))]
        return plan.adding(replace(self, design=design, scored=scored, led=_led(plan)), keys=(*plan.keys, *keys))

    def tune(self, pilots: Pilots) -> Learnt | None:
        """LR's own noise depends on the outputs' controls, so its weights come from a second pilot that has those."""
        study, kinds = pilots.study, _usable_sources(pilots.study)
        events = min(max(PILOT_SHARE * pilots.events, FEWEST_ROWS * pilots.unit), LONGEST_PILOT)
        is_long = pilots.events >= max(SHORTEST_RUN, 4 * events) and events >= FEWEST_ROWS * pilots.unit
        if not (is_long and 0 < len(kinds) <= MOST_TERMS):
            return None
        surveying = pilots.facts | ControlFacts(Design(surveyed=SURVEY))
        survey = pilots.outcome(surveying, max(SURVEY, 2 * pilots.unit), 32).notes[self.name]
        is_scored = any(method.is_scored for method in pilots.plan.methods)
        sources = [source for source in kinds if not (is_scored and source in survey.cancelled)]
        most = min(MOST_LEVELS, MOST_TERMS // (2 * len(kinds)))
        draws = survey.draws[sources].sum()
        shares = {source: survey.draws[source] / draws for source in sources if survey.draws[source]}
        design = Design(choose_features(survey, sources, not study.steady, most), shares=shares)
        if not design.features:
            return None
        reading = pilots.reading(pilots.facts | ControlFacts(design), events, ROWS)
        design = _with_leads(design, kinds, reading, _slope_errors(reading, by_lr=False))
        if is_scored and not reading.drifting:
            reading = pilots.rehearse(pilots.facts | ControlFacts(design), events, ROWS)
            design, pilots.left = _fitted(design, kinds, reading, _slope_errors(reading, by_lr=True))
        return ControlFacts(design.pruned()) if design.weights else None

    # Running

    def whole_draws(self) -> set[int]:
        return {feature.source for feature in self.design.features} if self.design and self.scored else set()

    def alongside(self, plan: Plan) -> LearnedControls:
        design, renewed = self.design, traits(plan.model).renewed_inputs()
        if design and renewed:
            names = [name for name, _ in declared(plan.model).laws()]
            kept = [f for f, feature in enumerate(design.features) if names[feature.source] not in renewed]
            design = design.with_only(kept)
        return replace(self, design=design, scored=(), led=())

    def signature(self) -> dict[str, Any]:
        if self.design is None:
            return {}
        rounded = [[f"{x:.3g}" for x in self.design.weights[name].ravel()] for name in self.scored]
        parts = [self.design.features, self.design.shares, self.scored, rounded]
        return {self.name: hashlib.sha256(repr(parts).encode()).hexdigest()}

    def observers(self, rig: Rig) -> list[Terms | Leads]:
        design = self.design or Design()
        weights = np.zeros((len(design.features), KNOTS, KINDS, len(self.scored)))
        for k, name in enumerate(self.scored):
            weights[..., k] = -design.weights[name]
        terms = Terms(rig.totals, design.features, weights, design.surveyed)
        if not self.led:
            return [terms]
        shares = np.array([design.shares.get(source, 0.0) for source in range(len(rig.sim.sources))])
        return [terms, Leads(rig.observer(Paths), len(self.led), shares)]

    def collect(self, rig: Rig, terms: Terms, leads: Leads | None = None) -> TermSums | None:  # type: ignore[override]
        if not (self.design and self.design.features):
            return None
        rows = rig.rows(terms).reshape(-1, len(self.design.features), KNOTS, KINDS)
        if leads is None:
            return TermSums(rows, np.zeros((len(rows), 0, 0)))
        return TermSums(rows, rig.rows(leads).reshape(len(rows), len(rig.sim.sources), padded(len(self.led))))

    def note(self, rig: Rig, *observers: Any) -> Any:
        terms = observers[0]
        return terms.survey() if self.design and self.design.surveyed else None

    # Reading

    def _per_extent(self, table: Table, rows: np.ndarray, steady: bool) -> Series:
        """Per unit of time, or per replication."""
        return Series.jackknife(table.means(rows) / table.means(_extents(table, steady))[:, None], len(table))

    def _controls(self, table: Table, targets: list[Target], steady: bool) -> Series:
        rows = np.zeros((len(table), len(targets)))
        known = [k for k, target in enumerate(targets) if self.design and target in self.design.weights]
        if self.design and known:
            weights = np.stack([self.design.weights[targets[k]].ravel() for k in known], axis=1)
            rows[:, known] = table.of(TermSums).terms.reshape(len(table), -1) @ weights
            for k in known:
                channel, of_leads = self.design.leads.get(targets[k], (None, None))
                if channel in self.led:
                    rows[:, k] += table.of(TermSums).leads[..., self.led.index(channel)] @ of_leads
        return self._per_extent(table, rows, steady)

    def noise(self, study: Study, table: Table) -> Series | None:
        return self._controls(table, list(study.wanted), study.steady) if self.design and self.design.weights else None

    def amend(self, reading: Reading, gradient: Gradient) -> None:
        if not (self.design and self.design.weights):
            return
        name, study, table = gradient.name, reading.study, reading.table
        gradient.noise = self._controls(table, [(name, param) for param in gradient.params], study.steady)
        if name not in self.scored:
            return
        gradient.include(control_key(self.scored.index(name)), 1 / table.means(_extents(table, study.steady)))
        weighed = np.einsum("rfk,fkg->rfg", table.of(TermSums).terms[..., WEIGHT], self.design.weights[name])
        rows, laws = np.zeros((len(table), len(gradient.params))), [law for _, law in declared(study.model).laws()]
        owners = np.array([feature.source for feature in self.design.features])
        for k, param in enumerate(gradient.params):
            channel = reading.choices[name][param].channels.get("lr")
            for source in {link.source for link in channel.links} & set(owners.tolist()) if channel else ():
                slopes = _moment_slopes(laws[source], param, study.values[param])
                rows[:, k] += weighed[:, owners == source][..., [FIRST, SECOND]].sum(axis=1) @ slopes
        gradient.series += self._per_extent(table, rows, study.steady)


def _extents(table: Table, steady: bool) -> np.ndarray:
    return table.totals[:, 0] if steady else table.sizes
