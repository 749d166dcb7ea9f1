"""Attributes, method calls, function calls and the building of objects."""

import dataclasses
import inspect
from collections import deque
from collections.abc import Callable, Sequence
from enum import Enum
from functools import lru_cache, reduce
from types import FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from ...errors import suggest
from .. import context, prelude
from ..inference import MISSING, is_plain, scalar_type
from ..intrinsics import attributes
from ..primitives import Primitive
from ..source import is_ours
from ..types import (
    BOOL,
    INT,
    NONE,
    STR,
    UNKNOWN,
    Box,
    Facet,
    Foreign,
    Member,
    Record,
    Ref,
    Shape,
    Static,
    Type,
    Unsupported,
    Value,
    is_array,
    is_keyed,
    is_sequence,
    settled,
)
from .builder import NOTHING, Dead, struct_of
from .containers import Containers
from .unit import Site

Keywords = dict[str, Value]
Handler = Callable[..., Value]
SPECIAL: dict[Any, Handler] = {}  # functions that are lowered by hand; `lowers` fills it

BUILDERS = ("__init__", "__post_init__")

signature = lru_cache(maxsize=4096)(inspect.signature)


def is_number_table(value: Any) -> bool:
    return type(value) is tuple and len(value) > 16 and {type(x) for x in value} in ({int}, {float})


def is_generated(initialiser: Any) -> bool:
    """Whether @dataclass wrote it."""
    code = getattr(initialiser, "__code__", None)
    return code is not None and code.co_filename == "<string>" and code.co_qualname.startswith("__create_fn__")


