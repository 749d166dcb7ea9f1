"""Reading and setting attributes, and the values of globals."""

import dataclasses
import sys
from collections import deque, namedtuple
from collections.abc import Callable
from enum import Enum
from functools import partial, reduce
from types import FunctionType, GeneratorType, MethodType, ModuleType
from typing import Any

import numpy as np

from ...errors import suggest
from .. import context
from ..authorship import is_users_code
from ..classes import (
    MISSING,
    class_attribute,
    is_descriptor,
    is_generated,
    is_nested,
    is_plain,
    is_property,
    is_slot,
    is_standard_file,
    takes_writes,
    unlisted_hook,
)
from ..inference import common_names, scalar_type
from ..intrinsics import Unset, attributes
from ..primitives import Primitive
from ..sorted_lists import GETTERS
from ..source import is_generated_code, is_ours
from ..standins import Cell, StandIn, Variable, callable_parts
from ..types import (
    BOOL,
    FLOAT,
    INT,
    UNKNOWN,
    Box,
    Field,
    Foreign,
    Member,
    Record,
    Ref,
    Shape,
    Static,
    Unsupported,
    Value,
    is_array,
)
from .builder import NOTHING
from .containers import Containers

BUILDERS = ("__init__", "__post_init__")
FIELD_OF_TUPLE = type(vars(namedtuple("Any", "field"))["field"])
TABLES = ({(int, INT)}, {(float, FLOAT)})
HOOKS = ("__getattr__", "__setattr__")
FUNCTIONS = (FunctionType, staticmethod, classmethod)


def is_number_table(value: Any) -> bool:
    return type(value) is tuple and len(value) > 16 and {(type(x), scalar_type(x)) for x in value} in TABLES


def _title(cls: type, name: str) -> str:
    return cls.__name__ if issubclass(cls, Cell | Variable) else f"{cls.__name__}.{name}"


