"""A whole number has no derivative. In its place: the change in each output with one more, and with one fewer."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING

from ...analysis.estimate import Estimate
from ...errors import ModelError, SimulationError
from ...kernel.traits import traits
from ..results.draft import unknown
from ..results.result import CHANGES
from .neighbours import FEWEST, Neighbours, Point, length_of
from .protocol import Method

if TYPE_CHECKING:
    from ..reading import Reading
    from ..results.draft import Draft
    from ..study import Study

MOST_WORK = 4  # of all their runs together, in main runs
UNSTABLE = "the system would have no steady state"


def why_not(runs: Neighbours, point: Point) -> str:
    """The reason why the model cannot be run there, as far as is known beforehand."""
    try:
        model = runs.model_at(point)
    except ModelError as error:
        return f"not possible: {error}"
    try:
        traits(model).check(runs.study.steady)
    except ModelError:
        return UNSTABLE
    return ""


def run_all(runs: Neighbours, points: list[Point]) -> list[str]:
    """For each point, why it gave no run; or nothing."""
    reasons = [why_not(runs, point) for point in points]
    with suppress(SimulationError):
        runs.run([{}, *(point for point, reason in zip(points, reasons, strict=True) if not reason)])
        return reasons
    for k, point in enumerate(points):
        try:
            runs.run([] if reasons[k] else [point])
        except SimulationError as error:
            reasons[k] = f"not possible: {error}"
    return reasons


@dataclass(frozen=True)
class Effects(Method):
    name = "paired"

    def prepare(self, study: Study) -> Method | None:
        return self if study.wanted_counts else None

    def _estimates(self, runs: Neighbours, point: Point, reason: str, draft: Draft) -> list[Estimate]:
        reading = runs.reading
        if reason:
            return [unknown(self.name, reason)] * len(reading.names)
        (centre, moved), astray = runs.paired([{}, point])
        found, estimates = runs.intervals(moved - centre), []
        for i, name in enumerate(reading.names):
            if astray[i] or reading.unseen[i]:
                estimates.append(unknown(self.name, "never observed" if reading.unseen[i] else "it did not settle"))
            elif reading.study.differentiates(name):
                estimates.append(draft.take((name, *point), found, i, self.name))  # type: ignore[arg-type]
            else:
                estimates.append(found.estimate(i, self.name))
        return estimates

    def report(self, reading: Reading, draft: Draft) -> None:
        study, whole = reading.study, length_of(reading)
        if reading.outcome.interrupted:
            return
        moves = [(param, change) for param in study.wanted_counts for change in CHANGES]
        length = min(max(whole * MOST_WORK // (len(moves) + 1), FEWEST[study.steady] // 16), whole)
        runs = Neighbours(reading, length, study.wanted_counts)
        points: list[Point] = [{param: study.values[param] + change} for param, change in moves]
        for (param, change), point, reason in zip(moves, points, run_all(runs, points), strict=True):
            for name, estimate in zip(reading.names, self._estimates(runs, point, reason, draft), strict=True):
                draft.effects.setdefault(name, {}).setdefault(param, {})[CHANGES[change]] = estimate
        draft.details["effect_events"] = runs.events