class Calls(Containers):
    assigned: set[str]  # variables, and attributes of self as ".name", that are surely set here
    this: str | None  # the LLVM name of the first argument

    def admit(self, value: Any, what: str) -> Value:
        """A global, a class attribute or a default, as an operand."""
        if scalar_type(value) is not None:
            return self.constant(value)
        if is_number_table(value) or isinstance(value, MethodType | np.dtype | Primitive):
            return Value(Static(value))
        if isinstance(value, tuple):
            return self.pack([self.admit(item, what) for item in value], type(value))
        index, kind = self.unit.root(value)
        if isinstance(kind, Foreign):
            raise Unsupported(f"{what} is {kind}", kind.remedy)
        return self.load(self.read_context(context.ROOTS, "ptr"), index, kind, "roots")

    def attribute(self, target: Value, name: str) -> Value:
        target = self.present(target, AttributeError, f"None has no attribute '{name}'")
        kind = target.type
        if isinstance(kind, Ref):
            return self.dispatch(target, lambda one, shape: self._object_attribute(one, shape, name))
        if isinstance(kind, Static) and isinstance(kind.item, ModuleType | type):
            if isinstance(kind.item, type) and issubclass(kind.item, Enum) and name in kind.item.__members__:
                return self.constant(kind.item[name])
            if self.unit.assume(kind.item, name) is MISSING:
                self.fail(AttributeError, f"{kind} has no attribute '{name}'")
            return self.admit(getattr(kind.item, name), f"{kind}.{name}")
        if isinstance(kind, Record) and name in getattr(kind.cls, "_fields", ()):
            return self.unpack(target)[kind.cls._fields.index(name)]  # type: ignore[attr-defined]
        if isinstance(kind, Member) and name in ("value", "name"):
            return self._member_attribute(target, kind, name)
        if is_array(kind) and name in ("shape", "size", "ndim"):
            shape = self.shape(target)
            if name == "size":
                return Value(INT, (reduce(self.times, shape),))
            return self.pack([Value(INT, (n,)) for n in shape]) if name == "shape" else self.constant(len(shape))
        if is_array(kind) and name == "T":
            return self.transpose(target)
        if isinstance(kind, Box) and kind.kind is deque and name == "maxlen":
            return self.constant(kind.option)
        raise Unsupported(f"'{name}' of {kind} cannot be compiled", "work it out in __init__, or in a loop")

    def _member_attribute(self, member: Value, kind: Member, name: str) -> Value:
        if issubclass(kind.cls, int):
            if name == "value":
                return Value(INT, member.parts)
            raise Unsupported("the name of an IntEnum cannot be compiled", "compare members instead")
        entries = [self.admit(getattr(one, name), f"the {name} of {one}") for one in kind.cls]
        return self.subscript(self.pack(entries), Value(INT, member.parts))

    def _object_attribute(self, target: Value, shape: Shape, name: str) -> Value:
        what = f"{shape.cls.__name__}.{name}"
        inherited = self.unit.assume(shape.cls, name)
        if isinstance(inherited, property):
            return self.invoke(inherited.fget, [target])
        if not self.types.is_field(shape, name):
            if hasattr(inherited, "__get__"):
                raise Unsupported(f"{what} is used as a value", "call it where it is needed")
            return self.admit(inherited, what)
        field = self.types.field(shape, name)
        if isinstance(field.type, Foreign):
            raise Unsupported(f"{what} is {field.type}", field.type.remedy)
        if field.late:
            message = f"'{shape.cls.__name__}' object has no attribute '{name}'"
            if field.type is UNKNOWN:
                known = [*dir(shape.cls), *(key for item in shape.found[:1] for key in attributes(item))]
                self.fail(AttributeError, f"{message}; {suggest(name, (k for k in known if k[0] != '_'))}")
            is_set = self.load(target.ir, field.offset - 1, BOOL, (shape, name))
            self.check(self.negate(is_set).ir, AttributeError, message)
        value = self.load(target.ir, field.offset, field.type, (shape, name))
        if shape.built and isinstance(value.type, Ref | Box) and shape.cls.__module__[:6] != "desim.":
            self.check(self.op(f"icmp eq ptr {value.ir}, null"), AttributeError, f"{what} is not set yet")
        return value

    def set_attribute(self, target: Value, name: str, value: Value) -> Value:
        target = self.present(target, AttributeError, f"None has no attribute '{name}'")
        if not isinstance(target.type, Ref):
            raise Unsupported(f"setting '{name}' of {target.type} cannot be compiled", "keep the state on self")
        if target.ir == self.this:
            self.assigned.add("." + name)
        building = target.ir == self.this and self.function.__name__ in BUILDERS
        return self.dispatch(target, lambda one, shape: self._set_field(one, shape, name, value, building))

    def _set_field(self, target: Value, shape: Shape, name: str, value: Value, building: bool) -> Value:
        inherited = self.unit.assume(shape.cls, name)
        if isinstance(inherited, property):
            if inherited.fset is None:
                self.fail(AttributeError, f"'{name}' of {shape.cls.__name__} cannot be set")
            self.invoke(inherited.fset, [target, value])
            return NOTHING
        if not building and getattr(getattr(shape.cls, "__dataclass_params__", None), "frozen", False):
            self.fail(dataclasses.FrozenInstanceError, f"cannot assign to field '{name}'")
        field = self.types.field(shape, name)
        field.changes |= not building
        value = self.storable(value, self.types.widen(field, value.type), f"{shape.cls.__name__}.{name}")
        self.store(target.ir, field.offset, value, (shape, name))
        if field.late:
            self.store(target.ir, field.offset - 1, self.constant(True), (shape, name))
        return NOTHING

    def method(self, target: Value, name: str, args: Sequence[Value] = (), keywords: Any = None) -> Value:
        target = self.present(target, AttributeError, f"None has no attribute '{name}'")
        kind = target.type
        if name in BUILDERS and self.function.__name__ not in BUILDERS:
            raise Unsupported(f"{name} is called on an object that exists", "move what it does into another method")
        if isinstance(kind, Ref):
            return self.dispatch(target, lambda one, shape: self._object_method(one, shape, name, args, keywords))
        if isinstance(kind, Static):
            return self.call(self.attribute(target, name), args, keywords)
        table = prelude.ARRAY_METHODS if is_array(kind) else prelude.SEQUENCE_METHODS if is_sequence(kind) else {}
        if isinstance(kind, Box) and is_keyed(kind):
            if kind.kind is not set and name in ("keys", "values", "items") and not args:
                return self.facet(target, name)
            table = prelude.keyed.SET_METHODS if kind.kind is set else prelude.keyed.DICT_METHODS
        if isinstance(kind, Box) and kind.kind is deque and name == "pop" and args:
            self.fail(TypeError, "deque.pop() takes no arguments; popleft() takes the first item")
        if name in table:
            if isinstance(kind, Box) and not hasattr(kind.kind, name):
                self.fail(AttributeError, f"'{kind.kind.__name__}' object has no attribute '{name}'")
            return self.invoke(table[name], [target, *args], keywords)
        if isinstance(kind, Member | Record) and isinstance(self.unit.assume(kind.cls, name), FunctionType):
            return self.invoke(getattr(kind.cls, name), [target, *args], keywords)
        raise Unsupported(f"the method '{name}' of {kind} cannot be compiled", "write it as a loop over numbers")

    def _object_method(self, target: Value, shape: Shape, name: str, args: Sequence[Value], keywords: Any) -> Value:
        found = self.unit.assume(shape.cls, name)
        if self.types.is_field(shape, name) or not isinstance(found, FunctionType | staticmethod | classmethod):
            return self.call(self._object_attribute(target, shape, name), args, keywords)
        return self.call_found(found, target, shape.cls, args, keywords)

    def call_found(self, found: Any, target: Value, cls: type, args: Sequence[Value], keywords: Any) -> Value:
        """Call what a class's dictionary holds, on an object of that class."""
        if isinstance(found, staticmethod):
            return self.invoke(found.__func__, args, keywords)
        if isinstance(found, classmethod):
            return self.invoke(found.__func__, [self.constant(cls), *args], keywords)
        return self.invoke(found, [target, *args], keywords)

    def call(self, callee: Value, args: Sequence[Value], keywords: Keywords | None = None) -> Value:
        callee = self.present(callee, TypeError, "None cannot be called")
        if isinstance(callee.type, Static):
            return self.invoke(callee.type.item, args, keywords)
        if isinstance(callee.type, Ref):
            return self.method(callee, "__call__", args, keywords)
        raise Unsupported(f"{callee.type} cannot be called")

    def invoke(self, function: Any, args: Sequence[Value], keywords: Keywords | None = None) -> Value:
        keywords = keywords or {}
        name = getattr(function, "__qualname__", None) or getattr(function, "__name__", str(function))
        if isinstance(function, MethodType) and isinstance(function.__func__, FunctionType):
            return self.invoke(
                function.__func__, [self.admit(function.__self__, f"the owner of {name}"), *args], keywords
            )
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
        function = prelude.FUNCTIONS.get(function, function)
        if isinstance(function, type):
            return self._construct(function, args, keywords)
        if not isinstance(function, FunctionType) or function.__module__.partition(".")[0] in ("numpy", "scipy"):
            raise Unsupported(f"{name}() cannot be compiled", "use arithmetic, `math`, loops, or a desim input")
        if function.__module__ == prelude.arrays.__name__ and function is not prelude.arrays.clip:
            # These choose by type, so None must be ruled out.
            args = [arg if arg.type is NONE else self.present(arg) for arg in args]
        values = self._bind(function, function, args, keywords)
        if "desim_host" in function.__dict__:
            self.ask_host(self.send(Site(self.place, function=function), list(values.values())))
            return NOTHING
        return self._call_function(function, list(values.values()))

    def send(self, site: Site, values: Sequence[Value]) -> int:
        """Leave values where the host can read them."""
        message = self.pack(values)
        if len(message.parts) > context.SIZE - context.MESSAGE:
            raise Unsupported("too many values are used here")
        site.types = tuple(settled(value.type) for value in values)
        self.store("%context", context.MESSAGE, message, "message")
        return self.unit.site(site)

    def _bind(self, function: Any, owner: Any, args: Sequence[Value], keywords: Keywords) -> Keywords:
        """The arguments by name, in the order of the signature, with the defaults filled in."""
        shape = inspect.signature(function, follow_wrapped=False)
        try:
            given = shape.bind(*args, **keywords).arguments
        except TypeError as error:
            if function.__module__.startswith(prelude.__name__):
                raise Unsupported("a call with these arguments cannot be compiled") from None
            takes = ", ".join(name for name in shape.parameters if name != "self")
            self.fail(TypeError, f"{owner.__name__}(): {error}; it takes ({takes})")
        values = {}
        for name, parameter in shape.parameters.items():
            if parameter.kind is parameter.VAR_KEYWORD:
                raise Unsupported(f"**{name} in {owner.__qualname__} cannot be compiled", "name the arguments")
            if parameter.kind is parameter.VAR_POSITIONAL:
                values[name] = self.pack(given.get(name, ()))
            elif name in given:
                values[name] = given[name]
            elif function is owner:
                values[name] = self.admit(parameter.default, f"the default of '{name}'")
        return values

    def _call_function(self, function: FunctionType, values: list[Value]) -> Value:
        variant = self.unit.variant(function, tuple(settled(value.type) for value in values))
        if variant.failure:
            self.refuse(variant.failure)
        result = settled(variant.result)
        returns = struct_of(result.parts)
        words = [f"{t} {p}" for value in values for t, p in zip(value.type.parts, value.parts, strict=True)]
        answer = self.op(f"call {returns} {variant.symbol}({', '.join(['ptr %context', *words])})")

        def name_the_caller() -> None:
            if is_ours(function.__code__) and not is_ours(self.function.__code__):
                self.write_context(context.CALLER, 1 + self.unit.site(Site(self.place)))

        self.leave_if(self.op(f"extractvalue {returns} {answer}, 0"), name_the_caller)
        if result is UNKNOWN:
            raise Dead
        self.last_assigned = variant.assigned
        if values and values[0].parts == (self.this,):
            self.assigned |= variant.assigned
        parts = tuple(self.op(f"extractvalue {returns} {answer}, {i + 1}") for i in range(len(result.parts)))
        if variant.known is not None and result in (BOOL, STR) and not variant.open:
            return self.constant(variant.known)
        return Value(result, parts)

    def _construct(self, cls: type, args: Sequence[Value], keywords: Keywords) -> Value:
        if issubclass(cls, tuple) and hasattr(cls, "_fields"):
            return self.pack(list(self._bind(cls, cls, args, keywords).values()), cls)
        if issubclass(cls, Enum) and len(args) == 1:
            return self.invoke(prelude.member_with_value, [self.pack([self.constant(one) for one in cls]), args[0]])
        if not is_plain(cls):
            raise Unsupported(f"making a {cls.__name__} cannot be compiled", "use a list, a deque or a plain class")
        shape = self.types.shape(cls)
        made, initialiser = self.new_object(shape), self.unit.assume(cls, "__init__")
        preset = {name for name in shape.fields if not hasattr(self.unit.assume(cls, name), "__get__")}
        preset = {name for name in preset if self.unit.assume(cls, name) is not MISSING}
        for name in sorted(preset):
            self._set_field(made, shape, name, self.admit(getattr(cls, name), f"{cls.__name__}.{name}"), True)
        self.last_assigned = frozenset()
        written = initialiser is not object.__init__
        if written and is_generated(initialiser):
            preset |= self.fill_dataclass(made, shape, cls, args, keywords)
        elif written:
            self.invoke(initialiser, [made, *args], keywords)
        elif args or keywords:
            self.fail(TypeError, f"{cls.__name__}() takes no arguments")
        for name, field in shape.fields.items():
            if name not in preset and "." + name not in self.last_assigned:
                self.types.mark_late(field)
        return made

    def fill_dataclass(self, made: Value, shape: Shape, cls: type, args: Sequence[Value], keywords: Any) -> set[str]:
        """Do what the __init__ does that @dataclass wrote for `cls`, and give the names that it sets."""
        filled, given = set(), self._bind(cls, self.unit.assume(cls, "__init__"), args, keywords)
        for field in dataclasses.fields(cls):
            if field.name in given:
                value = given.pop(field.name)
            elif field.default_factory is not dataclasses.MISSING:
                self.site_suffix = field.name
                value = self.invoke(field.default_factory, [])
            elif field.default is not dataclasses.MISSING:
                value = self.admit(field.default, f"the default of '{field.name}'")
            else:
                continue
            self._set_field(made, shape, field.name, value, True)
            filled.add(field.name)
        self.site_suffix, self.last_assigned = "", frozenset()
        if self.unit.assume(cls, "__post_init__") is not MISSING:
            self._object_method(made, shape, "__post_init__", list(given.values()), None)
        return filled

    site_suffix = ""
    last_assigned: frozenset[str] = frozenset()  # by the function that was called last

    def box_here(self, kind: type, dtype: Any = None, ndim: int = 0, option: Any = None) -> Box:
        """The type of the containers that the current expression builds."""
        node = self.node
        span = (node.lineno, node.col_offset, node.end_lineno, node.end_col_offset)
        return self.types.box((self.variant, span, self.site_suffix), kind, dtype, ndim, option)

    def static(self, value: Value, what: str) -> Any:
        if isinstance(value.type, Record):
            return tuple(self.static(item, what) for item in self.unpack(value))
        if not isinstance(value.type, Static):
            raise Unsupported(f"{what} must be known before the run")
        return value.type.item

    def classes_of(self, kind: Type) -> list[type]:
        """The Python classes that a value of this type may have."""
        if isinstance(kind, Ref):
            return [shape.cls for shape in kind.shapes]
        if isinstance(kind, Member | Record):
            return [kind.cls]
        if is_array(kind):
            return [np.ndarray]
        if isinstance(kind, Box):
            return [kind.kind]
        if isinstance(kind, Facet):
            return [type(getattr({}, kind.of)())]
        return [type(kind.item)] if isinstance(kind, Static) else prelude.CLASSES[kind]
