"""Python's and numpy's functions that are lowered by hand."""

import ast
import dataclasses
import itertools
import operator
from collections import deque
from collections.abc import Callable
from functools import partial, reduce
from types import FunctionType
from typing import Any

import numpy as np

from .. import prelude
from ..classes import MISSING, is_descriptor, is_slot
from ..inference import ITEM_TYPES
from ..source import is_ours
from ..standins import Count
from ..types import (
    BOOL,
    FLOAT,
    INT,
    MIXED,
    NONE,
    OBJECT,
    WORD,
    Box,
    Held,
    Maybe,
    Member,
    Record,
    Ref,
    Scalar,
    Shape,
    Static,
    Type,
    Unsupported,
    Value,
    is_integer,
    is_number,
    may_be_dual,
    types_in,
)
from .builder import NOTHING
from .calls import SPECIAL, Calls, Handler
from .operators import UNARY, python_operator

ZERO, ONE = Value(INT, ("0",), 0), Value(INT, ("1",), 1)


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
    if not is_ours(f.function.__code__) and not f.types.is_exact:
        _expect_known_class(x, classes, answers)
    if len(answers) == 1:
        return f.constant(answers.pop())
    if not isinstance(x.type, Ref):
        raise Unsupported("this is sometimes an int and sometimes a float", "make it always one of them")

    def answer(shape: Shape) -> bool:
        return issubclass(f.classes_of(Ref((shape,)))[0], classes)

    return f.dispatch_groups(x, answer, lambda _, shape: f.constant(answer(shape)))


def _constant_name(name: Value, function: str) -> str:
    if not isinstance(name.known, str):
        raise Unsupported(f"{function}() with a name that is not a constant cannot be compiled", "use a dict")
    return name.known


@lowers(getattr)
def _getattr(f: Calls, target: Value, name: Value, default: Value | None = None, /) -> Value:
    read = partial(f.attribute, target, _constant_name(name, "getattr"))
    return read() if default is None else f.choose(_hasattr(f, target, name), read, lambda: default)


@lowers(setattr)
def _setattr(f: Calls, target: Value, name: Value, value: Value, /) -> Value:
    return f.set_attribute(target, _constant_name(name, "setattr"), value)


@lowers(hasattr)
def _hasattr(f: Calls, target: Value, given: Value, /) -> Value:
    name = _constant_name(given, "hasattr")

    def of_object(one: Value, shape: Shape) -> Value:
        found = f.class_entry(shape.cls, name)
        is_computed = is_descriptor(found) and not is_slot(found) and type(found) is not FunctionType
        if is_computed or f.may_define(one, "__getattr__") or hasattr(shape.cls, "desim_cells"):
            raise Unsupported(f"whether {one.type} has '{name}' cannot be compiled", "give it a default in the class")
        if found is not MISSING and not is_slot(found):
            return f.constant(True)
        field = f.types.field(shape, name)
        if one.ir == f.this:
            f.early.add("." + name)
        return f.load(one.ir, field.offset - 1, BOOL, field) if field.late else f.constant(True)

    def of_value(one: Value) -> Value:
        if isinstance(one.type, Ref):
            return f.dispatch(one, of_object)
        if one.type is MIXED or isinstance(one.type, Static | Held | Member):
            raise Unsupported(f"hasattr() of {one.type} cannot be compiled", "use isinstance()")
        return f.constant(hasattr(f.classes_of(one.type)[0], name))

    return f.split(target, of_value)


@lowers(type)
def _type(f: Calls, x: Value) -> Value:
    is_vague = (is_number(x.type) and not f.types.is_exact) or may_be_dual(x.type)
    if isinstance(x.type, Maybe):
        return f.split(x, partial(_type, f))
    if is_vague:
        raise Unsupported(f"type() of {x.type} cannot be compiled", "use isinstance()")
    return f.by_class(x, lambda one: f.constant(f.classes_of(one.type)[0]))


@lowers(dataclasses.asdict)
def _asdict(f: Calls, item: Value) -> Value:
    def of_one(one: Value, shape: Shape) -> Value:
        names = [field.name for field in dataclasses.fields(shape.cls)]
        values = [f.attribute(one, name) for name in names]
        if any(isinstance(part, Ref | Box) or part is OBJECT for value in values for part in types_in(value.type)):
            raise Unsupported("asdict() would copy what this object holds", "write out the dict")
        return f.as_dict(names, values)

    return f.dispatch(f.present(item), of_one)


@lowers(operator.index)
def _index(f: Calls, x: Value) -> Value:
    return Value(INT, (f.as_index(x),))


@lowers(next)
def _next(f: Calls, iterator: Value) -> Value:
    iterator = f.present(iterator)
    if not isinstance(iterator.type, Ref) or not f.may_define(iterator, "__next__"):
        raise Unsupported(f"next() of {iterator.type} cannot be compiled", "keep a list and a position in it")
    return f.special(iterator, "__next__")


@lowers(itertools.count)
def _count(f: Calls, start: Value = ZERO, step: Value = ONE) -> Value:
    if start.type is not INT or step.type is not INT:
        raise Unsupported("a count of anything but ints cannot be compiled")
    return f.construct(Count, [start, step], {})


@lowers(partial)
def _partial(f: Calls, function: Value, /, *args: Value, **keywords: Value) -> Value:
    return f.split(function, lambda one: f.pack([one, f.pack(args), f.invoke(dict, [], keywords)], partial))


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
