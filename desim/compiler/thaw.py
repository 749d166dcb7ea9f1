"""Write what compiled code has changed back into the Python objects."""

import ctypes
import math
from typing import Any

import numpy as np

from .image import Image
from .intrinsics import attributes
from .types import (
    BOOL,
    CAPACITY,
    DATA,
    FLOAT,
    HANDLE,
    HEAD,
    INT,
    LENGTH,
    MIXED,
    STR,
    WORD,
    Box,
    Field,
    Maybe,
    Member,
    Record,
    Ref,
    Shape,
    Static,
    Type,
    View,
)

_integer, _real = ctypes.c_int64.from_address, ctypes.c_double.from_address


def _array_at(address: int, box: Box, shape: list[int]) -> np.ndarray:
    memory = (ctypes.c_char * (box.dtype.itemsize * math.prod(shape))).from_address(address)
    return np.frombuffer(memory, box.dtype).reshape(shape)


class Reader:
    """Reads values from native memory. Nodes made by compiled code become new Python objects."""

    def __init__(self, image: Image) -> None:
        self.image, self.nodes = image, image.unit.types.nodes
        self.strings = list(image.strings)
        self.known: dict[int, Any] = {}
        self.unfilled: list[tuple[int, Any]] = []

    def thaw(self) -> None:
        image = self.image
        self.known.update(zip(image.addresses.tolist(), image.objects, strict=True))
        changing = np.array(
            [any(f.changes for f in n.fields.values()) if isinstance(n, Shape) else n.written for n in self.nodes]
        )
        tags = image.memory[(image.addresses - image.base) >> 3] & 0xFFFFFFFF
        for tag in np.unique(tags[changing[tags]]).tolist():
            places, node = np.flatnonzero(tags == tag), self.nodes[tag]
            addresses, items = image.addresses[places], [image.objects[i] for i in places.tolist()]
            if isinstance(node, Shape):
                for name, field in node.fields.items():
                    if field.changes:
                        self._fill_column(addresses + 8 * field.offset, items, name, field)
            elif not node.ndim:
                self.unfilled += zip(addresses.tolist(), items, strict=True)
        self.finish()

    def _fill_column(self, addresses: np.ndarray, items: list[Any], name: str, field: Field) -> None:
        """One attribute of all the laid-out objects of a class. Plain numbers are read in one step."""
        if field.late:
            present = np.flatnonzero(self.image.memory[((addresses - self.image.base) >> 3) - 1])
            addresses, items = addresses[present], [items[i] for i in present.tolist()]
        dtype = {INT: np.int64, FLOAT: np.float64, WORD: np.uint64}.get(field.type)  # type: ignore[call-overload]
        if dtype is None:
            values = [self.read(address, field.type) for address in addresses.tolist()]
        else:
            values = self.image.memory[(addresses - self.image.base) >> 3].view(dtype).tolist()
        for item, value in zip(items, values, strict=True):
            object.__setattr__(item, name, value)

    def finish(self) -> None:
        while self.unfilled:
            address, item = self.unfilled.pop()
            node = self.nodes[_integer(address).value & 0xFFFFFFFF]
            if isinstance(node, Shape):
                self._fill_object(address, node, item)
            else:
                items = self._items(address, node)
                if node.kind is np.ndarray:
                    item[:] = items
                else:
                    item.clear()
                    item.extend(items)

    def _fill_object(self, address: int, shape: Shape, item: Any) -> None:
        for name, field in shape.fields.items():
            if not field.late or _integer(address + 8 * (field.offset - 1)).value:
                object.__setattr__(item, name, self.read(address + 8 * field.offset, field.type))

    def _items(self, address: int, box: Box) -> list[Any]:
        data, length, capacity, head = (_integer(address + 8 * word).value for word in (DATA, LENGTH, CAPACITY, HEAD))
        stride = 8 * len(box.item.parts)
        return [self.read(data + stride * ((head + i) % capacity), box.item) for i in range(length)]

    def read(self, address: int, kind: Type) -> Any:
        if kind is FLOAT or kind is MIXED:
            x = _real(address).value
            return int(x) if kind is MIXED and x.is_integer() and abs(x) < 2**53 else x
        if isinstance(kind, Record):
            items = []
            for item in kind.items:
                items.append(self.read(address, item))
                address += 8 * len(item.parts)
            return tuple(items) if kind.cls is tuple else kind.cls(*items)
        if not kind.parts:
            return kind.item if isinstance(kind, Static) else None
        word = _integer(address).value
        if kind is INT or kind is BOOL or kind is WORD:
            return word if kind is INT else bool(word) if kind is BOOL else word % 2**64
        if isinstance(kind, Ref | Box):
            return self._node(word) if word else None
        if isinstance(kind, Maybe):
            return self.read(address + (0 if kind.by_null else 8), kind.inner) if word else None
        if isinstance(kind, View):
            return _array_at(word, kind.box, [_integer(address + 8 + 8 * axis).value for axis in range(kind.ndim)])
        if isinstance(kind, Member):
            return kind.decode(word)
        assert kind is STR or kind is HANDLE
        return self.strings[word] if kind is STR else self.image.handles[word]

    def _node(self, address: int) -> Any:
        if address not in self.known:
            self.known[address] = self._new_node(address)
        return self.known[address]

    def _new_node(self, address: int) -> Any:
        origin, tag = divmod(_integer(address).value, 1 << 32)
        node = self.nodes[tag]
        item: Any
        if isinstance(node, Shape):
            item = object.__new__(node.cls)
            for name, value in attributes(self.image.objects[origin - 1]).items() if origin else ():
                object.__setattr__(item, name, value)  # a copy has the attributes that were not compiled, too
        elif node.ndim:
            shape = [_integer(address + 8 * (DATA + 1 + axis)).value for axis in range(node.ndim)]
            return _array_at(_integer(address + 8 * DATA).value, node, shape).copy()
        elif node.kind is tuple:
            return tuple(self._items(address, node))
        else:
            item = np.empty(_integer(address + 8 * LENGTH).value, object) if node.kind is np.ndarray else node.kind()
        self.unfilled.append((address, item))
        return item
