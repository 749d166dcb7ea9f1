"""The types of compiled values. Each is a short list of machine words, its `parts`."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from enum import Enum
from functools import cached_property, partial
from struct import Struct
from types import MethodType
from typing import Any

import numpy as np

from .sorted_lists import SORTED, key_for

HEADER = 2  # words before every heap node's contents: its tag and origin, and a mark for walks
MARK = 1
DATA, LENGTH, CAPACITY, HEAD = 2, 3, 4, 5  # words of a sequence; an array has DATA, then its shape
KEYED = (dict, set, defaultdict, Counter)
LINK, FIRST, KEY, VALUE = range(4)  # the parts of their entries; see prelude/keyed.py
MOST_PARTS = 20_000  # in a tuple held by value; a tuple that holds itself twice doubles at each pass
CALLABLES = (MethodType, partial)
GONE = -1  # the link of an entry that was removed


class Unsupported(Exception):
    """Something that the compiled engine cannot run, with the remedy."""

    def __init__(self, what: str, remedy: str = "") -> None:
        super().__init__(what, remedy)
        self.what, self.remedy, self.place = what, remedy, ""
        self.in_user_code = False
        self.others: list[Unsupported] = []  # further obstacles in the same program

    def alone(self) -> str:
        place = f"{self.place}: " if self.place else ""
        return place + self.what + (f"; {self.remedy}" if self.remedy else "")

    def __str__(self) -> str:
        return "\nand ".join(dict.fromkeys(obstacle.alone() for obstacle in [self, *self.others]))


class Type:
    @property
    def weight(self) -> int:
        """How many types it is made of."""
        return 1

    @property
    def parts(self) -> tuple[str, ...]:
        return ()


@dataclass(frozen=True, eq=False)
class Scalar(Type):
    name: str
    llvm: str = ""

    @cached_property
    def parts(self) -> tuple[str, ...]:
        return (self.llvm,) if self.llvm else ()

    def __str__(self) -> str:
        return self.name


UNKNOWN = Scalar("nothing yet")
NONE = Scalar("None")
BOOL = Scalar("a bool", "i1")
INT = Scalar("an int", "i64")
WORD = Scalar("an unsigned word", "i64")
FLOAT = Scalar("a float", "double")
MIXED = Scalar("a number", "double")  # an int or a float: held as a float, but it may index
STR = Scalar("a str", "i64")  # an index into the table of strings
HANDLE = Scalar("an opaque object", "i64")
NUMBERS = (BOOL, INT, WORD, FLOAT, MIXED)


@dataclass(frozen=True, eq=False)
class Held(Type):
    """An object that the interpreter holds. Compiled code has a pointer to a slip that names it; see holdings.py."""

    name: str

    @property
    def parts(self) -> tuple[str, ...]:
        return ("ptr",)

    def __str__(self) -> str:
        return self.name


TEXT = Held("a text")  # a str that was made during the run
LOGGER = Held("a logger")
OBJECT = Held("an object of a library")


@dataclass(frozen=True)
class Numpy(Type):
    """One of NumPy's scalars, in a program that must keep them apart from Python's, since they print otherwise."""

    inner: Type

    @property
    def parts(self) -> tuple[str, ...]:
        return self.inner.parts

    @property
    def cls(self) -> Any:
        return NUMPY_CLASSES[self.inner]

    def __str__(self) -> str:
        return str(self.inner)


NUMPY_CLASSES: dict[Type, type] = {BOOL: np.bool_, INT: np.int64, FLOAT: np.float64, STR: np.str_}


@dataclass(frozen=True)
class Union(Type):
    """A value of one of these types: the member's position, then words that the members share."""

    members: tuple[Type, ...]

    @cached_property
    def weight(self) -> int:
        return sum(member.weight for member in self.members)

    @cached_property
    def _layout(self) -> tuple[tuple[str, ...], tuple[int, ...]]:
        """Each member goes to the first place where its pointers meet pointers, so the collector need not ask."""
        words, offsets = ["i64"], []
        for member in self.members:
            own = ["ptr" if part == "ptr" else "i64" for part in member.parts]
            fits = (i for i in range(1, len(words) + 1) if own[: len(words) - i] == words[i : i + len(own)])
            offsets.append(next(fits))
            words += own[len(words) - offsets[-1] :]
        return tuple(words), tuple(offsets)

    @property
    def parts(self) -> tuple[str, ...]:
        return self._layout[0]

    @property
    def offsets(self) -> tuple[int, ...]:
        return self._layout[1]

    def __str__(self) -> str:
        return " or ".join(map(str, self.members))


