"""Steady-state LR without regeneration: each output is weighed by the scores in a window before it (Glynn 1987, (5.1)).

It holds if the parameter moves no support, and if the window spans the time from a draw to its effects. The run keeps
the products for many windows at once. `twins` measures that time, and `window_length` picks the window.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ...analysis.intervals import roughly
from ...analysis.series import Series
from ...compiler.intrinsics import padded
from ...kernel.traits import traits
from ...observers.census import Census
from ...observers.windows import Windows
from ..running.plan import BATCHES, Plan
from .contents import contents
from .lr import Scores, ScoreSums
from .twins import Memory, find_memory, is_outgrown
from .window_length import Window

if TYPE_CHECKING:
    from ..driver import Review
    from ..reading import Gradient, Reading
    from ..results.draft import Draft
    from ..running.rig import Rig

SCALES = 14
FEWEST_EVENTS = 32  # in a unit
LONGER = 4.0  # times, by which a run to a precision grows while its window may be too short


@dataclass(frozen=True)
class WindowSums(ScoreSums):
    whole_run = ("moments",)

    ages: np.ndarray  # of scored clocks: by row, power and channel
    moments: np.ndarray  # see Windows


@dataclass(frozen=True)
class WindowedScores(Scores):
    sums = WindowSums
    census_step: float = math.inf  # in twin runs

    def serves(self, units: str) -> bool:
        return units == BATCHES

    def width(self) -> int:
        return SCALES * len(self.channels)

    def unit_events(self, plan: Plan) -> int:
        return max(FEWEST_EVENTS, padded(len(plan.followed) + 1) * (len(self.channels) + 4) // 4)

    def observers(self, rig: Rig) -> list[Any]:
        copies = rig.crew is not None or not traits(rig.plan.model).shows_state()
        return [Windows(rig.totals, self.channels, SCALES), Census(copies, rig.crew, self.census_step)]

    def collect(self, rig: Rig, windows: Windows, census: Census) -> WindowSums:  # type: ignore[override]
        count = len(self.channels)
        products, rest = self._unpacked(rig.rows(windows), SCALES, rig.totals.followed)
        ages = rest[:, padded(count) :].reshape(len(rest), 2, count)
        return WindowSums(products, rest[:, :count], ages, windows.moments.copy())

    def note(self, rig: Rig, windows: Windows, census: Census) -> Any:  # type: ignore[override]
        """What the model holds at the end."""
        return None if census.copies is None else contents(rig.crew or rig.sim.model)

    def review(self, review: Review) -> None:
        """The memory is measured again only once the run has far outgrown it."""
        path, notes = review.outcome.pilot or review.outcome, review.further.notes
        if self in notes and not is_outgrown(notes[self], path.events):
            return
        pace = path.time / max(path.events, 1)
        sampling = replace(self, census_step=pace * review.plan.unit_events / 2)
        plan = replace(review.plan, methods=tuple(sampling if x == self else x for x in review.plan.methods))
        sources = {link.source for channel in self.channels for link in review.study.links[channel.param]}
        notes[self] = find_memory(plan, path, path.notes[self.name], sources)
        review.further.spent += notes[self].cost

    def _window(self, reading: Reading) -> tuple[Window, Memory | None]:
        memory = reading.further.notes.get(self)
        if self not in reading.notes:
            sums = reading.outcome.table.of(WindowSums)
            reading.notes[self] = Window(reading, sums.moments, sums.ages.sum(axis=0), memory)
        return reading.notes[self], memory

    def differentiate(self, reading: Reading, gradient: Gradient) -> None:
        products, columns = self._sums(reading).products, self._columns(reading, gradient)
        window, memory = self._window(reading)
        firsts = np.array([window.first(channel) if channel >= 0 else -1 for channel in columns])
        found, doubtful = gradient.through(products[:, 0], np.full(len(columns), -1)), np.zeros(len(columns), bool)
        for first in map(int, np.unique(firsts[firsts >= 0])):
            group = np.flatnonzero(firsts == first)
            ladder: list[Series] = [gradient.through(products[:, j], columns[group]) for j in window.ladder(first)]
            best, doubtful[group] = window.climb(ladder, first)
            found.value[group], found.errors[:, group], found.bias[group] = best.value, best.errors, best.bias
        gradient.series += found
        cause = ""
        if memory and memory.cause and window.remembered >= window.last:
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
