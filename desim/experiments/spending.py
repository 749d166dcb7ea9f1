"""A budget of events and of seconds, which many runs share."""

from __future__ import annotations

import math
from collections import deque

from ..compiler.stopwatch import working_time
from .results.result import Result

PACES = 3  # recent runs. The quickest gives the pace, since a slow one may have been in code that was not tuned yet


def further_events(result: Result) -> int:
    """Of the runs that were made to report on a run, such as those of finite differences. A Driver counts pilots."""
    return sum(count for name, count in result.details.items() if name.endswith("_events") and name != "pilot_events")


class Budget:
    """Seconds are turned into events at the pace of the latest runs. What a part spends, its `parent` spends too."""

    def __init__(self, events: float | None = None, seconds: float | None = None, parent: Budget | None = None) -> None:
        self.events = math.inf if events is None else events
        self.seconds = math.inf if seconds is None else seconds
        self.spent = 0
        self._parent = parent
        self._began = working_time()
        self._paces: deque[float] = deque(maxlen=PACES)

    def part(self, share: float, within: float = 1.0) -> Budget:
        """A share of what is left of the first `within` of this budget."""
        events = max(within * self.events - self.spent, 0.0)
        return Budget(share * events, share * self._seconds_left(within), self)

    def charge(self, events: int, since: float | None = None) -> None:
        """`since` is the `working_time` at which they began, if they show the pace."""
        self.spent += events
        if since is not None and events:
            self._paces.append(events / max(working_time() - since, 1e-6))
        if self._parent:
            self._parent.charge(events)

    def _seconds_left(self, share: float) -> float:
        return max(share * self.seconds - (working_time() - self._began), 0.0)

    def _in_events(self, seconds: float) -> float:
        return seconds * max(self._paces, default=math.inf) if seconds else 0.0

    @property
    def whole(self) -> float:
        return min(self.events, self._in_events(self.seconds))

    def left(self, share: float = 1.0) -> float:
        """The events that may still be spent of the first `share` of the budget."""
        return max(min(share * self.events - self.spent, self._in_events(self._seconds_left(share))), 0.0)

    @property
    def used(self) -> float:
        """As a share."""
        return min(max(self.spent / max(self.events, 1), (working_time() - self._began) / max(self.seconds, 1e-9)), 1)

    @property
    def scarcer(self) -> str:
        return "seconds" if self.seconds < math.inf and self.left() < self.events - self.spent else "events"

    def overrun(self) -> list[str]:
        if self.spent <= self.events:
            return []
        return [f"max_events={self.events:,.0f} is too small for the runs that were needed, which took {self.spent:,}"]
