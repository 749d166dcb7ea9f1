"""Arithmetic, comparison and truth, with Python's meaning or Python's error."""

import ast
import dataclasses
import operator
from collections import deque
from types import FunctionType
from typing import Any

import numpy as np

from .. import context, prelude
from ..inference import MISSING
from ..types import (
    BOOL,
    FLOAT,
    INT,
    LENGTH,
    MIXED,
    NONE,
    STR,
    WORD,
    Box,
    Facet,
    Maybe,
    Member,
    Record,
    Ref,
    Shape,
    Static,
    Type,
    Unsupported,
    Value,
    View,
    is_array,
    is_integer,
    is_keyed,
    is_number,
    is_sequence,
)
from .storage import Storage

ARITHMETIC: dict[type, str] = {
    ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Div: "truediv", ast.FloorDiv: "floordiv",
    ast.Mod: "mod", ast.Pow: "pow", ast.BitAnd: "and", ast.BitOr: "or", ast.BitXor: "xor",
    ast.LShift: "lshift", ast.RShift: "rshift", ast.MatMult: "matmul",
}  # fmt: skip
COMPARISONS: dict[type, str] = {ast.Eq: "eq", ast.NotEq: "ne", ast.Lt: "lt", ast.LtE: "le", ast.Gt: "gt", ast.GtE: "ge"}
UNARY: dict[type, str] = {ast.USub: "neg", ast.UAdd: "pos", ast.Invert: "invert", ast.Not: "not"}
MIRRORED = {"eq": "eq", "ne": "ne", "lt": "gt", "le": "ge", "gt": "lt", "ge": "le"}
TOO_BIG = "an integer outgrew 64 bits; use a float, or engine='python'"


def python_operator(name: str) -> Any:
    return getattr(operator, f"__{name}__")


def _alike(a: Type, b: Type) -> bool:
    """Whether these are two lists, two deques or two tuples of any length."""
    return isinstance(a, Box) and isinstance(b, Box) and a.kind is b.kind and a.kind in (list, deque, tuple)


