"""Read many values of one type from native memory at once.

A run may leave millions of records. NumPy gathers their words, and `map` builds the objects, so the interpreter takes
no step for each. Whatever is rare or odd is left to the Reader, one by one.
"""

from __future__ import annotations

import weakref
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import repeat, starmap
from operator import setitem
from types import MethodType
from typing import TYPE_CHECKING, Any

import numpy as np

from .callbacks import function_for
from .classes import class_attribute, is_plain
from .holdings import ARGUMENTS, Slip
from .standins import StandIn
from .types import (
    BOOL,
    CAPACITY,
    DATA,
    FLOAT,
    GONE,
    HEAD,
    INT,
    KEY,
    LENGTH,
    MARK,
    NONE,
    STR,
    VALUE,
    Box,
    Field,
    Held,
    Maybe,
    Numpy,
    Record,
    Ref,
    Shape,
    Static,
    Type,
    Union,
)

if TYPE_CHECKING:
    from .lowering.unit import Site
    from .thaw import Reader

MANY = 48  # values from which NumPy's calls pay
AT_ONCE = 16384  # so that the columns stay in the processor's cache, and Ctrl-C is looked at


class _Memory:
    """All addresses, as an array of words. NumPy takes no null pointer, so it begins at the second word."""

    __array_interface__ = {"shape": (1 << 54,), "typestr": "=i8", "data": (8, False), "version": 3}  # noqa: RUF012


_WORDS = np.asarray(_Memory())


def gather(addresses: np.ndarray) -> np.ndarray:
    return _WORDS[(addresses >> 3) - 1]  # type: ignore[no-any-return]


def scatter(addresses: np.ndarray, words: np.ndarray) -> None:
    _WORDS[(addresses >> 3) - 1] = words


def record_of(cls: type, items: Any) -> Any:
    if cls is MethodType:
        function, owner = items
        return getattr(owner, function) if isinstance(function, str) else MethodType(function, owner)
    if cls is partial:
        return _partial(*items)
    return slice(*items) if cls is slice else tuple.__new__(cls, items)


