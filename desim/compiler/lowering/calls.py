"""Calls of methods and functions."""

import inspect
import math
import sys
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache, partial, reduce
from operator import attrgetter
from types import FunctionType, MethodType
from typing import Any

import numpy as np

from .. import context, draws, prelude
from ..classes import is_list
from ..signatures import signature_of
from ..sorted_lists import GETTERS, getter_arguments
from ..source import in_prelude, is_ours, line_mark
from ..standins import Closure, Default, callable_parts
from ..types import (
    BOOL,
    NONE,
    STR,
    TEXT,
    UNKNOWN,
    VALUE,
    Box,
    Facet,
    Held,
    Member,
    Numpy,
    Record,
    Ref,
    Shape,
    Static,
    Type,
    Union,
    Unsupported,
    Value,
    is_array,
    is_keyed,
    is_sequence,
    is_sorted,
    settled,
    wraps_numbers,
)
from .attributes import BUILDERS, FUNCTIONS, Attributes
from .builder import NOTHING, Dead, struct_of
from .unit import Site, Variant

Keywords = dict[str, Value]
Handler = Callable[..., Value]
INSTEAD = "write out what it does, or call it before or after the run"
SPREAD = "**"  # among keywords, the dict that is spread
SPECIAL: dict[Any, Handler] = {}  # functions that are lowered by hand; `lowers` fills it


# The special methods through which these functions take an object. The rest of `math` takes its float.
CONVERTED: dict[Any, str] = {
    round: "__round__", math.trunc: "__trunc__", math.floor: "__floor__", math.ceil: "__ceil__",
}  # fmt: skip

signature = lru_cache(maxsize=4096)(signature_of)


def _as_the_user_sees(failure: Unsupported, function: FunctionType) -> Unsupported:
    """What is in the way inside another library's function is nothing that the user can mend."""
    if failure.in_user_code or _is_library(function):
        return failure
    return Unsupported(f"{function.__name__}() cannot be compiled", INSTEAD)


def _is_library(function: Any) -> bool:
    return is_ours(function.__code__) or is_stand_in_code(function)


def is_stand_in_code(function: Any) -> bool:
    return bool(
        function.__module__ in ("random", Closure.__module__) or str(function.__module__).startswith(draws.__name__)
    )


