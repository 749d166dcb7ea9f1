"""Operations on values whose class is known only during the run, and those that are left to the interpreter.

Each operation of the layers below passes through here. A Union is split into its members, and a NumPy scalar is taken
for its number. What involves an object that the interpreter holds goes there; so does what is found not to compile, if
it safely can.
"""

import ast
import bisect
import heapq
import operator
import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from types import FunctionType
from typing import Any

import numpy as np

from .. import context, intrinsics, libraries, prelude, primitives
from ..classes import is_standard_file
from ..sorted_lists import GETTERS
from ..source import in_prelude, is_ours
from ..standins import callable_parts
from ..types import (
    BOOL,
    FLOAT,
    INT,
    LOGGER,
    NONE,
    NUMPY_CLASSES,
    OBJECT,
    STR,
    TEXT,
    Held,
    Maybe,
    Member,
    Numpy,
    Record,
    Ref,
    Scalar,
    Shape,
    Static,
    Type,
    Union,
    Unsupported,
    Value,
    is_array,
    is_keyed,
    is_number,
    members_of,
    settled,
    types_in,
)
from .builder import MISHAPS
from .calls import SPECIAL, Keywords
from .hosting import Hosting, call_text, obstacle_to, samples_of
from .operators import UNARY, python_operator
from .unit import Unit, Variant

Action = Callable[..., Value]
SYMBOLS = {
    "add": "+", "sub": "-", "mul": "*", "truediv": "/", "floordiv": "//", "mod": "%", "pow": "**", "and": "&",
    "or": "|", "xor": "^", "lshift": "<<", "rshift": ">>", "matmul": "@", "eq": "==", "ne": "!=", "lt": "<",
    "le": "<=", "gt": ">", "ge": ">=", "neg": "-", "pos": "+", "invert": "~",
}  # fmt: skip
# These take any value as it is.
WHOLE = (
    primitives.put, primitives.set_part, primitives.same, primitives.as_key, primitives.hashed, primitives.key_of,
    primitives.as_numpy, primitives.called_back, intrinsics.select, setattr, getattr, hasattr, partial, hash,
)  # fmt: skip
SEE_NUMPY = (isinstance, type, intrinsics.unheld)
KEEP_NUMPY = (abs, pow, divmod, *(python_operator(name) for name in SYMBOLS))
CHOOSERS = (min, max, sum)


def _is_varied(value: Value) -> bool:
    return isinstance(value.type.inner if isinstance(value.type, Maybe) else value.type, Union | Numpy)


def _is_held(value: Value) -> bool:
    return isinstance(members_of(value.type)[0], Held)


def _is_text(value: Value) -> bool:
    return value.type in (STR, TEXT)


def _is_simple(kind: Type) -> bool:
    """Whether a sample shows what Python does with every value of the type."""
    return kind is TEXT or (isinstance(kind, Scalar) and samples_of(kind) is not None)


def _without_size(name: str, cls: type, args: Sequence[Value], keywords: Keywords) -> tuple[Sequence[Value], Keywords]:
    """A draw with size=None is one without, and that is how wrappers often ask for it."""
    code = getattr(getattr(cls, name, None), "__code__", None)
    if code and len(args) == code.co_argcount and args[-1].type is NONE:
        args = args[:-1]
    return args, {key: value for key, value in keywords.items() if key != "size" or value.type is not NONE}


