"""What prelude/ordered.py needs lowered by hand: new sorted lists, and their keys."""

from functools import lru_cache
from operator import attrgetter, itemgetter
from typing import Any

from sortedcontainers import SortedKeyList, SortedList

from .. import prelude, primitives
from ..sorted_lists import key_for
from ..types import INT, NONE, STR, Box, Static, Unsupported, Value
from .builder import NOTHING
from .builtins import lowers
from .calls import Calls

OWN_KEY = Value(Static(SortedKeyList().key))  # the library's default, which gives the item itself


@lowers(SortedList)
def _sorted_list(f: Calls, iterable: Value = NOTHING, key: Value = NOTHING) -> Value:
    if key.type is not NONE:
        return _sorted_key_list(f, iterable, key)
    return _filled(f, f.box_here(SortedList), iterable)


@lowers(SortedKeyList)
def _sorted_key_list(f: Calls, iterable: Value = NOTHING, key: Value = OWN_KEY) -> Value:
    option = key_for(f.static(key, "the key of a sorted list"))
    if option is None:
        raise Unsupported(f"{key.type} as a key cannot be compiled", "use a function, attrgetter or itemgetter")
    return _filled(f, f.box_here(SortedKeyList, option=option), iterable)


def _filled(f: Calls, box: Box, iterable: Value) -> Value:
    made = f.new_sequence(box)
    f.choose(f.is_none(iterable), lambda: NOTHING, lambda: f.invoke(prelude.ordered.update, [made, f.inside(iterable)]))
    return made


@lowers(primitives.key_of)
def _key_of(f: Calls, items: Value, value: Value) -> Value:
    assert isinstance(items.type, Box)
    return f.invoke(items.type.option.function, [value]) if items.type.option else value


@lru_cache(maxsize=1024)
def _getter(cls: type, arguments: tuple[Any, ...]) -> Value:
    """The same object at every pass, so that the types settle."""
    return Value(Static(cls(*arguments)))


def _new_getter(f: Calls, cls: type, given: tuple[Value, ...]) -> Value:
    if any(x.known is None or x.type not in (INT, STR) for x in given):
        raise Unsupported(f"{cls.__name__}() of anything but constants cannot be compiled", "use a lambda")
    if cls is attrgetter and any(x.type is INT for x in given):
        f.fail(TypeError, "attribute name must be a string")
    return _getter(cls, tuple(x.known for x in given))


@lowers(attrgetter)
def _attrgetter(f: Calls, first: Value, /, *others: Value) -> Value:
    return _new_getter(f, attrgetter, (first, *others))


@lowers(itemgetter)
def _itemgetter(f: Calls, first: Value, /, *others: Value) -> Value:
    return _new_getter(f, itemgetter, (first, *others))