def _partial(function: Any, args: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
    """It must share the dict, which is filled later."""
    made = partial(function)
    made.__setstate__((function, args, keywords, None))  # type: ignore[attr-defined]
    return made


def _objects(items: Iterable[Any], count: int) -> np.ndarray:
    return np.fromiter(items, object, count)


def _run(calls: Iterator[Any]) -> None:
    deque(calls, 0)


class Columns:
    def __init__(self, reader: Reader) -> None:
        self._reader: Reader = weakref.proxy(reader)  # a cycle would keep the heap until Python's next collection
        self._strings = _objects(reader.strings, len(reader.strings))
        self._unfilled: list[tuple[Shape | Box, np.ndarray, list[Any]]] = []
        self.marked: list[Any] = []  # in the last reading, a node's mark is ~ its object's place here
        self._functions: dict[int, Callable[..., Any]] = {}

    def function(self, site: Site) -> Callable[..., Any]:
        if id(site) not in self._functions:
            self._functions[id(site)] = function_for(site.call, len(site.types), site.place, site.function.__module__)
        return self._functions[id(site)]

    def items(self, address: int, box: Box) -> list[Any]:
        """Those of one long sequence."""
        data, length, capacity, head = gather(address + 8 * np.array([DATA, LENGTH, CAPACITY, HEAD])).tolist()
        items: list[Any] = []
        for start in range(0, length, AT_ONCE):
            places = (head + np.arange(start, min(start + AT_ONCE, length))) & (capacity - 1)
            items += self.read(data + 8 * len(box.item.parts) * places, box.item)
            self._reader.count(len(places))
        return items

    def read(self, addresses: np.ndarray, kind: Type) -> list[Any]:
        count = len(addresses)
        if count < MANY:
            return [self._reader.read(address, kind) for address in addresses.tolist()]
        if kind is NONE or isinstance(kind, Static):
            return [getattr(kind, "item", None)] * count
        if isinstance(kind, Record):
            rows = self._rows(addresses, kind)
            return list(rows if kind.cls is tuple else map(record_of, repeat(kind.cls), rows))
        if isinstance(kind, Numpy):
            return list(map(kind.cls, self.read(addresses, kind.inner)))
        words = gather(addresses)
        if kind is INT or kind is FLOAT or kind is BOOL or kind is STR:
            column = words.view(float) if kind is FLOAT else words != 0 if kind is BOOL else words
            return (self._strings[words] if kind is STR else column).tolist()  # type: ignore[no-any-return]
        if isinstance(kind, Ref | Box | Held):
            return self._nodes(words)
        if isinstance(kind, Maybe):
            members, offsets = (NONE, kind.inner), (0, int(not kind.by_null))
            words = (words != 0).astype(np.int64)
        elif isinstance(kind, Union):
            members, offsets = kind.members, kind.offsets  # type: ignore[assignment]
        else:
            return [self._reader.read(address, kind) for address in addresses.tolist()]
        return self._by(words, addresses, lambda which, some: self.read(some + 8 * offsets[which], members[which]))

    def _rows(self, addresses: np.ndarray, kind: Record) -> Iterable[tuple[Any, ...]]:
        columns = []
        for item in kind.items:
            columns.append(self.read(addresses, item))
            addresses = addresses + 8 * len(item.parts)
        return zip(*columns, strict=True) if columns else repeat((), len(addresses))

    @staticmethod
    def _by(keys: np.ndarray, addresses: np.ndarray, read: Callable[[int, np.ndarray], Iterable[Any]]) -> list[Any]:
        """Read the addresses in groups that have the same key, and give the values in the order of the addresses."""
        if (keys == keys[0]).all():
            return list(read(int(keys[0]), addresses))
        values = np.empty(len(keys), object)
        for key in np.flatnonzero(np.bincount(keys)).tolist():
            places = np.flatnonzero(keys == key)
            values[places] = _objects(read(key, addresses[places]), len(places))
        return values.tolist()  # type: ignore[no-any-return]

    def calls(self, slips: np.ndarray) -> list[tuple[Callable[..., Any], tuple[Any, ...]]]:
        """The function and the arguments of each call that was put off."""

        def of_one_site(tag: int, some: np.ndarray) -> Iterable[Any]:
            shape: Any = self._reader.nodes[tag]
            return zip(
                repeat(self.function(shape.site)), self._rows(some + 8 * ARGUMENTS, shape.fields["arguments"].type)
            )

        return self._by(gather(slips), slips, of_one_site)

    def _nodes(self, addresses: np.ndarray) -> list[Any]:
        """Each node must become one object, however often it is met."""
        if not self._reader.is_last:
            return self._by(gather(addresses) & 0xFFFFFFFF, addresses, self._texts_or_nodes)
        unmarked = addresses[gather(addresses + 8 * MARK) >= 0]
        scatter(unmarked + 8 * MARK, np.arange(len(unmarked)))
        new = unmarked[gather(unmarked + 8 * MARK) == np.arange(len(unmarked))]  # one of each
        if len(new):
            headers = gather(new)
            tags = np.where(headers >> 32 > 0, len(self._reader.nodes), headers & 0xFFFFFFFF)  # a copy has an origin
            made = self._by(tags, new, self._make)
            scatter(new + 8 * MARK, ~np.arange(len(self.marked), len(self.marked) + len(new)))
            self.marked += made
            if len(new) == len(addresses):
                return made
        return list(map(self.marked.__getitem__, (~gather(addresses + 8 * MARK)).tolist()))

    def _texts_or_nodes(self, tag: int, addresses: np.ndarray) -> Iterable[Any]:
        node = self._reader.nodes[tag]
        if isinstance(node, Shape) and node.site:
            rows = self._rows(addresses + 8 * ARGUMENTS, node.fields["arguments"].type)  # type: ignore[arg-type]
            return starmap(self.function(node.site), rows)
        return map(self._reader.node, addresses.tolist())

    def _make(self, tag: int, addresses: np.ndarray) -> Iterable[Any]:
        node = self._reader.nodes[tag] if tag < len(self._reader.nodes) else None
        make = _maker(node)
        if node is None:
            return map(self._reader.node, addresses.tolist())
        if make is None or len(addresses) < MANY:
            return self._texts_or_nodes(tag, addresses)
        made = list(starmap(make, repeat((), len(addresses))))
        self._unfilled.append((node, addresses, made))
        return made

    def refill_field(self, name: str, field: Field, addresses: np.ndarray, holders: list[Any]) -> None:
        _run(map(field.write, holders, repeat(name), self.read(addresses + 8 * field.offset, field.type)))

    def refill_sequences(self, box: Box, addresses: np.ndarray, holders: list[Any]) -> None:
        """Lists or deques."""
        _run(map(box.kind.clear, holders))  # type: ignore[attr-defined]
        self._unfilled.append((box, addresses, holders))

    def fill_some(self) -> bool:
        """False if nothing was left to fill."""
        if not self._unfilled:
            return False
        node, addresses, made = self._unfilled.pop()
        self._reader.count(len(made))
        if isinstance(node, Shape):
            self._fill_in_order(node, addresses, made)
        else:
            self._fill_containers(node, addresses, made)
        return True

    def _fill_in_order(self, shape: Shape, addresses: np.ndarray, made: list[Any]) -> None:
        """In groups of objects whose attributes were set in the same order."""
        names = list(shape.fields)
        if not shape.has_dates:
            self._fill_objects(shape, names, addresses, made)
            return
        dates = [gather(addresses + 8 * (field.offset - 1)) * field.is_dated for field in shape.fields.values()]
        orders = np.argsort(np.column_stack(dates), axis=1, kind="stable")
        left = np.arange(len(made))
        while len(left):
            is_alike = (orders[left] == orders[left[0]]).all(axis=1)
            group = left[is_alike]
            holders = list(map(made.__getitem__, group.tolist()))
            self._fill_objects(shape, [names[i] for i in orders[left[0]]], addresses[group], holders)
            left = left[~is_alike]

    def _fill_objects(self, shape: Shape, names: list[str], addresses: np.ndarray, made: list[Any]) -> None:
        write: Any = setattr if class_attribute(shape.cls, "__setattr__") is object.__setattr__ else object.__setattr__
        for name in names:
            field = shape.fields[name]
            places, holders = addresses + 8 * field.offset, made
            if field.late:
                is_set = np.flatnonzero(gather(places - 8))
                places, holders = places[is_set], list(map(made.__getitem__, is_set.tolist()))
            _run(map(write, holders, repeat(name), self.read(places, field.type)))

    def _fill_containers(self, box: Box, addresses: np.ndarray, made: list[Any]) -> None:
        data, lengths, capacities, heads = (gather(addresses + 8 * word) for word in (DATA, LENGTH, CAPACITY, HEAD))
        for i in np.flatnonzero(lengths > MANY).tolist():
            self._reader.unfilled.append((int(addresses[i]), made[i]))
            lengths[i] = 0
        for position in range(int(box.kind is dict), int(lengths.max())):  # a dict's first entry holds its count
            places = data + 8 * len(box.item.parts) * ((heads + position) & (capacities - 1))
            is_there = lengths > position
            if box.kind is dict:
                is_there[is_there] = gather(places[is_there]) != GONE
            holders = made if is_there.all() else list(map(made.__getitem__, np.flatnonzero(is_there).tolist()))
            self._add(box, holders, places[is_there])

    def _add(self, box: Box, holders: list[Any], places: np.ndarray) -> None:
        if box.kind is not dict:
            _run(map(box.kind.append, holders, self.read(places, box.item)))  # type: ignore[attr-defined]
            return
        key, value = box.item.items[KEY], box.item.items[VALUE]  # type: ignore[attr-defined]
        keys = self.read(places + 8 * KEY, key)
        _run(map(setitem, holders, keys, self.read(places + 8 * (KEY + len(key.parts)), value)))


def _maker(node: Shape | Box | None) -> Callable[[], Any] | None:
    """What makes an empty one, for the nodes that are filled by columns."""
    if isinstance(node, Shape):
        is_usual = is_plain(node.cls) and node.cls is not Slip and not issubclass(node.cls, StandIn)
        return partial(object.__new__, node.cls) if is_usual else None
    if node is None or node.ndim:
        return None
    if node.kind is dict and isinstance(node.item, Record):
        return dict if node.item.items[KEY] in (STR, INT) else None  # other keys may need their attributes first
    return list if node.kind is list else None
