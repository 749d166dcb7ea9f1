"""Lists, deques and tuples, with `heapq` and `bisect`."""

import math
import sys
from collections import deque
from typing import Any

import numpy as np

from ..primitives import empty_like, flat, is_dual, is_real, option, put, resize, same, turn

COMPENSATED_SUM = sys.version_info >= (3, 12)


def expect_length(length: int, wanted: int) -> None:
    if length != wanted:
        raise ValueError(f"expected {wanted} values, got {length}")


def _whole(end: Any) -> Any:
    return end | 0  # unlike int(), it takes no float


def _clamp(end: Any, length: int, default: int) -> int:
    if end is None:
        return default
    return max(0, min(_whole(end) + length if end < 0 else _whole(end), length))


def slice_bounds(start: Any, stop: Any, length: int) -> tuple[int, int]:
    first = _clamp(start, length, 0)
    return first, max(0, _clamp(stop, length, length) - first)


def stepped_bounds(start: Any, stop: Any, step: int, length: int) -> tuple[int, int, int]:
    if step == 0:
        raise ValueError("slice step cannot be zero")
    if step > 0:
        first, count = slice_bounds(start, stop, length)
        return first, -(-count // step), step
    first, last = _from_the_top(start, length, length - 1), _from_the_top(stop, length, -1)
    return first, max(0, -((first - last) // step)), step


def _from_the_top(end: Any, length: int, default: int) -> int:
    if end is None:
        return default
    return max(-1, min(_whole(end) + length if end < 0 else _whole(end), length - 1))


def append(items: Any, item: Any) -> None:
    length = len(items)
    resize(items, length + 1)
    put(items, length, item)
    if option(items) is not None and length == option(items):
        popleft(items)


def appendleft(items: Any, item: Any) -> None:
    resize(items, len(items) + 1)
    turn(items, -1)
    put(items, 0, item)
    if option(items) is not None and len(items) > option(items):
        resize(items, option(items))


def popleft(items: Any) -> Any:
    if not items:
        raise IndexError("pop from an empty deque")
    item = items[0]
    turn(items, 1)
    resize(items, len(items) - 1)
    return item


def pop(items: Any, index: Any = None) -> Any:
    last = len(items) - 1
    if last < 0:
        raise IndexError(f"pop from an empty {type(items).__name__}")
    if index is None:
        item = items[last]
    else:
        item = items[index]
        for i in range(index + last + 1 if index < 0 else index, last):
            put(items, i, items[i + 1])
    resize(items, last)
    return item


def insert(items: Any, index: int, item: Any) -> None:
    if option(items) is not None and len(items) == option(items):
        raise IndexError("deque already at its maximum size")
    place = _clamp(index, len(items), 0)
    append(items, item)
    for i in range(len(items) - 1, place, -1):
        put(items, i, items[i - 1])
    put(items, place, item)


def listed(items: Any) -> Any:
    return [item for item in items]


def clear(items: Any) -> None:
    resize(items, 0)


def extend(items: Any, more: Any) -> None:
    if option(items) is not None and isinstance(more, deque) and more is items:
        return extend(items, list(more))
    for i in range(len(more)):
        append(items, more[i])


def sublist(items: Any, start: int, length: int, step: int) -> Any:
    if isinstance(items, deque):
        raise TypeError("a deque cannot be sliced")
    part = empty_like(items)
    for i in range(length):
        append(part, items[start + i * step])
    return part


def copy(items: Any) -> Any:
    twin = empty_like(items)
    extend(twin, items)
    return twin


def concatenate(first: Any, second: Any) -> Any:
    both = copy(first)
    extend(both, second)
    return both


def repeat(items: Any, times: int) -> Any:
    many = empty_like(items)
    for _ in range(times):
        extend(many, items)
    return many


def same_object(a: Any, b: Any) -> bool:
    return a is b or bool(a == b)


def _compared(x: Any) -> None:
    if is_dual(x):
        float(x)


def compare_identities(a: Any, b: Any) -> None:
    if a is not None and b is not None:
        _compared(a)
        _compared(b)


def same_items(first: Any, second: Any) -> bool:
    return len(first) == len(second) and all(same(first[i], second[i]) for i in range(len(first)))


def same_length(ring: Any, length: int) -> int:
    if len(ring) != length:
        raise RuntimeError("deque mutated during iteration")
    return length


def contains(items: Any, wanted: Any) -> bool:
    for item in flat(items):
        if same(item, wanted):
            return True
    return False


def count(items: Any, wanted: Any) -> int:
    found = 0
    for item in items:
        found += same(item, wanted)
    return found


def index(items: Any, wanted: Any) -> int:
    for i in range(len(items)):
        if same(items[i], wanted):
            return i
    raise ValueError(f"{wanted!r} is not in the {type(items).__name__}")


def remove(items: Any, wanted: Any) -> None:
    pop(items, index(items, wanted))


def reverse(items: Any) -> None:
    for i in range(len(items) // 2):
        items[i], items[-1 - i] = items[-1 - i], items[i]


def rotate(items: Any, steps: int = 1) -> None:
    for _ in range(steps % len(items) if items else 0):
        appendleft(items, pop(items))


def member_with_value(members: Any, value: Any) -> Any:
    for member in members:
        if member.value == value:
            return member
    raise ValueError(f"{value!r} is not a valid {type(members[0]).__name__}")


def some(items: Any) -> bool:
    for item in flat(items):
        if item:
            return True
    return False


def every(items: Any) -> bool:
    for item in flat(items):
        if not item:
            return False
    return True


def _lost(before: Any, item: Any, after: Any) -> float:
    """What rounding took from a sum, which Python has added back since 3.12 (Neumaier 1974)."""
    return float((before - after) + item if abs(before) >= abs(item) else (item - after) + before)


def total(items: Any, start: Any = 0) -> Any:
    result, lost = start, 0.0
    for item in items:
        following = result + item
        if COMPENSATED_SUM and is_real(following) and not isinstance(items, np.ndarray):
            lost += _lost(result, item, following)
        result = following
    return result + lost if is_real(result) and lost and math.isfinite(lost) else result


def _first(items: Any) -> Any:
    if len(items) == 0:
        raise ValueError("min() or max() of an empty sequence")
    return items[0]


def _below(a: Any, b: Any) -> Any:
    if is_dual(a):
        return a._value < a._against(b)
    return b._against(a) < b._value if is_dual(b) else a < b


def lesser(a: Any, b: Any) -> Any:
    return b if _below(b, a) else a


def greater(a: Any, b: Any) -> Any:
    return b if (_below(a, b) if is_dual(a) or is_dual(b) else b > a) else a


def least(items: Any) -> Any:
    best = _first(items)
    for i in range(1, len(items)):
        best = lesser(best, items[i])
    return best


def greatest(items: Any) -> Any:
    best = _first(items)
    for i in range(1, len(items)):
        best = greater(best, items[i])
    return best


def least_by(items: Any, keys: Any) -> Any:
    best, _ = 0, _first(items)
    for i in range(1, len(items)):
        best = i if keys[i] < keys[best] else best
    return items[best]


def greatest_by(items: Any, keys: Any) -> Any:
    best, _ = 0, _first(items)
    for i in range(1, len(items)):
        best = i if keys[i] > keys[best] else best
    return items[best]


def _is_nan(key: Any) -> bool:
    """Where keys have no order, the outcome depends on the method of sorting, which differs between Pythons."""
    return bool(is_real(key) and key != key)


def sort_by(items: Any, keys: Any, reverse: bool = False) -> None:
    """A stable merge sort of the positions."""
    length, width = len(items), 1
    for i in range(length if length > 1 else 0):
        if _is_nan(keys[i]):
            raise ValueError("a NaN has no place in a sorted list; use math.inf, or engine='python'")
    order, merged = list(range(length)), list(range(length))
    while width < length:
        for start in range(0, length, 2 * width):
            middle, end = min(start + width, length), min(start + 2 * width, length)
            i, j = start, middle
            for k in range(start, end):
                right = i == middle
                if i < middle and j < end:
                    right = keys[order[i]] < keys[order[j]] if reverse else keys[order[j]] < keys[order[i]]
                merged[k] = order[j if right else i]
                i, j = i + (not right), j + right
        order, merged, width = merged, order, 2 * width
    before = copy(items)
    for k in range(length):
        items[k] = before[order[k]]


def _float_up(heap: Any, place: int, item: Any) -> None:
    while place > 0 and item < heap[(place - 1) >> 1]:
        heap[place] = heap[(place - 1) >> 1]
        place = (place - 1) >> 1
    heap[place] = item


def _expect_list(heap: Any) -> None:
    if not isinstance(heap, list):
        raise TypeError("a heap must be a list")


def heappush(heap: Any, item: Any) -> None:
    _expect_list(heap)
    append(heap, item)
    _float_up(heap, len(heap) - 1, item)


def heappop(heap: Any) -> Any:
    _expect_list(heap)
    last = pop(heap)
    if not heap:
        return last
    top, hole = heap[0], 0
    while 2 * hole + 1 < len(heap):
        child = 2 * hole + 1
        if child + 1 < len(heap) and not heap[child] < heap[child + 1]:
            child += 1
        heap[hole], hole = heap[child], child
    _float_up(heap, hole, last)
    return top


def bisect_left(items: Any, x: Any) -> int:
    low, high = 0, len(items)
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if items[middle] < x else (low, middle)
    return low


def bisect_right(items: Any, x: Any) -> int:
    low, high = 0, len(items)
    while low < high:
        middle = (low + high) >> 1
        low, high = (low, middle) if x < items[middle] else (middle + 1, high)
    return low


def insort(items: Any, x: Any) -> None:
    insert(items, bisect_right(items, x), x)
