"""Write what compiled code has changed back into the Python objects."""

import ctypes
import math
from collections import deque
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

import numpy as np

from . import sorted_lists
from .classes import is_plain
from .columns import MANY, Columns, record_of
from .holdings import ARGUMENTS, BITS, CODE, INDEX, Slip
from .image import Image
from .intrinsics import attributes
from .standins import StandIn
from .types import (
    BOOL,
    CAPACITY,
    DATA,
    FLOAT,
    GONE,
    HANDLE,
    HEAD,
    HEADER,
    INT,
    KEY,
    KEYED,
    LENGTH,
    MARK,
    MIXED,
    STR,
    WORD,
    Box,
    Facet,
    Field,
    Foreign,
    Held,
    Maybe,
    Member,
    Numpy,
    Record,
    Ref,
    Shape,
    Static,
    Type,
    Union,
    View,
    is_sorted,
)

_integer, _real = ctypes.c_int64.from_address, ctypes.c_double.from_address
BATCH = 20_000  # objects and items that are read between two checks, in under a tenth of a second


def write_word(address: int, word: int) -> None:
    _integer(address).value = word


def _array_at(address: int, box: Box, shape: list[int]) -> np.ndarray:
    memory = (ctypes.c_char * (box.dtype.itemsize * math.prod(shape))).from_address(address)
    return np.frombuffer(memory, box.dtype).reshape(shape)


def _is_tuple(node: Shape | Box) -> bool:
    return isinstance(node, Box) and node.kind is tuple


