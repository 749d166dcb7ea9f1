"""Short runs on random numbers of their own, from which the methods learn how best to make a long one."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from io import IOBase
from typing import TYPE_CHECKING

import numpy as np

from ..compiler.authorship import mentions
from ..kernel import interrupts
from ..kernel.model import Model
from ..kernel.simulation import writes_outside
from ..observers.crew import words_in
from .running.facts import Facts
from .running.pieces import Piece
from .running.plan import Goal, Outcome, Plan

if TYPE_CHECKING:
    from .planning import Planner
    from .reading import Reading
    from .results.draft import Target
    from .study import Study

FIRST_REPLICATION, APART = 1 << 46, 1 << 36  # no other run uses these streams
SHORTEST_TUNED = 1 << 18  # events; a shorter run is over before a pilot has been set up


def has_side_effects(model: Model, engine: str) -> bool:
    """Whether its runs may leave a mark outside their own copies, where the user would find the pilots' too."""
    if engine == "compiled":
        return writes_outside(model)
    held = (list, dict, set, deque, np.ndarray, IOBase)
    return "print" in words_in(model) or any(isinstance(item, held) for item in mentions([model]))


@dataclass
class Pilots:
    """What a method has for tuning. Nothing that it learns depends on the main run's numbers, or on the clock."""

    planner: Planner
    facts: Facts  # with what the methods have learnt so far
    so_far: Outcome  # the start of the main run
    events: float  # that the main run is foreseen to take
    read: Callable[[Facts, Outcome, bool], Reading]
    spent: int = 0
    runs: int = 0
    rehearsal: Reading | None = None  # a pilot of the plan as it stands, if one has been made and reviewed
    left: dict[Target, float] = field(default_factory=dict)  # of each variance in it, by what has been learnt since

    @property
    def study(self) -> Study:
        return self.planner.study

    @property
    def plan(self) -> Plan:
        return self.planner.plan(self.facts)[0]

    @property
    def unit(self) -> float:
        """The events in a replication; 1 in a steady state."""
        table = self.so_far.table
        return 1.0 if self.study.steady else max(self.so_far.events / max(table.units, 1), 1.0)

    def fresh_streams(self) -> int:
        """A replication from which on no run has drawn."""
        self.runs += 1
        return FIRST_REPLICATION + self.runs * APART

    def outcome(self, facts: Facts, events: float, rows: int) -> Outcome:
        plan = replace(self.so_far.sequel(self.planner.plan(facts)[0]), most_rows=rows)
        goal = Goal(events=events) if self.study.steady else Goal(units=-(-int(events / self.unit) // 2) * 2)
        outcome = Piece(plan, self.fresh_streams(), goal, rows)()
        self.spent += max(outcome.events, 0 if self.study.steady else int(goal.units))
        if outcome.interrupted or interrupts.pressed.is_set():
            raise KeyboardInterrupt
        return outcome

    def reading(self, facts: Facts, events: float, rows: int) -> Reading:
        """Of a run under these facts, for which the methods make no runs of their own."""
        return self.read(facts, self.outcome(facts, events, rows), False)

    def rehearse(self, facts: Facts, events: float, rows: int = 256) -> Reading:
        """The same, with all that the methods need to read their derivatives."""
        self.rehearsal = self.read(facts, self.outcome(facts, events, rows), True)
        return self.rehearsal
