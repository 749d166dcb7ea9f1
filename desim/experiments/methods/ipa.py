"""Infinitesimal perturbation analysis: (E Y)' = E[Y'], with Y' the derivative of the path (Glasserman 1991).

It holds if Y is continuous in the parameter, with a slope of finite variance. For that, two events that swap must lead
to the same future, no value that moves with the parameter may be compared or rounded, and perturbations must neither
drift apart nor multiply. A theorem shows that for some models. For any other the run tests it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...analysis.table import Sums
from ...analysis.warmup import warm_up
from ...kernel.model import declared
from ...kernel.outputs import Counter, Key, Tally
from ...kernel.traits import EVERYWHERE, traits
from ...observers.accumulator import Channel, Link
from ...observers.commuting import Commuting
from ...observers.crew import why_no_ipa, words_in
from ...observers.leaks import leaks_at
from ...observers.paths import Paths
from ..running.facts import Evidence, Facts, Seen
from ..running.pieces import PILOT, Piece
from ..running.plan import REPLICATIONS, Goal, Plan
from ..running.rig import Rig
from .cross_check import against_lr
from .protocol import Claim, Method, Setting

if TYPE_CHECKING:
    from ..driver import Review
    from ..reading import Gradient, Reading
    from ..study import Study

READS_NOW = (
    "{} reads sim.now or sim.upcoming(), which hides a dependence from IPA; use sim.stamp() and sim.record_since()"
)
READS_CLOCKS = "the model reads the times in sim.clocks, which hides a dependence from IPA; use sim.remaining()"
LEAKED = (
    "{} compares a stamp or a sample (as ==, `in` and remove() do on a tuple or dataclass that holds one), "
    "or turns one into a plain number, which hides a dependence from IPA"
)
TIED = "two times or values that depend differently on the parameters were exactly equal"
LINGERS = "the order of two events leaves a lasting mark in a list or an array, and LR cannot check what comes of it"
HORIZON = "what has happened by a fixed horizon changes in jumps"
WARMUP = "an event can fall on either side of the end of the warm-up"
UNSETTLED = "the derivatives of its event times drift apart, so the path settles and its derivative does not"
MAGNIFIED = "clocks that slow down magnify a perturbation, so that a few huge ones would carry the estimate"
WIDEST_SPREAD = 1000  # times the run, for a change in the parameter of its own size: the derivative has blown up
FEWEST_LIFETIMES = 500  # that a spread must come to before its growth counts, as a short run's may be mere warm-up
SWEEPS_FROM = 40  # parameters, beyond which the backward sweep may serve, whose end of a unit is dear


@dataclass(frozen=True)
class PathFacts(Evidence):
    lasting = ("leaked", "leaked_at", "compared", "disorder", "swapping", "moved", "spoilt")

    sampled: frozenset[int] = frozenset()  # sources that have given Duals
    leaked: bool = False  # in a way that may affect any output
    leaked_at: str = ""
    compared: dict[str, str] = field(default_factory=dict)  # the line of a leak that affects one, by its index as text
    tied: bool = False
    moved_time: bool = False
    final_spoilt: bool = False
    lingers: bool = False  # see Commuting
    may_magnify: bool = False  # clocks are slowed, and the run could not see what that does to a perturbation
    disorder: str = ""  # why the times of events matter to every output
    spoilt: dict[str, str] = field(default_factory=dict)  # or to one, by its index as text
    swapping: dict[str, str] = field(default_factory=dict)  # or why those of one event do, by its number as text
    moved: frozenset[str] = frozenset()  # the number of an event, a space, and a parameter that moves its time
    discredited: dict[str, str] = field(default_factory=dict)  # why IPA fails in a parameter


@dataclass(frozen=True)
class PathSums(Sums):
    whole_run = ("trials",)

    paths: np.ndarray  # the derivative of each sum: by row, column and channel
    trials: np.ndarray = field(default_factory=lambda: np.zeros(1))  # of pairs of events


class Obstacles(NamedTuple):
    anywhere: str = ""
    in_time: str = ""  # for a link that moves events
    unproved: str = ""  # for a link that reaches a part of the model that no theorem covers
    upstream: int = EVERYWHERE  # see Reach
    is_tested: bool = False


def _first(*reasons: Any) -> str:
    return next(filter(None, reasons), "")


@dataclass(frozen=True)
class Ipa(Method):
    name, title = "ipa", "IPA"
    sums, evidence = PathSums, PathFacts
    channels: tuple[Channel, ...] = ()
    probes: bool = False  # whether the run tries pairs of events in both orders
    in_parts: bool = field(default=True, compare=False)  # or else a fault anywhere counts everywhere, as it used to
    theory: bool | str | None = field(default=None, compare=False)
    untestable: dict[int, str] = field(default_factory=dict, compare=False)  # why, for outputs of observers

    def prepare(self, study: Study) -> Method | None:
        if not study.params_followed:
            return None
        reasons = {output.index: why_no_ipa(observer) for observer, outputs in study.reported for output in outputs}
        theory = traits(study.model).commutes()
        words = words_in(study.model) if theory is None else set()
        if "clocks" in words and words & {"due", "life"}:
            theory = READS_CLOCKS
        return replace(self, theory=theory, untestable=reasons, in_parts=not study.first_release)

    def _jumps(self, setting: Setting, key: Key) -> str:
        """Why this sum is not continuous in the times of events."""
        study, found = setting.study, setting.facts.of(PathFacts)
        if self.theory is None or key.output in self.untestable:
            if spoilt := found.spoilt.get(str(key.output)):
                return spoilt
            if key.output in self.untestable and setting.facts.seen.observer_read_now:
                return READS_NOW.format("an observer")
        if key.kind == "final" and found.final_spoilt:
            return "the last value depends on the order of events"
        counted = key.output >= 0 and isinstance(declared(study.model).outputs[key.output], Counter | Tally)
        has_horizon = not study.steady and study.until is not None
        return HORIZON if has_horizon and (counted or key.kind == "final") else ""

    def obstacle(self, setting: Setting, keys: Sequence[Key]) -> Obstacles:
        if setting.study.asked == "ipa-unchecked":
            return Obstacles()
        found = setting.facts.of(PathFacts)
        tested = self.theory is not True or any(key.output in self.untestable for key in keys)
        leakers = [found.leaked_at or "the model" + " or an observer" * bool(self.untestable)] if found.leaked else []
        leakers += filter(None, (found.compared.get(str(key.output)) for key in keys))
        anywhere = _first(
            *(self.untestable.get(key.output) for key in keys),
            tested and leakers and LEAKED.format(leakers[0]),
            found.tied and TIED,
            not setting.study.steady and setting.study.warmup and WARMUP,
            any("at most" in key.kind for key in keys) and "a share at or below a bound changes in jumps",
        )
        in_time = _first(
            tested and found.disorder,
            self.theory is not True and setting.facts.seen.read_now and READS_NOW.format("the model"),
            *(self._jumps(setting, key) for key in keys),
        )
        if not isinstance(self.theory, str):
            return Obstacles(anywhere, in_time, is_tested=tested)
        return Obstacles(anywhere, in_time, self.theory, setting.study.upstream(keys), tested)

    def _why_not(self, setting: Setting, param: str, link: Link, obstacles: Obstacles) -> str:
        study, seen, found = setting.study, setting.facts.seen, setting.facts.of(PathFacts)
        if study.asked == "lr":  # the constants of a formula have no score, and are differentiated as such
            return "" if link.input in declared(study.model).direct else "asked for"
        if link.no_slope:
            return f'in "{link.input}", {link.no_slope}'
        if study.asked == "ipa-unchecked":
            return ""
        if link.source in seen.plain:
            return f'the model draws plain numbers from "{link.input}"; sim.sample() would carry their derivative'
        moves_events = link.source in seen.timed or found.moved_time
        swaps = (
            why for event, why in found.swapping.items() if obstacles.is_tested and f"{event} {param}" in found.moved
        )
        in_time = _first(*swaps, obstacles.in_time, found.lingers and link.no_score and LINGERS)
        unproved = (
            obstacles.unproved and not study.reach.commutes(link.input, obstacles.upstream) and obstacles.unproved
        )
        return _first(unproved, obstacles.anywhere, moves_events and in_time, found.discredited.get(param))

    def claim(self, setting: Setting, param: str, links: tuple[Link, ...], obstacle: Any) -> Claim | None:
        study = setting.study
        if not study.allows("ipa", "ipa-unchecked", "lr"):
            return None
        refused = {link: why for link in links if (why := self._why_not(setting, param, link, obstacle))}
        taken = tuple(link for link in links if link not in refused)
        if traits(study.model).self_weighted:
            return Claim(taken, refused, label="lr", reason="the derivative of the weights")
        return Claim(taken, refused, label="lr" if study.asked == "lr" else "")

    def arrange(self, setting: Setting, plan: Plan, channels: tuple[Channel, ...]) -> Plan:
        study = setting.study
        unproved = self.theory is None or "" in self.untestable.values()
        exempt = traits(study.model).orderly or study.asked == "ipa-unchecked" or setting.facts.of(PathFacts).disorder
        return plan.adding(replace(self, channels=channels, probes=unproved and not exempt)) if channels else plan

    def signature(self) -> dict[str, Any]:
        return {"paths": [channel.signature() for channel in self.channels]}

    def width(self) -> int:
        return len(self.channels)

    def unit_events(self, plan: Plan) -> int:
        return len(declared(plan.model).events) * len(self.channels) // 8 if len(self.channels) > SWEEPS_FROM else 1

    def observers(self, rig: Rig) -> list[Any]:
        paths = Paths(rig.totals, self.channels, rig.plan.units != REPLICATIONS)
        if not self.probes:
            return [paths]
        return [paths, Commuting(rig.plan.notes.get(self.name), rig.crew, paths if self.in_parts else None)]

    def _blocks(self, rig: Rig, paths: Paths) -> tuple[np.ndarray, np.ndarray]:
        """Of each row: the derivatives of the sums, and the mean spread of the derivatives of pending times."""
        filled, followed, count = rig.units.filled, rig.totals.followed, len(self.channels)
        rows = paths.rows[:filled].reshape(filled, followed + 2, paths.tape.sums.shape[1])
        return rows[:, :followed, :count], rows[:, followed, :count] / rows[:, followed + 1, -1:]

    def collect(self, rig: Rig, paths: Paths, probe: Commuting | None = None) -> PathSums:  # type: ignore[override]
        return PathSums(self._blocks(rig, paths)[0], np.array([probe.trials if probe else 0.0]))

    def note(self, rig: Rig, paths: Paths, probe: Commuting | None = None) -> Any:  # type: ignore[override]
        return probe and probe.experience()

    def _unsettled(self, rig: Rig, paths: Paths) -> dict[str, str]:
        """The parameters whose path derivatives drift apart while the path itself has settled."""
        sim, totals = rig.sim, rig.units.table()
        if not len(totals) or rig.plan.units == REPLICATIONS or not sim.now:
            return {}
        params, values = np.array([channel.param for channel in self.channels]), rig.plan.model.parameters()
        spread = self._blocks(rig, paths)[1] * [abs(values[param]) or 1.0 for param in params] / sim.now
        wrong, third = ~(spread.max(axis=0) < WIDEST_SPREAD), len(totals) // 3
        if third >= 10 and totals[:, 0].all() and (rig.units.closed or sim.events >= 8 * PILOT):
            late, early = np.quantile(spread[-third:], 0.2, axis=0), np.quantile(spread[:third], 0.8, axis=0)
            lifetimes = sim.events / max(sum(clock.pending for clock in sim.clocks), 1)  # of one clock, in the run
            growing = (late > 2 * early) & (late > 1e-3) & (late * lifetimes > FEWEST_LIFETIMES)
            wrong |= growing & (growing.any() and warm_up(totals / totals[:, :1])[0] < third)
        return dict.fromkeys(params[wrong].tolist(), UNSETTLED)

    def _leaks(self, rig: Rig, paths: Paths) -> PathFacts:
        found = PathFacts()
        for place, outputs in leaks_at(paths.tape.leaks, [rig.plan.model, *rig.reporters]):
            if outputs is None or not self.in_parts:
                found |= PathFacts(leaked=True, leaked_at=place and f"{place},")
            else:
                found |= PathFacts(compared=dict.fromkeys(map(str, outputs), f"{place},"))
        return found

    def find_out(self, rig: Rig, paths: Paths, probe: Commuting | None = None) -> Facts:  # type: ignore[override]
        found = PathFacts(
            sampled=frozenset(np.flatnonzero(paths.sampled).tolist()),
            tied=paths.tape.tied,
            moved_time=paths.moved_time,
            may_magnify=paths.slowed and paths.tape.is_lazy(),
            disorder=MAGNIFIED if paths.is_magnified() else "",
            discredited=self._unsettled(rig, paths),
        )
        trials = _trials(rig, probe, self.channels) if probe else Facts()
        return trials | found | self._leaks(rig, paths) | Seen(carried_over=bool(paths.carried_over))

    def differentiate(self, reading: Reading, gradient: Gradient) -> None:
        sums, seen = reading.table.of(PathSums), reading.facts.seen
        columns = gradient.columns(self, self.channels)
        gradient.series += gradient.through(sums.paths, columns)
        drawn = seen.timed | seen.plain | reading.facts.of(PathFacts).sampled
        gradient.note_unreached(columns, [not any(x.source in drawn for x in c.links) for c in self.channels])
        if reading.study.asked == "ipa-unchecked":
            gradient.reason = "asked for without a check, so it may be biased"
        elif self.theory is True and not any(key.output in self.untestable for key in gradient.keys):
            gradient.reason = "theory proves that IPA holds for this model"
        elif isinstance(self.theory, str):
            gradient.reason = (
                "theory proves that IPA holds in the part of the model between the parameter and the output"
            )
        elif reading.facts.of(PathFacts).swapping:
            gradient.reason = f"the events that it moves commuted in all their trials, among {int(sums.trials[0]):,}"
        else:
            trials = int(sums.trials[0])
            gradient.reason = f"events commuted in all {trials:,} trials" if trials else "no two events can swap"
        if seen.carried_over:
            gradient.reason += "; the derivative carries over from cycle to cycle, so its interval is by batch means"

    def review(self, review: Review) -> None:
        tried = self.probes and self.theory is None and review.outcome.table.of(PathSums).trials[0] > 0
        if not (review.is_final and review.checks and len(review.outcome.table)):
            return
        events = min(PILOT, 4 * review.outcome.events) if review.outcome.engine == "compiled" else PILOT >> 5
        if review.facts.of(PathFacts).may_magnify and (disorder := self._magnified(review, events)):
            review.facts |= PathFacts(disorder=disorder)
        elif tried:
            discredited, blind = against_lr(review.reading(), self, events)
            review.facts |= Facts(PathFacts(discredited=discredited), Seen(ruled_out={"lr": blind} if blind else {}))
            review.checked = not discredited

    def _magnified(self, review: Review, events: int) -> str:
        """A backward sweep never sees the size of a perturbation, so one of all parameters at once goes forwards."""
        values = review.plan.model.parameters()
        links = (x.times(values[channel.param] or 1.0) for channel in self.channels for x in channel.links)
        joint = replace(self, channels=(Channel(self.channels[0].param, tuple(links)),), probes=False)
        outcome = Piece(replace(review.plan, methods=(joint,)), 0, Goal(events=events), 1)()
        review.further.spent += outcome.events
        return outcome.facts.of(PathFacts).disorder


def _trials(rig: Rig, probe: Commuting, channels: tuple[Channel, ...]) -> Facts:
    others = [rig.plan.model, probe.one.model, probe.other.model]
    disorder, excused = "", rig.error is not None and probe.busy
    if probe.everything and not probe.by_parameter:
        disorder = probe.everything.describe(rig.sim, others)
    elif excused:
        disorder = f"the model raised {type(rig.error).__name__} ({rig.error}) when events were tried in another order"
    spoilt = {str(i): witness.describe(rig.sim, others) for i, witness in enumerate(probe.spoilt) if witness}
    found = PathFacts(final_spoilt=probe.final_spoilt, lingers=probe.lingers, disorder=disorder, spoilt=spoilt)
    if probe.by_parameter:
        swapping = {str(event): x.describe(rig.sim, others) for event, x in enumerate(probe.failures) if x}
        moves = np.argwhere(probe.moved[:, : len(channels)] != 0)
        found |= PathFacts(swapping=swapping, moved=frozenset(f"{event} {channels[k].param}" for event, k in moves))
    facts = Facts(found, Seen(excused=excused))
    return (
        facts | _retried(rig.plan, probe.untried()) if rig.is_over and not (disorder or probe.is_hopeless()) else facts
    )


def _retried(plan: Plan, untried: list[tuple[int, int]]) -> Facts:
    """Go over the path again to try each behaviour that no trial has met, in the state where it was seen."""
    facts = Facts()
    for replication in dict.fromkeys(replication for replication, _ in untried):
        rig = Rig(plan, replication)
        probe = rig.observer(Commuting)
        appointments = [events for r, events in untried if r == replication]
        probe.try_only_after(appointments)
        rig.go(rig.sim.replay, appointments[-1] + 1, plan.horizon, plan.units == REPLICATIONS)
        facts |= rig.facts()
        if facts.of(PathFacts).disorder:
            break
    return facts