class Dynamic(Hosting):
    def __init__(self, unit: Unit, variant: Variant) -> None:
        super().__init__(unit, variant)
        self.widened = False  # the function must be lowered again
        self._arms = 0  # of splits around this point; the members of a Union need not all come to each line
        self._is_trying = False
        code = self.function.__code__
        is_library = is_ours(code) or is_standard_file(code.co_filename)
        self._may_fall_back = not is_library or self.function.__module__.startswith("desim.simpy")
        self._sees_numpy = self.types.is_exact and not in_prelude(self.function)

    @staticmethod
    def plain(value: Value) -> Value:
        return replace(value, type=value.type.inner, from_array=True) if isinstance(value.type, Numpy) else value

    def as_numpy(self, value: Value) -> Value:
        if isinstance(value.type, Record) and value.type.cls is tuple:
            return self.pack([self.as_numpy(item) for item in self.unpack(value)])
        if isinstance(value.type, Union):
            return self.split(value, self.as_numpy)
        is_scalar = self.types.is_exact and value.type in NUMPY_CLASSES
        return Value(Numpy(value.type), value.parts) if is_scalar else value

    def each(self, values: Sequence[Value], action: Action) -> Value:
        """Lower the action for each way in which the Unions among the values may stand."""
        for i, value in enumerate(values):
            if _is_varied(value) and not isinstance(value.type, Numpy):
                self._arms += 1
                try:
                    return self.split(value, lambda one, i=i: self.each([*values[:i], one, *values[i + 1 :]], action))  # type: ignore[misc]
                finally:
                    self._arms -= 1
        return action(*values)

    def _plainly(self, values: Sequence[Value], action: Action, keeps_numpy: bool = False) -> Value:
        def on_numbers(*given: Value) -> Value:
            answer = action(*map(self.plain, given))
            is_numpy = keeps_numpy and any(isinstance(x.type, Numpy) and x.type.inner is not STR for x in given)
            return self.as_numpy(answer) if is_numpy else answer

        return self.each(values, on_numbers)

    def _as_numpy_would(self, compiled: Action, call: str, values: Sequence[Value]) -> Value:
        """Where compiled code raises, NumPy may give a NaN or an infinity, with a warning. In a script, it is asked."""
        if not self._sees_numpy or any(obstacle_to(settled(value.type), False) for value in values):
            return compiled()  # type: ignore[no-any-return]
        landing = self.new_block()
        self.landings.append(landing)
        try:
            answer = self.attempt(compiled)
        finally:
            self.landings.pop()
        ends = [(self.block, answer)] if answer else []
        if landing.is_reached:
            self.block = landing
            if answer and not {FLOAT, Numpy(FLOAT)}.intersection(members_of(answer.type)):
                self.escape()
            else:
                self.ask_host(context.CATCH)
                self.write_context(context.CALLER, 0)
                again = self.host(call, values, FLOAT)
                ends.append((self.block, again))
        return self.join(ends)

    def _either(
        self, what: str, values: Sequence[Value], compiled: Action, hosted: Action, is_shown: bool = False
    ) -> Value:
        """If it fails to compile, the function is lowered again, with this operation left to the host."""
        if not self._may_fall_back or self._is_trying:
            return compiled()
        node = self.node
        key = (what, getattr(node, "lineno", 0), getattr(node, "end_col_offset", 0), *(str(x.type) for x in values))
        if key in self.variant.hosted:
            return hosted()
        before, self._is_trying = self.refusals, True
        try:
            return compiled()
        except (Unsupported, *MISHAPS):
            self.refusals += 1
            raise
        finally:
            self._is_trying = False
            if self.refusals != before and not any(obstacle_to(settled(x.type), is_shown) for x in values):
                self.variant.hosted.add(key)
                self.widened = True

    def _as_python_would(self, function: Any, values: Sequence[Value]) -> Any:
        """What the function gives for samples. Where that is a TypeError, the line raises it."""
        try:
            return function(*((samples_of(value.type) or [None])[0] for value in values))
        except TypeError as error:
            self.fail(TypeError, str(error))

    def expect_attribute(self, value: Value, name: str, error: type[Exception] = TypeError) -> None:
        """A member of a Union that has no such attribute needs no code."""
        kind = value.type
        if self._arms and not isinstance(kind, Ref | Static | Maybe | Member) and kind not in (OBJECT, LOGGER):
            classes = self.classes_of(kind)
            if not any(hasattr(cls, name) for cls in classes):
                self.fail(error, f"'{classes[0].__name__}' object has no attribute '{name}'")

    def binary(self, name: str, a: Value, b: Value) -> Value:
        if name in ("truediv", "floordiv", "mod", "pow") and self._is_numpys_division(a, b):
            compiled = partial(self.binary, name, self.plain(a), self.plain(b))
            return self.as_numpy(self._as_numpy_would(compiled, f"a0 {SYMBOLS[name]} a1", [a, b]))
        if any(isinstance(self.inside(x).type, Union) for x in (a, b)) and not (name == "mod" and _is_text(a)):
            return self.each([a, b], partial(self.binary, name))
        if _is_varied(a) or _is_varied(b):
            is_format = name == "mod" and _is_text(a)
            return self._binary(name, a, b) if is_format else self._plainly([a, b], partial(self.binary, name), True)
        if (
            is_number(a.type)
            and is_number(b.type)
            and not (self._arms and name in ("and", "or", "xor", "lshift", "rshift"))
        ):
            return super().binary(name, a, b)
        return self._binary(name, a, b)

    def _is_numpys_division(self, a: Value, b: Value) -> bool:
        return Numpy in (type(a.type), type(b.type)) and all(is_number(self.plain(x).type) for x in (a, b))

    def _binary(self, name: str, a: Value, b: Value) -> Value:
        call, compiled = f"a0 {SYMBOLS[name]} a1", partial(super().binary, name, a, b)
        if name == "mod" and _is_text(a):
            return self.text(call, [a, b]) if a.known is not None else self.host(call, [a, b], TEXT, is_shown=True)
        if any(isinstance(self.inside(x).type, Ref) for x in (a, b)):
            return compiled()
        if _is_simple(self.inside(a).type) and _is_simple(self.inside(b).type):
            a, b = self.present(a), self.present(b)
            answer = self._as_python_would(python_operator(name), [a, b])
            return self.text(call, [a, b]) if isinstance(answer, str) else super().binary(name, a, b)
        hosted = partial(self.host, call, [a, b])
        if _is_held(a) or _is_held(b):
            return hosted()
        if self._arms and name != "mul" and self._is_number_with_container(name, a, b):
            self.fail(TypeError, f"unsupported operand types for '{name}': {a.type} and {b.type}")
        return self._either(name, [a, b], compiled, hosted)

    def _is_number_with_container(self, name: str, a: Value, b: Value) -> bool:
        if self.may_define(a, f"__{name}__") or self.may_define(b, f"__r{name}__"):
            return False
        is_other = any(is_array(x.type) or isinstance(x.type, Member | Maybe) for x in (a, b))
        return not is_other and _is_simple(a.type) != _is_simple(b.type)

    def unary(self, op: ast.unaryop, value: Value) -> Value:
        if isinstance(op, ast.Not):
            return super().unary(op, value)
        if _is_varied(value):
            return self._plainly([value], partial(self.unary, op), True)
        self.expect_attribute(value, f"__{UNARY[type(op)]}__")
        hosted = partial(self.host, SYMBOLS[UNARY[type(op)]] + "a0", [value])
        return (
            hosted() if _is_held(value) else self._either("unary", [value], partial(super().unary, op, value), hosted)
        )

    def truth(self, value: Value) -> Value:
        if _is_varied(value):
            return self._plainly([value], self.truth)
        if not isinstance(value.type, Held):
            return super().truth(value)
        hosted = partial(self.host, "bool(a0)", [value], BOOL)
        return self.unheld(value, self.truth, hosted) if value.type is OBJECT else hosted()

    def compare(self, name: str, a: Value, b: Value) -> Value:
        if _is_varied(a) or _is_varied(b):
            return self._plainly([a, b], partial(self.compare, name), self._sees_numpy)
        compiled = partial(super().compare, name, a, b)
        if (is_number(a.type) and is_number(b.type)) or any(isinstance(self.inside(x).type, Ref) for x in (a, b)):
            return compiled()
        if any(isinstance(x.type, Maybe) for x in (a, b)) and (_is_held(a) or _is_held(b) or self._is_lenient()):
            return self._by_presence(a, b, partial(self.compare, name))
        hosted = partial(self.host, f"a0 {SYMBOLS[name]} a1", [a, b])
        if _is_held(a) or _is_held(b):
            return self._compare_held(name, a, b, hosted)
        is_mistake = {self.inside(a).type, self.inside(b).type} == {STR, INT}  # as an event's name for its number
        return compiled() if is_mistake else self._either(name, [a, b], compiled, hosted)

    def _compare_values(self, name: str, a: Value, b: Value) -> Value:
        """Once no special method has answered."""
        is_object = any(isinstance(self.inside(x).type, Ref) for x in (a, b))
        if is_object or not (self._is_lenient() and self._are_unlike(a, b)):
            return super()._compare_values(name, a, b)
        if name not in ("eq", "ne"):
            self.fail(TypeError, f"'{SYMBOLS[name]}' not supported between {a.type} and {b.type}")
        return self.constant(name == "ne")

    def _is_lenient(self) -> bool:
        return bool(self._arms) or self.types.has_processes

    def _are_unlike(self, a: Value, b: Value) -> bool:
        """Whether Python knows no comparison between their classes."""
        if any(is_array(x.type) or isinstance(x.type, Maybe) for x in (a, b)):
            return False
        first, second = (self.classes_of(x.type)[0] for x in (a, b))
        groups: Any = ((int, float), str, tuple, list, dict, (set, frozenset, type({}.keys()), type({}.items())))
        return first is not second and not any(
            issubclass(first, group) and issubclass(second, group) for group in groups
        )

    def _compare_held(self, name: str, a: Value, b: Value, hosted: Action) -> Value:
        if OBJECT not in (a.type, b.type) and not (_is_text(a) and _is_text(b)) and self._are_unlike(a, b):
            return self.constant(name == "ne") if name in ("eq", "ne") else hosted(BOOL)
        if name not in ("eq", "ne") or not all(_is_text(x) or x.type is OBJECT for x in (a, b)):
            return hosted() if OBJECT in (a.type, b.type) else hosted(BOOL)

        def of_strings() -> Value:
            first, second = self.bits_of_text(a), self.bits_of_text(b)
            if STR in (a.type, b.type):
                return self.compare(name, first, second)
            return self.choose(
                self.compare("eq", first, second), lambda: hosted(BOOL), lambda: self.constant(name == "ne")
            )

        return self.choose(self.binary("and", self.is_string(a), self.is_string(b)), of_strings, hosted)

    def same_item(self, a: Value, b: Value) -> Value:
        if _is_varied(a) or _is_varied(b):
            return self._plainly([a, b], self.same_item)
        return super().same_item(a, b)

    def identical(self, a: Value, b: Value) -> Value:
        if NONE in (a.type, b.type):
            return super().identical(a, b)
        if _is_varied(a) or _is_varied(b):
            return self.each([a, b], self._identical_members)
        return self._identical_members(a, b)

    def _identical_members(self, a: Value, b: Value) -> Value:
        kinds = [self.inside(x).type for x in (a, b)]
        if NONE in kinds or all(isinstance(kind, Ref) for kind in kinds):
            return super().identical(a, b)
        if any(isinstance(x.type, Maybe) for x in (a, b)) and (self._is_lenient() or _is_held(a) or _is_held(b)):
            return self._by_presence(a, b, self.identical)
        if OBJECT in kinds and not any(obstacle_to(kind, False) for kind in kinds):
            return self.host("a0 is a1", [a, b], BOOL)
        are_numbers = all(map(is_number, kinds)) and not self.types.is_exact  # whose classes are not known for sure
        are_unlike = self.classes_of(kinds[0])[0] is not self.classes_of(kinds[1])[0] and not are_numbers
        if are_unlike and (self._is_lenient() or OBJECT in kinds):
            return self.constant(False)
        return super().identical(a, b)

    def as_double(self, value: Value) -> str:
        return self.invoke(float, [value]).ir if _is_varied(value) or _is_held(value) else super().as_double(value)

    def as_index(self, value: Value) -> str:
        if not (_is_varied(value) or _is_held(value)):
            return super().as_index(value)
        return self._plainly([value], self._index).ir

    def _index(self, value: Value) -> Value:
        if _is_held(value):
            hosted = partial(self.host, "a0.__index__()", [value], INT)
            return self.unheld(self.present(value), lambda one: self._index(self.plain(one)), hosted)
        if not self.may_define(value, "__index__") and (value.type is FLOAT or not is_number(value.type)):
            self.fail(TypeError, f"{value.type} cannot be used as an integer")
        return Value(INT, (super().as_index(value),))

    def attribute(self, target: Value, name: str) -> Value:
        if _is_varied(target):
            return self.each([target], lambda one: self._member_attribute_of(one, name))
        return self._member_attribute_of(target, name)

    def _member_attribute_of(self, target: Value, name: str) -> Value:
        compiled = partial(super().attribute, target, name)
        kind = self.inside(target).type
        if kind is NONE or isinstance(kind, Static) or (isinstance(kind, Ref) and not self._is_outside(kind)):
            return compiled()
        self.expect_attribute(target, name, AttributeError)
        if (
            isinstance(kind, Ref)
            and not is_ours(self.function.__code__)
            and callable(getattr(self.classes_of(kind)[0], name, None))
        ):
            return self.bound(sys.intern(name), self.present(target))
        hosted = partial(self.host, f"a0.{name}", [target])
        if isinstance(kind, Ref):
            return hosted() if hasattr(self.classes_of(kind)[0], name) else compiled()
        if is_array(kind) and name not in ("dtype", "itemsize", "nbytes"):  # the others are views
            return compiled()
        return hosted() if isinstance(kind, Held | Numpy) else self._either("." + name, [target], compiled, hosted)

    @staticmethod
    def _is_outside(kind: Ref) -> bool:
        return all(getattr(shape.cls, "desim_is_outside", False) for shape in kind.shapes)

    def set_attribute(self, target: Value, name: str, value: Value) -> Value:
        if _is_varied(target):
            return self._plainly([target], lambda one: self.set_attribute(one, name, value))
        if _is_held(target):
            self.note_change()
            return self.host(f"setattr(a0, {name!r}, a1)", [target, value], NONE, is_guarded=True)
        if self._arms and not isinstance(self.inside(target).type, Ref | Static):
            self.fail(AttributeError, f"'{name}' of {target.type} cannot be set")
        return super().set_attribute(target, name, value)

    def method(self, target: Value, name: str, args: Sequence[Value] = (), keywords: Any = None) -> Value:
        if _is_varied(target) and not isinstance(target.type, Numpy):
            return self.each([target], lambda one: self.method(one, name, args, keywords))
        kind, keywords = self.inside(target).type, keywords or {}
        if name in ("extend", "update") and len(args) == 1 and not isinstance(kind, Ref | Static | Held):
            if OBJECT in members_of(args[0].type) and name == "update":
                raise Unsupported(f"update() with {OBJECT} cannot be compiled", "write it as a loop")
            args = [self.listed_if_held(args[0])]
        compiled = partial(super().method, target, name, args, keywords)
        if kind is NONE or isinstance(kind, Ref | Static):
            return compiled()
        self.expect_attribute(target, name, AttributeError)
        if isinstance(kind, Held | Numpy) or kind is STR:
            return self.host_method(self.present(target, AttributeError), name, args, keywords)
        hosted = partial(self.host_method, target, name, args, keywords)
        if is_array(kind) and name == "mean" and not args and not keywords:
            compiled = partial(self._as_numpy_would, compiled, "a0.mean()", [target])
        is_reading = name in libraries.READING or is_number(kind)
        answer = self._either(name, [target, *args, *keywords.values()], compiled, hosted) if is_reading else compiled()
        return self.as_numpy(answer) if self._sees_numpy and is_array(kind) else answer

    def object_method(self, target: Value, shape: Shape, name: str, args: Sequence[Value], keywords: Any) -> Value:
        compiled = partial(super().object_method, target, shape, name, args, keywords)
        if not getattr(shape.cls, "desim_is_outside", False) or not self._may_fall_back:
            return compiled()
        hosted = partial(self.host_method, target, name, args, keywords or {})
        args, keywords = _without_size(name, shape.cls, args, keywords or {})
        compiled = partial(super().object_method, target, shape, name, args, keywords)
        if name.startswith("_") or not hasattr(shape.cls, name):
            return hosted()
        return self._either(name, [target, *args, *(keywords or {}).values()], compiled, hosted)

    def call(self, callee: Value, args: Sequence[Value], keywords: Keywords | None = None) -> Value:
        if _is_varied(callee):
            return self._plainly([callee], lambda one: self.call(one, args, keywords))
        self.expect_attribute(callee, "__call__")
        return (
            self.host_call(callee, args, keywords or {}) if _is_held(callee) else super().call(callee, args, keywords)
        )

    def invoke(self, function: Any, args: Sequence[Value], keywords: Keywords | None = None) -> Value:
        keywords = keywords or {}
        is_known = function in SPECIAL or function in prelude.FUNCTIONS or isinstance(function, np.ufunc)
        if function in WHOLE and not (function is hasattr and _is_held(args[0])):
            return super().invoke(function, args, keywords)
        if not is_known and (getattr(function, "__module__", None) == "random" and isinstance(function, FunctionType)):
            return super().invoke(function, args, keywords)  # a method that a stand-in has borrowed
        if not is_known:
            is_bound = callable_parts(function) is not None
            if libraries.is_callable_there(function) and not is_bound and not isinstance(function, GETTERS):
                return self.host_call(Value(Static(function)), args, keywords)
            return super().invoke(function, args, keywords)
        if function in CHOOSERS and len(args) > 1 and function is not sum and not keywords:
            return super().invoke(function, args, keywords)
        return self.each(args, lambda *given: self._known_call(function, given, keywords))

    def _known_call(self, function: Any, given: Sequence[Value], keywords: Keywords) -> Value:
        has_numpy = any(isinstance(arg.type, Numpy) for arg in given)
        args = given if function in SEE_NUMPY else [self.plain(arg) for arg in given]
        if function is round and has_numpy and len(args) == 2 and args[0].type is FLOAT:
            return self.as_numpy(super().invoke(prelude.numbers.numpy_rounded, args))
        compiled = partial(super().invoke, function, args, keywords)
        if not libraries.is_callable_there(function):
            is_deque = getattr(function, "__module__", "") == "collections"
            return (
                super().invoke(function, [self.listed_if_held(arg) for arg in args], keywords)
                if is_deque
                else compiled()
            )
        if any(map(_is_held, args)):
            return self._call_on_held(function, args, keywords)
        if self._arms and function in (float, int, abs, len, round) and not isinstance(args[0].type, Ref | Static):
            self.expect_attribute(
                args[0], "__len__" if function is len else "__add__" if function in (float, int) else "__abs__"
            )
        if self._arms and len(args) == 1 and function in (sum, min, max, list, tuple, any, all):
            self.expect_attribute(args[0], "__iter__")
        if function in (isinstance, type):  # what compiled code has forgotten of a class, the host cannot know
            return compiled()
        if function.__name__ in libraries.CHANGING:
            return compiled()
        hosted = partial(self.host_call, Value(Static(function)), given, keywords)
        if function in (float, int, len) and args and args[0].type is STR and args[0].known is None:
            return hosted()
        is_numpys = isinstance(function, np.ufunc) or str(getattr(function, "__module__", "")).startswith("numpy")
        if is_numpys and not keywords:
            compiled = partial(
                self._as_numpy_would, compiled, call_text("a0", 1, len(args), []), [Value(Static(function)), *args]
            )
        answer = self._either(function.__name__, [*args, *keywords.values()], compiled, hosted)
        is_of_array = function in CHOOSERS and bool(args) and is_array(self.inside(args[0]).type)
        is_numpy = (self._sees_numpy and (is_numpys or is_of_array)) or (has_numpy and function in KEEP_NUMPY)
        return self.as_numpy(answer) if is_numpy else answer

    def _call_on_held(self, function: Any, args: Sequence[Value], keywords: Keywords) -> Value:
        hosted = partial(self.host_call, Value(Static(function)), args, keywords)
        first = args[0]
        if function is isinstance:
            return self.split(first, lambda one: self._is_instance(one, args[1]))
        if function in (float, int, bool) and len(args) == 1 and self.inside(first).type is OBJECT:
            return self.unheld(self.present(first), lambda one: self.invoke(function, [one]), hosted)
        if function is operator.index:
            return self._index(first)
        if function in (list, tuple) and len(args) == 1:
            return super().invoke(function, [self.listed_if_held(first)])
        if function is len:
            return self.length(first)
        if function is type and first.type is TEXT:
            return self.constant(str)
        if function in (heapq.heappush, bisect.insort) and not _is_held(first):
            return super().invoke(function, args, keywords)
        return hosted()

    def _is_instance(self, item: Value, wanted: Value) -> Value:
        if not isinstance(item.type, Held) or item.type is TEXT:
            return super().invoke(isinstance, [item, wanted])
        given = self.static(wanted, "the class in isinstance()")
        classes = given if isinstance(given, tuple) else (given,)
        possible = [cls for cls in classes if libraries.may_have_instances(cls)]
        if not possible:
            return self.constant(False)
        return self.host("isinstance(a0, a1)", [item, self.pack([Value(Static(cls)) for cls in possible])], BOOL, True)

    def length(self, value: Value) -> Value:
        if _is_varied(value):
            return self._plainly([value], self.length)
        self.expect_attribute(value, "__len__")
        if not _is_held(value) and self.inside(value).type is not STR:
            return super().length(value)
        if in_prelude(self.function):  # which would go on to take it for a list
            raise Unsupported(f"{value.type} is used as a list", "take list() of it")
        return self.host("len(a0)", [value], INT)

    def subscript(self, target: Value, index: Value) -> Value:
        if _is_varied(target):
            return self._plainly([target], lambda one: self.subscript(one, index))
        self.expect_attribute(target, "__getitem__")
        kind = self.inside(target).type
        hosted = partial(self.host, "a0[a1]", [target, index], TEXT if kind in (STR, TEXT) else OBJECT)
        if isinstance(kind, Held) or kind is STR:
            return hosted()
        if isinstance(kind, Ref) or is_keyed(kind):
            return super().subscript(target, index)
        answer = self._by_position(index, lambda one: super(Dynamic, self).subscript(target, one))
        return self.as_numpy(answer) if self._sees_numpy and is_array(kind) else answer

    def _by_position(self, index: Value, action: Action) -> Value:
        """Lower the action on an index of a sequence or an array, with plain ints in it."""
        if not any(isinstance(part, Union | Numpy | Held) for part in types_in(index.type)):
            if self._arms and index.type in (STR, FLOAT):
                self.fail(TypeError, f"{index.type} cannot be an index of a list")
            return action(index)
        if isinstance(index.type, Record):
            items = [
                item if item.type is NONE or isinstance(item.type, Record) else Value(INT, (self.as_index(item),))
                for item in self.unpack(index)
            ]
            return action(self.pack(items, index.type.cls))
        if _is_held(index):
            return action(Value(INT, (self.as_index(index),)))
        return self._plainly([index], lambda one: self._by_position(one, action))

    def set_subscript(self, target: Value, index: Value, value: Value) -> Value:
        if _is_varied(target):
            return self._plainly([target], lambda one: self.set_subscript(one, index, value))
        self.expect_attribute(target, "__setitem__")
        kind = self.inside(target).type
        if isinstance(kind, Held):
            self.note_change()
            return self.host("a0.__setitem__(a1, a2)", [target, index, value], NONE, is_guarded=True)
        if isinstance(kind, Ref) or is_keyed(kind):
            return super().set_subscript(target, index, value)
        return self._by_position(index, lambda one: super(Dynamic, self).set_subscript(target, one, value))

    def contains(self, container: Value, item: Value) -> Value:
        if _is_varied(container):
            return self._plainly([container], lambda one: self.contains(one, item))
        if _is_held(container) or self.inside(container).type is STR:
            return self.host("a1 in a0", [container, item], BOOL)
        if not isinstance(self.inside(container).type, Ref):
            self.expect_attribute(container, "__iter__")
        return super().contains(container, item)

    def in_order(self, items: Value) -> Value:
        if not _is_varied(items):
            return super().in_order(items)
        for kind in members_of(items.type):
            if isinstance(kind, Ref) and self.may_define(Value(kind), "__iter__", "__getitem__", "__len__"):
                raise Unsupported(f"a loop over {items.type} cannot be compiled", "loop over a list")
        return items

    def item_at(self, items: Value, index: Value) -> Value:
        if _is_varied(items):
            return self._plainly([items], lambda one: self._item_of_member(one, index))
        return super().item_at(items, index)

    def _item_of_member(self, items: Value, index: Value) -> Value:
        if is_number(items.type) or (
            isinstance(items.type, Ref) and not self.may_define(items, "__iter__", "__getitem__")
        ):
            self.fail(TypeError, f"{items.type} is not iterable")
        return self.item_at(items, index)
