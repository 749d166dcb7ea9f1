"""Lay Python objects out in flat memory for a program. Arrays are shared, not copied."""

from typing import Any

import numpy as np

from . import sorted_lists
from .classes import MISSING
from .inference import scalar_type
from .intrinsics import Opaque
from .lowering.unit import Unit
from .types import (
    BOOL,
    DATA,
    FLOAT,
    HANDLE,
    HEADER,
    INT,
    KEYED,
    MIXED,
    NONE,
    STR,
    WORD,
    Box,
    Foreign,
    Maybe,
    Member,
    Record,
    Ref,
    Shape,
    Static,
    Type,
    entries_of,
    is_number,
    is_sorted,
    option_of,
    wraps_numbers,
)


class Misfit(Exception):
    """These objects do not have the types that the program was compiled for."""


def _owner(array: np.ndarray) -> np.ndarray:
    return _owner(array.base) if isinstance(array.base, np.ndarray) else array


class Image:
    def __init__(self, unit: Unit, root: Any, kind: Type) -> None:
        self.unit = unit
        self.strings = dict(unit.strings)
        self.handles: list[Opaque] = []
        self.objects: list[Any] = []
        self.shapes: set[Shape] = set()
        self._nodes: dict[int, tuple[int, Shape | Box]] = {}
        self._owners: dict[int, Box] = {}
        self._words: list[int] = []
        self._floats: dict[int, float] = {}
        self._pointers: list[int] = []
        self._waiting: list[tuple[int, Shape | Box, Any]] = []  # pointers, and what they are to point to

        roots = [*unit.roots, (root, kind)]
        self._reserve(len(roots))
        for place, (value, root_type) in enumerate(roots):
            self._put(place, root_type, value)
        while self._waiting:  # depth first, so that an object's parts share its cache lines
            place, node, value = self._waiting.pop()
            self._words[place] = self._node(value, node)
            self._pointers.append(place)

        self.memory = np.array(self._words, np.int64)
        self.base = self.memory.ctypes.data
        self.memory.view(np.float64)[list(self._floats)] = list(self._floats.values())
        self.memory[self._pointers] = self.base + 8 * self.memory[self._pointers]
        self.original = self.memory.copy()
        self.root = int(self.memory[len(roots) - 1])
        self.addresses = self.base + 8 * np.array([place for place, _ in self._nodes.values()], np.int64)
        self.ranks = np.argsort(sorted(range(len(self.strings)), key=list(self.strings).__getitem__))
        del self._words, self._floats, self._pointers, self._nodes

    def _reserve(self, words: int) -> int:
        self._words += [0] * words
        return len(self._words) - words

    def _put(self, place: int, kind: Type, value: Any) -> None:
        cls, form = type(value), type(kind)
        if form is Ref:
            shape = self.unit.types.shapes.get(cls)
            if shape is None and wraps_numbers(kind) and isinstance(value, int | float | np.number):
                self._put(place, kind, kind.shapes[0].cls._wrap_number(value))  # type: ignore[attr-defined]
            elif shape is None or shape not in kind.shapes:  # type: ignore[attr-defined]
                raise Misfit(f"a {cls.__name__} stands where {kind} is expected")
            else:
                self._waiting.append((place, shape, value))
        elif (kind is FLOAT or kind is MIXED) and (cls is float or is_number(scalar_type(value) or NONE)):
            self._floats[place] = value
        elif (kind is INT and cls is int and -(2**63) <= value < 2**63) or (kind is BOOL and cls is bool):
            self._words[place] = value
        elif isinstance(kind, Box) and cls is kind.kind:
            self._waiting.append((place, kind.root, value))
        elif isinstance(kind, Maybe):
            if value is not None and not kind.by_null:
                self._words[place] = 1
            if value is not None:
                self._put(place + (not kind.by_null), kind.inner, value)
        elif isinstance(kind, Record) and cls is kind.cls and len(value) == len(kind.items):
            for item_type, item in zip(kind.items, value, strict=True):
                self._put(place, item_type, item)
                place += len(item_type.parts)
        elif kind is WORD and isinstance(value, int):
            self._words[place] = (value + 2**63) % 2**64 - 2**63
        elif not ((kind is NONE and value is None) or (isinstance(kind, Static) and kind.item is value)):
            self._put_word(place, kind, value)

    def _put_word(self, place: int, kind: Type, value: Any) -> None:
        found = scalar_type(value)
        if (kind is BOOL and found is BOOL) or (kind is INT and self.unit.types.join(INT, found or NONE) is INT):
            self._words[place] = int(value)
        elif kind is STR and found is STR:
            self._words[place] = self.strings.setdefault(value, len(self.strings))
        elif isinstance(kind, Member) and found == kind:
            self._words[place] = kind.encode(value)
        elif kind is HANDLE and isinstance(value, Opaque):
            self._words[place] = len(self.handles)
            self.handles.append(value)
        elif not isinstance(kind, Foreign):
            raise Misfit(f"a {type(value).__name__} stands where {kind} is expected")

    def _node(self, value: Any, node: Shape | Box) -> int:
        if id(value) in self._nodes:
            place, first = self._nodes[id(value)]
            if first is not node:
                raise Misfit(f"two attributes hold the same {type(value).__name__}")
            return place
        place = self._reserve(node.size if isinstance(node, Shape) else HEADER + (1 + node.ndim if node.ndim else 4))
        self._nodes[id(value)] = (place, node)
        self.objects.append(value)
        self._words[place] = node.tag | len(self.objects) << 32  # copies keep this, and so their origin
        self._fill(place, node, value)
        return place

    def _fill(self, place: int, node: Shape | Box, value: Any) -> None:
        if isinstance(node, Shape):
            self.shapes.add(node)
            if node.inherited and not node.inherited.isdisjoint(getattr(value, "__dict__", ())):
                raise Misfit(f"a {node.cls.__name__} hides an attribute of its class")
            words, floats = self._words, self._floats
            for name, field in node.fields.items():
                held, kind = field.read(value, name, MISSING), field.type
                if field.late:
                    words[place + field.offset - 1] = held is not MISSING
                cls = type(held)
                if cls is float and kind is FLOAT:  # the commonest cases, without a call
                    floats[place + field.offset] = held
                elif (cls is int and kind is INT and -1 <= held <= 1 << 40) or (cls is bool and kind is BOOL):
                    words[place + field.offset] = held
                elif held is MISSING:
                    if not field.late:
                        raise Misfit(f"a {node.cls.__name__} lacks '{name}'")
                elif held is not None or kind is not NONE:
                    self._put(place + field.offset, kind, held)
        elif node.ndim:
            self._fill_array(place, node, value)
        elif option_of(value) != node.option or (node.kind is np.ndarray and value.dtype != object):
            raise Misfit(f"a {node.kind.__name__} is of another kind")
        elif is_sorted(node) and sorted_lists.obstacle(value):
            raise Misfit(f"a {node.kind.__name__} cannot be held")
        else:
            first = int(node.kind in KEYED)  # entry 0 holds their count
            items = entries_of(value) if first else sorted_lists.entries(value) if is_sorted(node) else value
            length = first + len(value)
            capacity, width = max(4, 1 << (length - 1).bit_length()), len(node.item.parts)
            data = self._reserve(capacity * width)
            self._pointers.append(place + DATA)
            self._words[place + DATA : place + DATA + 3] = data, length, capacity
            if first:
                self._words[data] = len(value)
            for i, item in enumerate(items, first):
                self._put(data + i * width, node.item, item)

    def _fill_array(self, place: int, box: Box, array: np.ndarray) -> None:
        if array.dtype != box.dtype or array.ndim != box.ndim or not array.flags.c_contiguous:
            raise Misfit("an array has another type or shape")
        if box.written and not array.flags.writeable:
            raise Misfit("a read-only array is written to")
        other = self._owners.setdefault(id(_owner(array)), box)
        if other is not box and (box.written or other.written):
            raise Misfit("two arrays are views of the same memory, and one is written to")
        self._words[place + DATA : place + DATA + 1 + box.ndim] = array.ctypes.data, *array.shape
