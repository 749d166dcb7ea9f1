"""A run of one plan: a head on one core and, if the job is long, independent pieces on all of them.

Where it is cut depends on counts of events alone, so the numbers are the same for any workers.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import pairwise
from operator import or_

from ...analysis.table import Table
from ...errors import ModelError
from ...kernel import interrupts
from ...kernel.observer import Observer
from .checkpoints import Checkpoint
from .pieces import Piece, advance, warm_up
from .plan import BATCHES, REPLICATIONS, Goal, Outcome, Plan
from .rig import Rig
from .workers import run_all

FIRST_LOOK, HEAD = 1 << 16, 1 << 21  # events
MOST_PIECES = 64


@dataclass
class Means:
    """What a run has to work with."""

    workers: int | Executor = 1
    observers: tuple[Observer, ...] = ()
    progress: Callable[[float], None] | None = None
    checkpoint: Checkpoint | None = None


def carry_out(
    pieces: Sequence[Piece], means: Means, compiled: bool, done: Callable[[], None] = lambda: None
) -> list[Outcome]:
    """The outcomes of the pieces that were run or found in the checkpoint, in their order."""
    found = {i: kept for i, piece in enumerate(pieces) if means.checkpoint and (kept := means.checkpoint.find(piece))}
    waiting = [i for i in range(len(pieces)) if i not in found]
    tasks = [partial(pieces[i], means.observers) if means.observers else pieces[i] for i in waiting]
    for k, outcome in run_all(tasks, pieces[0].plan.model, 1 if means.observers else means.workers, compiled):
        found[waiting[k]] = outcome
        if means.checkpoint and not outcome.interrupted:
            means.checkpoint.keep(pieces[waiting[k]], outcome)
        done()
    return [found[i] for i in sorted(found)]


def combined(outcomes: Sequence[Outcome], rows: int) -> Outcome:
    for first, *others in zip(*(outcome.merged for outcome in outcomes), strict=True):
        for other in others:
            first.on_merge(other)
    return replace(
        outcomes[0],
        table=Table.stacked([o.table for o in outcomes], rows),
        facts=reduce(or_, (o.facts for o in outcomes)),
        events=sum(o.events for o in outcomes),
        time=sum(o.time for o in outcomes),
        stopped=any(o.stopped for o in outcomes),
    )


class Run:
    def __init__(self, plan: Plan, means: Means, warmup: float = 0.0, may_tune: bool = True) -> None:
        self.plan, self.means, self._may_tune = plan, means, may_tune
        self.head: Rig | None = Rig(plan, plan.first_replication, means.observers)
        self._done: Outcome | None = None  # all that is finished, once the head is
        self._stretches = 0
        warm_up(self.head, warmup)

    def outcome(self) -> Outcome:
        """So far. The head's unfinished row is not in it."""
        return self._done or self.head.outcome()  # type: ignore[union-attr]

    def finish(self, whole: bool = True) -> Outcome:
        if self.head:
            self._done, self.head = self.head.conclude(whole), None
        assert self._done is not None
        self._done.interrupted = not whole
        return self._done

    def reach(self, goal: Goal) -> Iterator[None]:
        """Go on to the goal, yielding where the plan may be thought over."""
        if head := self.head:
            if progress := self.means.progress:
                first = self.plan.first_replication
                head.sim.show(lambda gauge: progress(goal.share(gauge[0], gauge[2] - first, gauge[1])))
            for pause in self._pauses():
                if head.sim.events < pause:
                    if advance(head, goal, pause):
                        return
                    yield
            if self.plan.units == BATCHES or self._left(goal) < 2 * HEAD:
                advance(head, goal)
                return
            if self.plan.units != REPLICATIONS:
                advance(head, Goal(events=1))
            so_far = self.finish()
            if self.means.checkpoint:
                self.means.checkpoint.vouch(so_far)
            yield
        self._add_pieces(goal)

    def _pauses(self) -> tuple[int, ...]:
        """Batches with no derivatives are never given up, but to be tuned."""
        if self.plan.units != BATCHES or self.plan.followed:
            return FIRST_LOOK, HEAD
        return (FIRST_LOOK,) if self._may_tune else ()

    def _position(self) -> tuple[float, float, float]:
        if self.head:
            return self.head.sim.now, self.head.units.units, max(self.head.sim.events, self.head.units.units, 1)
        assert self._done is not None
        return self._done.time, self._done.table.units, max(self._done.events, self._done.table.units)

    def _left(self, goal: Goal) -> float:
        """About how many events it will take to meet the goal."""
        time, units, events = self._position()
        return events * (1 / max(goal.share(time, units, events), 1e-12) - 1)

    def _add_pieces(self, goal: Goal) -> None:
        (time, units, events), left = self._position(), self._left(goal)
        if left <= 0 or self._done is None:
            return
        count = int(min(MOST_PIECES, 2 ** math.floor(math.log2(max(left / HEAD, 1)))))
        rows, together = -(-2 * self.plan.rows // count), self.plan.together
        if self.plan.units == REPLICATIONS or goal.units < math.inf:
            more = -(-int(goal.units - units if goal.events == math.inf else units * left / events + 1) // together)
            cuts = sorted({int(min(together * (more * k // count), goal.units - units)) for k in range(count + 1)})
            starts, goals = [int(units) + cut for cut in cuts], [Goal(units=b - a) for a, b in pairwise(cuts)]
        else:
            starts, goals = [], [Goal(time=time * left / events / count)] * count
        if self.plan.units != REPLICATIONS:
            starts = list(range(self._stretches + 1, self._stretches + 1 + len(goals)))
            self._stretches += len(goals)
        plan = self._done.sequel(self.plan)
        pieces = [Piece(plan, plan.first_replication + a, g, rows) for a, g in zip(starts, goals, strict=False)]
        shares = iter(range(1, len(pieces) + 1))
        report = self.means.progress or (lambda share: None)
        outcomes = carry_out(
            pieces,
            self.means,
            self._done.engine == "compiled",
            lambda: report((events + left * next(shares) / len(pieces)) / (events + left)),
        )
        self._done = combined([self._done, *outcomes], self.plan.rows)
        if interrupts.pressed.is_set():
            raise KeyboardInterrupt


class InPieces:
    """A run that has no head, and so nothing to show until a stage is over."""

    def __init__(self, plan: Plan, means: Means) -> None:
        self.plan, self.means = plan, means
        self._done: Outcome | None = None

    def outcome(self) -> Outcome:
        if self._done is None:
            raise KeyboardInterrupt
        return self._done

    def finish(self, whole: bool = True) -> Outcome:
        self.outcome().interrupted = not whole
        return self.outcome()


class Deletion(InPieces):
    """Replication with deletion: a pilot finds the warm-up, and each of many runs then leaves out twice that."""

    COUNT = 32

    def __init__(self, plan: Plan, means: Means, warmup: float | Callable[[Outcome], float]) -> None:
        super().__init__(plan, means)
        self._warmup = warmup

    def reach(self, goal: Goal) -> Iterator[None]:
        """A further goal starts afresh with longer runs, since more short ones would keep their bias."""
        share = Goal(goal.time / self.COUNT, events=goal.events / self.COUNT)
        pilot = Piece(self.plan, self.COUNT, share, self.plan.rows)()
        warmup = min(2 * self._warmup(pilot), pilot.time / 2) if callable(self._warmup) else self._warmup
        if warmup >= pilot.time:
            raise ModelError(
                f"a warm-up of {warmup:g} leaves nothing of {self.COUNT} runs of {pilot.time:g} each; run longer"
            )
        self._done = self._done or pilot
        if self.means.checkpoint and self._done is pilot:
            self.means.checkpoint.vouch(pilot)
        yield
        pieces = [Piece(pilot.sequel(self.plan), k, Goal(pilot.time), 1, warmup) for k in range(self.COUNT)]
        shares, report = iter(range(1, self.COUNT + 1)), self.means.progress or (lambda share: None)
        means = self.means if pilot.events * self.COUNT > HEAD else replace(self.means, workers=1)
        outcomes = carry_out(pieces, means, pilot.engine == "compiled", lambda: report(next(shares) / self.COUNT))
        whole = [outcome for outcome in outcomes if not outcome.interrupted]
        self._done = replace(combined(whole, self.COUNT), warmup=warmup, pilot=pilot) if whole else None
        if interrupts.pressed.is_set():
            raise KeyboardInterrupt
