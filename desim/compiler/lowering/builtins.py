"""Python's and numpy's functions that are lowered by hand."""

import ast
import operator
from collections import deque
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from .. import prelude
from ..inference import ITEM_TYPES
from ..source import is_ours
from ..types import (
    FLOAT,
    INT,
    MIXED,
    NONE,
    WORD,
    Maybe,
    Record,
    Ref,
    Scalar,
    Type,
    Unsupported,
    Value,
    is_integer,
    is_number,
    may_be_dual,
)
from .builder import NOTHING
from .calls import SPECIAL, Calls, Handler
from .operators import UNARY, python_operator

ZERO = Value(INT, ("0",), 0)


def is_real(kind: Type) -> bool:
    return kind in (FLOAT, MIXED)


def lowers(*functions: Any) -> Callable[[Handler], Handler]:
    def register(handler: Handler) -> Handler:
        SPECIAL.update(dict.fromkeys(functions, handler))
        return handler

    return register


for _name in ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow", "and", "or", "xor"):
    SPECIAL[getattr(operator, f"__{_name}__")] = lambda f, a, b, *, op=_name: f.binary(op, a, b)
for _name in ("eq", "ne", "lt", "le", "gt", "ge"):
    SPECIAL[getattr(operator, _name)] = lambda f, a, b, *, op=_name: f.compare(op, a, b)
for _op in (ast.USub(), ast.UAdd(), ast.Invert(), ast.Not()):
    SPECIAL[python_operator(UNARY[type(_op)])] = lambda f, x, *, op=_op: f.unary(op, x)


@lowers(len)
def _len(f: Calls, x: Value) -> Value:
    return f.length(x)


@lowers(bool)
def _bool(f: Calls, x: Value = ZERO) -> Value:
    return f.truth(x)


@lowers(float, np.float64)
def _float(f: Calls, x: Value = ZERO) -> Value:
    x = f.present(x)
    if isinstance(x.known, str):
        return f.constant(float(x.known))
    if isinstance(x.type, Ref):
        answer = f.special(x, "__float__ __index__")
        x = f.expect(answer, is_number if f.may_define(x, "__index__") else is_real, "__float__")
    if not is_number(x.type):
        raise Unsupported(f"{x.type} is used as a number")
    return Value(FLOAT, (f.as_double(x),))


@lowers(int, np.int64)
def _int(f: Calls, x: Value = ZERO) -> Value:
    x = f.present(x)
    if isinstance(x.type, Ref):
        x = f.expect(f.special(x, "__int__ __index__ __trunc__"), is_integer, "__int__")
    if is_integer(x.type) or x.type is WORD:
        return Value(INT, (f.as_index(x),))
    number = _float(f, x).ir
    size = f.external("double", "llvm.fabs.f64", ("double", number))
    f.check(f.op(f"fcmp uno double {number}, 0.0"), ValueError, "cannot convert float NaN to integer")
    f.check(f.op(f"fcmp oge double {size}, 0x43E0000000000000"), OverflowError, "this float does not fit in an integer")
    return Value(INT, (f.op(f"fptosi double {number} to i64"),))


@lowers(abs, np.abs)
def _abs(f: Calls, x: Value) -> Value:
    x = f.present(x)
    if x.type in (FLOAT, MIXED):
        return Value(x.type, (f.external("double", "llvm.fabs.f64", ("double", x.ir)),))
    if isinstance(x.type, Ref) or f.may_define(x, "__abs__"):
        return f.special(x, "__abs__")
    return f.invoke(prelude.integer_abs, [x])


@lowers(min)
def _min(f: Calls, *items: Value) -> Value:
    return (
        f.invoke(prelude.least, items) if len(items) == 1 else reduce(lambda *two: f.invoke(prelude.lesser, two), items)
    )


@lowers(max)
def _max(f: Calls, *items: Value) -> Value:
    return (
        f.invoke(prelude.greatest, items)
        if len(items) == 1
        else reduce(lambda *two: f.invoke(prelude.greater, two), items)
    )