@dataclass(frozen=True)
class Member(Type):
    """A member of an enum: its value if the enum is an int, otherwise its position."""

    cls: type[Enum]

    @property
    def parts(self) -> tuple[str, ...]:
        return ("i64",)

    def encode(self, member: Any) -> int:
        return int(member) if isinstance(member, int) else [id(one) for one in self.cls].index(id(member))

    def decode(self, word: int) -> Enum:
        return self.cls(word) if issubclass(self.cls, int) else list(self.cls)[word]

    def __str__(self) -> str:
        return f"a {self.cls.__name__}"


@dataclass(frozen=True, eq=False)
class Static(Type):
    """An object known while compiling: a module, a class, a function or a table of numbers."""

    item: Any

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Static) and other.item is self.item

    def __hash__(self) -> int:
        return id(self.item)

    def __str__(self) -> str:
        return getattr(self.item, "__name__", f"a {type(self.item).__name__}")


@dataclass(frozen=True)
class Foreign(Type):
    """A value that compiled code cannot hold. It is an error only if that code reads it."""

    what: str
    remedy: str = "use numbers, bools, enums, numpy arrays, lists, deques, dicts or objects of plain classes"

    def __str__(self) -> str:
        return self.what


@dataclass(frozen=True)
class Record(Type):
    """A tuple or named tuple, held by value.

    So is a bound method, as its function or its name and its owner; and a partial, as its function, args and keywords.
    """

    items: tuple[Type, ...]
    cls: type = tuple

    def __post_init__(self) -> None:
        if self.weight > MOST_PARTS:
            raise Unsupported("a tuple is too large, or is nested in itself", "use a list")

    @cached_property
    def weight(self) -> int:
        return 1 + sum(item.weight for item in self.items)

    @cached_property
    def parts(self) -> tuple[str, ...]:
        return tuple(part for item in self.items for part in item.parts)

    def __str__(self) -> str:
        return "a function" if self.cls in CALLABLES else "a tuple"


ENTRY = Record((INT, INT, UNKNOWN, UNKNOWN))
SORTED_ENTRY = Record((UNKNOWN, UNKNOWN))


@dataclass(frozen=True)
class Maybe(Type):
    """A value or None: a null pointer where the value is a pointer, otherwise a leading flag."""

    inner: Type

    @property
    def weight(self) -> int:
        return self.inner.weight

    @property
    def by_null(self) -> bool:
        return isinstance(self.inner, Ref | Box | Held)

    @cached_property
    def parts(self) -> tuple[str, ...]:
        return self.inner.parts if self.by_null else ("i1", *self.inner.parts)

    def __str__(self) -> str:
        return f"{self.inner} or None"


@dataclass(eq=False)
class Field:
    type: Type = UNKNOWN
    offset: int = 0
    changes: bool = False  # after the object is built
    late: bool = False  # some object lacks it at first, so the word before it says whether it is set
    is_dated: bool = False  # that word is an odd number that grows, and so gives the order in which they were set
    read: Callable[[Any, str, Any], Any] = getattr  # from a Python object; it must run none of the user's code
    changed_at: int = 0  # see Inference.changes
    write: Callable[[Any, str, Any], None] = object.__setattr__


@dataclass(eq=False)
class Shape:
    """The layout of one class: only the attributes that compiled code uses."""

    cls: type
    tag: int
    fields: dict[str, Field] = field(default_factory=dict)
    inherited: set[str] = field(default_factory=set)  # names compiled as the class's own
    found: list[Any] = field(default_factory=list)
    built: bool = False
    size: int = HEADER
    changed_at: int = 0
    site: Any = None  # of a call to the interpreter that is put off, and whose arguments the node holds

    @cached_property
    def unpacking(self) -> tuple[Struct, list[str], list[str]]:
        """How to read the plain numbers of an object in one step, their names, and those of the other fields."""
        codes, known = ["8x"] * self.size, {INT: "q", FLOAT: "d", BOOL: "?7x"}
        plain = {
            n: f for n, f in self.fields.items() if f.type in known and not f.late and f.write is object.__setattr__
        }
        for one in plain.values():
            codes[one.offset] = known[one.type]  # type: ignore[index]
        return Struct("<" + "".join(codes)), list(plain), [name for name in self.fields if name not in plain]

    @cached_property
    def has_dates(self) -> bool:
        return any(field.is_dated for field in self.fields.values())

    @cached_property
    def by_offset(self) -> dict[int, tuple[str, Field]]:
        """The field that each word belongs to, once the layout is final."""
        return {
            field.offset + i: (name, field)
            for name, field in self.fields.items()
            for i in range(-field.late, len(field.type.parts))
        }


@dataclass(frozen=True)
class Ref(Type):
    """A pointer to an object of one of these classes."""

    shapes: tuple[Shape, ...]

    @property
    def parts(self) -> tuple[str, ...]:
        return ("ptr",)

    def __str__(self) -> str:
        return "a " + " or ".join(shape.cls.__name__ for shape in self.shapes)


