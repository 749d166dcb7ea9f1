"""How long a model remembers a draw, from two runs that differ in nothing but the draws that LR scores.

Whatever carries a draw to its effects is part of the state in between: a level, a pending clock or something that the
model holds. What no such draw can reach, such as a timetable, is the same in both runs and drops out of their
difference. The memory is the longest time over which any part of that difference stays correlated.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np

from ...analysis.memory import FAINT, memory
from ...errors import SimulationError
from ...inputs.streams import Stream
from ...observers.census import COPIES, THINNING, Census
from ..running.plan import Mishap, Outcome, Plan
from ..running.rig import Rig
from .contents import Contents, Place, contents, is_in_container, label

REPLICATION = 1 << 45  # whose streams no other run uses
SHARE, USUAL = 16, 1 << 16  # each twin has this fraction of the run's events, or this many if that is under a quarter
MEMORIES = 32  # that the twins must last, if the run does
AGE_TO_MEMORY = 1.1  # a clock's age as seen by its draw, to the lag at which `memory` would find it forgotten
# What a model holds includes its books, such as the numbers of slots, which stay faintly correlated for long. A delay
# shows as a strong correlation, which ends at this fraction of its memory.
PLAIN, PLAIN_TO_MEMORY = 0.3, 1.6


class Memory(NamedTuple):
    """How long the model remembers a draw, in events."""

    events: float
    cause: str
    within: float  # the length of the path that it was measured for
    cost: int  # the events that it took
    time: float = math.inf  # the same memory, in time


class Span(NamedTuple):
    events: float
    cause: str
    time: float


class Twins:
    def __init__(self, plan: Plan, path: Outcome, at_the_end: Contents | None, sources: Collection[int]) -> None:
        """They stand for the run `path`, whose model held so much `at_the_end`. The draws of `sources` differ."""
        self.path, self.at_the_end = path, at_the_end
        self.rigs = [Rig(plan, REPLICATION) for _ in range(2)]
        for source in self.rigs[1].sim.sources:
            if source.index in sources:
                source.stream = Stream(plan.seed, f"twin of {source.name}")
        self.censuses = [x for rig in self.rigs for group in rig.attached for x in group if isinstance(x, Census)]
        self.step = self.censuses[0].step
        self.time = 0.0
        self._held: list[list[Contents]] = [[], []]
        self._rows = [census.rows() for census in self.censuses]

    def run(self, until: float) -> None:
        """In stages, since what the model holds may grow too large to copy."""
        while self.time < until:
            stage = max(THINNING * self.time, self.step * COPIES / THINNING)
            is_copying = self.censuses[0].copies is not None and self.censuses[0].copying
            self.time = min(until, stage) if is_copying else until
            for rig, census, held in zip(self.rigs, self.censuses, self._held, strict=True):
                census.make_room(self.time)
                rig.go(rig.sim.run, self.time)
                if census.copies is not None:
                    held += _read(census.copies, rig.crew or rig.sim.model)
                    census.copies.clear()
            self._rows = [census.rows() for census in self.censuses]
            if self.censuses[0].copies is not None and not all(
                contents(rig.crew or rig.sim.model) for rig in self.rigs
            ):
                for census in self.censuses:
                    census.copying = False

    @property
    def events(self) -> int:
        return sum(rig.sim.events for rig in self.rigs)

    def differ(self) -> bool:
        one, other = self.censuses
        return not np.array_equal(one.work, other.work) or not np.array_equal(self._rows[0], self._rows[1])

    def _in_events(self, ticks: float) -> float:
        """Over so many ticks, as a draw finds it: there are more draws where there are more events."""
        census = self.censuses[0]
        counts = self._rows[0][:, 0]
        for stride, places in census.ticks.series():
            lag = round(ticks / stride)
            if 0 < lag < len(places) // 4 and counts[places[-1]] > 0:
                spans = counts[places[lag:]] - counts[places[:-lag]]
                return float((spans**2).sum() / spans.sum()) * ticks / (lag * stride)
        return ticks * self.step / self.time * self.events / 2

    def _span(self, ticks: float, cause: str) -> Span:
        return Span(self._in_events(ticks), cause, ticks * self.step)

    def _visible(self) -> Iterator[Span]:
        census = self.censuses[0]
        one, other = self._rows
        split = 1 + len(census.level_names)
        kept = np.flatnonzero(~_only_grows(one[:, 1:split], other[:, 1:split]))
        gaps = one - other
        groups = [
            (gaps[:, 1 + kept], [f'"{census.level_names[i]}"' for i in kept], "the levels"),
            (gaps[:, split:], [f'the clocks of "{name}"' for name in census.kind_names], "the clocks"),
        ]
        for apart, names, together in groups:
            ticks = _ticks_remembered(_with_total(apart), census.ticks.series())
            longest = int(ticks.argmax())
            yield self._span(ticks[longest], names[longest] if longest < apart.shape[1] else together)

    def _clocks(self) -> Iterator[Span]:
        """A clock with a memory keeps the moment at which it was set for as long as it lives."""
        one, other = self.censuses
        ages, squares = one.ages + other.ages
        for kind in np.flatnonzero((one.work != other.work) & (ages > 0)):
            events = AGE_TO_MEMORY * squares[kind] / ages[kind]
            ticks = max(events / self.events * 2 * self.time / self.step, 1.0)
            time = events * ticks * self.step / self._in_events(ticks)
            yield Span(events, f'the clocks of "{one.kind_names[kind]}"', time)

    def _hidden(self) -> Iterator[Span]:
        """Models also keep counts, moments and statistics of their own, which never settle and bear on nothing."""
        count = min(sum(1 for _ in takewhile(bool, held)) for held in self._held)  # before it grew too large
        places = list(dict.fromkeys(place for held in self._held for found in held[:count] for place in found))
        if count < COPIES // THINNING or not places:
            return
        one, other = (np.array([[found.get(x, 0.0) for x in places] for found in held[:count]]) for held in self._held)
        ticks = self.censuses[0].copy_ticks
        series, last = [(stride, rows[rows < count]) for stride, rows in ticks.series()], ticks.taken[count - 1]
        remembered = PLAIN_TO_MEMORY * _ticks_remembered(one - other, series, PLAIN)
        contained = np.array([is_in_container(place) for place in places])
        rising = _rises((one + other)[series[-1][1]] / 2)
        filling = np.flatnonzero(rising & contained & self._stops_rising(places, (one + other)[-1] / 2, last))
        if len(filling):
            yield self._span(last, label(places[filling[0]]))
        kept = np.flatnonzero(~rising & ~_only_grows(one, other) & (contained | (remembered * MEMORIES < last)))
        if len(kept):
            longest = kept[remembered[kept].argmax()]
            yield self._span(remembered[longest], label(places[longest]))
            total = PLAIN_TO_MEMORY * _ticks_remembered(_with_total((one - other)[:, kept])[:, -1:], series, PLAIN)
            yield self._span(total[0], "what the model holds")

    def _stops_rising(self, places: list[Place], now: np.ndarray, tick: int) -> np.ndarray:
        """A log rises to the end of the run. A delay line that outlasts the twins stops once it is full."""
        if not self.at_the_end or not self.censuses[0].copying:
            return np.zeros(len(places), bool)
        at_the_end = np.abs([self.at_the_end.get(place, 0.0) for place in places])
        return (at_the_end > np.abs(now) / 2) & (2 * at_the_end < np.abs(now) * self.path.time / (tick * self.step))

    def longest(self) -> Span:
        spans = [*self._visible(), *self._clocks(), *self._hidden()]
        return max(spans)._replace(time=max(span.time for span in spans))


def _read(copies: list[Any], original: Any) -> list[Contents]:
    """A compiled copy shares with the original whatever no event uses, and that shows the present, not the past."""
    shared: set[int] = set()
    contents(original, shared)
    return [contents(copy, set(shared)) or {} for copy in copies]


def _only_grows(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """For each column, whether it moves one way only in both runs, as a count or a record does."""
    steps = np.concatenate([np.diff(one, axis=0), np.diff(other, axis=0)])
    return np.asarray((steps >= 0).all(axis=0) | (steps <= 0).all(axis=0))


def _rises(series: np.ndarray) -> np.ndarray:
    """For each column, whether its size grows with the time, as that of a sum of moments or of serial numbers does."""
    if len(series) < 4:
        return np.zeros(series.shape[1], bool)
    _, second, third, fourth = (np.abs(part).mean(axis=0) for part in np.array_split(series, 4))
    return np.asarray((fourth > 1.6 * second) & (fourth > third) & (third > second))  # in proportion, it is 7/3


def _with_total(apart: np.ndarray) -> np.ndarray:
    """One more column. What passes from stage to stage stays longer in their sum than in any of them."""
    sizes = np.sqrt((apart**2).mean(axis=0))
    return np.column_stack([apart, (apart / np.where(sizes > 0, sizes, 1.0)).sum(axis=1)])


def _ticks_remembered(apart: np.ndarray, series: list[tuple[int, np.ndarray]], faint: float = FAINT) -> np.ndarray:
    """The twins start alike, so the first quarter of each series is left out."""
    return np.max([stride * memory(apart[places[len(places) // 4 :]], faint) for stride, places in series], axis=0)


def first_length(events: float, shows_state: bool) -> float:
    """A long delay shows at once in a clock. In what a model holds, only a share of the run is sure to show it."""
    return max(0.0 if shows_state else events / SHARE, min(events / 4, USUAL))


def is_outgrown(known: Memory, events: float, shows_state: bool) -> bool:
    """Whether a run of so many events calls for longer twins than those that found this memory."""
    cut_short = known.events * MEMORIES > known.within and events > 1.5 * known.within
    return cut_short or first_length(events, shows_state) > known.cost


def find_memory(
    plan: Plan, path: Outcome, at_the_end: Contents | None, sources: Collection[int], length: float
) -> Memory:
    """`sources` are those that the scored parameters enter. The twins take at least `length` events."""
    if not path.time or not path.events:
        return Memory(math.inf, "", path.events, 0)
    pace = path.time / path.events
    try:
        twins = Twins(plan, path, at_the_end, sources)
        twins.run(length * pace)
        if not twins.differ():  # the scored draws are too rare to have shown anything
            twins = Twins(plan, path, at_the_end, range(len(twins.rigs[0].sim.sources)))
            twins.run(length * pace)
        while (span := twins.longest()).events * MEMORIES > length and length < path.events:
            length = min(max(4 * length, 2 * MEMORIES * span.events), path.events)
            twins.run(length * pace)
    except (SimulationError, Mishap):
        return Memory(math.inf, "", path.events, 0)
    return Memory(span.events, span.cause, path.events, twins.events, span.time)