def _expect_known_class(x: Value, classes: Any, answers: set[bool]) -> None:
    """Compiled code forgets that a number was NumPy's or of a subclass, and holds one among Duals as a Dual."""
    if may_be_dual(x.type) and answers != {issubclass(float, classes), issubclass(int, classes)}:
        raise Unsupported("isinstance() of a stamp or a sample cannot be compiled", "treat it as any number")
    for cls in classes if isinstance(classes, tuple) else [classes]:
        narrower = isinstance(cls, type) and issubclass(cls, int | float | str | np.generic)
        forgotten = isinstance(x.type, Scalar) and x.type is not NONE and answers != {True}
        if narrower and forgotten and cls not in (bool, int, float, str):
            raise Unsupported(f"isinstance() of {x.type} with {cls.__name__} cannot be compiled", "test its value")


@lowers(isinstance)
def _isinstance(f: Calls, x: Value, wanted: Value) -> Value:
    classes = f.static(wanted, "the class in isinstance()")
    if isinstance(x.type, Maybe):
        return f.choose(
            f.is_none(x), lambda: _isinstance(f, NOTHING, wanted), lambda: _isinstance(f, f.inside(x), wanted)
        )
    answers = {issubclass(cls, classes) for cls in f.classes_of(x.type)}
    if not is_ours(f.function.__code__):
        _expect_known_class(x, classes, answers)
    if len(answers) == 1:
        return f.constant(answers.pop())
    if not isinstance(x.type, Ref):
        raise Unsupported("this is sometimes an int and sometimes a float", "make it always one of them")
    return f.dispatch(x, lambda _, shape: f.constant(issubclass(shape.cls, classes)))


@lowers(getattr)
def _getattr(f: Calls, target: Value, name: Value, /) -> Value:
    if not isinstance(name.known, str):
        raise Unsupported("getattr() with a name that is not a constant cannot be compiled", "use a dict")
    return f.attribute(target, name.known)


@lowers(type)
def _type(f: Calls, x: Value) -> Value:
    classes = [] if isinstance(x.type, Maybe) or is_number(x.type) or may_be_dual(x.type) else f.classes_of(x.type)
    if len(classes) != 1:
        raise Unsupported(f"type() of {x.type} cannot be compiled", "use isinstance()")
    return f.constant(classes[0])


def _sequence(f: Calls, items: Value | None, kind: type, option: int | None = None) -> Value:
    made = f.new_sequence(f.box_here(kind, option=option))
    if items is not None:
        f.invoke(prelude.extend, [made, items])
    return made


@lowers(list)
def _list(f: Calls, items: Value | None = None) -> Value:
    return _sequence(f, items, list)


@lowers(tuple)
def _tuple(f: Calls, items: Value | None = None) -> Value:
    return f.pack(f.unpack(items)) if items and isinstance(items.type, Record) else _sequence(f, items, tuple)


@lowers(deque)
def _deque(f: Calls, items: Value | None = None, maxlen: Value = NOTHING) -> Value:
    if maxlen.type is not NONE and not (isinstance(maxlen.known, int) and maxlen.known >= 0):
        raise Unsupported("the maxlen of a deque must be a constant", "make the deque in __init__")
    return _sequence(f, items, deque, maxlen.known)


@lowers(np.zeros, np.empty)
def _zeros(f: Calls, shape: Value, dtype: Value = NOTHING) -> Value:
    kind = np.dtype(float if dtype.type is NONE else f.static(dtype, "the dtype"))
    if kind not in ITEM_TYPES:
        raise Unsupported(f"an array of {kind} cannot be compiled", "use float64, int64 or bool")
    extents = f.unpack(shape) if isinstance(shape.type, Record) else [shape]
    return f.new_array(f.box_here(np.ndarray, kind, len(extents)), [f.as_index(extent) for extent in extents])
