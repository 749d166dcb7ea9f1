"""A run in stages, each longer than the last, until its owner is content or the budget is spent."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from ...compiler.stopwatch import working_time
from .budgets import Timed
from .plan import Goal, Outcome
from .runs import Deletion, Run

BUDGETS = {"compiled": 1e9, "python": 1e7}  # events, where a run to a precision is given no budget
FIRST_STAGE = {"compiled": 1 << 17, "python": 1 << 14}
MARGIN, LEAST_GROWTH, MOST_GROWTH = 1.15, 1.25, 8.0  # a short stage says little of what is needed
SHARE_OF_TIME = 0.8  # that a stage is planned to take of what is left


@dataclass(frozen=True)
class Limits:
    events: float | None = None
    seconds: float | None = None
    began: float = field(default_factory=working_time)

    def most_events(self, engine: str) -> float:
        return self.events or BUDGETS[engine]

    def repeats(self, seconds: float) -> float:
        """How often work that took so long fits in the time that is left."""
        left = self.began + (self.seconds or math.inf) - working_time()
        return SHARE_OF_TIME * left / max(seconds, 1e-3)


def in_stages(
    run: Run | Deletion | Timed, engine: str, limits: Limits, lacking: Callable[[Outcome], float]
) -> Iterator[None]:
    """`lacking` says how many times longer the run must be, or 0. It yields where the plan may be thought over."""
    events = min(FIRST_STAGE["python" if engine == "python" else "compiled"], limits.events or math.inf)
    before = 0.0
    while True:
        began = working_time()
        yield from run.reach(Goal(events=events))
        yield
        outcome = run.outcome()
        spent, factor = max(outcome.events, events), lacking(outcome)
        # The last stage did most of the work so far, and shows the pace.
        in_time = 1 + limits.repeats(working_time() - began) * (1 - before / spent)
        room = min(limits.most_events(outcome.engine) / spent, in_time)
        if not factor or room < 1.02:
            return
        before, events = spent, spent * min(max(MARGIN * factor, LEAST_GROWTH), MOST_GROWTH, room)