class Operators(Storage):
    def defines(self, value: Value, name: str) -> bool:
        """Whether every class that the object may have defines this special method."""
        return isinstance(value.type, Ref) and all(
            self.unit.assume(shape.cls, name) not in (MISSING, object.__dict__.get(name)) for shape in value.type.shapes
        )

    def overrides(self, cls: type, name: str) -> bool:
        """Whether the user's enum or named tuple has this special method of its own."""
        return isinstance(self.unit.assume(cls, name), FunctionType)

    def binary(self, name: str, a: Value, b: Value) -> Value:
        a, b = self.present(a), self.present(b)
        if is_number(a.type) and is_number(b.type) and name != "matmul":
            return self._arithmetic(name, a, b)
        if self.defines(a, f"__{name}__"):
            return self.method(a, f"__{name}__", [b])
        if self.defines(b, f"__r{name}__"):
            return self.method(b, f"__r{name}__", [a])
        if name == "matmul" and (is_array(a.type) or is_array(b.type)):
            return self.invoke(prelude.arrays.dot, [a, b])
        if not (is_array(a.type) or is_array(b.type)):
            a, b = self._as_tuples(a, b)
            if name == "add" and isinstance(a.type, Record) and isinstance(b.type, Record):
                return self.pack(self.unpack(a) + self.unpack(b))
            if name == "add" and _alike(a.type, b.type):
                return self.invoke(prelude.concatenate, [a, b])
            if name == "mul" and is_sequence(a.type) and is_number(b.type) and a.type.kind is not np.ndarray:  # type: ignore[attr-defined]
                return self.invoke(prelude.repeat, [a, b])
            raise Unsupported(
                f"'{name}' of {a.type} and {b.type} cannot be compiled", "write it as a loop over numbers"
            )
        return self.invoke(prelude.elementwise, [self.array_operator(name, a, b), a, b])

    def item_type(self, value: Value) -> Type:
        """That of an array's elements, or of anything else itself."""
        kind = self.inside(value).type
        box = kind.box if isinstance(kind, View) else kind
        return box.item if isinstance(box, Box) and box.ndim else kind

    def array_operator(self, name: str, a: Value, b: Value) -> Value:
        whole_power = name == "pow" and is_integer(self.item_type(a)) and is_integer(self.item_type(b))
        return self.constant(prelude.integer_power if whole_power else python_operator(name))

    def _as_tuples(self, a: Value, b: Value) -> tuple[Value, Value]:
        """A tuple of fixed length that meets one of any length is held like it."""
        kinds = {kind.kind if isinstance(kind, Box) else type(kind) for kind in (a.type, b.type)}
        if kinds != {tuple, Record}:
            return a, b
        kind = self.types.join(a.type, b.type)
        return self.coerce(a, kind), self.coerce(b, kind)

    def _arithmetic(self, name: str, a: Value, b: Value) -> Value:
        if a.type is BOOL and b.type is BOOL:
            if name in ("and", "or", "xor"):
                return Value(BOOL, (self.op(f"{name} i1 {a.ir}, {b.ir}"),), from_array=a.from_array or b.from_array)
            if a.from_array or b.from_array:
                raise Unsupported("arithmetic on two of numpy's bools is logic", "convert them with int()")
        if WORD in (a.type, b.type) and FLOAT not in (a.type, b.type) and name != "truediv":
            verb = {"lshift": "shl", "rshift": "lshr", "floordiv": "udiv", "mod": "urem"}.get(name, name)
            return Value(WORD, (self.op(f"{verb} i64 {self.as_index(a)}, {self.as_index(b)}"),))
        whole = is_integer(a.type) and is_integer(b.type)
        if name in ("and", "or", "xor", "lshift", "rshift") or (whole and name not in ("truediv", "pow")):
            return self._integer(
                name, Value(INT, (self.as_index(a),), a.known), Value(INT, (self.as_index(b),), b.known)
            )
        if whole and name == "pow" and b.known is not None and b.known >= 0:
            return self.invoke(prelude.integer_power, [a, b])
        kind = FLOAT if name == "truediv" or FLOAT in (a.type, b.type) else MIXED
        x, y = self.as_double(a), self.as_double(b)
        if name in ("floordiv", "mod", "pow"):
            helper = {"floordiv": prelude.float_floordiv, "mod": prelude.float_mod, "pow": prelude.power}[name]
            helper = prelude.exact_power if whole and name == "pow" else helper
            return Value(kind, self.invoke(helper, [Value(FLOAT, (x,)), Value(FLOAT, (y,))]).parts)
        if name == "truediv" and not b.known and not self.trusted:
            self.check(self.op(f"fcmp oeq double {y}, 0.0"), ZeroDivisionError, "division by zero")
        return Value(kind, (self.op(f"f{name.removeprefix('true')} double {x}, {y}"),))

    def _integer(self, name: str, a: Value, b: Value) -> Value:
        x, y = a.ir, b.ir
        if name in ("add", "sub", "mul"):
            if self.trusted:
                return Value(INT, (self.op(f"{name} nsw i64 {x}, {y}"),))
            pair = self.external("{i64, i1}", f"llvm.s{name}.with.overflow.i64", ("i64", x), ("i64", y))
            self.check(self.op(f"extractvalue {{i64, i1}} {pair}, 1"), OverflowError, TOO_BIG)
            return Value(INT, (self.op(f"extractvalue {{i64, i1}} {pair}, 0"),))
        if name in ("floordiv", "mod"):
            self.check(self.op(f"icmp eq i64 {y}, 0"), ZeroDivisionError, "integer division or modulo by zero")
            lowest = self.op(f"and i1 {self.op(f'icmp eq i64 {x}, {-(2**63)}')}, {self.op(f'icmp eq i64 {y}, -1')}")
            self.check(lowest, OverflowError, TOO_BIG)
            rest = self.op(f"srem i64 {x}, {y}")
            signs_differ = self.op(f"icmp slt i64 {self.op(f'xor i64 {rest}, {y}')}, 0")
            adjust = self.op(f"and i1 {signs_differ}, {self.op(f'icmp ne i64 {rest}, 0')}")
            plain, step = (rest, y) if name == "mod" else (self.op(f"sdiv i64 {x}, {y}"), "-1")
            return Value(INT, (self.op(f"add i64 {plain}, {self.op(f'select i1 {adjust}, i64 {step}, i64 0')}"),))
        if name in ("lshift", "rshift"):
            self.check(self.op(f"icmp slt i64 {y}, 0"), ValueError, "negative shift count")
            count = self.external("i64", "llvm.smin.i64", ("i64", y), ("i64", "63"))
            shifted = self.op(f"{'shl' if name == 'lshift' else 'ashr'} i64 {x}, {count}")
            if name == "lshift" and not self.trusted:
                self.check(
                    self.op(f"icmp ne i64 {self.op(f'ashr i64 {shifted}, {count}')}, {x}"), OverflowError, TOO_BIG
                )
            return Value(INT, (shifted,))
        return Value(INT, (self.op(f"{name} i64 {x}, {y}"),))

    def unary(self, op: ast.unaryop, value: Value) -> Value:
        if isinstance(op, ast.Not):
            return self.negate(self.truth(value))
        value = self.present(value)
        name = UNARY[type(op)]
        if isinstance(value.type, Ref):
            return self.method(value, f"__{name}__")
        if is_array(value.type):
            logic = name == "invert" and self.item_type(value) is BOOL
            return self.invoke(prelude.arrays.each, [self.constant(python_operator("not" if logic else name)), value])
        if value.type is BOOL or not is_number(value.type):
            raise Unsupported(f"'{name}' of {value.type} cannot be compiled", "use `not`, or convert it with int()")
        if value.known is not None:
            return self.constant(python_operator(name)(value.known))
        if name == "neg" and value.type in (FLOAT, MIXED):
            return Value(value.type, (self.op(f"fneg double {value.ir}"),))
        if name == "pos":
            return value
        return self.binary("sub", self.constant(0 if name == "neg" else -1), value)

    def negate(self, flag: Value) -> Value:
        if flag.known is not None:
            return self.constant(not flag.known)
        return Value(BOOL, (self.op(f"xor i1 {flag.ir}, true"),))

    def truth(self, value: Value) -> Value:
        kind = value.type
        if kind is BOOL:
            return value
        if isinstance(kind, Member) and self.overrides(kind.cls, "__bool__"):
            return self.truth(self.method(value, "__bool__"))
        if value.known is not None or kind is NONE:
            return self.constant(bool(value.known))
        if is_number(kind):
            return self.compare("ne", value, self.constant(0))
        if kind is STR:
            return self.compare("ne", value, self.constant(""))
        if isinstance(kind, Maybe):
            return self.choose(
                self.is_none(value), lambda: self.constant(False), lambda: self.truth(self.inside(value))
            )
        if is_keyed(kind) or isinstance(kind, Facet):
            return self.truth(self.invoke(len, [value]))
        if is_sequence(kind):
            return Value(BOOL, (self.op(f"icmp ne i64 {self.header(value, LENGTH)}, 0"),))
        if isinstance(kind, Record):
            return self.constant(bool(kind.items))
        if isinstance(kind, Ref):
            return self.dispatch(value, self._object_truth)
        if isinstance(kind, Static):
            return self.constant(bool(kind.item))
        if isinstance(kind, Member):
            return self.constant(True)
        raise Unsupported(f"the truth of {kind} is ambiguous", "use .any() or .all()")

    def _object_truth(self, value: Value, shape: Shape) -> Value:
        for name in ("__bool__", "__len__"):
            if self.defines(value, name):
                return self.truth(self.method(value, name))
        return self.constant(True)

    def identical(self, a: Value, b: Value) -> Value:
        if a.type is NONE or b.type is NONE:
            return self.is_none(b if a.type is NONE else a)
        if a.type.parts == ("ptr",) and b.type.parts == ("ptr",):
            return Value(BOOL, (self.op(f"icmp eq ptr {a.ir}, {b.ir}"),))
        x, y = self.inside(a).type, self.inside(b).type
        if all(k is BOOL or isinstance(k, Member | Static) for k in (x, y)):
            return self.compare("eq", a, b) if x == y else self.constant(False)
        raise Unsupported(f"`is` between {a.type} and {b.type} cannot be compiled", "use ==")

    def compare(self, name: str, a: Value, b: Value) -> Value:
        equality = name in ("eq", "ne")
        if a.known is not None and b.known is not None and (equality or is_number(a.type) == is_number(b.type)):
            return self.constant(bool(python_operator(name)(a.known, b.known)))
        if equality and (a.type is NONE or b.type is NONE):
            same = self.identical(a, b)
            return same if name == "eq" else self.negate(same)
        if equality and isinstance(b.type, Maybe) and not isinstance(a.type, Maybe):
            a, b = b, a
        if equality and isinstance(a.type, Maybe):
            return self.choose(
                self.is_none(a),
                lambda: self.compare(name, Value(NONE), b),
                lambda: self.compare(name, self.inside(a), b),
            )
        a, b = self.present(a), self.present(b)
        if is_number(a.type) and is_number(b.type):
            return self._compare_numbers(name, a, b)
        if is_array(a.type) or is_array(b.type):
            return self.invoke(prelude.elementwise, [self.constant(python_operator(name)), a, b])
        if isinstance(a.type, Member | Record) and self.overrides(a.type.cls, f"__{name}__"):
            if (function := getattr(a.type.cls, f"__{name}__")).__module__ == "functools":
                return self._derived_order(name, function.__code__.co_name[-2:], a, b)
            return self.method(a, f"__{name}__", [b])
        a, b = self._as_tuples(a, b)
        if equality and _alike(a.type, b.type):
            same = self.invoke(prelude.same_items, [a, b])
            return same if name == "eq" else self.negate(same)
        if isinstance(a.type, Record) and isinstance(b.type, Record):
            return self._compare_items(name, self.unpack(a), self.unpack(b))
        if isinstance(a.type, Ref):
            return self.dispatch(a, lambda one, shape: self._compare_object(name, one, shape, b))
        if isinstance(b.type, Ref):
            return self.compare(MIRRORED[name], b, a)
        if equality and a.type == b.type and (a.type is STR or isinstance(a.type, Member)):
            return Value(BOOL, (self.op(f"icmp {name} i64 {a.ir}, {b.ir}"),))
        if a.type is STR and b.type is STR:
            ranks = self.read_context(context.RANKS, "ptr")
            return self._compare_numbers(name, *(self.load(self.word(ranks, x.ir), 0, INT, "ranks") for x in (a, b)))
        if {a.type, b.type} == {STR, INT}:
            raise Unsupported("an int is compared with a str", "an event is the number that self.event() gave")
        if equality and isinstance(a.type, Static) and isinstance(b.type, Static):
            return self.constant(python_operator(name)(a.type.item, b.type.item))
        raise Unsupported(f"a comparison of {a.type} with {b.type} cannot be compiled", "compare numbers")

    def _compare_numbers(self, name: str, a: Value, b: Value) -> Value:
        if {a.type, b.type} & {FLOAT, MIXED}:
            test = f"fcmp {'une' if name == 'ne' else 'o' + name} double {self.as_double(a)}, {self.as_double(b)}"
        else:
            sign = "" if name in ("eq", "ne") else "u" if WORD in (a.type, b.type) else "s"
            test = f"icmp {sign}{name} i64 {self.as_index(a)}, {self.as_index(b)}"
        return Value(BOOL, (self.op(test),), from_array=a.from_array or b.from_array)

    def same_item(self, a: Value, b: Value) -> Value:
        """Equality as containers test it: an object equals itself, whatever it holds."""
        if all(isinstance(self.inside(side).type, Ref | Box) for side in (a, b)):
            return self.invoke(prelude.same_object, [a, b])  # a call, since objects may hold their own kind
        return self.truth(self.compare("eq", a, b))

    def _compare_items(self, name: str, left: list[Value], right: list[Value]) -> Value:
        if not left or not right:
            return self.constant(python_operator(name)(len(left), len(right)))
        a, b = left[0], right[0]
        return self.choose(
            self.same_item(a, b),
            lambda: self._compare_items(name, left[1:], right[1:]),
            lambda: self.constant(name == "ne") if name in ("eq", "ne") else self.truth(self.compare(name, a, b)),
        )

    def compared_fields(self, cls: type, name: str) -> list[str] | None:
        """What this comparison or hash looks at, if it is one that @dataclass wrote."""
        owner = next(base for base in cls.__mro__ if name in vars(base))
        if not dataclasses.is_dataclass(owner) or self.unit.assume(cls, name).__code__.co_filename != "<string>":
            return None
        own = name == "__hash__"
        return [f.name for f in dataclasses.fields(owner) if (f.hash if own and f.hash is not None else f.compare)]

    def _derived_order(self, name: str, root: str, a: Value, b: Value) -> Value:
        """As @total_ordering derives it from the comparison `root`."""
        given = self.truth(self.compare(root, a, b))
        given, strict = (given, root[1] == "t") if name[0] == root[0] else (self.negate(given), root[1] != "t")
        if strict == (name[1] == "t"):
            return given
        if strict:
            return self.choose(given, lambda: given, lambda: self.truth(self.compare("eq", a, b)))
        return self.choose(given, lambda: self.truth(self.compare("ne", a, b)), lambda: given)

    def _compare_object(self, name: str, a: Value, shape: Shape, b: Value) -> Value:
        if name == "ne" and not self.defines(a, "__ne__"):
            return self.negate(self.truth(self._compare_object("eq", a, shape, b)))
        if self.defines(a, f"__{name}__"):
            function, names = self.unit.assume(shape.cls, f"__{name}__"), self.compared_fields(shape.cls, f"__{name}__")
            if function.__module__ == "functools":
                return self._derived_order(name, function.__code__.co_name[-2:], a, b)
            if names is None:
                return self.method(a, f"__{name}__", [b])
            if a.type == b.type:
                left, right = ([self.attribute(side, n) for n in names] for side in (a, b))
                return self._compare_items(name, left, right)
            if name == "eq" and isinstance(b.type, Ref):
                return self.dispatch(
                    b, lambda one, other: self.compare(name, a, one) if other is shape else self.constant(False)
                )
        elif self.defines(b, f"__{MIRRORED[name]}__"):
            return self.method(b, f"__{MIRRORED[name]}__", [a])
        elif name == "eq":
            return self.identical(a, b) if isinstance(b.type, Ref) else self.constant(False)
        else:
            self.fail(TypeError, f"{a.type} and {b.type} have no order")
        raise Unsupported(f"a comparison of {a.type} with {b.type} cannot be compiled", "compare their attributes")
