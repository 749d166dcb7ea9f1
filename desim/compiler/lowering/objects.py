"""The making of objects, named tuples and members of enums."""

import dataclasses
import inspect
from collections.abc import Callable, Sequence
from enum import Enum, EnumType
from types import FunctionType
from typing import Any

from .. import prelude
from ..classes import (
    MISSING,
    class_attribute,
    is_descriptor,
    is_generated,
    is_list,
    is_plain,
    is_plain_exception,
    is_property,
    unlisted_hook,
)
from ..generators.building import frame_class
from ..generators.frames import FRESH
from ..generators.renaming import CELL
from ..signatures import signature_of
from ..standins import cell_class
from ..types import NONE, Ref, Shape, Unsupported, Value
from .builder import NOTHING
from .calls import Calls, Keywords


def _refusal(cls: type, hook: str) -> Unsupported:
    return Unsupported(f"making a {cls.__name__} needs {hook}, which cannot be compiled", "use __init__ or a function")


class Objects(Calls):
    def construct(self, cls: type, args: Sequence[Value], keywords: Keywords) -> Value:
        if hook := unlisted_hook(cls):
            raise _refusal(cls, hook)
        if self.unit.assume(type(cls), "__call__") not in (vars(type)["__call__"], vars(EnumType)["__call__"]):
            raise _refusal(cls, f"{type(cls).__name__}.__call__")
        if issubclass(cls, tuple) and hasattr(cls, "_fields"):
            return self._named_tuple(cls, args, keywords)
        if issubclass(cls, Enum) and len(args) == 1 and not keywords:
            if self.unit.assume(cls, "_missing_") is not vars(Enum)["_missing_"]:
                raise _refusal(cls, "its _missing_")
            return self.invoke(prelude.member_with_value, [self.pack([self.constant(one) for one in cls]), args[0]])
        if is_list(cls) and not args and not keywords:
            return self.new_sequence(self.box_here(cls))
        if is_plain_exception(cls) and not isinstance(class_attribute(cls, "__new__"), staticmethod):
            return self._object(self.types.shape(cls), args, keywords)
        if not is_plain(cls):
            raise Unsupported(f"making a {cls.__name__} cannot be compiled", "use a list, a deque or a plain class")
        if self.unit.assume(cls, "__new__") is not object.__new__:
            raise _refusal(cls, "its __new__")
        if inspect.isabstract(cls):
            self.fail(TypeError, f"{cls.__name__} is abstract, so no object of it can be made")
        return self._object(self.types.shape(cls), args, keywords)

    def _named_tuple(self, cls: type, args: Sequence[Value], keywords: Keywords) -> Value:
        if not cls.__new__.__globals__["__name__"].startswith("namedtuple_"):
            raise _refusal(cls, "its __new__")
        if self.unit.assume(cls, "__init__") is not object.__init__:
            raise _refusal(cls, "its __init__")
        self.unit.assume(cls, "__new__")
        return self.pack(list(self.bind(cls.__new__, [NOTHING, *args], keywords).values())[1:], cls)

    def _object(self, shape: Shape, args: Sequence[Value], keywords: Keywords) -> Value:
        cls = shape.cls
        made, initialiser = self.new_object(shape), self.unit.assume(cls, "__init__")
        filled = self.fill_defaults(made, shape)
        if issubclass(cls, BaseException):
            self.set_field(made, shape, "args", self.pack(args), True)
            filled.add("args")
            if not isinstance(initialiser, FunctionType):
                initialiser, args = object.__init__, ()
        if is_generated(initialiser):
            self.fill_dataclass(made, shape, cls, args, keywords, filled)
        elif initialiser is not object.__init__:
            self._initialise(shape, filled, lambda: self.call_found(initialiser, made, cls, args, keywords), True)
        elif args or keywords:
            self.fail(TypeError, f"{cls.__name__}() takes no arguments")
        self._may_lack(shape, set(shape.fields) - filled)
        return made

    def fill_defaults(self, made: Value, shape: Shape) -> set[str]:
        """Give a new object the values that it would find in its class. Gives their names."""
        defaults = {
            name: self.class_entry(shape.cls, name) for name in sorted(shape.fields) if not shape.fields[name].is_dated
        }
        filled = {name for name, value in defaults.items() if value is not MISSING and not is_descriptor(value)}
        filled -= {name for name in filled for base in shape.cls.__mro__ if self.unit.is_written((id(base), name))}
        for name in sorted(filled):
            value = self._class_variable(shape.cls, name) or self.admit(defaults[name], f"{shape.cls.__name__}.{name}")
            self.set_field(made, shape, name, value, True)
        return filled

    def new_filled(self, cls: type, values: Keywords) -> Value:
        """An object with these attributes, made without a call of its class."""
        shape = self.types.shape(cls)
        made = self.new_object(shape)
        filled = self.fill_defaults(made, shape)
        for name, value in values.items():
            self.set_field(made, shape, name, value, True)
        self._may_lack(shape, set(shape.fields) - filled - set(values))
        return made

    def cell_of(self, function: FunctionType, closure: Value | None, name: str) -> Value:
        """That of a variable which the function takes from around it."""
        if closure:
            return self.attribute(closure, name)
        code = function.__code__
        return self.root((function.__closure__ or ())[code.co_freevars.index(name)], name, cell_class(code, name))

    def new_frame(self, function: FunctionType, values: Keywords, closure: Value | None) -> Value:
        if not self.types.has_processes:
            raise Unsupported("`yield` cannot be compiled", "return a list; for processes that wait, see ds.Processes")
        outer = [name for name in function.__code__.co_freevars if name != "__class__"]
        for name in ("__code__", "__defaults__", "<frame"):
            self.unit.assume(function, name)
        cells = {CELL + name: self.cell_of(function, closure, name) for name in outer}
        return self.new_filled(frame_class(function), {"desim_place": self.constant(FRESH)} | values | cells)

    def _may_lack(self, shape: Shape, names: set[str]) -> None:
        for name in names & shape.fields.keys():
            self.types.mark_late(shape.fields[name])

    def _initialise(self, shape: Shape, filled: set[str], call: Callable[[], Value], returns_none: bool) -> None:
        """Call a method on an object that has only the attributes `filled`, and add those that it sets.

        Whatever can be read before it is set gets a flag that says whether it is.
        """
        self.last_called = None
        try:
            answer = call()
        finally:
            if variant := self.last_called:
                bound = bool(variant.arguments) and variant.arguments[0] == Ref((shape,))
                self._may_lack(shape, {name[1:] for name in variant.early} - filled)
                if variant.exposed is not None or variant.open:
                    seen = {name[1:] for name in variant.exposed or () if not variant.open}
                    self._may_lack(shape, set(shape.fields) - filled - seen)
                filled |= {name[1:] for name in variant.assigned if bound and not variant.open}
        if returns_none and answer.type is not NONE:
            self.check(self.negate(self.is_none(answer)).ir, TypeError, "__init__() should return None")

    def fill_dataclass(
        self, made: Value, shape: Shape, cls: type, args: Sequence[Value], keywords: Any, filled: set[str]
    ) -> None:
        """Do what the __init__ does that @dataclass wrote for `cls`, and add the names that it sets to `filled`."""
        owner = next(base for base in cls.__mro__ if "__init__" in vars(base))
        initialiser, fields = vars(owner)["__init__"], dataclasses.fields(owner)
        given = self.bind(initialiser, [made, *args], keywords or {}, filled=False)
        for field in fields:
            if field.name in given:
                value = given[field.name]
            elif field.default_factory is not dataclasses.MISSING:
                self.site_suffix = field.name
                value, self.site_suffix = self.invoke(field.default_factory, []), ""
            elif field.default is not dataclasses.MISSING:
                value = self.admit(field.default, f"the default of '{field.name}'")
            else:
                continue
            if is_property(class_attribute(shape.cls, field.name)):
                self._may_lack(shape, set(shape.fields) - filled)  # its setter may read any
            self.set_field(made, shape, field.name, value, True)
            filled.add(field.name)
        if "__post_init__" in initialiser.__code__.co_names:
            parameters = signature_of(initialiser).parameters
            declared = owner.__dataclass_fields__  # type: ignore[attr-defined]
            extra = [name for name, field in declared.items() if name in parameters and field not in fields]
            values = [given.get(n) or self.admit(parameters[n].default, f"the default of '{n}'") for n in extra]
            self._initialise(shape, filled, lambda: self.object_method(made, shape, "__post_init__", values, {}), False)
