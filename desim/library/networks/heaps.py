"""Heaps of (number, turn, job), as heapq keeps them."""

from __future__ import annotations

from heapq import heappop

from ...compiler.intrinsics import is_compiled, trusted
from .jobs import Job

Entry = tuple[float, int, Job]


def pop_least(heap: list[Entry]) -> Job:
    """The heap is left as heappop would leave it."""
    return _pop(heap) if is_compiled() else heappop(heap)[2]


@trusted
def _is_before(a: Entry, b: Entry) -> bool:
    if a[0] < b[0] or a[0] > b[0]:  # nearly always, so the processor guesses this branch right
        return a[0] < b[0]
    return a[1] < b[1]


@trusted
def _pop(heap: list[Entry]) -> Job:
    """The way down is worked out, and not branched on: the processor would guess wrong at every other level."""
    last = heap.pop()
    size = len(heap)
    if size == 0:
        return last[2]
    least, hole, child = heap[0][2], 0, 1
    while child < size:
        if child + 1 < size:
            child += _is_before(heap[child + 1], heap[child])
        heap[hole] = heap[child]
        hole, child = child, 2 * child + 1
    while hole > 0 and _is_before(last, heap[(hole - 1) >> 1]):
        heap[hole] = heap[(hole - 1) >> 1]
        hole = (hole - 1) >> 1
    heap[hole] = last
    return least
