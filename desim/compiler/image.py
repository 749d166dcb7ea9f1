"""Lay Python objects out in flat memory for a program. Arrays are shared, not copied."""

import struct
from array import array
from collections import deque
from itertools import repeat
from types import CellType, FunctionType, MethodType
from typing import Any

import numpy as np

from . import sorted_lists
from .classes import MISSING, is_list
from .draws import stand_in_for
from .holdings import Holdings
from .intrinsics import Opaque, Unset
from .libraries import is_held, is_logger, is_unchanging, parts_of, users_part_of, users_part_of_output
from .lowering.unit import Unit
from .packing import Packer, code_of, packers_of, target_of
from .standins import Cell, callable_parts, known_closure
from .types import (
    BOOL,
    CALLABLES,
    DATA,
    FLOAT,
    HANDLE,
    HEADER,
    INT,
    KEYED,
    MIXED,
    NONE,
    OBJECT,
    STR,
    TEXT,
    WORD,
    Box,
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
    Unsupported,
    entries_of,
    is_integer,
    is_sorted,
    option_of,
    wraps_numbers,
)


class Misfit(Exception):
    """These objects do not have the types that the program was compiled for."""


def _owner(view: np.ndarray) -> np.ndarray:
    return _owner(view.base) if isinstance(view.base, np.ndarray) else view


def _items_of(box: Box, container: Any) -> Any:
    if is_list(box.kind) and vars(container):
        raise Misfit(f"a {box.kind.__name__} has attributes")
    if option_of(container) != box.option or (box.kind is np.ndarray and container.dtype != object):
        raise Misfit(f"a {box.kind.__name__} is of another kind")
    if not is_sorted(box):
        return entries_of(container) if box.kind in KEYED else container
    if sorted_lists.obstacle(container):
        raise Misfit(f"a {box.kind.__name__} cannot be held")
    return sorted_lists.entries(container)


def _may_hold(kind: Held, value: Any) -> bool:
    if kind is OBJECT:
        return is_unchanging(value) or (is_held(value) and not users_part_of(value))
    return type(value) is str if kind is TEXT else is_logger(value)


