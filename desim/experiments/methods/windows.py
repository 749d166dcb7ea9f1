"""Steady-state LR without regeneration: each output is weighed by the scores in a window before it (Glynn 1987, (5.1)).

It holds if the parameter moves no support, and if the window spans the time from a draw to its effects. The run keeps
the products for many windows at once. `twins` measures that time, and `window_length` picks the window.
"""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import reduce
from operator import or_
from typing import TYPE_CHECKING, Any

import numpy as np

from ...analysis.intervals import roughly
from ...analysis.series import Series
from ...compiler.intrinsics import padded
from ...kernel.observer import Observer
from ...kernel.traits import BY_TIME, EVERYWHERE, traits
from ...observers.accumulator import Channel, Link
from ...observers.census import Census
from ...observers.windows import Windows
from ..running.facts import Learnt
from ..running.plan import BATCHES, Plan
from .contents import contents
from .lr import Scores, ScoreSums
from .protocol import Claim, Setting
from .scorers import SCALES, scorers
from .twins import MEMORIES, USUAL, Memory, find_memory, first_length, is_outgrown
from .window_length import Window

if TYPE_CHECKING:
    from ..driver import Review
    from ..piloting import Pilots
    from ..reading import Gradient, Reading
    from ..results.draft import Draft
    from ..running.rig import Rig
    from ..study import Study

FEWEST_EVENTS = 32  # in a unit
LONGER = 4.0  # times, by which a run to a precision grows while its window may be too short
LONG = 16  # units of memory, from which a parameter may gain much by a window of its own
APART = 0.4  # the share of the run that their twins may take
SET_UP, WITH_COPIES = 1 << 18, 1 << 22  # the cost of a pair in events; and where Python must read copies of the model


@dataclass(frozen=True)
class WindowSums(ScoreSums):
    whole_run = ("moments",)

    ages: np.ndarray  # of scored clocks: by row, power and channel
    moments: np.ndarray  # see Windows


@dataclass(frozen=True)
class WindowFacts(Learnt):
    pace: float = 0.0  # see Plan