class Reader:
    """Reads values from native memory. Nodes made by compiled code become new Python objects."""

    def __init__(self, image: Image, check: Callable[[], None] = lambda: None) -> None:
        """`check` is called now and then while a large heap is read, and may raise to give it up."""
        self._check, self._unchecked = check, 0
        self.image, self.nodes = image, image.unit.types.nodes
        self.strings = list(image.strings)
        self.known: dict[int, Any] = {}
        self.unfilled: list[tuple[int, Any]] = []
        self.is_last = False  # compiled code will not go on, so the marks of its nodes are free to use
        self.columns = Columns(self)

    def values(self, address: int, kinds: tuple[Type, ...]) -> tuple[Any, ...]:
        """A message, whole."""
        values = []
        for kind in kinds:
            values.append(self.read(address, kind))
            address += 8 * len(kind.parts)
        self.finish()
        return tuple(values)

    def thaw(self) -> None:
        """Only the words that differ from the image as it was laid out are read."""
        image = self.image
        self.known.update(zip(image.addresses.tolist(), image.objects, strict=True))
        starts, places = (image.addresses - image.base) >> 3, np.flatnonzero(image.memory != image.original)
        owners = np.searchsorted(starts, places, "right") - 1
        tags, offsets = image.memory[starts[owners]] & 0xFFFFFFFF, places - starts[owners]
        words, last, self.is_last = image.memory[places], -1, True
        left = self._thaw_in_columns(owners, tags, offsets) if len(places) > 8 * MANY else slice(None)
        columns = (column[left] for column in (owners, tags, offsets, words, words.view(float)))
        for owner, tag, offset, word, real in zip(*(column.tolist() for column in columns), strict=True):
            node, item = self.nodes[tag], image.objects[owner]
            if offset < HEADER:  # a mark, left by a walk that was cut short
                continue
            if isinstance(node, Shape) and node.has_dates:
                if owner != last:
                    self.unfilled.append((int(image.addresses[owner]), item))
                last = owner
            elif isinstance(node, Shape):
                name, field = node.by_offset[offset]
                if field.late or not (field.type is INT or field.type is FLOAT):
                    self._fill_field(int(image.addresses[owner]), item, name, field)
                else:
                    field.write(item, name, word if field.type is INT else real)
            elif owner != last and node.written:
                self.unfilled.append((int(image.addresses[owner]), item))
                last = owner
        self.finish()

    def _thaw_in_columns(self, owners: np.ndarray, tags: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """Take the changes that many nodes of one kind share. Gives a mask of the words that are left."""
        left = offsets >= HEADER
        for tag in np.flatnonzero(np.bincount(tags) >= MANY).tolist():
            node, own = self.nodes[tag], np.flatnonzero(left & (tags == tag))
            if isinstance(node, Shape) and not node.has_dates:
                for offset in np.flatnonzero(np.bincount(offsets[own]) >= MANY).tolist():
                    name, field = node.by_offset[offset]
                    if not field.late and not isinstance(field.type, Foreign):
                        some = own[offsets[own] == offset]
                        self.columns.refill_field(name, field, *self._holders(owners[some]))
                        left[some] = False
            elif isinstance(node, Box) and node.written and node.kind in (list, deque) and len(own):
                changed = owners[own]
                self.columns.refill_sequences(node, *self._holders(changed[np.diff(changed, prepend=-1) > 0]))
                left[own] = False
        return left

    def _holders(self, owners: np.ndarray) -> tuple[np.ndarray, list[Any]]:
        """The addresses and the objects of these nodes of the image."""
        return self.image.addresses[owners], list(map(self.image.objects.__getitem__, owners.tolist()))

    def finish(self) -> None:
        keyed = []
        while self.unfilled or self.columns.fill_some():
            if not self.unfilled:
                continue
            self.count(1)
            address, item = self.unfilled.pop()
            node = self._layout(address)
            if isinstance(node, Shape):
                self._fill_object(address, node, item)
            elif node.kind in KEYED:
                keyed.append((item, self._pairs(address, node)))
            else:
                items = self._items(address, node)
                if node.kind is np.ndarray:
                    item[:] = items
                elif is_sorted(node):
                    sorted_lists.refill(item, items)
                else:
                    item.clear()
                    item.extend(items)
        for item, pairs in keyed:  # last, since the hash of a key may depend on its attributes
            item.clear()
            if type(item) is set:
                item.update(key for key, _ in pairs)
            else:
                dict.update(item, pairs)

    def count(self, items: int) -> None:
        self._unchecked += items
        if self._unchecked >= BATCH:
            self._unchecked = 0
            self._check()

    def _places(self, address: int, box: Box) -> Iterator[int]:
        """The address of each item of a container."""
        data, length, capacity, head = (_integer(address + 8 * word).value for word in (DATA, LENGTH, CAPACITY, HEAD))
        stride = 8 * len(box.item.parts)
        for start in range(0, length, BATCH):
            end = min(start + BATCH, length)
            self.count(end - start)
            yield from [data + stride * ((head + i) % capacity) for i in range(start, end)]

    def _fill_object(self, address: int, shape: Shape, item: Any) -> None:
        layout, plain, others = shape.unpacking
        for name, value in zip(plain, layout.unpack(ctypes.string_at(address, layout.size)), strict=True):
            object.__setattr__(item, name, value)
        for name in (
            sorted(others, key=lambda name: self._date(address, shape.fields[name])) if shape.has_dates else others
        ):
            self._fill_field(address, item, name, shape.fields[name])

    @staticmethod
    def _date(address: int, field: Field) -> int:
        return _integer(address + 8 * (field.offset - 1)).value if field.is_dated else 0

    def _fill_field(self, address: int, item: Any, name: str, field: Field) -> None:
        if isinstance(field.type, Foreign):  # the image does not hold it
            return
        if not field.late or _integer(address + 8 * (field.offset - 1)).value:
            field.write(item, name, self.read(address + 8 * field.offset, field.type))
        elif hasattr(type(item), "desim_resume"):  # only a frame's attributes are unset again
            vars(item).pop(name, None)

    def _items(self, address: int, box: Box) -> list[Any]:
        data, length, head = (_integer(address + 8 * word).value for word in (DATA, LENGTH, HEAD))
        if length >= MANY and (not (box.item is FLOAT or box.item is INT) or head != 0):
            return self.columns.items(address, box)
        if not (box.item is FLOAT or box.item is INT) or head != 0:
            return [self.read(place, box.item) for place in self._places(address, box)]
        numbers = ((ctypes.c_double if box.item is FLOAT else ctypes.c_int64) * length).from_address(data)
        items: list[Any] = []
        for start in range(0, length, BATCH):
            items += numbers[start : start + BATCH]
            self.count((len(items) - start) // 16)  # they are that much quicker than objects
        return items

    def _pairs(self, address: int, box: Box) -> list[tuple[Any, Any]]:
        places = islice(self._places(address, box), 1, None)
        return [self.read(place, box.item)[KEY:] for place in places if _integer(place).value != GONE]

    def _tuple(self, address: int) -> tuple[Any, ...]:
        """A tuple cannot be filled later, so those inside it are made first, however deep they lie."""
        waiting = [address]
        while waiting:
            box = self._layout(waiting[-1])
            offsets = [8 * k for k, part in enumerate(box.item.parts) if part == "ptr"]
            held = (_integer(place + k).value for k in offsets for place in self._places(waiting[-1], box))
            inner = [node for node in held if node and node not in self.known and _is_tuple(self._layout(node))]
            if inner:
                waiting += inner
            elif (node := waiting.pop()) not in self.known:
                self.known[node] = tuple(self._items(node, box))
        return tuple(self.known[address])

    def _layout(self, address: int) -> Any:
        return self.nodes[_integer(address).value & 0xFFFFFFFF]

    def read(self, address: int, kind: Type) -> Any:
        if isinstance(kind.inner if type(kind) is Maybe else kind, (Ref, Box, Held)):
            return self.node(word) if (word := _integer(address).value) else None
        if kind is FLOAT or kind is MIXED:
            x = _real(address).value
            return int(x) if kind is MIXED and x.is_integer() and abs(x) < 2**53 else x
        if isinstance(kind, Record):
            items = []
            for item in kind.items:
                items.append(self.read(address, item))
                address += 8 * len(item.parts)
            return record_of(kind.cls, items)
        if isinstance(kind, Union):
            which = _integer(address).value
            return self.read(address + 8 * kind.offsets[which], kind.members[which])
        if isinstance(kind, Numpy):
            return kind.cls(self.read(address, kind.inner))
        if not kind.parts:
            return kind.item if isinstance(kind, Static) else None
        word = _integer(address).value
        if kind is INT or kind is BOOL or kind is WORD:
            return word if kind is INT else bool(word) if kind is BOOL else word % 2**64
        if isinstance(kind, Maybe):
            return self.read(address + 8, kind.inner) if word else None
        if isinstance(kind, View):
            rest = [_integer(address + 8 * i).value for i in range(1, len(kind.parts))]
            if not kind.strided:
                return _array_at(word, kind.box, rest)
            strides = [step * kind.box.dtype.itemsize for step in rest[kind.ndim :]]
            return np.lib.stride_tricks.as_strided(_array_at(word, kind.box, [1]), rest[: kind.ndim], strides)
        if isinstance(kind, Facet):
            return getattr(self.node(word), kind.of)()
        if isinstance(kind, Member):
            return kind.decode(word)
        assert kind is STR or kind is HANDLE
        return self.strings[word] if kind is STR else self.image.handles[word]

    def node(self, address: int) -> Any:
        if address in self.known:
            return self.known[address]
        mark = _integer(address + 8 * MARK)
        if mark.value < 0:
            return self.columns.marked[~mark.value]
        item = self.known[address] = self.new_node(address)
        if self.is_last:
            mark.value = ~len(self.columns.marked)
            self.columns.marked.append(item)
        return item

    def new_node(self, address: int) -> Any:
        origin, tag = divmod(_integer(address).value, 1 << 32)
        node = self.nodes[tag]
        item: Any
        if isinstance(node, Shape) and node.cls is Slip:
            if node.site:
                return self.columns.function(node.site)(
                    *self.read(address + 8 * ARGUMENTS, node.fields["arguments"].type)
                )
            return self.image.held.item(*(_integer(address + 8 * word).value for word in (INDEX, CODE, BITS)))
        if isinstance(node, Shape) and issubclass(node.cls, StandIn):
            if node.cls.desim_is_outside:
                return self.image.objects[origin - 1]
            fields = node.fields
            item = node.cls.desim_new(lambda name: self.read(address + 8 * fields[name].offset, fields[name].type))
        elif isinstance(node, Shape):
            maker: Any = object if is_plain(node.cls) else node.cls
            item = maker.__new__(node.cls)
            for name, value in attributes(self.image.objects[origin - 1]).items() if origin > 0 else ():
                object.__setattr__(item, name, value)  # a copy has the attributes that were not compiled, too
        elif node.ndim:
            shape = [_integer(address + 8 * (DATA + 1 + axis)).value for axis in range(node.ndim)]
            return _array_at(_integer(address + 8 * DATA).value, node, shape).copy()
        elif node.kind is tuple:
            return self._tuple(address)
        elif node.kind is np.ndarray:
            item = np.empty(_integer(address + 8 * LENGTH).value, object)
        elif is_sorted(node):
            item = sorted_lists.empty(node.kind, node.option)
        elif node.option is None:
            item = node.kind()
        else:
            item = deque(maxlen=node.option) if node.kind is deque else node.kind(node.option)
        self.unfilled.append((address, item))
        return item
