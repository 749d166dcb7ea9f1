"""A script's schedule in the form that compiled code works off.

Most events are due at the instant at which they are triggered. Those wait in two plain queues, and only the rest
in a heap.
"""

from __future__ import annotations

import math
from collections import deque
from typing import TYPE_CHECKING, Any

from ..compiler.intrinsics import heap_is_full, trusted
from .event import NORMAL, URGENT, Event

if TYPE_CHECKING:
    from .core import Environment

Entry = tuple[float, int, Any, Event]  # the time as a float, the rank among ties, the time as it was given, the event
RANKS = 1 << 50  # for each priority
LATEST = 2**53  # beyond it, two ints may be the same float


def _precedes(one: Entry, other: Entry) -> bool:
    return one[0] < other[0] or (one[0] == other[0] and one[1] < other[1])


class Agenda:
    def __init__(self, queue: list[tuple[Any, int, int, Event]], scheduled: int, now: Any) -> None:
        """From the interpreter's heap, and the count of the events that have been put on it."""
        entries = ((float(time), priority * RANKS + number, time, event) for time, priority, number, event in queue)
        self.later: list[Entry] = sorted(entries, key=lambda entry: entry[:2])
        self.urgent: deque[Entry] = deque()
        self.normal: deque[Entry] = deque()
        self.scheduled = scheduled
        self.instant = float(now)
        self.processed = 0
        self.failed: Event | None = None

    def queue(self) -> list[tuple[Any, int, int, Event]]:
        """The interpreter's heap."""
        entries = sorted([*self.urgent, *self.normal, *self.later], key=lambda entry: entry[:2])
        return [(time, rank // RANKS, rank % RANKS, event) for _, rank, time, event in entries]

    @trusted
    def add(self, now: Any, delay: Any, priority: int, event: Event) -> None:
        rank = priority * RANKS + self.scheduled
        self.scheduled += 1
        if delay == 0 and (priority == NORMAL or priority == URGENT):  # noqa: SIM109 (`in` would be a loop)
            line = self.normal if priority == NORMAL else self.urgent
            line.append((self.instant, rank, now if isinstance(delay, int) else now + delay, event))
            return
        time = now + delay
        self.later.append((float(time), rank, time, event))
        self._sift_up()

    def _sift_up(self) -> None:
        entry = self.later[-1]
        if LATEST < entry[0] < math.inf and isinstance(entry[2], int):
            raise OverflowError("a time outgrew 53 bits; use a larger unit, or engine='python'")
        self._place(entry)

    @trusted
    def _place(self, entry: Entry) -> None:
        heap = self.later
        place = len(heap) - 1
        while place > 0 and _precedes(entry, heap[(place - 1) >> 1]):
            heap[place] = heap[(place - 1) >> 1]
            place = (place - 1) >> 1
        heap[place] = entry

    @trusted
    def _pop(self) -> None:
        heap = self.later
        last = heap.pop()
        size = len(heap)
        place, child = 0, 1
        while child < size:
            child += child + 1 < size and _precedes(heap[child + 1], heap[child])
            if not _precedes(heap[child], last):
                break
            heap[place] = heap[child]
            place, child = child, 2 * child + 1
        if size:
            heap[place] = last

    def next_time(self) -> Any:
        line = self.urgent if self.urgent else self.normal
        if line and not (self.later and _precedes(self.later[0], line[0])):
            return line[0][2]
        return self.later[0][2] if self.later else math.inf

    @trusted
    def take(self, env: Environment) -> Event | None:
        """Move on to the next event, unless there is none or it ends the run."""
        line = self.urgent if self.urgent else self.normal
        if line and not (self.later and _precedes(self.later[0], line[0])):
            entry = line[0]
            if entry[3]._stops:
                return None
            line.popleft()
        elif self.later and not self.later[0][3]._stops:
            entry = self.later[0]
            self.instant = entry[0]
            self._pop()
        else:
            return None
        env._now = entry[2]
        return entry[3]


@trusted
def advance(env: Environment, budget: int) -> int:
    """Process up to so many events, and say how many. It stops where the interpreter has to go on, and then gives 0."""
    agenda = env._agenda
    done = 0
    while done == 0 or (done < budget and not heap_is_full()):
        event = agenda.take(env)
        if event is None:
            return 0
        agenda.processed += 1
        done += 1
        event._happen()
        if not event._ok and not event._defused:
            agenda.failed = event
            return 0
    return done