@dataclass(frozen=True)
class WindowedScores(Scores):
    sums = WindowSums
    census_step: float = math.inf  # in twin runs

    def serves(self, units: str) -> bool:
        return units == BATCHES

    def claim(self, setting: Setting, param: str, links: tuple[Link, ...], obstacle: Any) -> Claim | None:
        claim = super().claim(setting, param, links, obstacle)
        if claim is None or traits(setting.study.model).is_copyable():
            return claim
        return Claim((), dict.fromkeys(links, "the model cannot be copied during a run, to measure its memory"))

    def arrange(self, setting: Setting, plan: Plan, channels: tuple[Channel, ...]) -> Plan:
        arranged = super().arrange(setting, plan, channels)
        return plan if arranged is plan else replace(arranged, pace=setting.facts.of(WindowFacts).pace)

    def width(self) -> int:
        return SCALES * len(self.channels)

    def unit_events(self, plan: Plan) -> int:
        return max(FEWEST_EVENTS, padded(len(plan.followed) + 1) * (len(self.channels) + 4) // 4)

    def observers(self, rig: Rig) -> list[Observer]:
        return scorers(rig, self.channels, self._censored(rig), self.first_release, self.census_step)

    def collect(self, rig: Rig, *observers: Any) -> WindowSums:
        windows = rig.observer(Windows)
        count = len(self.channels)
        products, rest = self._unpacked(rig.rows(windows), SCALES, rig.totals.followed)
        ages = rest.reshape(len(rest), 3, padded(count))[:, 1:, :count]
        return WindowSums(products, rest[:, :count], ages, windows.moments.copy())

    def note(self, rig: Rig, *observers: Any) -> Any:
        """What the model holds at the end."""
        return None if rig.observer(Census).copies is None else contents(rig.crew or rig.sim.model)

    def tune(self, pilots: Pilots) -> WindowFacts | None:
        """A draw changes the count of events for good, so a window of events would never forget the time of day."""
        pacer, so_far = traits(pilots.study.model).pacer(), pilots.so_far
        is_timed = pacer == BY_TIME or (pacer is None and pilots.facts.seen.fixed_clock)
        is_used = any(isinstance(method, WindowedScores) for method in pilots.plan.methods)
        return WindowFacts(so_far.time / so_far.events) if is_timed and is_used and not pilots.study.aligned else None

    def _groups(self, study: Study) -> list[dict[str, set[int]]]:
        """The sources of each parameter, among parameters that must have the same memory."""
        groups: dict[Hashable, dict[str, set[int]]] = {}
        for param in (channel.param for channel in self.channels):
            sources = {link.source for link in study.links[param]}
            parts = reduce(or_, (study.reach.of_input(link.input) for link in study.links[param]))
            groups.setdefault(frozenset(sources) if parts == EVERYWHERE else parts, {})[param] = sources
        return list(groups.values())

    def _memory_of(self, review: Review, params: dict[str, set[int]], length: float) -> Memory:
        path = review.outcome.pilot or review.outcome
        sampling = replace(self, census_step=path.time / max(path.events, 1) * review.plan.unit_events / 2)
        plan = replace(review.plan, methods=tuple(sampling if x == self else x for x in review.plan.methods))
        memory = find_memory(plan, path, path.notes[self.name], set().union(*params.values()), length)
        review.further.spent += memory.cost
        return memory

    def review(self, review: Review) -> None:
        """Memories are measured again only once the run has far outgrown them; and apart only where that is cheap."""
        events = (review.outcome.pilot or review.outcome).events
        known, groups = review.further.notes.setdefault(WindowedScores, {}), self._groups(review.study)
        everyone = {param: sources for group in groups for param, sources in group.items()}
        shows_state = traits(review.plan.model).shows_state() and not review.plan.reporters
        if not all(param in known and not is_outgrown(known[param], events, shows_state) for param in everyone):
            known |= dict.fromkeys(everyone, self._memory_of(review, everyone, first_length(events, shows_state)))
        joint = known[self.channels[0].param]
        if len(groups) < 2 or any(known[param] is not joint for param in everyone) or self.first_release:
            return
        length = max(MEMORIES * joint.events, USUAL)
        cost = len(groups) * (2 * length + (SET_UP if shows_state else WITH_COPIES))
        if joint.events > LONG * review.plan.unit_events and cost < APART * events:
            for group in groups:
                own = self._memory_of(review, group, length)
                known |= dict.fromkeys(group, min(own, joint)._replace(within=joint.within, cost=joint.cost))

    def _window(self, reading: Reading) -> tuple[Window, list[Memory | None]]:
        known = reading.further.notes.get(WindowedScores, {})
        memories = [known.get(channel.param) for channel in self.channels]
        if self not in reading.notes:
            sums = reading.outcome.table.of(WindowSums)
            reading.notes[self] = Window(reading, sums.moments, sums.ages.sum(axis=0), memories)
        return reading.notes[self], memories

    def differentiate(self, reading: Reading, gradient: Gradient) -> None:
        products, columns = self._sums(reading).products, self._columns(reading, gradient)
        window, memories = self._window(reading)
        correlated = window.scale_of_outputs([reading.outcome.columns[key] for key in gradient.keys])
        firsts = np.array([window.first(channel, correlated) if channel >= 0 else -1 for channel in columns])
        found, doubtful = gradient.through(products[:, 0], np.full(len(columns), -1)), np.zeros(len(columns), bool)
        for first in map(int, np.unique(firsts[firsts >= 0])):
            group = np.flatnonzero(firsts == first)
            ladder: list[Series] = [gradient.through(products[:, j], columns[group]) for j in window.ladder(first)]
            best, doubtful[group] = window.climb(ladder, first, columns[group])
            found.value[group], found.errors[:, group], found.bias[group] = best.value, best.errors, best.bias
        gradient.series += found
        cause, memory = "", memories[int(window.remembered.argmax())]
        if memory and memory.cause and window.remembered.max() >= window.last:
            cause = f" (a draw lives on in {memory.cause} for about {roughly(memory.events)} events)"
        gradient.doubt(
            doubtful,
            f"the window of LR may be shorter than the model's memory, so {{}} may be biased{cause}; run longer, "
            'or use gradient="fd"',
            LONGER if window.last + 1 < SCALES else 0.0,
        )

    def memory(self, reading: Reading) -> float:
        return self._window(reading)[0].events

    def report(self, reading: Reading, draft: Draft) -> None:
        super().report(reading, draft)
        draft.details["window"] = self._window(reading)[0].events