class Image:
    def __init__(self, unit: Unit, root: Any, kind: Type) -> None:
        self.unit = unit
        self.strings = dict(unit.strings)
        self.handles: list[Opaque] = []
        self.objects: list[Any] = []
        self.shapes: set[Shape] = set()
        self.held = Holdings(self.strings)
        self._slips: list[tuple[int, Any]] = []
        self._nodes: dict[Any, tuple[int, Shape | Box]] = {}
        self._owners: dict[int, Box] = {}
        self._words = array("q")
        self._floats: dict[int, float] = {}
        self._pointers: list[int] = []
        self._packers = packers_of(unit)
        self._waiting: list[tuple[int, Shape | Box, Any]] = []  # pointers, and what they are to point to

        roots = [*unit.roots, (root, kind)]
        places = [self._reserve(len(root_type.parts)) for _, root_type in roots]
        for place, (value, root_type) in zip(places, roots, strict=True):
            self._put(place, root_type, value)
        self._follow_pointers()
        self._fill_slips()

        self.memory = np.array(self._words, np.int64)
        self.base = self.memory.ctypes.data
        self.memory.view(np.float64)[list(self._floats)] = list(self._floats.values())
        self.memory[self._pointers] = self.base + 8 * self.memory[self._pointers]
        self.original = self.memory.copy()
        self.root = int(self.memory[places[-1]])
        self.addresses = self.base + 8 * np.array([place for place, _ in self._nodes.values()], np.int64)
        self.ranks = np.argsort(sorted(range(len(self.strings)), key=list(self.strings).__getitem__))
        del self._words, self._floats, self._pointers, self._nodes

    def _follow_pointers(self) -> None:
        """Depth first, so that an object's parts share its cache lines."""
        waiting, words, nodes, pointers = self._waiting, self._words, self._nodes, self._pointers
        while waiting:
            pointer, node, value = waiting.pop()
            if id(value) in nodes:
                place, first = nodes[id(value)]
                if first is not node:
                    raise Misfit(f"two attributes hold the same {type(value).__name__}")
            else:
                place = len(words)
                nodes[id(value)] = (place, node)
                self.objects.append(value)
                header = node.tag | len(self.objects) << 32  # copies keep this, and so their origin
                if isinstance(node, Shape):
                    self._add_object(header, node, value)
                elif node.ndim:
                    self._add_array(header, node, value)
                else:
                    self._add_container(header, node, value)
            words[pointer] = place
            pointers.append(pointer)

    def _reserve(self, words: int) -> int:
        self._words.frombytes(bytes(8 * words))
        return len(self._words) - words

    def _put(self, place: int, kind: Type, value: Any) -> None:
        cls, form = type(value), type(kind)
        if form is Ref:
            shape = self._shape_of(value, kind)
            if shape is None and wraps_numbers(kind) and isinstance(value, int | float | np.number):
                self._put(place, kind, kind.shapes[0].cls._wrap_number(value))  # type: ignore[attr-defined]
            elif shape is None or shape not in kind.shapes:  # type: ignore[attr-defined]
                raise Misfit(f"a {cls.__name__} stands where {kind} is expected")
            else:
                self._waiting.append((place, shape, value))
        elif (kind is FLOAT or kind is MIXED) and (cls is float or self._is_like(kind, value)):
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
        elif isinstance(kind, Record) and (items := self._items_for(kind, value)) is not None:
            for item_type, item in zip(kind.items, items, strict=True):
                self._put(place, item_type, item)
                place += len(item_type.parts)
        elif isinstance(kind, Union):
            self._words[place] = which = self._member_for(kind, value)
            self._put(place + kind.offsets[which], kind.members[which], value)
        elif isinstance(kind, Held) and _may_hold(kind, value):
            self._put_slip(place, value)
        elif isinstance(kind, Numpy) and self.unit.types.scalar(value) == kind:
            self._put(place, kind.inner, value.item())
        elif kind is WORD and isinstance(value, int):
            self._words[place] = (value + 2**63) % 2**64 - 2**63
        elif not ((kind is NONE and value is None) or (isinstance(kind, Static) and kind.item is value)):
            self._put_word(place, kind, value)

    def _is_like(self, kind: Type, value: Any) -> bool:
        types = self.unit.types
        return bool(types.category(types.scalar(value) or NONE) == types.category(kind))

    def _shape_of(self, value: Any, kind: Any) -> Shape | None:
        shapes, cls = self.unit.types.shapes, type(value)
        if cls in shapes:
            return shapes[cls]
        if cls is CellType:
            return kind.shapes[0] if issubclass(kind.shapes[0].cls, Cell) else None  # type: ignore[no-any-return]
        return shapes.get(known_closure(value) if cls is FunctionType else stand_in_for(value))  # type: ignore[arg-type]

    def _items_for(self, kind: Record, value: Any) -> Any:
        """None if the record is not for this value."""
        if kind.cls not in CALLABLES:
            is_alike = type(value) is kind.cls
            return value if is_alike and len(value) == len(kind.items) else None
        cls, items = callable_parts(value) or (None, ())
        telling = 1 if cls is MethodType else 2
        fits = cls is kind.cls and all(map(self._fits, kind.items[:telling], items))
        return items if fits else None

    def _fits(self, kind: Type, value: Any) -> bool:
        """By its outside alone."""
        if isinstance(kind, Ref):
            return self._shape_of(value, kind) in kind.shapes
        if isinstance(kind, Record):
            return self._items_for(kind, value) is not None
        if isinstance(kind, Box):
            is_alike = type(value) is kind.kind and option_of(value) == kind.option
            return is_alike and (not kind.ndim or (value.dtype, value.ndim) == (kind.dtype, kind.ndim))
        return kind.item is value if isinstance(kind, Static) else self._is_like(kind, value)

    def _member_for(self, kind: Union, value: Any) -> int:
        for which, member in enumerate(kind.members):
            if self._fits(member, value):
                return which
        for which, member in enumerate(kind.members):
            if _may_hold(member, value) if isinstance(member, Held) else wraps_numbers(member) and type(value) is float:
                return which
        raise Misfit(f"a {type(value).__name__} stands where {kind} is expected")

    def _put_slip(self, place: int, value: Any) -> None:
        key, shape = (Held, id(value)), self.unit.types.slip()
        if key not in self._nodes:
            self._nodes[key] = (self._reserve(shape.size), shape)
            self.objects.append(value)
            self._words[self._nodes[key][0]] = shape.tag
            self._slips.append((self._nodes[key][0], value))
        self._words[place] = self._nodes[key][0]
        self._pointers.append(place)

    def _fill_slips(self) -> None:
        """Last, since a slip says whether its text is in the table of strings."""
        if self.unit.shows_text and (culprit := users_part_of_output()):
            raise Unsupported(f"output goes through {culprit}, which would see the model as it was before the run")
        for place, value in self._slips:
            self._words[place + HEADER : place + HEADER + 3] = array("q", self.held.add(value))
            for part in () if is_logger(value) else parts_of(value):
                if id(part) in self._nodes and isinstance(part, list | dict | set | deque):
                    raise Misfit(f"a {type(value).__name__} and the model share a {type(part).__name__}")
        self.held.pin()

    def _put_word(self, place: int, kind: Type, value: Any) -> None:
        found = self.unit.types.scalar(value)
        if (kind is BOOL and found is BOOL) or (
            kind is INT and self._is_like(INT, value) and is_integer(found or NONE)
        ):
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

    def _add_object(self, header: int, shape: Shape, item: Any) -> None:
        if shape not in self._packers:
            self._packers[shape] = Packer(shape)
        if shape.inherited and not shape.inherited.isdisjoint(getattr(item, "__dict__", ())):
            raise Misfit(f"a {shape.cls.__name__} hides an attribute of its class")
        self.shapes.add(shape)
        packer, place = self._packers[shape], len(self._words)
        values = packer.attributes(item)
        packed, recipe = packer.pack(header, values)
        self._words.frombytes(packed)
        for offset, which, node in recipe.links:
            self._waiting.append((place + offset, node, values[which]))
        for which, name, field in recipe.others:
            value = values[which]
            if value is not MISSING and value is not Unset:
                if field.late:
                    self._words[place + field.offset - 1] = 1
                self._put(place + field.offset, field.type, value)
            elif not field.late:
                raise Misfit(f"a {shape.cls.__name__} lacks '{name}'")

    def _add_container(self, header: int, box: Box, container: Any) -> None:
        first = int(box.kind in KEYED)  # entry 0 holds their count
        items = container if box.kind is list else _items_of(box, container)
        length, width = first + len(container), len(box.item.parts)
        capacity = max(4, 1 << (length - 1).bit_length())
        place = len(self._words)
        data = place + HEADER + 4
        self._words.extend((header, 0, data, length, capacity, 0))
        self._pointers.append(place + DATA)
        self._reserve(capacity * width)
        if first:
            self._words[data] = len(container)
        if not self._put_alike(data, box.item, items):
            for i, item in enumerate(items, first):
                self._put(data + i * width, box.item, item)

    def _put_alike(self, data: int, kind: Type, items: Any) -> bool:
        """All at once, if they are plain numbers or pointers of one class."""
        classes = set(map(type, items))
        if len(classes) != 1:
            return not classes
        cls, places = classes.pop(), range(data, data + len(items))
        if target := target_of(kind, cls):
            self._waiting += zip(places, repeat(target), items)
            return True
        if not (code := code_of(kind, cls)):
            return cls is type(None) and isinstance(kind, Maybe)
        try:
            struct.pack_into(f"={len(items)}{code}", self._words, 8 * data, *items)
        except struct.error:
            return False
        return True

    def _add_array(self, header: int, box: Box, numbers: np.ndarray) -> None:
        if numbers.dtype != box.dtype or numbers.ndim != box.ndim or not numbers.flags.c_contiguous:
            raise Misfit("an array has another type or shape")
        if box.written and not numbers.flags.writeable:
            raise Misfit("a read-only array is written to")
        other = self._owners.setdefault(id(_owner(numbers)), box)
        if other is not box and (box.written or other.written):
            raise Misfit("two arrays are views of the same memory, and one is written to")
        self._words.extend((header, 0, numbers.ctypes.data, *numbers.shape))
