"""One type for each attribute of each class and for each container, from the objects and the code."""

import inspect
import sys
from collections import deque
from collections.abc import Iterable
from enum import Enum, Flag
from functools import partial, reduce
from types import BuiltinFunctionType, CellType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from . import sorted_lists
from .classes import (
    MISSING,
    class_attribute,
    holds_processes,
    is_descriptor,
    is_list,
    is_nested,
    is_plain,
    is_plain_exception,
    is_slot,
    own_attribute,
    takes_writes,
    unlisted_hook,
    unlisted_in_metaclass,
)
from .draws import stand_in_for
from .holdings import Slip
from .intrinsics import Opaque, Unset, Unsigned, Word
from .libraries import is_held, is_logger, is_unchanging, users_part_of
from .sorted_lists import SORTED
from .standins import StandIn, callable_parts, closure_class
from .types import (
    BOOL,
    ENTRY,
    FLOAT,
    HANDLE,
    HEADER,
    INT,
    KEYED,
    LOGGER,
    MIXED,
    NONE,
    NUMPY_CLASSES,
    OBJECT,
    SORTED_ENTRY,
    STR,
    UNKNOWN,
    WORD,
    Box,
    Facet,
    Field,
    Foreign,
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
    entries_of,
    is_integer,
    is_number,
    is_sorted,
    members_of,
    option_of,
    settled,
    types_in,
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
    return Static(value) if cls.__name__ in ("cython_function_or_method", "fused_cython_function") else None


def _named(cls: type) -> str:
    return f"{'an' if cls.__name__[0] in 'AEIOaeio' else 'a'} {cls.__name__}"


def _annotations(cls: type) -> dict[str, Any]:
    if sys.version_info >= (3, 14):  # where reading them evaluates them
        import annotationlib

        return annotationlib.get_annotations(cls, format=annotationlib.Format.STRING)
    return inspect.get_annotations(cls)


def _form(box: Box) -> tuple[Any, ...]:
    return box.kind, box.ndim, box.dtype, box.option


def _is_ordinary(cls: type) -> bool:
    is_namespace = (cls.__module__, cls.__name__) in (("types", "SimpleNamespace"), ("argparse", "Namespace"))
    return is_plain(cls) or is_plain_exception(cls) or is_namespace


def _held_itself(item: Any, name: str, default: Any) -> Any:
    return vars(item).get(name, default)


def _both(a: Type, b: Type) -> Foreign:
    return Foreign(f"both {a} and {b}" if str(a) != str(b) else f"{a} of two kinds", "keep one kind of value in it")


def _may_share(kind: Type) -> bool:
    """Whether it can be a member of a Union. What NotImplemented stands for must be known while compiling."""
    is_special = kind in (WORD, HANDLE, Static(NotImplemented)) or getattr(kind, "cls", None) is slice
    return not is_special and not any(isinstance(part, View | Facet) for part in types_in(kind))


def common_names(cls: type) -> tuple[str, ...]:
    """The attributes that have one type and one place in the objects of a whole family of classes."""
    return class_attribute(cls, "_desim_common", ())  # type: ignore[no-any-return]


def _place_fields(shape: Shape) -> None:
    common = common_names(shape.cls)
    order = [name for name in common if name in shape.fields] + [name for name in shape.fields if name not in common]
    shape.fields, shape.size = {name: shape.fields[name] for name in order}, HEADER
    for field in shape.fields.values():
        field.type, field.offset = settled(field.type), shape.size + field.late
        shape.size = field.offset + len(field.type.parts)


class Inference:
    """Types only ever widen. `changed` tells the driver that the code must be lowered again."""

    def __init__(self) -> None:
        self.shapes: dict[type, Shape] = {}
        self.nodes: list[Shape | Box] = []  # by tag
        self.changed = False
        self.changes = 0  # their count, by which each part knows when it last changed
        self.is_exact = False  # ints, floats and NumPy's numbers are kept apart wherever they meet
        self.has_processes = False  # nested functions are objects of the heap
        self.holds_objects = False  # some object of a library, which may change, was there before the run
        self._common: dict[tuple[str, ...], dict[str, Field]] = {}
        self._phrases: dict[Any, Shape] = {}
        self._boxes: dict[Any, Box] = {}
        self._seen: dict[int, tuple[Any, Type]] = {}
        self._unread: deque[tuple[Shape, str, Any]] = deque()

    def note_change(self, *parts: Field | Shape | Box) -> int:
        self.changed = True
        self.changes += 1
        for part in parts:
            part.changed_at = self.changes
        return self.changes

    def shape(self, cls: type) -> Shape:
        if cls not in self.shapes:
            self.shapes[cls] = Shape(cls, len(self.nodes))
            self.nodes.append(self.shapes[cls])
            self.shapes[cls].fields.update(self._common.get(common_names(cls), {}))
        return self.shapes[cls]

    def slip(self) -> Shape:
        """The shape of what a Held points to."""
        return self.phrase(None, NONE)

    def phrase(self, site: Any, arguments: Type) -> Shape:
        """A slip with the arguments of a call that has not been made yet."""
        if (site, arguments) not in self._phrases:
            fields = {"index": Field(INT), "code": Field(INT), "bits": Field(INT), "arguments": Field(arguments)}
            self._phrases[site, arguments] = shape = Shape(Slip, len(self.nodes), fields)
            self.nodes.append(shape)
            _place_fields(shape)
        return self._phrases[site, arguments]

    def scalar(self, value: Any) -> Type | None:
        """As `scalar_type`, for this program."""
        if self.has_processes and type(value) is FunctionType and is_nested(value):
            return None
        kind = scalar_type(value)
        is_numpy = self.is_exact and isinstance(value, np.generic) and kind in NUMPY_CLASSES
        return Numpy(kind) if is_numpy and kind else kind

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
        if self.category(a) != self.category(b) or isinstance(a, Union):
            return self._join_unlike(a, b)
        if is_integer(a) and is_integer(b):
            return INT
        if is_number(a) and is_number(b):
            return WORD if {a, b} == {INT, WORD} else MIXED
        if isinstance(a, Ref) and isinstance(b, Ref):
            return Ref(tuple(sorted({*a.shapes, *b.shapes}, key=lambda shape: shape.tag)))
        for x, y in ((a, b), (b, a)):
            if isinstance(x, Box) and isinstance(y, Record):
                self.widen_items(x, reduce(self.join, (UNKNOWN, *y.items)))
                return x
            if isinstance(x, View) and isinstance(y, Box | View):
                other = y.box if isinstance(y, View) else y
                if _form(other) != _form(x.box):
                    return _both(a, b)
                return View(self._merge(x.box, other), x.ndim, x.strided or (isinstance(y, View) and y.strided))
        if isinstance(a, Record) and isinstance(b, Record):
            if len(a.items) == len(b.items):
                items = tuple(map(self.join, a.items, b.items))
                return next((item for item in items if isinstance(item, Foreign)), Record(items, a.cls))
            return self.join(self.join(self.box((a, b), tuple), a), b)
        if isinstance(a, Box) and isinstance(b, Box):
            return self._merge(a, b)
        return _both(a, b)

    def category(self, kind: Type) -> Any:
        """Types of one category are joined into one. Others stand side by side in a Union."""
        if is_number(kind) and not self.is_exact:
            return "number"
        if isinstance(kind, View) or (isinstance(kind, Box) and kind.ndim):
            return (kind.box if isinstance(kind, View) else kind).dtype, kind.ndim
        if isinstance(kind, Box):
            return tuple if kind.kind is tuple else _form(kind)
        if isinstance(kind, Record) and kind.cls is partial:
            return partial, self.category(kind.items[0]), len(getattr(kind.items[1], "items", ()))
        if isinstance(kind, Record) and kind.cls is MethodType:
            return MethodType, kind.items[0]
        if isinstance(kind, Record):
            return kind.cls
        return Ref if isinstance(kind, Ref) else kind

    def _join_unlike(self, a: Type, b: Type) -> Type:
        for x, y in ((a, b), (b, a)):
            if wraps_numbers(x) and is_number(y):
                return x
            if x is WORD and y is INT:
                return WORD
        if is_sorted(a) and is_sorted(b):
            return Foreign("sorted lists with different keys", "give each key an attribute of its own")
        if not all(map(_may_share, (*members_of(a), *members_of(b)))):
            return _both(a, b)
        members = {self.category(member): member for member in members_of(a)}
        for member in members_of(b):
            key = self.category(member)
            members[key] = self.join(members.get(key, UNKNOWN), member)
        return next((kind for kind in members.values() if isinstance(kind, Foreign)), Union(tuple(members.values())))

    def _merge(self, a: Box, b: Box) -> Box:
        a, b = sorted((a.root, b.root), key=lambda box: box.tag)
        if a is not b:
            b.merged, a.written = a, a.written or b.written
            self.note_change(b)
            self.widen_items(a, b.item)
        return a.root

    def widen_items(self, box: Box, kind: Type) -> Type:
        wider = self.join(box.root.item, kind)
        if wider != settled(box.root.item):
            box.root.item = wider
            self.note_change(box.root)
        return wider

    def widen(self, field: Field, kind: Type) -> Type:
        wider = self.join(field.type, kind)
        if wider != settled(field.type):
            field.type = wider
            self.note_change(field)
        return wider

    def mark_late(self, field: Field) -> None:
        if not field.late:
            field.late = True
            self.note_change(field)

    def field(self, shape: Shape, name: str) -> Field:
        """The attribute's entry; on first use, its type is read from every object of the class."""
        if name not in shape.fields:
            field = Field(WORD if self._declared(shape.cls, name) in (Unsigned, "Unsigned") else UNKNOWN)
            inherited = class_attribute(shape.cls, name)
            if issubclass(shape.cls, StandIn):
                field.read, field.write = shape.cls.desim_read, shape.cls.desim_write
            elif is_descriptor(inherited) or class_attribute(shape.cls, "__getattr__") is not MISSING:
                field.read = own_attribute
            elif self._keeps_order(shape.cls, name):
                field.late = field.is_dated = True
                field.read = _held_itself
            family, common = [shape], common_names(shape.cls)
            if name in common:
                self._common.setdefault(common, {})[name] = field
                family = [other for other in self.shapes.values() if common_names(other.cls) == common]
            for member in family:
                member.fields[name] = field
                member.inherited.discard(name)
                self._unread.extend((member, name, item) for item in member.found)
            self.note_change(*family)
            self._read()
        return shape.fields[name]

    def _keeps_order(self, cls: type, name: str) -> bool:
        """A script may print `vars` of its objects, or make a table of them."""
        is_ordinary = bool(cls.__dictoffset__) and not hasattr(cls, "desim_resume") and name not in common_names(cls)
        return self.is_exact and is_ordinary and not cls.__module__.startswith("desim.")

    @staticmethod
    def _declared(cls: type, name: str) -> Any:
        ours = (base for base in cls.__mro__ if base.__module__.startswith("desim."))
        return next((a[name] for a in map(_annotations, ours) if name in a), None)

    def is_field(self, shape: Shape, name: str) -> bool:
        """Whether objects hold this attribute themselves, rather than through their class."""
        if name in shape.fields or name in common_names(shape.cls):
            return True
        inherited = class_attribute(shape.cls, name)
        if inherited is MISSING or is_slot(inherited):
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
            if value is MISSING or value is Unset:
                self.mark_late(field)
            elif field.type is not WORD:
                self.widen(field, self._type_of(value, (shape, name)))

    def _type_of(self, value: Any, site: Any) -> Type:
        if parts := callable_parts(value):
            return self._callable(*parts, site)
        kind = self.scalar(value)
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
        self.is_exact |= getattr(cls, "_desim_is_exact", False) is True
        self.has_processes |= holds_processes(cls)
        if stand_in := self._stand_in(value, site):
            kind = self._object(stand_in, value)
        elif (
            cls in (list, tuple, deque)
            or (is_list(cls) and not vars(value))
            or (cls is np.ndarray and value.dtype == object and value.ndim == 1)
        ):
            kind, contents = self.box(site, cls, option=option_of(value)), value
        elif cls is np.ndarray and value.dtype.kind not in "UM":
            kind = self._array_type(value, site)
        elif cls in KEYED and (option_of(value) is None or isinstance(scalar_type(option_of(value)), Static)):
            kind, contents = self.box(site, cls, option=option_of(value)), entries_of(value)
        elif cls in SORTED and (obstacle := sorted_lists.obstacle(value)):
            kind = Foreign(*obstacle)
        elif cls in SORTED:
            kind, contents = self.box(site, cls, option=option_of(value)), sorted_lists.entries(value)
        elif isinstance(value, dict):
            kind = Foreign(_named(cls), "use a plain dict or set")
        elif is_held(value):
            kind = self._held(value)
        elif class_attribute(cls, "desim_obstacle") is not MISSING:
            kind = Foreign(f"a generator that must stay one, because of {value.desim_obstacle}", "")
        elif cls not in self.shapes and _is_ordinary(cls) and (hook := unlisted_hook(cls)):
            kind = passed_over(hook)
        elif cls in self.shapes or _is_ordinary(cls):
            kind = self._object(cls, value)
        else:
            kind = Foreign(_named(cls))
        self._seen[id(value)] = (value, kind)
        for item in contents:
            assert isinstance(kind, Box)
            self.widen_items(kind, self._type_of(item, (site, "item")))

    def _callable(self, cls: type, parts: tuple[Any, ...], site: Any) -> Type:
        first = Static(parts[0]) if cls is MethodType else self._type_of(parts[0], (site, 0))
        items = (first, *(self._type_of(part, (site, i)) for i, part in enumerate(parts[1:], 1)))
        return next((item for item in items if isinstance(item, Foreign)), Record(items, cls))

    @staticmethod
    def _stand_in(value: Any, site: Any) -> type | None:
        if type(value) is CellType:
            holder, name = site
            return holder if isinstance(holder, type) else holder.cls.desim_cells[name]  # type: ignore[no-any-return]
        if type(value) is FunctionType:
            defaults = len(value.__defaults__ or ())
            return closure_class(value.__code__, value.__globals__, defaults, value.__kwdefaults__ or ())
        return stand_in_for(value)

    def _object(self, cls: type, value: Any) -> Ref:
        shape = self.shape(cls)
        shape.found.append(value)
        self._unread.extend((shape, name, value) for name in shape.fields)
        for name in sorted(shape.inherited & getattr(value, "__dict__", {}).keys()):
            shape.inherited.discard(name)
            self.note_change(shape)
        return Ref((shape,))

    def _held(self, value: Any) -> Type:
        self.slip()
        if is_logger(value):
            return LOGGER
        if culprit := users_part_of(value):
            return Foreign(f"{_named(type(value))} that leads to {culprit}", "keep only numbers and texts in it")
        self.holds_objects |= not is_unchanging(value)
        return OBJECT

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
            _place_fields(shape)
        for node in self.nodes:
            if isinstance(node, Box):
                node.item = settled(node.item)
