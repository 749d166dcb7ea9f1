"""One type for each attribute of each class and for each container, from the objects and the code."""

import inspect
import sys
from collections import deque
from collections.abc import Iterable
from enum import Enum, Flag
from functools import reduce
from types import BuiltinFunctionType, FunctionType, MemberDescriptorType, ModuleType
from typing import Any

import numpy as np

from . import sorted_lists
from .classes import (
    MISSING,
    class_attribute,
    is_descriptor,
    is_plain,
    own_attribute,
    takes_writes,
    unlisted_hook,
    unlisted_in_metaclass,
)
from .intrinsics import Opaque, Unsigned, Word
from .sorted_lists import SORTED
from .types import (
    BOOL,
    ENTRY,
    FLOAT,
    HANDLE,
    HEADER,
    INT,
    KEYED,
    MIXED,
    NONE,
    SORTED_ENTRY,
    STR,
    UNKNOWN,
    WORD,
    Box,
    Field,
    Foreign,
    Maybe,
    Member,
    Record,
    Ref,
    Shape,
    Static,
    Type,
    View,
    entries_of,
    is_integer,
    is_number,
    option_of,
    settled,
    wraps_numbers,
)

LONGEST_RECORD = 16
ITEM_TYPES: dict[Any, Type] = {
    np.dtype(np.float64): FLOAT,
    np.dtype(np.bool_): BOOL,
    **{np.dtype(name): INT for name in ("i1", "i2", "i4", "i8", "u1", "u2", "u4")},
}
PLAIN_SCALARS: dict[type, Type] = {type(None): NONE, bool: BOOL, float: FLOAT, str: STR}


def passed_over(hook: str) -> Foreign:
    return Foreign(
        f"a value with the special method {hook}", "compiled code would not call it, so use an ordinary method"
    )


def scalar_type(value: Any) -> Type | None:
    """The type of a value that needs no heap, or None."""
    cls = type(value)
    if cls in PLAIN_SCALARS:
        return PLAIN_SCALARS[cls]
    if cls is not int and isinstance(value, Enum | int | float | str) and (hook := unlisted_hook(cls)):
        return passed_over(hook)
    if isinstance(value, type) and (hook := unlisted_in_metaclass(value)):
        return passed_over(hook)
    if value is NotImplemented:
        return Static(value)
    if isinstance(value, Enum):
        return Foreign("a Flag") if isinstance(value, Flag) else Member(type(value))
    if isinstance(value, np.bool_):
        return BOOL
    if isinstance(value, Word):
        return WORD
    if isinstance(value, int | np.integer):
        return INT if -(2**63) <= int(value) < 2**63 else Foreign("an int of more than 64 bits", "use a float")
    if isinstance(value, float):
        return FLOAT
    if isinstance(value, str):
        return STR
    if isinstance(value, type | FunctionType | BuiltinFunctionType | ModuleType | np.ufunc | type(np.sum)):
        return Static(value)
    return None


def _named(cls: type) -> str:
    return f"{'an' if cls.__name__[0] in 'AEIOaeio' else 'a'} {cls.__name__}"


def _annotations(cls: type) -> dict[str, Any]:
    if sys.version_info >= (3, 14):  # where reading them evaluates them
        import annotationlib

        return annotationlib.get_annotations(cls, format=annotationlib.Format.STRING)
    return inspect.get_annotations(cls)


def _form(box: Box) -> tuple[Any, ...]:
    return box.kind, box.ndim, box.dtype, box.option


