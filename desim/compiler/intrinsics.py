"""Functions and markers that the compiler treats specially. Under the interpreter they run as written."""

import gc
import sys
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import Enum
from functools import partial
from types import CellType, FunctionType, GeneratorType, MemberDescriptorType, MethodType, ModuleType
from typing import Annotated, Any, Self, TypeVar

import numpy as np

from .classes import MISSING, is_nested, own_attribute
from .copying import deep_copy
from .identity import calls_min_or_max, identity_is_tested
from .sorted_lists import SORTED, entries
from .source import is_ours, line_mark

T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])

COMPILED = False  # as is_compiled(), where the interpreter cannot afford a call
SAME, CONTENTS_DIFFER, ATTRIBUTES_DIFFER = 0, 1, 2


class Word(int):
    """An unsigned 64-bit integer. Compiled arithmetic on it wraps, so mask results with MASK."""


MASK = Word(2**64 - 1)
Unsigned = Annotated[int, Word]  # declares that an attribute of one of desim's classes is a Word


class Shared:
    """Base of objects that a copy of the model refers to, rather than copies."""

    def __deepcopy__(self, memo: dict[Any, Any]) -> Self:
        return self


class Unset:
    """This class is assigned to an attribute that will not be read again, so that it makes no `difference`."""


class Opaque(Shared):
    """Holds any Python object for a `host` function; compiled code only passes it on."""

    def __init__(self, item: Any) -> None:
        self.item = item


def host(function: F) -> F:
    """Run this function in the interpreter even when its caller is compiled.

    It may take numbers, arrays and Opaques, and returns nothing. A call costs microseconds.
    """
    function.__dict__["desim_host"] = True
    return function


def trusted(function: F) -> F:
    """Compile without checks of bounds and overflow. For proven inner loops only."""
    function.__dict__["desim_trusted"] = True
    return function


def seldom(function: F) -> F:
    """Keep this function out of line, so that the event loop stays small."""
    function.__dict__["desim_seldom"] = True
    return function


def select(condition: bool, yes: T, no: T) -> T:
    """A choice without a branch, for conditions that the processor cannot predict."""
    return yes if condition else no


def prefetch(item: Any, lines: int) -> None:
    """Start to load so many lines of the processor's cache: an object, and the parts that were laid out after it."""


def is_compiled() -> bool:
    """Whether machine code is running. It is known while compiling, so the other branch need not compile."""
    return False


def narrowed(item: Any, cls: type[T]) -> T:
    """An item that is known to be of the class. Compiled code need not provide for its other types."""
    return item  # type: ignore[no-any-return]


def is_held(item: Any) -> bool:
    """Whether the interpreter holds this object on behalf of compiled code, which does not know its class."""
    return False


def is_indexed(item: Any) -> bool:
    """Whether compiled code holds this as a list, a tuple or an array."""
    return False


def unheld(item: T) -> T:
    """The same value. Compiled, a number that a call back to the interpreter has given becomes a machine number."""
    return item


def heap_is_full() -> bool:
    """Whether compiled code should return, so that its garbage can be collected."""
    return False


def set_pause(count: int) -> None:
    """Give `pause` its value."""


def pause(count: int) -> int:
    """The count that `set_pause` was given, or 0 once compiled code should return. It costs no more than a variable."""
    return count


def _is_padded(vector: Any) -> bool:
    """Compiled code takes four numbers at a time, at least once, and would run over the end of any other vector."""
    return len(vector) > 0 and len(vector) % 4 == 0


def add_scaled(target: Any, scale: float, source: Any) -> None:
    """target += scale * source, for float vectors of a `padded` length. `source` may be longer."""
    assert _is_padded(target)
    target += scale * source[: len(target)]


def set_scaled(target: Any, scale: float, source: Any) -> None:
    """target = scale * source, for float vectors of a `padded` length."""
    assert _is_padded(target)
    np.multiply(source[: len(target)], scale, out=target)


def clear(target: Any) -> None:
    """target[:] = 0, for a float vector of a `padded` length."""
    assert _is_padded(target)
    target.fill(0.0)


