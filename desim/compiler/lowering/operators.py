"""Arithmetic, comparison and truth, with Python's meaning or Python's error."""

import ast
import operator
from collections import defaultdict, deque
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .. import context, prelude
from ..source import is_ours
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
    is_sorted,
    may_be_dual,
)
from .protocols import MIRRORED, Protocols

ARITHMETIC: dict[type, str] = {
    ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Div: "truediv", ast.FloorDiv: "floordiv",
    ast.Mod: "mod", ast.Pow: "pow", ast.BitAnd: "and", ast.BitOr: "or", ast.BitXor: "xor",
    ast.LShift: "lshift", ast.RShift: "rshift", ast.MatMult: "matmul",
}  # fmt: skip
COMPARISONS: dict[type, str] = {ast.Eq: "eq", ast.NotEq: "ne", ast.Lt: "lt", ast.LtE: "le", ast.Gt: "gt", ast.GtE: "ge"}
UNARY: dict[type, str] = {ast.USub: "neg", ast.UAdd: "pos", ast.Invert: "invert", ast.Not: "not"}
EXACT = 2**53  # every int up to here is a float too
TOO_BIG = "an integer outgrew 64 bits; use a float, or engine='python'"


def python_operator(name: str) -> Any:
    return getattr(operator, f"__{name}__")


def _alike(a: Type, b: Type) -> bool:
    """Whether these are two lists, two deques or two tuples of any length."""
    return isinstance(a, Box) and isinstance(b, Box) and a.kind is b.kind and a.kind in (list, deque, tuple)


