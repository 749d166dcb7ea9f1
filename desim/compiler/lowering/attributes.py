"""Reading and setting attributes, and the values of globals."""

import dataclasses
from collections import deque, namedtuple
from enum import Enum
from functools import reduce
from types import FunctionType, MemberDescriptorType, MethodType, ModuleType
from typing import Any

import numpy as np

from ...errors import suggest
from .. import context
from ..classes import (
    MISSING,
    class_attribute,
    is_descriptor,
    is_generated,
    is_plain,
    is_property,
    takes_writes,
    unlisted_hook,
)
from ..inference import scalar_type
from ..intrinsics import attributes
from ..primitives import Primitive
from ..sorted_lists import GETTERS
from ..types import (
    BOOL,
    FLOAT,
    INT,
    UNKNOWN,
    Box,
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
FUNCTIONS = (FunctionType, staticmethod, classmethod)


def is_number_table(value: Any) -> bool:
    return type(value) is tuple and len(value) > 16 and {(type(x), scalar_type(x)) for x in value} in TABLES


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
        if scalar_type(value) is not None:
            return self.constant(value)
        if is_number_table(value) or isinstance(value, (MethodType, np.dtype, Primitive, *GETTERS)):
            return Value(Static(value))
        if isinstance(value, tuple) and not unlisted_hook(type(value)):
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
            return self._static_attribute(kind.item, name)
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
        what = f"{shape.cls.__name__}.{name}"
        inherited = self.unit.assume(shape.cls, name)
        if is_property(inherited) and not self.may_define(target, "__getattr__"):
            return self.invoke(inherited.fget, [target])
        computed = is_descriptor(inherited) and not isinstance(inherited, MemberDescriptorType)
        if not self.types.is_field(shape, name) or (computed and takes_writes(inherited)):
            if type(inherited) in FUNCTIONS:
                raise Unsupported(f"{what} is used as a value", "call it where it is needed")
            if computed:
                raise Unsupported(f"{what} is a {type(inherited).__name__}", "make it an attribute or a property")
            return self.admit(inherited, what)
        field = self.types.field(shape, name)
        if isinstance(field.type, Foreign):
            raise Unsupported(f"{what} is {field.type}", field.type.remedy)
        if target.ir == self.this and "." + name not in self.assigned:
            self.early.add("." + name)
        if field.late:
            if computed or self.may_define(target, "__getattr__"):
                source = f"a {type(inherited).__name__}" if computed else "__getattr__"
                raise Unsupported(f"{what} may come from {source}", "set it in __init__")
            message = f"'{shape.cls.__name__}' object has no attribute '{name}'"
            if field.type is UNKNOWN:
                known = [*dir(shape.cls), *shape.fields, *(key for item in shape.found[:1] for key in attributes(item))]
                others = (key for key in dict.fromkeys(known) if key[0] != "_" and key != name)
                self.fail(AttributeError, f"{message}; {suggest(name, others)}")
            is_set = self.load(target.ir, field.offset - 1, BOOL, (shape, name))
            self.check(self.negate(is_set).ir, AttributeError, message)
        return self.load(target.ir, field.offset, field.type, (shape, name))

    def set_attribute(self, target: Value, name: str, value: Value) -> Value:
        target = self.present(target, AttributeError, f"None has no attribute '{name}'")
        if not isinstance(target.type, Ref):
            raise Unsupported(f"setting '{name}' of {target.type} cannot be compiled", "keep the state on self")
        building = target.ir == self.this and self.function.__name__ in BUILDERS
        return self.dispatch(target, lambda one, shape: self._assign_attribute(one, shape, name, value, building))

    def _assign_attribute(self, target: Value, shape: Shape, name: str, value: Value, building: bool) -> Value:
        hook = self.hook(target, "__setattr__")
        if is_generated(hook):
            frozen = next(base for base in shape.cls.__mro__ if "__setattr__" in vars(base))
            if frozen is shape.cls or name in (field.name for field in dataclasses.fields(frozen)):
                self.fail(dataclasses.FrozenInstanceError, f"cannot assign to field '{name}'")
        return self.set_field(target, shape, name, value, building)

    def set_field(self, target: Value, shape: Shape, name: str, value: Value, building: bool) -> Value:
        what = f"{shape.cls.__name__}.{name}"
        hooks = (vars(base).get("__setattr__") for base in shape.cls.__mro__[:-1])
        if self.may_define(target, "__setattr__") and not all(is_generated(hook) for hook in hooks if hook):
            raise Unsupported(f"setting {what} calls __setattr__, which cannot be compiled", "use a property")
        inherited = self.unit.assume(shape.cls, name)
        if is_property(inherited):
            if inherited.fset is None:
                self.fail(AttributeError, f"'{name}' of {shape.cls.__name__} cannot be set")
            self.invoke(inherited.fset, [target, value])
            return NOTHING
        if not isinstance(inherited, MemberDescriptorType):
            if takes_writes(inherited):
                raise Unsupported(f"{what} is a {type(inherited).__name__}", "make it an attribute or a property")
            if not shape.cls.__dictoffset__:
                self.fail(AttributeError, f"'{shape.cls.__name__}' object has no slot '{name}'")
        if target.ir == self.this:
            self.assigned.add("." + name)
        field = self.types.field(shape, name)
        field.changes |= not building
        value = self.storable(value, self.types.widen(field, value.type), what)
        self.store(target.ir, field.offset, value, (shape, name))
        if field.late:
            self.store(target.ir, field.offset - 1, self.constant(True), (shape, name))
        return NOTHING
