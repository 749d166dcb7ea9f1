"""A simulation with the observers that a plan calls for."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ..analysis.table import Table
from ..analysis.warmup import warm_up
from ..compiler.intrinsics import clone, padded
from ..errors import ModelError
from ..inputs.law import Law
from ..inputs.streams import MirroredStream
from ..kernel.clocks import Source
from ..kernel.model import Model, declared
from ..kernel.observer import Observer
from ..kernel.outputs import Key
from ..kernel.simulation import Simulation
from ..observers import Batches, Cycles, Perturbation, Regeneration, Replications, Score, Totals
from ..observers.accumulator import Accumulator, Channel
from ..observers.census import Census
from ..observers.commuting import Commuting, Experience
from ..observers.controls import Controls
from ..observers.grouping import Grouping
from ..observers.strata import Strata
from ..observers.tilting import Switch
from ..observers.weights import Weights
from ..observers.windows import Windows
from .contents import Place, contents
from .facts import Facts

CYCLES, BATCHES, REPLICATIONS = "cycles", "batches", "replications"
SCALES = 14  # of the windows of LR
ROOM, MOST_ROOM = 1 << 23, 1 << 27  # numbers in a table: what is comfortable, and what is allowed
WIDEST_FOR_B = 64  # sums; Algorithm B costs that many operations a draw
UNSETTLED = "the derivatives of its event times drift apart, so the path settles and its derivative does not"
MAGNIFIED = "clocks that slow down magnify a perturbation, so that a few huge ones would carry the estimate"
MOST_DISPERSION = 18  # see Perturbation. Processor sharing gives 5 to 12; where IPA covers too seldom it passes 20


@dataclass(frozen=True)
class Plan:
    """Everything that is needed to build the same run anywhere."""

    units: str
    followed: tuple[Key, ...] = ()  # the sums whose derivatives are wanted
    paths: tuple[Channel, ...] = ()
    scores: tuple[Channel, ...] = ()
    probe: bool = False
    longest_unit: int = 0  # in events, where a run has turned out too short for the usual units
    model: Model = field(default_factory=Model, compare=False)
    seed: int = field(default=0, compare=False)
    engine: str = field(default="auto", compare=False)
    horizon: float | None = field(default=None, compare=False)  # of each replication
    keys: tuple[Key, ...] = field(default=(), compare=False)  # further sums
    points: tuple[dict[int, Law], ...] = field(default=(), compare=False)
    detector: Regeneration | None = field(default=None, compare=False)
    rare: tuple[int, float] | None = field(default=None, compare=False)  # the level and bound at which tilting stops
    strata: tuple[Key, tuple[float, ...]] | None = field(default=None, compare=False)
    together: int = field(default=1, compare=False)  # replications that must share a row
    row_time: float = field(default=0.0, compare=False)  # if batches are to be of equal time, not of equal events
    first_replication: int = field(default=0, compare=False)
    options: tuple[str, ...] = field(default=(), compare=False)  # techniques of variance reduction
    most_rows: int = field(default=256, compare=False)
    experience: Experience | None = field(default=None, compare=False)  # of the probe, in the head of the run

    @property
    def width(self) -> int:
        """About how many numbers a row holds for derivatives and weights."""
        scores = len(self.scores) * (SCALES if self.units == BATCHES else 1)
        return padded(len(self.followed) + 1) * (len(self.paths) + scores + len(self.points))

    @property
    def rows(self) -> int:
        if 32 * self.width > MOST_ROOM:
            raise ModelError(
                f"the derivatives of {len(self.followed):,} sums in "
                f"{max(len(self.paths), len(self.scores)):,} parameters "
                "are too many for one run; name those that you want with outputs= and params="
            )
        return max(
            256 if self.together > 2 or self.row_time else 32,
            min(self.most_rows, 1 << (ROOM // max(self.width, 1)).bit_length() - 1),
        )

    @property
    def unit_events(self) -> int:
        """Events in a unit of Batches: enough to pay for the work at its end."""
        windows = max(32, padded(len(self.followed) + 1) * (len(self.scores) + 4) // 4) if self.scores else 1
        sweep = len(declared(self.model).events) * len(self.paths) // 8 if len(self.paths) > 40 else 1
        usual = max(windows, sweep, len(declared(self.model).outputs) // 4)
        return min(usual, self.longest_unit or usual)


class Mishap(Exception):
    """A run has been cut short by what it found out, and must be planned again with these facts."""

    def __init__(self, facts: Facts) -> None:
        super().__init__(facts)
        self.facts = facts


class Memory(NamedTuple):
    """How long the model remembers a draw, in events."""

    events: float
    cause: str
    within: float  # the length of one path
    cost: int  # the events that it took to find out


@dataclass
class Outcome:
    """What a run, or one piece of it, has given."""

    table: Table
    columns: dict[Key, int]
    facts: Facts
    events: int
    time: float
    engine: str
    refusal: str = ""
    moments: np.ndarray | None = None  # see Windows and Weights
    divisors: list[int] = field(default_factory=list)
    warmup: float = 0.0  # the time left out before the first row
    stopped: bool = False  # whether any replication ended before its horizon
    pilot: Outcome | None = None  # the run that the warm-up was found from
    details: dict[str, Any] = field(default_factory=dict)
    interrupted: bool = False
    experience: Experience | None = None
    memory: Memory | None = None
    contents: dict[Place, float] | None = None  # of the model at the end, where its memory will be measured
    oldest: tuple[float, str] = (0.0, "")  # of the clocks that are running at the end: its age in events, and its event

    def sequel(self, plan: Plan) -> Plan:
        """The plan for further pieces. A worker must not fall back to the interpreter unseen."""
        return replace(plan, engine=self.engine, experience=self.experience)


class Antithetic(Simulation):
    _stream = MirroredStream


class Rig:
    def __init__(
        self,
        plan: Plan,
        replication: int = 0,
        observers: tuple[Observer, ...] = (),
        per_row: int = 1,
        census_step: float = math.inf,
    ) -> None:
        self.plan = plan
        self.sim = sim = (Antithetic if "antithetic" in plan.options else Simulation)(
            plan.model, seed=plan.seed, engine=plan.engine
        )
        sim.replication, sim._quiet = replication, True
        self.totals = totals = Totals()
        totals._keys, totals._more = list(plan.followed), list(plan.keys)
        self.perturbation = Perturbation(totals, plan.paths) if plan.paths else None
        if self.perturbation:
            self.perturbation._steady = plan.units != REPLICATIONS
        self.score: Score | Windows | None = None
        if plan.scores and plan.units == BATCHES:
            self.score = Windows(totals, plan.scores, SCALES)
        elif plan.scores:
            self.score = Score(totals, plan.scores, "B" if len(plan.followed) <= WIDEST_FOR_B else "A")
            self.score._lagging = plan.units == CYCLES and not plan.model._self_weighted
        self.weights = Weights(totals, plan.points) if plan.points else None
        self.controls = Controls() if "controls" in plan.options else None
        self.strata = Strata(totals, *plan.strata) if plan.strata else None
        others: list[Accumulator] = [
            a for a in (self.perturbation, self.score, self.weights, self.controls, self.strata) if a
        ]
        self.probe = Commuting(plan.experience) if plan.probe else None
        self.census = Census(not plan.model._shows_state, census_step) if isinstance(self.score, Windows) else None
        for watcher in (totals, *others, *filter(None, [self.probe, self.census])):
            sim.attach(watcher)
        self.detector = sim.attach(copy.copy(plan.detector or Regeneration())) if plan.units == CYCLES else None
        if self.detector:
            self.detector._gap = (totals._width + len(plan.scores)) >> 4
        self.grouping = sim.attach(self._grouping(others))
        self.grouping.per_row = max(self.grouping.per_row, -(-per_row // plan.together) * plan.together)
        if self.perturbation and self.perturbation.tape.is_lazy() and plan.units != REPLICATIONS:
            self.grouping._closing = False
        if plan.rare:
            sim.attach(Switch(*plan.rare, plan.points[0]))
        for observer in observers:
            sim.attach(observer)
        self.mishap, self.warmup = "", 0.0

    def _grouping(self, others: list[Accumulator]) -> Grouping:
        plan = self.plan
        if plan.units == BATCHES:
            batches = Batches(self.totals, *others, events=plan.unit_events, rows=plan.rows)
            batches._stretches = not plan.scores
            if plan.row_time:
                batches._row_time, batches.per_row, batches._stretches = plan.row_time, 1 << 62, False
                batches.events = batches._left = max(batches.events, 1 if plan.scores else 1 << 62)
            return batches
        return (Cycles if plan.units == CYCLES else Replications)(self.totals, *others, rows=plan.rows)

    def _path_rows(self) -> np.ndarray:
        assert self.perturbation is not None
        shape = self.grouping.filled, self.totals.followed + 2, self.perturbation.tape.sums.shape[1]
        return self.perturbation.rows[: shape[0]].reshape(shape)

    def _unsettled(self) -> dict[str, str]:
        """The parameters whose path derivatives drift apart while the path itself has settled."""
        rows, sums = self._path_rows(), self.grouping.table()
        third = len(rows) // 3
        if not len(rows) or self.plan.units == REPLICATIONS or not self.sim._now:
            return {}
        params, values = np.array([channel.param for channel in self.plan.paths]), self.plan.model.parameters()
        # As a share of the run, for a change in the parameter of its own size.
        spread = rows[:, -2, : len(params)] / rows[:, -1, -1:] * [abs(values[p]) or 1.0 for p in params] / self.sim._now
        wrong = ~(spread.max(axis=0) < 1000)
        if third >= 10 and sums[:, 0].all() and (self.grouping.closed or self.sim.events >= 1 << 21):
            late, early = np.quantile(spread[-third:], 0.2, axis=0), np.quantile(spread[:third], 0.8, axis=0)
            lifetimes = self.sim.events / max(
                sum(clock.pending for clock in self.sim.clocks), 1
            )  # of one clock, in the run
            growing = (late > 2 * early) & (late > 1e-3) & (late * lifetimes > 500)
            wrong |= growing & (growing.any() and warm_up(sums / sums[:, :1])[0] < third)
        return dict.fromkeys(params[wrong].tolist(), UNSETTLED)

    def _parts(self) -> dict[str, np.ndarray]:
        table, followed, rows = self.grouping.table, self.totals.followed, self.grouping.filled
        parts = {"sums": table()}
        if self.perturbation:
            parts["paths"] = self._path_rows()[:, :-2, : len(self.plan.paths)]
        if self.score:
            count, scales = len(self.plan.scores), SCALES if isinstance(self.score, Windows) else 1
            scales += isinstance(self.score, Score) and self.score._lagging
            products, drawn = np.split(table(self.score), [scales * count * followed], axis=1)
            parts["products"] = products.reshape(rows, scales, count, followed).transpose(0, 1, 3, 2)
            parts["scores"] = drawn[:, :count]
            if isinstance(self.score, Windows):
                parts["ages"] = drawn[:, padded(count) :].reshape(rows, 2, count)
        if self.weights:
            count = len(self.plan.points)
            weighted, ends = np.split(table(self.weights), [count * followed], axis=1)
            parts["weighted"] = weighted.reshape(rows, count, followed)
            ends = ends.reshape(rows, 3, padded(count))[:, :, :count]
            parts["weights"], parts["shared"] = ends[:, :2], ends[:, 2]
        if self.controls:
            parts["controls"] = table(self.controls)
        if self.strata:
            parts["strata"] = table(self.strata).reshape(rows, -1 if rows else 1, self.totals._width + 4)
        return parts

    def is_stuck(self) -> bool:
        return not any(clock.pending and clock.due < np.inf for clock in self.sim.clocks)

    def _was_drawn(self, source: Source) -> bool:
        return source.timed or source.drawn_plain or bool(self.perturbation and self.perturbation.sampled[source.index])

    def _oldest(self) -> tuple[float, str]:
        sim = self.sim
        running = [clock for clock in sim.clocks if clock.pending and clock.due < np.inf]
        if not running or self.plan.units == REPLICATIONS:
            return 0.0, ""
        oldest = min(running, key=lambda clock: clock.order)
        return (sim._order - oldest.order) / sim._order * sim.events, sim.event_name(oldest.event)

    def _facts(self) -> Facts:
        sim, found = self.sim, dict[str, Any]()
        if self.perturbation:
            tape, found["moved_time"] = self.perturbation.tape, self.perturbation.moved_time
            found |= {"leaked": tape.leaked, "tied": tape.tied, "carried_over": bool(self.perturbation.carried_over)}
            found["discredited"] = self._unsettled()
            found["may_magnify"] = self.perturbation.slowed and tape.is_lazy()
            found["disorder"] = "" if self.perturbation.dispersion() < MOST_DISPERSION else MAGNIFIED
        if probe := self.probe:
            others = [self.plan.model, probe.one.model, probe.other.model]
            found |= {"trials": probe.trials, "final_spoilt": probe.final_spoilt, "lingers": probe.lingers}
            found["spoilt"] = {i: witness.describe(sim, others) for i, witness in enumerate(probe.spoilt) if witness}
            disorder = probe.everything.describe(sim, others) if probe.everything else self.mishap
            found["disorder"] = disorder or found["disorder"]
        if self.detector:
            reaching = (
                key.output for key in self.plan.followed if key.output >= 0 and self.detector.straddled[key.output]
            )
            found["straddled"] = next((sim._declared.outputs[i].label for i in reaching), "")
        return Facts(
            timed=frozenset(source.index for source in sim.sources if source.timed),
            plain=frozenset(source.index for source in sim.sources if source.drawn_plain),
            drawn=frozenset(source.index for source in sim.sources if self._was_drawn(source)),
            read_now=sim._read_now,
            stalled=self.plan.units != REPLICATIONS and sim._started and self.is_stuck(),
            objection=(self.detector and self.detector.objection) or "",
            **found,
        )

    def outcome(self) -> Outcome:
        table = Table(self.grouping.sizes[: self.grouping.filled].copy(), self._parts())
        sim = self.sim
        outcome = Outcome(
            table, self.totals.columns, self._facts(), sim.events, sim._now, str(sim._engine), sim._refusal
        )
        outcome.warmup, outcome.stopped = (
            self.warmup,
            isinstance(self.grouping, Replications) and self.grouping.cut_short,
        )
        outcome.details = sim.model._left_over() if self.plan.units != REPLICATIONS else {}
        if isinstance(self.score, Windows):
            outcome.moments, outcome.divisors = self.score.moments.copy(), self.score.divisors
        if self.weights:
            outcome.moments = self.weights.squares.copy()
        outcome.contents = contents(sim.model) if self.census and self.census.copies is not None else None
        outcome.oldest = self._oldest()
        outcome.experience = self.probe.experience() if self.probe else None
        return outcome

    def aside(self, action: Callable[[Simulation], None]) -> None:
        """Have an observer work between runs, without its look at the time being taken for the model's."""
        read = self.sim._read_now
        action(self.sim)
        self.sim._read_now = read

    def go(self, action: Any, *args: Any, **keywords: Any) -> None:
        """Run the simulation. An error in a sandbox is not the run's own: it is a doubt about IPA."""
        try:
            action(*args, **keywords)
        except Exception as error:
            if not (self.probe and self.probe.busy):
                raise
            self.mishap = f"the model raised {type(error).__name__} ({error}) when events were tried in another order"
            raise Mishap(self._facts()) from None

    def retry_rare(self) -> Facts:
        """Go over the path again to try each behaviour that no trial has met, in the state where it was seen."""
        facts, plan = Facts(), self.plan
        waiting = self.probe.untried() if self.probe and not self.probe.everything else []
        for replication in dict.fromkeys(replication for replication, _ in waiting):
            rig = Rig(plan, replication)
            assert rig.probe is not None
            rig.probe.appointments = [events for r, events in reversed(waiting) if r == replication]
            count = rig.probe.appointments[0] + 1
            if plan.units == REPLICATIONS:
                rig.sim._initial = clone(rig.sim.model)  # the same program serves
            rig.sim._last_event, rig.sim._replications_left = count, 1
            rig.go(rig.sim._drive, plan.horizon)
            facts |= rig._facts()
            if facts.disorder:
                break
        return facts
