"""Dicts and sets: a sequence of entries in the order of insertion, with chains of hashes threaded through it.

An entry is (link, head, key, value). `link` is the next entry of its chain, and `head` the first of the chain
whose number is this entry's place. Entry 0 has the number of keys as its link, and of chains as its head.
A table is laid out without chains, and gets them at its first lookup.
"""

from collections import Counter, defaultdict
from typing import Any

from ..intrinsics import seldom
from ..primitives import (
    as_key,
    empty_like,
    erase,
    extent,
    hashed,
    keys_of,
    move,
    option,
    part,
    same,
    set_extent,
    set_part,
)
from ..types import FIRST, GONE, KEY, LINK, VALUE


def size(table: Any) -> Any:
    return part(table, 0, LINK)


def hash_of(key: Any) -> Any:
    return hashed(key)


def hash_of_items(items: Any) -> Any:
    word = 0
    for item in items:
        word = hashed((word, item))
    return word


def _chain(table: Any, key: Any) -> Any:
    return 1 + (hashed(key) & (part(table, 0, FIRST) - 1))


def _thread(table: Any, i: int) -> None:
    chain = _chain(table, part(table, i, KEY))
    set_part(table, i, LINK, part(table, chain, FIRST))
    set_part(table, chain, FIRST, i)


@seldom
def _rebuild(table: Any) -> None:
    """Close the gaps that removals have left, and make about one chain for each key."""
    kept, chains = 1, 1
    for i in range(1, extent(table)):
        if part(table, i, LINK) != GONE:
            move(table, i, kept)
            set_part(table, kept, FIRST, 0)
            kept += 1
    set_extent(table, kept)
    while 2 * chains < kept:
        chains *= 2
    set_part(table, 0, FIRST, chains if kept > 1 else 0)
    for i in range(1, kept):
        _thread(table, i)


def _find(table: Any, wanted: Any) -> Any:
    """The place of the key's entry, or 0."""
    key = as_key(table, wanted)
    word = hashed(key)  # what cannot be a key raises even where the table is empty
    if size(table) == 0:
        return 0
    if part(table, 0, FIRST) == 0:
        _rebuild(table)
    i = part(table, 1 + (word & (part(table, 0, FIRST) - 1)), FIRST)
    while i > 0 and not (hashed(part(table, i, KEY)) == word and same(part(table, i, KEY), key)):
        i = part(table, i, LINK)
    return i


def _insert(table: Any, key: Any, value: Any) -> None:
    i = extent(table)
    set_extent(table, i + 1)
    erase(table, i)
    set_part(table, i, KEY, key)
    set_part(table, i, VALUE, value)
    set_part(table, 0, LINK, size(table) + 1)
    if part(table, 0, FIRST) == 0 or i > 2 * part(table, 0, FIRST) + 4:
        _rebuild(table)
    else:
        _thread(table, i)


def _drop(table: Any, i: int) -> None:
    chain = _chain(table, part(table, i, KEY))
    before, head = part(table, chain, FIRST), part(table, i, FIRST)
    while before > 0 and before != i and part(table, before, LINK) != i:
        before = part(table, before, LINK)
    if before <= 0:
        raise RuntimeError("the hash of a key has changed while it was in a dict or a set")
    after = part(table, i, LINK)
    erase(table, i)
    set_part(table, i, LINK, GONE)
    set_part(table, i, FIRST, head)
    if before == i:
        set_part(table, chain, FIRST, after)
    else:
        set_part(table, before, LINK, after)
    set_part(table, 0, LINK, size(table) - 1)
    if extent(table) > 2 * size(table) + 8:
        _rebuild(table)


def place(table: Any, position: int) -> int:
    """Where the entry is that comes at this position in a loop."""
    if extent(table) != size(table) + 1:
        _rebuild(table)
    if not 0 <= position < size(table):
        raise IndexError("the dict has no such item")
    return position + 1


def same_size(table: Any, length: int) -> int:
    if len(table) != length:
        raise RuntimeError("dictionary changed size during iteration")
    return length


def has(table: Any, key: Any) -> bool:
    return bool(_find(table, key) > 0)


def store(table: Any, key: Any, value: Any) -> None:
    i = _find(table, key)
    if i > 0:
        set_part(table, i, VALUE, value)
    else:
        _insert(table, key, value)


def look_up(table: Any, key: Any) -> Any:
    i = _find(table, key)
    if i > 0:
        return part(table, i, VALUE)
    if isinstance(table, Counter):
        return 0
    if isinstance(table, defaultdict) and option(table) is not None:
        value = option(table)()
        store(table, key, value)
        return value
    raise KeyError(key)


def get(table: Any, key: Any, default: Any = None) -> Any:
    i = _find(table, key)
    return part(table, i, VALUE) if i > 0 else default


def same_entries(first: Any, second: Any) -> bool:
    if size(first) != size(second):
        return False
    for key, value in first.items():
        i = _find(second, key)
        if i == 0 or not same(value, part(second, i, VALUE)):
            return False
    return True


def setdefault(table: Any, key: Any, default: Any = None) -> Any:
    i = _find(table, key)
    if i > 0:
        return part(table, i, VALUE)
    _insert(table, key, default)
    return default


def pop(table: Any, key: Any, *default: Any) -> Any:
    i = _find(table, key)
    if i > 0:
        value = part(table, i, VALUE)
        _drop(table, i)
        return value
    if len(default) == 0:
        raise KeyError(key)
    return default[0]


def popitem(table: Any) -> Any:
    if size(table) == 0:
        raise KeyError("popitem(): dictionary is empty")
    i = extent(table) - 1
    while part(table, i, LINK) == GONE:
        i -= 1
    key = part(table, i, KEY)
    return key, pop(table, key)


def add(table: Any, key: Any) -> None:
    store(table, key, None)


def discard(table: Any, key: Any) -> None:
    i = _find(table, key)
    if i > 0:
        _drop(table, i)


def remove(table: Any, key: Any) -> None:
    if not isinstance(table, Counter) and not has(table, key):
        raise KeyError(key)
    discard(table, key)


def clear(table: Any) -> None:
    set_extent(table, 1)
    erase(table, 0)


def update(table: Any, other: Any) -> None:
    if isinstance(table, set):
        for item in keys_of(other):
            add(table, item)
    elif isinstance(other, dict):
        for key, value in other.items():
            store(table, key, value + look_up(table, key) if isinstance(table, Counter) else value)
    elif isinstance(table, Counter):
        for item in other:
            store(table, item, look_up(table, item) + 1)
    else:
        for key, value in other:
            store(table, key, value)


def fill(table: Any, keys: Any, value: Any) -> Any:
    for key in keys:
        store(table, key, value)
    return table


def copy(table: Any) -> Any:
    twin = empty_like(table)
    for i in range(1, extent(table)):
        if part(table, i, LINK) != GONE:
            _insert(twin, part(table, i, KEY), part(table, i, VALUE))
    return twin


DICT_METHODS = {f.__name__: f for f in (get, setdefault, pop, popitem, clear, update, copy)}
SET_METHODS = {f.__name__: f for f in (add, discard, remove, clear, update, copy)}