def lanes(width: int) -> tuple[None, ...]:
    """Stands for a padded width in `row_in`. The length of a short tuple is part of its type, and so a constant."""
    return (None,) * (width // 4)


def row_in(table: Any, index: int, width: tuple[None, ...]) -> Any:
    """table[index], for a `width` from `lanes`. Compiled, the row is then copied or added without a loop."""
    return table[index]


def padded(length: int) -> int:
    """The length that `add_scaled` and `set_scaled` need for this many numbers."""
    return max(4, -(-length // 4) * 4)


def is_continuous(depth: int) -> bool:
    """Whether the frame this far above the caller is in a call of min() or max(), and uses only the result's value.

    Compiled, it is False: there, min() and max() compare through `_against` instead.
    """
    frame = sys._getframe(depth + 1)
    return calls_min_or_max(frame) and not identity_is_tested(frame)


def may_be_identified(depth: int) -> bool:
    """Whether the user's code may ask which object is returned to the frame this far above the caller.

    Compiled, it is False: there, `is` knows a Dual when it meets one.
    """
    return identity_is_tested(sys._getframe(depth + 1))


def users_line() -> int:
    """The `line_mark` of the user's line that has called into desim, or 0."""
    frame = sys._getframe(1)
    while is_ours(frame.f_code) and frame.f_back:
        frame = frame.f_back
    return line_mark(frame.f_code, frame.f_lineno)


def clone(root: T) -> T:
    """A deep copy."""
    return deep_copy(root)


@contextmanager
def without_cycle_collection() -> Iterator[None]:
    """Python's collector would go over a large graph again and again while it is being copied."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def attributes(item: Any) -> dict[str, Any]:
    """The instance attributes of an object, whether in a dictionary or in slots."""
    found = dict(getattr(item, "__dict__", {}))
    for cls in type(item).__mro__:
        for name, slot in vars(cls).items() if "__slots__" in vars(cls) else ():
            if isinstance(slot, MemberDescriptorType) and (value := own_attribute(item, name, MISSING)) is not MISSING:
                found[name] = value
    return found


_ATOMS = (int, float, str, bytes, type(None), type, Enum, FunctionType, ModuleType, np.generic)


def reachable(root: Any) -> Iterator[Any]:
    """Every container and object that `root` leads to, without looking inside shared ones."""
    seen, stack = set(), [root]
    while stack:
        item = stack.pop()
        is_closure = type(item) is FunctionType and is_nested(item)
        if (isinstance(item, _ATOMS) and not is_closure) or id(item) in seen:
            continue
        seen.add(id(item))
        if is_closure:
            stack += [item.__closure__, item.__defaults__, item.__kwdefaults__]
            continue
        yield item
        if isinstance(item, dict):
            stack += [*item, *item.values()]
        elif isinstance(item, list | tuple | deque | set | frozenset):
            stack += item
        elif isinstance(item, CellType | MethodType | BaseException | partial):
            stack += _compared(item).values()
        elif _is_iterator(item):
            stack += gc.get_referents(item)
        elif isinstance(item, np.ndarray):
            stack += item.flat if item.dtype == object else ()
        elif not isinstance(item, Shared):
            stack += attributes(item).values()


def instances(root: Any, cls: type[T]) -> list[T]:
    """Every object of exactly this class that `root` leads to, in no particular order."""
    return [item for item in reachable(root) if type(item) is cls]


def _is_iterator(item: Any) -> bool:
    is_built_in = type(item).__module__ in ("builtins", "itertools") and not isinstance(item, GeneratorType)
    return is_built_in and hasattr(item, "__next__")


def _compared(item: Any) -> dict[str, Any]:
    """The parts of an object. Those of the kinds that a process holds are not all attributes."""
    if isinstance(item, MethodType):
        return {"function": item.__func__, "owner": item.__self__}
    if isinstance(item, CellType):
        return dict(enumerate(gc.get_referents(item)))  # type: ignore[arg-type]
    if isinstance(item, BaseException):
        return {**vars(item), "args": item.args}
    if isinstance(item, partial):
        return {"function": item.func, "args": item.args, "keywords": item.keywords}
    if _is_iterator(item):
        return {"recipe": item.__reduce__()[1:]}
    return {name: value for name, value in attributes(item).items() if value is not Unset}


def difference(first: Any, second: Any) -> int:
    """How two object graphs differ: not at all, only inside containers, or in a plain attribute."""
    worst, seen = SAME, set()
    stack = [(first, second, ATTRIBUTES_DIFFER)]
    while stack:
        a, b, grade = stack.pop()
        if a is b or (id(a), id(b)) in seen:
            continue
        a, b = (x._value if hasattr(x, "_wrap_number") else x for x in (a, b))
        if isinstance(a, FunctionType) and isinstance(b, FunctionType) and a.__code__ is b.__code__:
            seen.add((id(a), id(b)))
            stack += [(a.__closure__, b.__closure__, grade), (a.__defaults__, b.__defaults__, grade)]
            continue
        if isinstance(a, _ATOMS) or isinstance(b, _ATOMS):
            worst = max(worst, SAME if a == b else grade)
            continue
        seen.add((id(a), id(b)))
        if type(a) is not type(b) or isinstance(a, Shared):
            worst = max(worst, grade)
        elif isinstance(a, np.ndarray) and a.dtype != object:
            worst = max(worst, SAME if np.array_equal(a, b) else CONTENTS_DIFFER)
        elif isinstance(a, list | tuple | deque | np.ndarray):
            inner = grade if isinstance(a, tuple) else CONTENTS_DIFFER
            worst = max(worst, SAME if len(a) == len(b) else grade)
            stack += [(x, y, inner) for x, y in zip(a, b, strict=False)]
        elif type(a) in SORTED:
            worst = max(worst, SAME if len(a) == len(b) else grade)
            for mine, theirs in zip(entries(a), entries(b), strict=False):
                stack += [(x, y, CONTENTS_DIFFER) for x, y in zip(mine, theirs, strict=True)]
        elif isinstance(a, dict):
            worst = max(worst, SAME if len(a) == len(b) else grade)
            stack += [(x, y, CONTENTS_DIFFER) for x, y in zip([*a, *a.values()], [*b, *b.values()], strict=False)]
        elif isinstance(a, set | frozenset):
            worst = max(worst, SAME if a == b else CONTENTS_DIFFER if len(a) == len(b) else grade)
        else:
            left, right = _compared(a), _compared(b)
            worst = max(worst, SAME if left.keys() == right.keys() else grade)
            stack += [(left[key], right[key], grade) for key in left.keys() & right.keys()]
    return worst