class Box(Type):
    """A pointer to a list, deque, sorted list, dict, set or array. Boxes that may be the same container are merged."""

    def __init__(self, kind: type, tag: int, item: Type, dtype: Any, ndim: int, option: Any) -> None:
        self.kind, self.tag, self.item, self.dtype, self.ndim = kind, tag, item, dtype, ndim
        self.option = option  # a deque's maxlen, a defaultdict's factory, or a sorted list's key
        self.written = False
        self.changed_at = 0
        self.merged: Box | None = None

    @property
    def root(self) -> Box:
        return self.merged.root if self.merged else self

    @property
    def parts(self) -> tuple[str, ...]:
        return ("ptr",)

    def __str__(self) -> str:
        return "an array" if self.kind is np.ndarray else f"a {self.kind.__name__}"


@dataclass(frozen=True)
class View(Type):
    """Part of an array: its data and shape, held by value. It cannot be stored in an object."""

    box: Box
    ndim: int
    strided: bool = False  # if so, the step along each axis follows, in elements

    @property
    def parts(self) -> tuple[str, ...]:
        return ("ptr",) + ("i64",) * self.ndim * (1 + self.strided)

    def __str__(self) -> str:
        return "an array"


@dataclass(frozen=True)
class Facet(Type):
    """The keys, values or items of a dict. Like a View, it cannot be stored."""

    box: Box
    of: str

    @property
    def parts(self) -> tuple[str, ...]:
        return ("ptr",)

    def __str__(self) -> str:
        return f"the {self.of} of a dict"


def option_of(container: Any) -> Any:
    if type(container) in SORTED:
        return key_for(container.key)
    return container.default_factory if type(container) is defaultdict else getattr(container, "maxlen", None)


def entries_of(keyed: Any) -> list[tuple[int, int, Any, Any]]:
    return [(0, 0, key, None if type(keyed) is set else keyed[key]) for key in keyed]


def settled(kind: Type) -> Type:
    """The same type with every merged box replaced by the box that stands for it."""
    if isinstance(kind, Box):
        return kind.root
    if isinstance(kind, Maybe):
        return Maybe(settled(kind.inner))
    if isinstance(kind, Record):
        return Record(tuple(map(settled, kind.items)), kind.cls)
    if isinstance(kind, Union):
        return Union(tuple(map(settled, kind.members)))
    if isinstance(kind, View):
        return View(kind.box.root, kind.ndim, kind.strided)
    if isinstance(kind, Facet):
        return Facet(kind.box.root, kind.of)
    return kind


def members_of(kind: Type) -> tuple[Type, ...]:
    """The types that a value may have, None aside."""
    kind = kind.inner if isinstance(kind, Maybe) else kind
    return kind.members if isinstance(kind, Union) else (kind,)


def types_in(kind: Type) -> Iterator[Type]:
    """The type itself and those that it is made of, short of what pointers lead to."""
    yield kind
    for part in kind.items if isinstance(kind, Record) else members_of(kind):
        if part is not kind:
            yield from types_in(part)


def is_integer(kind: Type) -> bool:
    return kind is INT or kind is BOOL or (isinstance(kind, Member) and issubclass(kind.cls, int))


def is_number(kind: Type) -> bool:
    return kind in NUMBERS or is_integer(kind)


def is_array(kind: Type) -> bool:
    return isinstance(kind, View) or (isinstance(kind, Box) and kind.ndim > 0)


def is_sequence(kind: Type) -> bool:
    return isinstance(kind, Box) and kind.ndim == 0 and kind.kind not in (*KEYED, *SORTED)


def is_sorted(kind: Type) -> bool:
    return isinstance(kind, Box) and kind.kind in SORTED


def is_keyed(kind: Type) -> bool:
    return isinstance(kind, Box) and kind.kind in KEYED


def wraps_numbers(kind: Type) -> bool:
    """Whether this is a class such as Dual, whose objects may stand where numbers stood."""
    return isinstance(kind, Ref) and len(kind.shapes) == 1 and hasattr(kind.shapes[0].cls, "_wrap_number")


def may_be_dual(kind: Type) -> bool:
    return isinstance(kind, Ref) and any(wraps_numbers(Ref((shape,))) for shape in kind.shapes)


@dataclass(slots=True)
class Value:
    """An operand: its type, the LLVM name of each part, and its value if that is known."""

    type: Type
    parts: tuple[str, ...] = ()
    known: Any = None
    from_array: bool = False  # numpy's bools add as `or`
    is_fresh: bool = False  # a container that was made for this one use, so that a copy of it serves as well

    @property
    def ir(self) -> str:
        return self.parts[0]
