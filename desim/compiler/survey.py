"""What the cache needs to know of the objects that a program runs on."""

import gc
from collections import Counter, defaultdict, deque
from collections.abc import Iterable
from functools import lru_cache
from types import FunctionType
from typing import Any

import numpy as np

from . import sorted_lists
from .classes import MISSING, is_plain
from .holdings import Slip
from .image import Image
from .standins import callable_parts
from .types import CALLABLES, KEYED, Box, Foreign, Maybe, Record, Shape, Type, Union, entries_of, is_sorted

Name = tuple[str, str, int]
_ATOMS = frozenset({int, float, bool, str, type(None)})
_CONTAINERS = (list, tuple, dict, set, deque, defaultdict, Counter)


def name_of(item: Any) -> Name:
    """Of a class or a function. The line tells lambdas apart."""
    return str(item.__module__), item.__qualname__, item.__code__.co_firstlineno if type(item) is FunctionType else 0


@lru_cache(maxsize=1024)
def _is_entered(cls: type) -> bool:
    return issubclass(cls, _CONTAINERS) or is_plain(cls)


def definitions_in(root: Any) -> dict[Name, Any]:
    """The classes and functions that the objects have or hold, by name. No import may lead to them, as in a test.

    It is only a guide. The ledger checks whatever is taken from it.
    """
    seen, layer = set[int](), [root]
    found: dict[int, Any] = {}
    while layer:
        fresh = {id(item): item for item in layer if type(item) not in _ATOMS and id(item) not in seen}
        seen.update(fresh)
        entered, layer = [], []
        for item in fresh.values():
            cls: Any = type(item)
            if _is_entered(cls):
                entered.append(item)
            elif cls is np.ndarray and item.dtype == object:
                layer += item.flat
            definition = item if cls is FunctionType or issubclass(cls, type) else cls
            found[id(definition)] = definition
        layer += gc.get_referents(*entered)
    # Whether an object has a dictionary yet is Python's own affair.
    return {name_of(item): item for item in found.values() if item is not dict}


class _Contents:
    def __init__(self) -> None:
        self.found: set[tuple[Any, Any]] = set()
        self._first_places: dict[int, Any] = {}

    def add(self, place: Any, kind: Type, values: Iterable[Any]) -> None:
        kind = kind.inner if isinstance(kind, Maybe) else kind
        if isinstance(kind, Foreign):  # compiled code never reads it
            return
        values = list(values)
        self.found.update((place, name_of(cls)) for cls in set(map(type, values)))
        held = [value for value in values if value is not None and value is not MISSING]
        if isinstance(kind, Union):
            for i, member in enumerate(kind.members):
                cls = getattr(member, "kind", getattr(member, "cls", None))
                if cls not in CALLABLES:
                    self.add((place, i), member, (value for value in held if type(value) is cls))
        elif isinstance(kind, Record):
            rows = (callable_parts(value)[1] if kind.cls in CALLABLES else tuple.__iter__(value) for value in held)  # type: ignore[index]
            for i, column in enumerate(zip(*rows, strict=True)):
                self.add((place, i), kind.items[i], column)
        elif isinstance(kind, Box):  # places that share a container share its type
            self.found.update((place, self._first_places.setdefault(id(value), place)) for value in held)


def _items(box: Box, container: Any) -> Iterable[Any]:
    if box.kind in KEYED:
        return entries_of(container)
    return sorted_lists.entries(container) if is_sorted(box) else container


def contents_of(image: Image) -> frozenset[Any]:
    """The classes of the values in each attribute and each kind of container, which is all that inference reads.

    An image also takes an int where a float was, and so on. A program from the cache must not: what a run gives
    would then depend on what had been run before.
    """
    if image.unit.types.is_exact:  # it takes no value for one of another class
        return frozenset()
    tags = image.memory[(image.addresses - image.base) >> 3] & 0xFFFFFFFF
    by_tag = defaultdict(list)
    for tag, item in zip(tags.tolist(), image.objects, strict=True):
        by_tag[tag].append(item)
    contents = _Contents()
    for tag, items in sorted(by_tag.items()):
        node = image.unit.types.nodes[tag]
        if isinstance(node, Shape):
            for name, field in node.fields.items() if node.cls is not Slip else ():
                contents.add((tag, name), field.type, (field.read(item, name, MISSING) for item in items))
        elif not node.ndim:
            contents.add(tag, node.item, (item for container in items for item in _items(node, container)))
    return frozenset(contents.found)