class Operators(Protocols):
    def binary(self, name: str, a: Value, b: Value) -> Value:
        self._expect_no_objects(a)
        if not (self.may_define(self.inside(a), f"__{name}__") or self.may_define(self.inside(b), f"__r{name}__")):
            return self._built_in(name, a, b)
        if is_array(self.inside(a).type):
            raise Unsupported(f"'{name}' of an array and {b.type} cannot be compiled", "write it as a loop")
        return self._by_presence(a, b, lambda x, y: self.operate(name, x, y, partial(self._built_in, name)))

    def _by_presence(self, a: Value, b: Value, action: Callable[[Value, Value], Value]) -> Value:
        """Lower the action with each operand as None and as a value, since a special method may take either."""

        def either(value: Value, then: Callable[[Value], Value]) -> Value:
            return self.choose(self.is_none(value), lambda: then(Value(NONE)), lambda: then(self.inside(value)))

        return either(a, lambda left: either(b, partial(action, left)))

    def _built_in(self, name: str, a: Value, b: Value) -> Value:
        a, b = self.present(a), self.present(b)
        if is_number(a.type) and is_number(b.type) and name != "matmul":
            return self._arithmetic(name, a, b)
        if isinstance(a.type, Ref) or isinstance(b.type, Ref):
            if any(is_array(x.type) or (name == "mul" and isinstance(x.type, Box | Record)) for x in (a, b)):
                raise Unsupported(f"'{name}' of {a.type} and {b.type} cannot be compiled", "write it as a loop")
            self.fail(TypeError, f"unsupported operand types for '{name}': {a.type} and {b.type}")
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
        if name == "truediv" and self.types.is_exact:
            return self.constant(prelude.numbers.quotient)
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
            if (a.from_array or b.from_array) and self.types.is_exact and name in ("add", "mul"):
                return self._arithmetic("or" if name == "add" else "and", a, b)
            if a.from_array or b.from_array:
                raise Unsupported("arithmetic on two of numpy's bools is logic", "convert them with int()")
        if WORD in (a.type, b.type) and FLOAT not in (a.type, b.type) and name != "truediv":
            verb = {"lshift": "shl", "rshift": "lshr", "floordiv": "udiv", "mod": "urem"}.get(name, name)
            return Value(WORD, (self.op(f"{verb} i64 {self.as_index(a)}, {self.as_index(b)}"),))
        if name == "pow" and a.type is FLOAT and a.known == 2 and isinstance(b.known, int) and abs(b.known) < 1000:
            return self.constant(a.known**b.known)
        whole = is_integer(a.type) and is_integer(b.type)
        if name in ("and", "or", "xor", "lshift", "rshift") or (whole and name not in ("truediv", "pow")):
            return self._integer(
                name, Value(INT, (self.as_index(a),), a.known), Value(INT, (self.as_index(b),), b.known)
            )
        if whole and name == "pow" and b.known is not None and b.known >= 0:
            return self.invoke(prelude.integer_power, [a, b])
        if whole and name == "pow" and self.types.is_exact:
            return self.invoke(prelude.numbers.whole_power, [a, b])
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
        if isinstance(value.type, Ref) or self.may_define(value, f"__{name}__"):
            return self.special(value, f"__{name}__")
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

    def _expect_no_objects(self, value: Value) -> None:
        """An array of objects is held like a list, but NumPy's operators go over its items."""
        kind = self.inside(value).type
        if isinstance(kind, Box) and kind.kind is np.ndarray and not kind.ndim:
            raise Unsupported("an operator on an array of objects cannot be compiled", "write it as a loop")

    def truth(self, value: Value) -> Value:
        self._expect_no_objects(value)
        kind = value.type
        if kind is BOOL:
            return value
        if self.may_define(value, "__bool__", "__len__"):
            return self.by_class(value, self._own_truth)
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
        if is_sequence(kind) or is_sorted(kind):
            return Value(BOOL, (self.op(f"icmp ne i64 {self.header(value, LENGTH)}, 0"),))
        if isinstance(kind, Record):
            return self.constant(bool(kind.items))
        if isinstance(kind, Static):
            return self.constant(bool(kind.item))
        if isinstance(kind, Ref) or (isinstance(kind, Member) and all(kind.cls)):
            return self.constant(True)
        raise Unsupported(f"the truth of {kind} is ambiguous", "use .any() or .all()")

    def _own_truth(self, value: Value) -> Value:
        if self.may_define(value, "__bool__"):
            return self.expect(self.special(value, "__bool__"), lambda kind: kind is BOOL, "__bool__")
        return self.truth(self.own_length(value)) if self.may_define(value, "__len__") else self.constant(True)

    def own_length(self, value: Value) -> Value:
        answer = self.expect(self.special(value, "__len__"), lambda kind: is_integer(kind) or kind is MIXED, "__len__")
        length = self.as_index(answer)
        self.check(self.op(f"icmp slt i64 {length}, 0"), ValueError, "__len__() should return >= 0")
        return Value(INT, (length,))

    def ask_identity(self, a: Value, b: Value) -> Value:
        """`is`. Between Duals in the user's code it is a comparison, since min() returns the lesser object itself."""
        if not is_ours(self.function.__code__) and all(may_be_dual(self.inside(x).type) for x in (a, b)):
            self.invoke(prelude.compare_identities, [a, b])
        return self.identical(a, b)

    def identical(self, a: Value, b: Value) -> Value:
        if a.type is NONE or b.type is NONE:
            return self.is_none(b if a.type is NONE else a)
        if any(isinstance(x.type, Facet) for x in (a, b)):
            raise Unsupported("`is` on the view of a dict cannot be compiled", "use ==")
        if a.type.parts == ("ptr",) and b.type.parts == ("ptr",):
            return Value(BOOL, (self.op(f"icmp eq ptr {a.ir}, {b.ir}"),))
        x, y = self.inside(a).type, self.inside(b).type
        if all(k is BOOL or isinstance(k, Member | Static) for k in (x, y)):
            return self._by_presence(a, b, self._same_constant)
        raise Unsupported(f"`is` between {a.type} and {b.type} cannot be compiled", "use ==")

    def _same_constant(self, a: Value, b: Value) -> Value:
        if a.type != b.type or not a.parts:
            return self.constant(a.type == b.type)
        if a.known is not None and b.known is not None:
            return self.constant(a.known is b.known)
        return Value(BOOL, (self.op(f"icmp eq {a.type.parts[0]} {a.ir}, {b.ir}"),))

    def compare(self, name: str, a: Value, b: Value) -> Value:
        for side in (a, b):
            self._expect_no_objects(side)
        hooks = [f"__{one}__" for one in (name, MIRRORED[name], *["eq"] * (name == "ne"))]
        if not any(self.may_define(self.inside(side), *hooks) for side in (a, b)):
            return self._compare_values(name, a, b)
        if any(is_array(self.inside(side).type) for side in (a, b)):
            if any(may_be_dual(self.inside(side).type) for side in (a, b)):
                return self._compare_values(name, a, b)
            raise Unsupported(f"a comparison of {a.type} with {b.type} cannot be compiled", "write it as a loop")
        return self._by_presence(a, b, lambda x, y: self.rich_compare(name, x, y, partial(self._compare_values, name)))

    def _compare_values(self, name: str, a: Value, b: Value) -> Value:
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
                lambda: self._compare_values(name, Value(NONE), b),
                lambda: self._compare_values(name, self.inside(a), b),
            )
        a, b = self.present(a), self.present(b)
        if is_number(a.type) and is_number(b.type):
            return self._compare_numbers(name, a, b)
        if is_array(a.type) or is_array(b.type):
            return self.invoke(prelude.elementwise, [self.constant(python_operator(name)), a, b])
        if isinstance(a.type, Ref) or isinstance(b.type, Ref):
            if not equality:
                self.fail(TypeError, f"{a.type} and {b.type} have no order")
            both = isinstance(a.type, Ref) and isinstance(b.type, Ref)
            same = self.identical(a, b) if both else self.constant(False)
            return same if name == "eq" else self.negate(same)
        a, b = self._as_tuples(a, b)
        if equality and _alike(a.type, b.type):
            same = self.invoke(prelude.same_items, [a, b])
            return same if name == "eq" else self.negate(same)
        if equality and all(isinstance(x.type, Box) and x.type.kind in (dict, defaultdict) for x in (a, b)):
            same = self.invoke(prelude.keyed.same_entries, [a, b])
            return same if name == "eq" else self.negate(same)
        if isinstance(a.type, Record) and isinstance(b.type, Record):
            return self.compare_items(name, self.unpack(a), self.unpack(b))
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
        if self._may_round(a, b) or self._may_round(b, a):
            whole, real, name = (a, b, name) if a.type is INT else (b, a, MIRRORED[name])
            exact = self.invoke(prelude.exact_pair, [whole, real])
            return replace(self._compare_numbers(name, *self.unpack(exact)), from_array=a.from_array or b.from_array)
        if {a.type, b.type} & {FLOAT, MIXED}:
            test = f"fcmp {'une' if name == 'ne' else 'o' + name} double {self.as_double(a)}, {self.as_double(b)}"
        else:
            sign = "" if name in ("eq", "ne") else "u" if WORD in (a.type, b.type) else "s"
            test = f"icmp {sign}{name} i64 {self.as_index(a)}, {self.as_index(b)}"
        return Value(BOOL, (self.op(test),), from_array=a.from_array or b.from_array)

    def _may_round(self, whole: Value, real: Value) -> bool:
        """Whether comparing the int as a float could give another answer. desim's own counts are never that large."""
        small = any(x.known is not None and abs(x.known) < EXACT for x in (whole, real))
        ours = is_ours(self.function.__code__)
        return whole.type is INT and real.type in (FLOAT, MIXED) and not (small or ours or whole.from_array)

    def same_item(self, a: Value, b: Value) -> Value:
        """Equality as containers test it: an object equals itself, whatever it holds."""
        kinds = [self.inside(side).type for side in (a, b)]
        own_members = all(isinstance(kind, Member) for kind in kinds) and self.may_define(self.inside(a), "__eq__")
        if own_members or all(isinstance(kind, Ref | Box) for kind in kinds):
            return self.invoke(prelude.same_object, [a, b])  # a call, since objects may hold their own kind
        return self.truth(self.compare("eq", a, b))

    def compare_items(self, name: str, left: list[Value], right: list[Value]) -> Value:
        if not left or not right:
            return self.constant(python_operator(name)(len(left), len(right)))
        a, b = left[0], right[0]
        return self.choose(
            self.same_item(a, b),
            lambda: self.compare_items(name, left[1:], right[1:]),
            lambda: self.constant(name == "ne") if name in ("eq", "ne") else self.truth(self.compare(name, a, b)),
        )
