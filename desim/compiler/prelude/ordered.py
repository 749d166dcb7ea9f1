"""SortedList and SortedKeyList: a ring of entries in order, so that either end is taken in one step.

As in the library, a key is worked out once, when its item is added, and an item goes after those with an equal key.
"""

from typing import Any

from sortedcontainers import SortedKeyList

from ..primitives import empty_like, key_of, move, part, resize, set_part, turn
from ..sorted_lists import ITEM, RANK
from .sequences import slice_bounds, sort_by

RESORT = 4  # the library sorts afresh when an update brings a quarter as many items as it holds


def _key_at(items: Any, i: int) -> Any:
    return part(items, i, RANK) if isinstance(items, SortedKeyList) else part(items, i, ITEM)


def _place(items: Any, index: Any) -> int:
    if not -len(items) <= index < len(items):
        raise IndexError("list index out of range")
    return int((index + len(items) if index < 0 else index) | 0)  # unlike int(), | takes no float


def item(items: Any, index: Any) -> Any:
    return part(items, _place(items, index), ITEM)


def sublist(items: Any, start: int, length: int, step: int) -> Any:
    return [items[start + i * step] for i in range(length)]


def same_length(items: Any, length: int, count: int) -> int:
    """What the library's loops go on to give after a change depends on how it has cut the list into blocks."""
    if len(items) != length:
        raise RuntimeError("a sorted list changed size during a loop over it; loop over list() of it")
    return count


def bisect_key_left(items: Any, key: Any) -> int:
    low, high = 0, len(items)
    if high == 0 or _key_at(items, high - 1) < key:
        return high
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if _key_at(items, middle) < key else (low, middle)
    return low


def bisect_key_right(items: Any, key: Any) -> int:
    low, high = 0, len(items)
    if high == 0 or not key < _key_at(items, high - 1):
        return high
    while low < high:
        middle = (low + high) >> 1
        low, high = (low, middle) if key < _key_at(items, middle) else (middle + 1, high)
    return low


def bisect_left(items: Any, value: Any) -> int:
    return bisect_key_left(items, key_of(items, value))


def bisect_right(items: Any, value: Any) -> int:
    return bisect_key_right(items, key_of(items, value))


def _write(items: Any, i: int, key: Any, value: Any) -> None:
    set_part(items, i, RANK, key if isinstance(items, SortedKeyList) else None)
    set_part(items, i, ITEM, value)


def add(items: Any, value: Any) -> None:
    """The shorter side makes room. The new end is filled first, so that a run which is cut short can be read."""
    key = key_of(items, value)
    place, length = bisect_key_right(items, key), len(items)
    resize(items, length + 1)
    if 2 * place < length:
        turn(items, -1)
        _write(items, 0, key, value)
        for i in range(place):
            move(items, i + 1, i)
    else:
        _write(items, length, key, value)
        for i in range(length - place):
            move(items, length - i - 1, length - i)
    _write(items, place, key, value)


def _delete(items: Any, place: int) -> None:
    last = len(items) - 1
    if 2 * place < last:
        for i in range(place):
            move(items, place - i - 1, place - i)
        turn(items, 1)
    else:
        for i in range(place, last):
            move(items, i + 1, i)
    resize(items, last)


def pop(items: Any, index: Any = -1) -> Any:
    place = _place(items, index)
    value = part(items, place, ITEM)
    _delete(items, place)
    return value


def _find(items: Any, value: Any, start: int) -> int:
    """The first place of the value from `start` on, or -1. Without keys, the library tests only the first match."""
    if not items:
        return -1
    key = key_of(items, value)
    place = bisect_key_left(items, key)
    if not isinstance(items, SortedKeyList):
        found = place < len(items) and part(items, place, ITEM) == value
        return max(place, start) if found and (start <= place or start < bisect_key_right(items, key)) else -1
    for i in range(max(place, start), len(items)):
        if part(items, i, RANK) != key:
            break
        if part(items, i, ITEM) == value:
            return i
    return -1


def has(items: Any, value: Any) -> bool:
    return _find(items, value, 0) >= 0


def discard(items: Any, value: Any) -> None:
    place = _find(items, value, 0)
    if place >= 0:
        _delete(items, place)


def remove(items: Any, value: Any) -> None:
    place = _find(items, value, 0)
    if place < 0:
        raise ValueError(f"{value!r} not in list")
    _delete(items, place)


def index(items: Any, value: Any, start: Any = None, stop: Any = None) -> int:
    first, length = slice_bounds(start, stop, len(items))
    place = _find(items, value, first) if length else -1
    if not 0 <= place < first + length:
        raise ValueError(f"{value!r} is not in list")
    return place


def count(items: Any, value: Any) -> int:
    if not items:
        return 0
    key = key_of(items, value)
    first, found = bisect_key_left(items, key), 0
    if not isinstance(items, SortedKeyList):
        return bisect_key_right(items, key) - first
    for i in range(first, len(items)):
        if part(items, i, RANK) != key:
            break
        if part(items, i, ITEM) == value:
            found += 1
    return found


def clear(items: Any) -> None:
    resize(items, 0)


def _sort(items: Any, values: Any) -> None:
    sort_by(values, [key_of(items, value) for value in values])


def update(items: Any, iterable: Any) -> None:
    values = list(iterable)
    _sort(items, values)
    if items and RESORT * len(values) >= len(items):
        merged = list(items)
        merged.extend(values)
        _sort(items, merged)
        clear(items)
        for held in merged:
            add(items, held)
    else:
        for value in values:
            add(items, value)


def copy(items: Any) -> Any:
    twin = empty_like(items)
    update(twin, items)
    return twin


# These give the first place, the number of items and the step, for a loop to go over.


def islice(items: Any, start: Any = None, stop: Any = None, reverse: Any = False) -> tuple[int, int, int]:
    first, length = slice_bounds(start, stop, len(items))
    return (first + length - 1, length, -1) if reverse else (first, length, 1)


def irange_key(
    items: Any, min_key: Any = None, max_key: Any = None, inclusive: Any = (True, True), reverse: Any = False
) -> tuple[int, int, int]:
    start, stop = 0, len(items)
    if min_key is not None:
        start = bisect_key_left(items, min_key) if inclusive[0] else bisect_key_right(items, min_key)
    if max_key is not None:
        stop = bisect_key_right(items, max_key) if inclusive[1] else bisect_key_left(items, max_key)
    return islice(items, start, stop, reverse)


def irange(
    items: Any, minimum: Any = None, maximum: Any = None, inclusive: Any = (True, True), reverse: Any = False
) -> tuple[int, int, int]:
    min_key = None if minimum is None else key_of(items, minimum)
    max_key = None if maximum is None else key_of(items, maximum)
    return irange_key(items, min_key, max_key, inclusive, reverse)


_NAMED = (add, pop, discard, remove, index, count, clear, update, copy)
_BISECTING = (bisect_left, bisect_right, bisect_key_left, bisect_key_right)
METHODS: dict[str, Any] = {f.__name__: f for f in (*_NAMED, *_BISECTING)}
METHODS |= {"bisect": bisect_right, "bisect_key": bisect_key_right}
STRETCHES: dict[str, Any] = {f.__name__: f for f in (islice, irange, irange_key)}
