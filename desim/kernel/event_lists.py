"""Event lists. Each gives the clock that is due first, and among ties the one scheduled first."""

from heapq import heappop, heappush

import numpy as np

from ..compiler.intrinsics import seldom, select, trusted

NEVER = 1e300  # times from here up mean that nothing is due
LAST_ROUNDS = (1, 2, 3, 4)  # in one of which the two first clocks meet, 15 times in 16
_APART = 1e290  # idle clocks get distinct times, so that the test for a tie is seldom true


class HeapEvents:
    """For the interpreter, where heapq's C beats any tree written in Python. Outdated entries are skipped when met.

    A SortedList with true removal takes 17 to 19% more instructions for each event of a tandem line.
    """

    def __init__(self) -> None:
        self._heap: list[tuple[float, int, int]] = []
        self._current: dict[int, tuple[float, int, int]] = {}
        self.last_tie = NEVER

    def put(self, clock: int, due: float, order: int) -> None:
        self._current[clock] = entry = (due, order, clock)
        heappush(self._heap, entry)
        if len(self._heap) > 2 * len(self._current) + 32:
            self._heap = sorted(self._current.values())

    def remove(self, clock: int) -> None:
        self._current.pop(clock, None)

    def first(self) -> tuple[int, float]:
        while self._heap:
            entry = self._heap[0]
            if self._current.get(entry[2]) is entry:
                return entry[2], entry[0]
            heappop(self._heap)
        return 0, NEVER

    def take(self, clock: int) -> None:
        heappop(self._heap)
        del self._current[clock]

    def reserve(self, clocks: int) -> None:
        pass

    def runner_up(self, clock: int) -> int:
        return clock


class WinnerTree:
    """For compiled code: a tournament whose leaves are the clocks. An update is one branch-free climb."""

    def __init__(self, clocks: int) -> None:
        self._leaves, self._taken = 0, -1
        self.last_tie = -1.0  # no two clocks are first together after this time, or they would have met in a match
        self._due, self._winner, self._order = np.zeros(0), np.zeros(0, np.int64), np.zeros(0, np.int64)
        self._grow(max(2, 1 << (clocks - 1).bit_length()))

    def reserve(self, clocks: int) -> None:
        if clocks > self._leaves:
            self._grow(2 * self._leaves)

    @seldom
    def _grow(self, leaves: int) -> None:
        due, winner, order = np.zeros(2 * leaves), np.zeros(2 * leaves, np.int64), np.zeros(leaves, np.int64)
        for clock in range(leaves):
            due[leaves + clock], winner[leaves + clock] = NEVER + clock * _APART, clock
            if clock < self._leaves:
                due[leaves + clock], order[clock] = self._due[self._leaves + clock], self._order[clock]
        for i in range(leaves - 1, 0, -1):
            right = (due[2 * i + 1], order[winner[2 * i + 1]]) < (due[2 * i], order[winner[2 * i]])
            if due[2 * i + 1] == due[2 * i]:
                self.last_tie = max(self.last_tie, due[2 * i])
            due[i], winner[i] = due[2 * i + int(right)], winner[2 * i + int(right)]
        self._due, self._winner, self._order, self._leaves = due, winner, order, leaves

    @trusted
    def _climb(self, clock: int, due: float) -> None:
        times, winners, i = self._due, self._winner, self._leaves + clock
        times[i] = due
        while True:
            other, rival = times[i ^ 1], winners[i ^ 1]
            if other < due or other > due:
                clock = select(other < due, rival, clock)
            else:
                clock = self._earlier(clock, rival, due)
            due = select(other < due, other, due)
            i >>= 1
            times[i], winners[i] = due, clock
            if i == 1:
                return

    @seldom
    def _earlier(self, clock: int, rival: int, due: float) -> int:
        self.last_tie = max(self.last_tie, due)
        return rival if self._order[rival] < self._order[clock] else clock

    @trusted
    def put(self, clock: int, due: float, order: int) -> None:
        self._order[clock] = order
        self._taken = select(clock == self._taken, -1, self._taken)
        self._climb(clock, due)

    @trusted
    def remove(self, clock: int) -> None:
        self._climb(clock, NEVER + clock * _APART)

    @trusted
    def first(self) -> tuple[int, float]:
        if self._taken >= 0:
            self.remove(self._taken)
            self._taken = -1
        return self._winner[1], self._due[1]

    @trusted
    def runner_up(self, clock: int) -> int:
        """The best of those that this clock, the first, has beaten in the last rounds. It is likely to be next."""
        i = (self._leaves + clock) // max(self._leaves >> len(LAST_ROUNDS), 1)
        best = i ^ 1
        for _ in LAST_ROUNDS[1:]:
            i >>= 1
            best = select(self._due[i ^ 1] < self._due[best], i ^ 1, best)
        return int(self._winner[best])

    def take(self, clock: int) -> None:
        """Most clocks are set again by their own event, so the removal waits to see."""
        self._taken = clock
