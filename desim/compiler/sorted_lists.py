"""The lists of `sortedcontainers` as compiled code holds them: a ring of entries, each a key and an item.

This is the one file that knows the library's attributes. Its public methods would work out keys and compare them,
which runs the user's code, perhaps on objects that are half filled, and counts as a comparison of stamps.
"""

from dataclasses import dataclass, field
from itertools import chain
from operator import attrgetter, itemgetter
from types import BuiltinFunctionType, FunctionType
from typing import Any

from sortedcontainers import SortedKeyList, SortedList

SORTED = (SortedList, SortedKeyList)
GETTERS = (attrgetter, itemgetter)
RANK, ITEM = range(2)  # the parts of an entry; the rank is the item's key, or None in a list without keys
_PLAIN = {"_len", "_load", "_lists", "_maxes", "_index", "_offset"}
_ATTRIBUTES = {SortedList: _PLAIN, SortedKeyList: _PLAIN | {"_key", "_keys"}}


@dataclass(frozen=True)
class Key:
    """A key function. Each model has its own lambda or getter, so those that do the same are equal."""

    function: Any = field(compare=False)
    meaning: Any


def getter_arguments(getter: Any) -> tuple[Any, ...]:
    return tuple(getter.__reduce__()[1])


def key_for(function: Any) -> Key | None:
    """None if compiled code cannot call it."""
    if type(function) in GETTERS:
        arguments = getter_arguments(function)
        return Key(function, (type(function), arguments)) if {*map(type, arguments)} <= {int, str} else None
    if isinstance(function, FunctionType) and not (
        function.__closure__ or function.__defaults__ or function.__kwdefaults__
    ):
        anywhere = function.__code__.replace(co_firstlineno=1, co_linetable=b"", co_qualname="")
        return Key(function, (anywhere, id(function.__globals__)))
    return Key(function, id(function)) if isinstance(function, FunctionType | BuiltinFunctionType | type) else None


def obstacle(items: Any) -> tuple[str, str] | None:
    """What keeps compiled code from holding this list, and the remedy."""
    name = type(items).__name__
    if vars(items).keys() != _ATTRIBUTES[type(items)]:
        return f"a {name} with attributes of its own", "keep them beside it"
    if items.key is not None and key_for(items.key) is None:
        return f"a {name} whose key is a {type(items.key).__name__}", "use a function, attrgetter or itemgetter"
    return None


def entries(items: Any) -> list[tuple[Any, Any]]:
    ranks = [None] * len(items) if items.key is None else chain.from_iterable(items._keys)
    return list(zip(ranks, items, strict=True))


def empty(cls: type, key: Key | None) -> Any:
    return cls(key=key.function) if key else cls()


def refill(items: Any, ordered: list[tuple[Any, Any]]) -> None:
    """Replace the contents with entries that are in order."""
    items.clear()
    for start in range(0, len(ordered), items._load):
        ranks, block = map(list, zip(*ordered[start : start + items._load], strict=True))
        items._lists.append(block)
        items._maxes.append(block[-1] if items.key is None else ranks[-1])
        if items.key is not None:
            items._keys.append(ranks)
    items._len = len(ordered)