class Inference:
    """Types only ever widen. `changed` tells the driver that the code must be lowered again."""

    def __init__(self) -> None:
        self.shapes: dict[type, Shape] = {}
        self.nodes: list[Shape | Box] = []  # by tag
        self.changed = False
        self._boxes: dict[Any, Box] = {}
        self._seen: dict[int, tuple[Any, Type]] = {}
        self._unread: deque[tuple[Shape, str, Any]] = deque()

    def shape(self, cls: type) -> Shape:
        if cls not in self.shapes:
            self.shapes[cls] = Shape(cls, len(self.nodes))
            self.nodes.append(self.shapes[cls])
        return self.shapes[cls]

    def box(self, site: Any, kind: type, dtype: Any = None, ndim: int = 0, option: Any = None) -> Box:
        """The container type for an attribute, or for a line that builds one."""
        key = (site, kind, dtype, ndim, option)
        if key not in self._boxes:
            item = (
                ITEM_TYPES[dtype] if ndim else ENTRY if kind in KEYED else SORTED_ENTRY if kind in SORTED else UNKNOWN
            )
            self._boxes[key] = Box(kind, len(self.nodes), item, dtype, ndim, option)
            self.nodes.append(self._boxes[key])
        return self._boxes[key].root

    def join(self, a: Type, b: Type) -> Type:
        """The narrowest type that holds both."""
        if a is b:
            return a
        a, b = settled(a), settled(b)
        if a == b or b is UNKNOWN or isinstance(a, Foreign):
            return a
        if a is UNKNOWN or isinstance(b, Foreign):
            return b
        if a is NONE or b is NONE or isinstance(a, Maybe) or isinstance(b, Maybe):
            x, y = (k.inner if isinstance(k, Maybe) else UNKNOWN if k is NONE else k for k in (a, b))
            inner = self.join(x, y)
            return inner if isinstance(inner, Foreign) else Maybe(inner)
        if is_integer(a) and is_integer(b):
            return INT
        if is_number(a) and is_number(b):
            return WORD if {a, b} == {INT, WORD} else MIXED
        if isinstance(a, Ref) and isinstance(b, Ref):
            return Ref(tuple(sorted({*a.shapes, *b.shapes}, key=lambda shape: shape.tag)))
        for x, y in ((a, b), (b, a)):
            if wraps_numbers(x) and is_number(y):
                return x
            if isinstance(x, Box) and x.kind is tuple and isinstance(y, Record) and y.cls is tuple:
                self.widen_items(x, reduce(self.join, (UNKNOWN, *y.items)))
                return x
            if isinstance(x, View) and isinstance(y, Box | View) and x.ndim == y.ndim:
                other = y.box if isinstance(y, View) else y
                if _form(other) == _form(x.box):
                    return View(self._merge(x.box, other), x.ndim, x.strided or (isinstance(y, View) and y.strided))
        if isinstance(a, Record) and isinstance(b, Record) and a.cls is b.cls:
            if len(a.items) == len(b.items):
                items = tuple(map(self.join, a.items, b.items))
                return next((item for item in items if isinstance(item, Foreign)), Record(items, a.cls))
            return self.join(self.join(self.box((a, b), tuple), a), b)
        if isinstance(a, Box) and isinstance(b, Box) and _form(a) == _form(b):
            return self._merge(a, b)
        if isinstance(a, Box) and isinstance(b, Box) and a.kind in SORTED and b.kind in SORTED:
            return Foreign("sorted lists with different keys", "give each key an attribute of its own")
        return Foreign(f"both {a} and {b}", "keep one kind of value in it")

    def _merge(self, a: Box, b: Box) -> Box:
        a, b = sorted((a.root, b.root), key=lambda box: box.tag)
        if a is not b:
            b.merged, a.written, self.changed = a, a.written or b.written, True
            self.widen_items(a, b.item)
        return a.root

    def widen_items(self, box: Box, kind: Type) -> Type:
        wider = self.join(box.root.item, kind)
        if wider != settled(box.root.item):
            box.root.item, self.changed = wider, True
        return wider

    def widen(self, field: Field, kind: Type) -> Type:
        wider = self.join(field.type, kind)
        if wider != settled(field.type):
            field.type, self.changed = wider, True
        return wider

    def mark_late(self, field: Field) -> None:
        if not field.late:
            field.late = self.changed = True

    def field(self, shape: Shape, name: str) -> Field:
        """The attribute's entry; on first use, its type is read from every object of the class."""
        if name not in shape.fields:
            shape.fields[name] = Field(WORD if self._declared(shape.cls, name) in (Unsigned, "Unsigned") else UNKNOWN)
            inherited = class_attribute(shape.cls, name)
            if is_descriptor(inherited) or class_attribute(shape.cls, "__getattr__") is not MISSING:
                shape.fields[name].read = own_attribute
            shape.inherited.discard(name)
            self._unread.extend((shape, name, item) for item in shape.found)
            self.changed = True
            self._read()
        return shape.fields[name]

    @staticmethod
    def _declared(cls: type, name: str) -> Any:
        ours = (base for base in cls.__mro__ if base.__module__.startswith("desim."))
        return next((a[name] for a in map(_annotations, ours) if name in a), None)

    def is_field(self, shape: Shape, name: str) -> bool:
        """Whether objects hold this attribute themselves, rather than through their class."""
        if name in shape.fields:
            return True
        inherited = class_attribute(shape.cls, name)
        if inherited is MISSING or isinstance(inherited, MemberDescriptorType):
            return True
        if name not in shape.inherited and any(name in getattr(item, "__dict__", ()) for item in shape.found):
            return not (is_descriptor(inherited) and takes_writes(inherited))
        shape.inherited.add(name)
        return False

    def admit(self, value: Any, site: Any) -> Type:
        """The type of a root of the graph."""
        kind = self._type_of(value, site)
        self._read()
        return settled(kind)

    def _read(self) -> None:
        while self._unread:
            shape, name, item = self._unread.popleft()
            field = shape.fields[name]
            value = field.read(item, name, MISSING)
            if value is MISSING:
                self.mark_late(field)
            elif field.type is not WORD:
                self.widen(field, self._type_of(value, (shape, name)))

    def _type_of(self, value: Any, site: Any) -> Type:
        kind = scalar_type(value)
        if kind is not None:
            return kind
        if isinstance(value, Opaque):
            return HANDLE
        if isinstance(value, tuple) and type(value) is not tuple and (hook := unlisted_hook(type(value))):
            return passed_over(hook)
        if isinstance(value, tuple) and getattr(value, "__dict__", None):
            return Foreign("a tuple with attributes of its own", "use a dataclass")
        if isinstance(value, tuple) and (len(value) <= LONGEST_RECORD or type(value) is not tuple):
            items = tuple(self._type_of(item, (site, i)) for i, item in enumerate(value))
            return next((item for item in items if isinstance(item, Foreign)), Record(items, type(value)))
        if id(value) not in self._seen:
            self._first_sight(value, site)
        return self._seen[id(value)][1]

    def _first_sight(self, value: Any, site: Any) -> None:
        cls = type(value)
        contents: Iterable[Any] = ()
        kind: Type
        if cls in (list, tuple, deque) or (cls is np.ndarray and value.dtype == object and value.ndim == 1):
            kind, contents = self.box(site, cls, option=option_of(value)), value
        elif cls is np.ndarray:
            kind = self._array_type(value, site)
        elif cls in KEYED and (option_of(value) is None or isinstance(scalar_type(option_of(value)), Static)):
            kind, contents = self.box(site, cls, option=option_of(value)), entries_of(value)
        elif cls in SORTED and (obstacle := sorted_lists.obstacle(value)):
            kind = Foreign(*obstacle)
        elif cls in SORTED:
            kind, contents = self.box(site, cls, option=option_of(value)), sorted_lists.entries(value)
        elif isinstance(value, dict | frozenset):
            kind = Foreign(_named(cls), "use a plain dict or set")
        elif cls not in self.shapes and is_plain(cls) and (hook := unlisted_hook(cls)):
            kind = passed_over(hook)
        elif cls in self.shapes or is_plain(cls):
            shape = self.shape(cls)
            shape.found.append(value)
            self._unread.extend((shape, name, value) for name in shape.fields)
            kind = Ref((shape,))
            for name in sorted(shape.inherited & getattr(value, "__dict__", {}).keys()):
                shape.inherited.discard(name)
                self.changed = True
        else:
            kind = Foreign(_named(cls))
        self._seen[id(value)] = (value, kind)
        for item in contents:
            assert isinstance(kind, Box)
            self.widen_items(kind, self._type_of(item, (site, "item")))

    def _array_type(self, array: np.ndarray, site: Any) -> Type:
        if array.dtype not in ITEM_TYPES or not array.ndim:
            return Foreign(f"an array of {array.dtype} with {array.ndim} dimensions", "use float64, int64 or bool")
        if not array.flags.c_contiguous:
            return Foreign("an array that is not contiguous", "pass it through np.ascontiguousarray")
        return self.box(site, np.ndarray, array.dtype, array.ndim)

    def forget_objects(self) -> None:
        self._seen.clear()
        for shape in self.shapes.values():
            shape.found = []

    def lay_out(self) -> None:
        for shape in self.shapes.values():
            shape.size = HEADER
            for field in shape.fields.values():
                field.type, field.offset = settled(field.type), shape.size + field.late
                shape.size = field.offset + len(field.type.parts)
        for node in self.nodes:
            if isinstance(node, Box):
                node.item = settled(node.item)