class Attributes(Containers):
    assigned: set[str]  # variables, and attributes of self as ".name", that are surely set here
    early: set[str]  # attributes of self that may be read before this function has set them
    exposed: set[str] | None  # what is surely set wherever this function lets other code see self
    this: str | None  # the LLVM name of the first argument

    def expose(self, also_set: frozenset[str] = frozenset()) -> None:
        surely = self.assigned | also_set
        self.exposed = surely if self.exposed is None else self.exposed & surely

    def admit(self, value: Any, what: str) -> Value:
        """A global, a class attribute or a default, as an operand."""
        is_method = (callable_parts(value) or [None])[0] is MethodType
        if is_method or is_number_table(value) or isinstance(value, (np.dtype, Primitive, *GETTERS)):
            return Value(Static(value))
        if scalar_type(value) is not None:
            return self.constant(value)
        if isinstance(value, tuple) and not unlisted_hook(type(value)):
            return self.pack([self.admit(item, what) for item in value], type(value))
        return self.root(value, what)

    def root(self, value: Any, what: str, holder: Any = "root") -> Value:
        index, kind = self.unit.root(value, holder)
        if isinstance(kind, Foreign):
            raise Unsupported(f"{what} is {kind}", kind.remedy)
        offset = sum(len(earlier.parts) for _, earlier in self.unit.roots[:index])
        return self.load(self.read_context(context.ROOTS, "ptr"), offset, kind, "roots")

    def is_variable(self, holder: Any, name: str) -> bool:
        """Whether a global or an attribute of a class is read as the run goes, rather than taken for a constant.

        A script's are, but for those that shape its code, so that other numbers and objects need no new program.
        """
        if self.unit.is_written((id(holder), name)):
            return True
        if not self.types.is_exact:
            return False
        entries = holder if isinstance(holder, dict) else vars(holder)
        if isinstance(holder, type) and is_descriptor(entries.get(name)):
            return False
        home = sys.modules.get(entries.get("__name__", "")) if isinstance(holder, dict) else holder
        is_users = is_users_code(home) or (isinstance(holder, dict) and getattr(home, "__dict__", None) is not holder)
        return is_users and name in entries and self.may_vary(entries[name])

    def may_vary(self, value: Any) -> bool:
        if type(value) is FunctionType:
            return is_nested(value) and (bool(value.__closure__) or "<locals>" in value.__code__.co_qualname)
        if callable_parts(value):
            return True
        is_code = isinstance(scalar_type(value), Static) or is_descriptor(value) or isinstance(value, GETTERS)
        return not is_code and not isinstance(value, bool | str | Enum)

    def variable(self, holder: Any, name: str) -> Value:
        """The object whose `value` is the variable's."""
        return self.root(self.unit.variable(holder, name), name)

    def set_global(self, holder: Any, name: str, value: Value) -> Value:
        if isinstance(holder, type) and (name not in vars(holder) or is_descriptor(vars(holder)[name])):
            raise Unsupported(f"{holder.__name__}.{name} is made during the run", "give it a value in the class")
        self.unit.note_written((id(holder), name))
        return self.set_attribute(self.variable(holder, name), "value", value)

    def _class_variable(self, cls: type, name: str) -> Value | None:
        owner = next((base for base in cls.__mro__ if name in vars(base)), None)
        is_variable = owner is not None and not issubclass(owner, StandIn) and self.is_variable(owner, name)
        return self.attribute(self.variable(owner, name), "value") if is_variable else None

    def class_entry(self, cls: type, name: str) -> Any:
        """What the class has under the name, as `assume` gives it. A variable is not assumed to stay as it is."""
        owner = next((base for base in cls.__mro__ if name in vars(base)), None)
        return vars(owner)[name] if owner and self.is_variable(owner, name) else self.unit.assume(cls, name)

    def kinship(self, shape: Shape, name: str) -> Any:
        """The same for the classes of a family that can share the code for this attribute or method."""
        common, found = common_names(shape.cls), self.class_entry(shape.cls, name)
        is_hooked = any(isinstance(class_attribute(shape.cls, hook), FunctionType) for hook in HOOKS)
        if not common or is_hooked:
            return shape
        if name in common:
            return shape if is_descriptor(found) else common
        is_code = type(found) is FunctionType or is_property(found)
        return found if is_code and not self.types.is_field(shape, name) else shape

    def by_kinship(self, target: Value, name: str, action: Callable[[Value, Shape], Value]) -> Value:
        return self.dispatch_groups(target, lambda shape: self.kinship(shape, name), action)

    def bound(self, function: Any, owner: Value) -> Value:
        return self.pack([Value(Static(function)), owner], MethodType)

    def attribute(self, target: Value, name: str) -> Value:
        target = self.present(target, AttributeError, f"None has no attribute '{name}'")
        kind = target.type
        if isinstance(kind, Ref):
            return self.by_kinship(target, name, lambda one, shape: self._object_attribute(one, shape, name))
        if isinstance(kind, Static) and isinstance(kind.item, ModuleType | type):
            return self._static_attribute(kind.item, name)
        if isinstance(kind, Static) and name in ("__name__", "__qualname__") and hasattr(kind.item, name):
            return self.constant(getattr(kind.item, name))
        if isinstance(kind, Box) and callable(getattr(kind.kind, name, None)):
            return self.bound(sys.intern(name), target)
        if isinstance(kind, Member | Record):
            found = self.unit.assume(kind.cls, name)
            if is_property(found):
                return self.invoke(found.fget, [target])
            if isinstance(kind, Record) and type(found) is FIELD_OF_TUPLE:
                return self.unpack(target)[found.__reduce__()[1][0]]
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

    def _static_attribute(self, holder: type | ModuleType, name: str) -> Value:
        what = f"{holder.__name__}.{name}"
        if isinstance(holder, type) and issubclass(holder, Enum) and name in holder.__members__:
            return self.constant(holder[name])
        if isinstance(holder, type) and (value := self._class_variable(holder, name)):
            return value
        if isinstance(holder, ModuleType) and self.is_variable(vars(holder), name):
            return self.attribute(self.variable(vars(holder), name), "value")
        found = self.unit.assume(holder, name)
        if isinstance(holder, type) and name != "__name__":
            above = class_attribute(type(holder), name)
            own_descriptor = is_descriptor(found) and type(found) not in FUNCTIONS and is_plain(type(found))
            if own_descriptor or (above is not MISSING and (found is MISSING or takes_writes(above))):
                raise Unsupported(f"{what} cannot be compiled", "make it a plain attribute or a method of the class")
        if found is MISSING and name != "__name__":
            self.fail(AttributeError, f"{holder.__name__} has no attribute '{name}'")
        return self.admit(getattr(holder, name), what)

    def _member_attribute(self, member: Value, kind: Member, name: str) -> Value:
        if self.hook(member, name) is not MISSING:
            raise Unsupported(f"{kind.cls.__name__}.{name} cannot be compiled", "make it an ordinary property")
        if issubclass(kind.cls, int):
            if name == "value" and all(one.value == one for one in kind.cls):
                return Value(INT, member.parts)
            raise Unsupported("the name of an IntEnum cannot be compiled", "compare members instead")
        entries = [self.admit(getattr(one, name), f"the {name} of {one}") for one in kind.cls]
        return self.subscript(self.pack(entries), Value(INT, member.parts))

    def _object_attribute(self, target: Value, shape: Shape, name: str) -> Value:
        what = _title(shape.cls, name)
        inherited = self.class_entry(shape.cls, name)
        if name == "__class__":
            return self.invoke(type, [target])
        self.expect_own_attribute(shape, name)
        if is_property(inherited) and not self.may_define(target, "__getattr__"):
            return self.invoke(inherited.fget, [target])
        computed = is_descriptor(inherited) and not is_slot(inherited)
        if not self.types.is_field(shape, name) or (computed and takes_writes(inherited)):
            if type(inherited) in FUNCTIONS:
                return self._method_value(inherited, target, shape, name)
            if computed:
                raise Unsupported(f"{what} is a {type(inherited).__name__}", "make it an attribute or a property")
            return self._class_variable(shape.cls, name) or self.admit(inherited, what)
        field = self.types.field(shape, name)
        self.variant.reads.add(field)
        if isinstance(field.type, Foreign):
            raise Unsupported(f"{what} is {field.type}", field.type.remedy)
        if target.ir == self.this and "." + name not in self.assigned:
            self.early.add("." + name)
        if field.is_dated and inherited is not MISSING:
            is_set = self.load(target.ir, field.offset - 1, BOOL, field)
            own = partial(self.load, target.ir, field.offset, field.type, field)
            of_class = lambda: self._class_variable(shape.cls, name) or self.admit(inherited, what)  # noqa: E731
            return of_class() if field.type is UNKNOWN else self.choose(is_set, own, of_class)
        if field.late:
            if computed or self.may_define(target, "__getattr__"):
                source = f"a {type(inherited).__name__}" if computed else "__getattr__"
                raise Unsupported(f"{what} may come from {source}", "set it in __init__")
            message = f"'{shape.cls.__name__}' object has no attribute '{name}'"
            if field.type is UNKNOWN:
                known = [*dir(shape.cls), *shape.fields, *(key for item in shape.found[:1] for key in attributes(item))]
                others = (key for key in dict.fromkeys(known) if key[0] != "_" and key != name)
                self.fail(AttributeError, f"{message}; {suggest(name, others)}")
            is_set = self.load(target.ir, field.offset - 1, BOOL, field)
            self.check(self.negate(is_set).ir, AttributeError, message)
        return self.load(target.ir, field.offset, field.type, field)

    def expect_own_attribute(self, shape: Shape, name: str) -> None:
        """A stand-in or a frame has only some of the attributes of the object that it stands for."""
        is_generator = hasattr(shape.cls, "desim_resume")
        if not (is_generator or issubclass(shape.cls, StandIn)) or is_ours(self.function.__code__):
            return
        real = GeneratorType if is_generator else getattr(shape.cls, "desim_real", object)
        is_inner = is_generated_code(self.function.__code__) or is_standard_file(self.function.__code__.co_filename)
        is_known = hasattr(shape.cls, name) or name in ("cell_contents", "__defaults__", "__kwdefaults__", "gauss_next")
        if hasattr(real, name) and not is_known and not (is_generator and is_inner and name in shape.fields):
            raise Unsupported(f"'{name}' of {real.__name__} cannot be compiled", "do without it during the run")

    def _method_value(self, found: Any, target: Value, shape: Shape, name: str) -> Value:
        if isinstance(found, staticmethod):
            return self.constant(found.__func__)
        if isinstance(found, classmethod):
            return self.bound(found.__func__, self.constant(shape.cls))
        if target.ir == self.this:
            self.expose()
        return self.bound(sys.intern(name) if issubclass(shape.cls, StandIn) else found, target)

    def set_attribute(self, target: Value, name: str, value: Value) -> Value:
        holder = target.type.item if isinstance(target.type, Static) else None
        if isinstance(holder, ModuleType | type) and is_users_code(holder):
            return self.set_global(vars(holder) if isinstance(holder, ModuleType) else holder, name, value)
        target = self.present(target, AttributeError, f"None has no attribute '{name}'")
        if not isinstance(target.type, Ref):
            raise Unsupported(f"setting '{name}' of {target.type} cannot be compiled", "keep the state on self")
        building = target.ir == self.this and self.function.__name__ in BUILDERS
        return self.by_kinship(
            target, name, lambda one, shape: self._assign_attribute(one, shape, name, value, building)
        )

    def _assign_attribute(self, target: Value, shape: Shape, name: str, value: Value, building: bool) -> Value:
        hook = self.hook(Value(Ref((shape,))), "__setattr__")
        if is_generated(hook):
            frozen = next(base for base in shape.cls.__mro__ if "__setattr__" in vars(base))
            if frozen is shape.cls or name in (field.name for field in dataclasses.fields(frozen)):
                self.fail(dataclasses.FrozenInstanceError, f"cannot assign to field '{name}'")
        return self.set_field(target, shape, name, value, building)

    def set_field(self, target: Value, shape: Shape, name: str, value: Value, building: bool) -> Value:
        what = _title(shape.cls, name)
        hooks = (vars(base).get("__setattr__") for base in shape.cls.__mro__[:-1])
        if self.may_define(target, "__setattr__") and not all(is_generated(hook) for hook in hooks if hook):
            raise Unsupported(f"setting {what} calls __setattr__, which cannot be compiled", "use a property")
        inherited = self.class_entry(shape.cls, name)
        if is_property(inherited):
            if inherited.fset is None:
                self.fail(AttributeError, f"'{name}' of {shape.cls.__name__} cannot be set")
            self.invoke(inherited.fset, [target, value])
            return NOTHING
        if not is_slot(inherited):
            if takes_writes(inherited):
                raise Unsupported(f"{what} is a {type(inherited).__name__}", "make it an attribute or a property")
            if not shape.cls.__dictoffset__:
                self.fail(AttributeError, f"'{shape.cls.__name__}' object has no slot '{name}'")
        if target.ir == self.this:
            self.assigned.add("." + name)
        field = self.types.field(shape, name)
        field.changes |= not building
        if issubclass(shape.cls, Cell) and not building:
            self.unit.note_written(shape.cls)
        if value.type == Static(Unset):
            self.types.mark_late(field)
            self.clear_field(target.ir, field)
            return NOTHING
        value = self.storable(value, self.types.widen(field, value.type), what)
        self.store(target.ir, field.offset, value, field)
        if field.late:
            self.store(
                target.ir, field.offset - 1, self._date(target, field) if field.is_dated else self.constant(True), field
            )
        return NOTHING

    def _date(self, target: Value, field: Field) -> Value:
        """That of the attribute's first setting."""
        old = self.load(target.ir, field.offset - 1, INT, field).ir
        count = self.op(f"add i64 {self.read_context(context.SETTINGS)}, 2")
        self.write_context(context.SETTINGS, count)
        new = self.op(f"or i64 {count}, 1")
        return Value(INT, (self.op(f"select i1 {self.op(f'icmp eq i64 {old}, 0')}, i64 {new}, i64 {old}"),))
