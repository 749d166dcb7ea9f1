"""What a run is asked to do, and what it gives."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar

from ...analysis.table import Sums, Table
from ...compiler.intrinsics import padded
from ...errors import ModelError
from ...kernel.model import Model, declared
from ...kernel.observer import Observer
from ...kernel.outputs import TIME, Key
from ...observers import Regeneration
from .facts import Evidence, Facts

if TYPE_CHECKING:
    from .rig import Rig

CYCLES, BATCHES, REPLICATIONS = "cycles", "batches", "replications"
ROOM, MOST_ROOM = 1 << 23, 1 << 27  # numbers in a table: what is comfortable, and what is allowed


class Recorder:
    """The half of a method that running sees. It goes to the workers, so it holds nothing that a run changes."""

    name: ClassVar[str] = ""
    sums: ClassVar[type[Sums] | None] = None
    evidence: ClassVar[type[Evidence] | None] = None
    shapes_draws: ClassVar[bool] = False  # it decides the random numbers, so every run on the same numbers needs it

    def observers(self, rig: Rig) -> Sequence[Observer]:
        """New observers for one run. Those that are Collectors are cut into its rows."""
        return ()

    def collect(self, rig: Rig, *observers: Any) -> Sums | None:
        """Its `sums`, from the rows that `rig.rows` gives for those observers."""
        return None

    def find_out(self, rig: Rig, *observers: Any) -> Facts:
        """What those observers have shown so far that may change the plan."""
        return Facts()

    def note(self, rig: Rig, *observers: Any) -> Any:
        """Anything else from the first piece of a run. The other pieces find it in `plan.notes`."""
        return None

    def alongside(self, plan: Plan) -> Recorder | None:
        """Itself as it serves a run that only collects the outputs, if it has a part in that."""
        return self if self.shapes_draws else None

    def signature(self) -> dict[str, Any]:
        """Whatever decides its sums, so that a checkpoint can tell one piece from another."""
        return {self.name: repr(vars(self))} if self.sums or self.shapes_draws else {}

    def width(self) -> int:
        """The numbers that a row holds for each sum that is followed."""
        return 0

    def unit_events(self, plan: Plan) -> int:
        """The events in a unit of batches that pay for the work at its end."""
        return 1


@dataclass(frozen=True)
class Plan:
    """Everything that is needed to build the same run anywhere. A run must start afresh if the first fields change."""

    units: str
    followed: tuple[Key, ...] = ()  # the sums whose derivatives are wanted
    methods: tuple[Any, ...] = ()
    longest_unit: int = 0  # in events, where a run has turned out too short for the usual units
    pace: float = 0.0  # the mean time between events, if units of batches are to be of equal time
    model: Model = field(default_factory=Model, compare=False)
    reporters: tuple[Observer, ...] = field(default=(), compare=False)  # each run works on copies of them
    seed: int = field(default=0, compare=False)
    engine: str = field(default="auto", compare=False)
    horizon: float | None = field(default=None, compare=False)  # of each replication
    warmup: float = field(default=0.0, compare=False)  # the same
    keys: tuple[Key, ...] = field(default=(), compare=False)  # all the sums that are wanted
    kept: tuple[Key, ...] = field(default=(), compare=False)  # and those that only warnings need
    is_lean: bool = field(default=False, compare=False)  # whether no other output will be read
    detector: Regeneration | None = field(default=None, compare=False)
    keeps_detector: bool = field(default=False, compare=False)  # idle, so that the program for cycles serves batches
    sampled: tuple[int, ...] = field(default=(), compare=False)  # the tallies that have quantiles
    sample_size: int = field(default=0, compare=False)  # of each, in the pilot that places their grids
    cycle_work: int = field(default=0, compare=False)  # numbers that the methods handle at the end of each cycle
    together: int = field(default=1, compare=False)  # replications that must share a row
    row_time: float = field(default=0.0, compare=False)  # if batches are to be of equal time, not of equal events
    first_replication: int = field(default=0, compare=False)
    most_rows: int = field(default=256, compare=False)
    notes: dict[str, Any] = field(default_factory=dict, compare=False)

    def adding(self, method: Recorder, **changes: Any) -> Plan:
        return replace(self, methods=(*self.methods, method), **changes)

    def plain(self) -> Plan:
        """For a run of its own on the same random numbers, which only collects the outputs."""
        return replace(
            self,
            units=REPLICATIONS if self.units == REPLICATIONS else BATCHES,
            followed=(),
            methods=tuple(filter(None, (method.alongside(self) for method in self.methods))),
            keys=tuple(key for key in self.keys if key.output >= TIME.output),
            row_time=0.0,
            pace=0.0,
        )

    @property
    def shares_program(self) -> bool:
        """Whether these are batches that the program for cycles can run."""
        return self.units == BATCHES and self.keeps_detector and not (self.row_time or self.pace)

    @property
    def drops_outputs(self) -> bool:
        """Whether a followed tally reaches back across cycles is judged by the times that other tallies were given."""
        is_judged = self.units == CYCLES and any(key.kind == "count" for key in self.followed)
        return self.is_lean and bool(self.keys) and not is_judged

    @property
    def rows(self) -> int:
        each = sum(method.width() for method in self.methods)
        width = padded(len(self.followed) + 1) * each
        if 32 * width > MOST_ROOM:
            raise ModelError(
                f"the derivatives of {len(self.followed):,} sums, at {each:,} numbers each, are too many for one run; "
                "name those that you want with outputs= and params="
            )
        fewest = 256 if self.together > 2 or self.row_time else 32
        comfortable = 1 << (ROOM // max(width, 1)).bit_length() - 1
        return max(fewest, min(self.most_rows, comfortable))

    @property
    def unit_events(self) -> int:
        usual = max(1, len(declared(self.model).outputs) // 4, *(method.unit_events(self) for method in self.methods))
        return min(usual, self.longest_unit or usual)


@dataclass(frozen=True)
class Goal:
    """A run goes on until it meets any of these."""

    time: float = math.inf
    units: float = math.inf
    events: float = math.inf

    def share(self, time: float, units: float, events: float) -> float:
        return max(time / self.time, units / self.units, events / self.events)


class Mishap(Exception):
    """A run has been cut short by what it found out, and must be planned again with these facts."""

    def __init__(self, facts: Facts) -> None:
        super().__init__(facts)
        self.facts = facts


@dataclass
class Outcome:
    """What a run, or one piece of it, has given."""

    table: Table
    columns: dict[Key, int]
    facts: Facts
    events: int
    time: float
    engine: str
    warmup: float = 0.0  # the time left out before the first row
    stopped: bool = False  # whether any replication ended before its horizon
    refusal: str = ""  # why the interpreter ran it
    pilot: Outcome | None = None  # the run that the warm-up was found from
    details: dict[str, Any] = field(default_factory=dict)
    interrupted: bool = False
    notes: dict[str, Any] = field(default_factory=dict)  # by the name of the method
    oldest: tuple[float, str] = (0.0, "")  # of the clocks that are running at the end: its age in events, and its event
    merged: tuple[Observer, ...] = ()  # the copies of the observers that can merge

    def sequel(self, plan: Plan) -> Plan:
        """The plan for further pieces. A worker must not fall back to the interpreter unseen."""
        return replace(plan, engine=self.engine, notes=self.notes)


def events_of(outcome: Outcome, steady: bool) -> int:
    """A replication in which nothing happens counts as one event."""
    return max(outcome.events, 0 if steady else int(outcome.table.units))