class Calls(Attributes):
    def method(self, target: Value, name: str, args: Sequence[Value] = (), keywords: Any = None) -> Value:
        target = self.present(target, AttributeError, f"None has no attribute '{name}'")
        kind = target.type
        if name in BUILDERS and self.function.__name__ not in BUILDERS:
            raise Unsupported(f"{name} is called on an object that exists", "move what it does into another method")
        if isinstance(kind, Ref):
            return self.by_kinship(
                target, name, lambda one, shape: self.object_method(one, shape, name, args, keywords)
            )
        if isinstance(kind, Static):
            return self.call(self.attribute(target, name), args, keywords)
        if isinstance(kind, Box) and is_list(kind.kind) and type(vars(kind.kind).get(name)) is FunctionType:
            return self.invoke(vars(kind.kind)[name], [target, *args], keywords)
        table = prelude.ARRAY_METHODS if is_array(kind) else prelude.SEQUENCE_METHODS if is_sequence(kind) else {}
        if isinstance(kind, Box) and is_keyed(kind):
            if kind.kind is not set and name in ("keys", "values", "items") and not args:
                return self.facet(target, name)
            table = prelude.keyed.SET_METHODS if kind.kind is set else prelude.keyed.DICT_METHODS
        if is_sorted(kind):
            if name in prelude.ordered.STRETCHES:
                raise Unsupported(f"what {name}() gives is kept", "loop over it at once, or take list() of it")
            table = prelude.ordered.METHODS
        if isinstance(kind, Box) and kind.kind is deque and name == "pop" and args:
            self.fail(TypeError, "deque.pop() takes no arguments; popleft() takes the first item")
        if name in table:
            if isinstance(kind, Box) and not hasattr(kind.kind, name):
                self.fail(AttributeError, f"'{kind.kind.__name__}' object has no attribute '{name}'")
            return self.invoke(table[name], [target, *args], keywords)
        if isinstance(kind, Record) and name == "_asdict" and hasattr(kind.cls, "_fields") and not args:
            return self.as_dict(kind.cls._fields, self.unpack(target))
        if isinstance(kind, Member | Record) and type(found := self.unit.assume(kind.cls, name)) in FUNCTIONS:
            return self.call_found(found, target, kind.cls, args, keywords)
        raise Unsupported(f"the method '{name}' of {kind} cannot be compiled", "write it as a loop over numbers")

    def as_dict(self, names: Sequence[str], values: Sequence[Value]) -> Value:
        made = self.new_record(self.box_here(dict), [self.constant(name) for name in names], values)
        return replace(made, is_fresh=True)

    def object_method(self, target: Value, shape: Shape, name: str, args: Sequence[Value], keywords: Any) -> Value:
        found = self.class_entry(shape.cls, name)
        if getattr(found, "_desim_binds", False) is True and not self.types.is_field(shape, name):
            return self.invoke(found.cls, [target, *args], keywords)
        if self.types.is_field(shape, name) or type(found) not in FUNCTIONS:
            return self.call(self._object_attribute(target, shape, name), args, keywords)
        return self.call_found(found, target, shape.cls, args, keywords)

    def call_found(self, found: Any, target: Value, cls: type, args: Sequence[Value], keywords: Any) -> Value:
        """Call what a class's dictionary holds, on an object of that class."""
        if type(found) not in FUNCTIONS:
            raise Unsupported(f"a method of {cls.__name__} is a {type(found).__name__}", "define it with a plain def")
        if isinstance(found, staticmethod):
            return self.invoke(found.__func__, args, keywords)
        if isinstance(found, classmethod):
            return self.invoke(found.__func__, [self.constant(cls), *args], keywords)
        return self.invoke(found, [target, *args], keywords)

    def call(self, callee: Value, args: Sequence[Value], keywords: Keywords | None = None) -> Value:
        callee = self.present(callee, TypeError, "None cannot be called")
        if isinstance(callee.type, Static):
            return self.invoke(callee.type.item, args, keywords)
        if isinstance(callee.type, Record) and callee.type.cls is MethodType:
            function, owner = self.unpack(callee)
            if isinstance(name := self.static(function, "a method"), str):
                return self.method(owner, name, args, keywords)
            return self.invoke(name, [owner, *args], keywords)
        if isinstance(callee.type, Record) and callee.type.cls is partial:
            function, first, named = self.unpack(callee)
            return self.call(function, [*self.unpack(first), *args], self._with_spread(named, keywords or {}))
        if isinstance(callee.type, Ref) or self.may_define(callee, "__call__"):
            return self.by_class(callee, lambda one: self._call_object(one, args, keywords or {}))
        raise Unsupported(f"{callee.type} cannot be called")

    def _with_spread(self, named: Value, keywords: Keywords) -> Keywords:
        """A partial's own keywords, under those of the call."""
        if named.type.root.item.items[VALUE] is UNKNOWN:  # type: ignore[attr-defined]
            return keywords
        merged = self.invoke(prelude.keyed.copy, [named])
        for name, value in keywords.items():
            if name == SPREAD:
                self.invoke(prelude.keyed.update, [merged, value])
            else:
                self.set_subscript(merged, self.constant(name), value)
        return {SPREAD: merged}

    def _call_object(self, callee: Value, args: Sequence[Value], keywords: Keywords) -> Value:
        cls = self.classes_of(callee.type)[0] if not isinstance(callee.type, Ref) else callee.type.shapes[0].cls
        if not issubclass(cls, Closure):
            return self.special(callee, "__call__", args, keywords)
        self.unit.assume(cls, "desim_template")
        return self._enter_function(
            cls.desim_template, self.bind(cls.desim_template, args, keywords, closure=callee), callee
        )

    def _enter_function(self, function: FunctionType, values: Keywords, closure: Value | None = None) -> Value:
        if function.__code__.co_flags & inspect.CO_GENERATOR:
            return self.new_frame(function, values, closure)
        return self._call_function(function, [*([closure] if closure else []), *values.values()])

    def new_frame(self, function: FunctionType, values: Keywords, closure: Value | None) -> Value:
        raise NotImplementedError

    def invoke(self, function: Any, args: Sequence[Value], keywords: Keywords | None = None) -> Value:
        keywords = keywords or {}
        name = getattr(function, "__qualname__", None) or getattr(function, "__name__", str(function))
        if (parts := callable_parts(function)) and parts[0] is MethodType:
            found, owner = parts[1]
            return self.call(self.bound(found, self.admit(owner, f"the owner of {name}")), args, keywords)
        if SPREAD in keywords and (function in SPECIAL or function in prelude.FUNCTIONS):
            raise Unsupported(f"{name}() with ** cannot be compiled", "name the arguments")
        if isinstance(function, GETTERS) and len(args) == 1 and not keywords:
            return self._get(function, args[0])
        on_array = len(args) == 1 and is_array(self.inside(args[0]).type) and not keywords
        if on_array and function in (abs, np.abs) and self.item_type(args[0]) is BOOL:
            return self.invoke(prelude.arrays.copy, args)
        if on_array and (function is abs or isinstance(function, np.ufunc)):
            return self.invoke(prelude.arrays.each, [self.constant(function), *args])
        if function in SPECIAL:
            try:
                signature(SPECIAL[function]).bind(self, *args, **keywords)
            except TypeError:
                raise Unsupported(f"{name}() with these arguments cannot be compiled") from None
            return SPECIAL[function](self, *args, **keywords)
        if function in prelude.FUNCTIONS and any(isinstance(self.inside(arg).type, Ref) for arg in args):
            if function in CONVERTED:
                return self.by_class(self.present(args[0]), lambda one: self._rounded(function, one, args[1:]))
            args = self._objects_for(function, args)
        function = prelude.FUNCTIONS.get(function, function)
        if isinstance(function, type):
            return self.construct(function, args, keywords)
        if not isinstance(function, FunctionType) or function.__module__.partition(".")[0] in ("numpy", "scipy"):
            raise Unsupported(f"{name}() cannot be compiled", INSTEAD)
        if function.__module__ == prelude.arrays.__name__ and any(is_sorted(self.inside(x).type) for x in args):
            raise Unsupported("a sorted list is used as an array", "take list() of it")
        if function.__module__ == prelude.arrays.__name__ and function is not prelude.arrays.clip:
            # These choose by type, so None must be ruled out.
            args = [arg if arg.type is NONE else self.present(arg) for arg in args]
        values = self.bind(function, args, keywords)
        if "desim_host" in function.__dict__:
            self.ask_host(self.send(Site(self.place, function=function), list(values.values())))
            return NOTHING
        return self._enter_function(function, values)

    def _get(self, getter: Any, item: Value) -> Value:
        """What an attrgetter or an itemgetter gives."""
        if isinstance(getter, attrgetter):
            found = [reduce(self.attribute, path.split("."), item) for path in getter_arguments(getter)]
        else:
            found = [self.subscript(item, self.admit(index, "an index")) for index in getter_arguments(getter)]
        return self.pack(found) if len(found) > 1 else found[0]

    def _rounded(self, function: Any, item: Value, rest: Sequence[Value]) -> Value:
        if function in (math.floor, math.ceil) and not self.may_define(item, CONVERTED[function]):
            return self.invoke(function, [self.invoke(float, [item]), *rest])
        return self.special(item, CONVERTED[function], rest)

    def _objects_for(self, function: Any, args: Sequence[Value]) -> Sequence[Value]:
        """The arguments of a library function, some of which are objects, as it takes them."""
        objects = [arg for arg in map(self.inside, args) if isinstance(arg.type, Ref)]
        home = getattr(function, "__module__", None) or "numpy"
        if home == "math":
            return [self.invoke(float, [arg]) if isinstance(self.inside(arg).type, Ref) else arg for arg in args]
        if function is divmod or (home == "numpy" and not all(wraps_numbers(arg.type) for arg in objects)):
            raise Unsupported(f"{function.__name__}() of {objects[0].type} cannot be compiled", "pass it numbers")
        return args

    def send(self, site: Site, values: Sequence[Value]) -> int:
        """Leave values where the host can read them."""
        message = self.pack(values)
        if len(message.parts) > context.SIZE - context.MESSAGE:
            raise Unsupported("too many values are used here")
        site.types = tuple(settled(value.type) for value in values)
        self.store("%context", context.MESSAGE, message, "message")
        return self.unit.site(site)

    def bind(
        self,
        function: Any,
        args: Sequence[Value],
        keywords: Keywords,
        filled: bool = True,
        closure: Value | None = None,
    ) -> Keywords:
        """The arguments by name, in the order of the signature, with the defaults filled in if so asked."""
        shape, named = signature_of(function), dict(keywords)
        spread = self.invoke(prelude.keyed.copy, [named.pop(SPREAD)]) if SPREAD in named else None
        try:
            given = (shape.bind_partial if spread else shape.bind)(*args, **named).arguments
        except TypeError as error:
            if in_prelude(function) or is_stand_in_code(function):
                raise Unsupported("a call with these arguments cannot be compiled") from None
            takes = ", ".join(name for name in shape.parameters if name != "self")
            self.fail(TypeError, f"{function.__name__}(): {error}; it takes ({takes})")
        if spread and not filled:
            raise Unsupported(f"{function.__qualname__}() with ** cannot be compiled", "name the arguments")
        values = {}
        for name, parameter in shape.parameters.items():
            default = partial(self._default, function, parameter, closure)
            if parameter.kind is parameter.VAR_KEYWORD:
                values[name], spread = self._other_keywords(given.get(name, {}), spread), None
            elif parameter.kind is parameter.VAR_POSITIONAL:
                values[name] = self.pack(given.get(name, ()))
            elif name in given:
                values[name] = given[name]
            elif spread:
                values[name] = self._taken_from(spread, name, default)
            elif filled:
                values[name] = default()
        if spread:
            self.check(self.truth(spread).ir, TypeError, f"{function.__name__}() got an unexpected keyword argument")
        return values

    def _default(self, function: Any, parameter: inspect.Parameter, closure: Value | None) -> Value:
        default = parameter.default
        if default is parameter.empty:
            self.fail(TypeError, f"{function.__name__}() is missing the argument '{parameter.name}'")
        if closure and isinstance(default, Default):
            return self.subscript(self.attribute(closure, default.attribute), self.constant(default.key))
        return self.admit(default, f"the default of '{parameter.name}'")

    def _taken_from(self, spread: Value, name: str, default: Callable[[], Value]) -> Value:
        key = self.constant(name)
        return self.choose(self.contains(spread, key), lambda: self.invoke(prelude.keyed.pop, [spread, key]), default)

    def _other_keywords(self, named: Keywords, spread: Value | None) -> Value:
        self.site_suffix = "keywords"
        made, self.site_suffix = self.new_keyed(self.box_here(dict)), ""
        for name, value in named.items():
            self.set_subscript(made, self.constant(name), value)
        if spread:
            self.invoke(prelude.keyed.update, [made, spread])
        return made

    def _call_function(self, function: FunctionType, values: list[Value]) -> Value:
        if "getattr" in function.__code__.co_names:  # it is compiled once for each name that it is given
            values = [Value(Static(sys.intern(x.known))) if type(x.known) is str else x for x in values]
        variant = self.unit.variant(function, tuple(settled(value.type) for value in values))
        if variant.failure:
            self.refuse(_as_the_user_sees(variant.failure, function))
        result = settled(variant.result)
        returns = struct_of(result.parts)
        words = [f"{t} {p}" for value in values for t, p in zip(value.type.parts, value.parts, strict=True)]
        call = f"call {returns} {variant.symbol}({', '.join(['ptr %context', *words])})"
        if values and values[0].parts == (self.this,):
            self.early |= variant.early - self.assigned
            if variant.open or variant.exposed is not None:
                self.expose(frozenset() if variant.open else variant.exposed or frozenset())
        self.last_called = variant
        is_entering = _is_library(function) and not _is_library(self.function)
        marks = (
            is_entering
            and (in_prelude(function) or any(wraps_numbers(self.inside(x).type) for x in values[:1]))
            and hasattr(self.node, "lineno")
        )
        if marks:
            self.write_context(context.LINE, line_mark(self.function.__code__, self.node.lineno))
        answer = self._recurse(call, function) if variant.open else self.op(call)
        if marks:
            self.write_context(context.LINE, 0)

        def name_the_caller() -> None:
            if is_entering:
                self.name_caller()

        self.leave_if(self.op(f"extractvalue {returns} {answer}, 0"), name_the_caller)
        if result is UNKNOWN:
            raise Dead
        if values and values[0].parts == (self.this,) and not variant.open:
            self.assigned |= variant.assigned
        parts = tuple(self.op(f"extractvalue {returns} {answer}, {i + 1}") for i in range(len(result.parts)))
        if variant.known is not None and result in (BOOL, STR) and not variant.open:
            return self.constant(variant.known)
        return Value(result, parts)

    def name_caller(self) -> None:
        """An error is placed at the innermost of the user's lines."""
        site = 1 + self.unit.site(Site(self.place))
        known = self.read_context(context.CALLER)
        self.write_context(
            context.CALLER, self.op(f"select i1 {self.op(f'icmp eq i64 {known}, 0')}, i64 {site}, i64 {known}")
        )

    def _recurse(self, call: str, function: FunctionType) -> str:
        """Every cycle of calls has one to a function that is still being lowered. This is that call."""
        self.poll()
        top = self.op(f"ptrtoint ptr {self.external('ptr', 'llvm.stacksave.p0')} to i64")
        full = self.op(f"icmp ult i64 {top}, {self.read_context(context.STACK_FLOOR)}")
        self.check(full, RecursionError, "the recursion has filled the stack; write it as a loop")
        if is_ours(function.__code__) and not in_prelude(function):
            return self.op("notail " + call)  # a network's own recursion is as deep as its longest line
        left = self.read_context(context.CALLS_LEFT)
        self.check(self.op(f"icmp sle i64 {left}, 0"), RecursionError, "maximum recursion depth exceeded")
        self.write_context(context.CALLS_LEFT, self.op(f"sub i64 {left}, 1"))
        answer = self.op("notail " + call)
        self.write_context(context.CALLS_LEFT, left)
        return answer

    def construct(self, cls: type, args: Sequence[Value], keywords: Keywords) -> Value:
        raise NotImplementedError

    site_suffix = ""
    last_called: Variant | None = None

    def box_here(self, kind: type, dtype: Any = None, ndim: int = 0, option: Any = None) -> Box:
        """The type of the containers that the current expression builds."""
        node = self.node
        span = (node.lineno, node.col_offset, node.end_lineno, node.end_col_offset)
        box = self.types.box((self.variant, span, self.site_suffix), kind, dtype, ndim, option)
        self.variant.reads.add(box)
        return box

    def static(self, value: Value, what: str) -> Any:
        if isinstance(value.type, Record):
            return tuple(self.static(item, what) for item in self.unpack(value))
        if not isinstance(value.type, Static):
            raise Unsupported(f"{what} must be known before the run")
        return value.type.item

    def classes_of(self, kind: Type) -> list[type]:
        """The Python classes that a value of this type may have."""
        if isinstance(kind, Ref):
            return [getattr(shape.cls, "desim_real", shape.cls) for shape in kind.shapes]
        if isinstance(kind, Union):
            return [cls for member in kind.members for cls in self.classes_of(member)]
        if isinstance(kind, Held | Numpy):
            return [kind.cls if isinstance(kind, Numpy) else str if kind is TEXT else object]
        if isinstance(kind, Member | Record):
            return [kind.cls]
        if is_array(kind):
            return [np.ndarray]
        if isinstance(kind, Box):
            return [kind.kind]
        if isinstance(kind, Facet):
            return [type(getattr({}, kind.of)())]
        return [type(kind.item)] if isinstance(kind, Static) else prelude.CLASSES[kind]
