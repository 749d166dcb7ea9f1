"""The special methods of objects, named tuples and enums, tried in the order in which Python tries them."""

import dataclasses
from collections.abc import Callable, Sequence
from functools import partial
from types import FunctionType
from typing import Any

from ..classes import MISSING, is_generated
from ..types import BOOL, Member, Record, Ref, Static, Type, Unsupported, Value, is_number
from .storage import Storage

MIRRORED = {"eq": "eq", "ne": "ne", "lt": "gt", "le": "ge", "gt": "lt", "ge": "le"}
DECLINED = Value(Static(NotImplemented))


def class_of(kind: Type) -> type | None:
    """The user's class of a value that has just one."""
    if isinstance(kind, Ref):
        (shape,) = kind.shapes
        return shape.cls
    return kind.cls if isinstance(kind, Member | Record) else None


class Protocols(Storage):
    # The layers above provide these.

    def call_found(self, found: Any, target: Value, cls: type, args: Sequence[Value], keywords: Any) -> Value:
        raise NotImplementedError

    def truth(self, value: Value) -> Value:
        raise NotImplementedError

    def compare(self, name: str, a: Value, b: Value) -> Value:
        raise NotImplementedError

    def compare_items(self, name: str, left: list[Value], right: list[Value]) -> Value:
        raise NotImplementedError

    def negate(self, flag: Value) -> Value:
        if flag.known is not None:
            return self.constant(not flag.known)
        return Value(BOOL, (self.op(f"xor i1 {flag.ir}, true"),))

    def by_class(self, value: Value, action: Callable[[Value], Value]) -> Value:
        """Lower the action once for each class that the value may have."""
        return self.dispatch(value, lambda one, _: action(one)) if isinstance(value.type, Ref) else action(value)

    def hook(self, value: Value, name: str) -> Any:
        """The special method that the value's one class has of its own, or MISSING."""
        cls = class_of(value.type)
        if cls is None or cls in (tuple, slice):
            return MISSING
        found = self.unit.assume(cls, name)
        owner = next((base for base in cls.__mro__ if name in vars(base)), object)
        return MISSING if owner.__module__ in ("builtins", "enum") else found

    def may_define(self, value: Value, *names: str) -> bool:
        """Whether any class that the value may have defines any of these special methods."""
        kinds = [Ref((shape,)) for shape in value.type.shapes] if isinstance(value.type, Ref) else [value.type]
        return any(self.hook(Value(kind), name) is not MISSING for kind in kinds for name in names)

    def _try(self, value: Value, name: str, args: Sequence[Value], keywords: Any = None) -> Value:
        found, cls = self.hook(value, name), class_of(value.type)
        if found is MISSING or cls is None:
            return DECLINED
        if found is None:
            self.fail(TypeError, f"{cls.__name__} has set {name} to None")
        return self.call_found(found, value, cls, args, keywords)

    def special(self, value: Value, names: str, args: Sequence[Value] = (), keywords: Any = None) -> Value:
        """Call the first of these special methods that the value's class has."""

        def call(one: Value) -> Value:
            name = next((name for name in names.split() if self.hook(one, name) is not MISSING), None)
            if name is None:
                self.fail(TypeError, f"{one.type} has no {names.split()[0]}")
            return self._try(one, name, args, keywords)

        return self.by_class(value, call)

    def _in_turn(self, attempts: list[Callable[[], Value]]) -> Value:
        for attempt in attempts:
            if (answer := attempt()).type != DECLINED.type:
                break
        return answer

    def _comes_first(self, right: Value, left: Value) -> bool:
        """Whether the right operand's class derives from the left one's."""
        base, derived = class_of(left.type), class_of(right.type)
        return base is not None and derived is not None and derived is not base and issubclass(derived, base)

    def operate(self, name: str, a: Value, b: Value, otherwise: Callable[[Value, Value], Value]) -> Value:
        """A binary operator, by the methods of either side."""
        forward, reflected = f"__{name}__", f"__r{name}__"

        def between(a: Value, b: Value) -> Value:
            attempts: list[Callable[[], Value]] = [partial(self._try, a, forward, [b])]
            if class_of(a.type) is not class_of(b.type):
                first = self._comes_first(b, a) and self.hook(b, reflected) is not self.hook(a, reflected)
                attempts.insert(0 if first else 1, partial(self._try, b, reflected, [a]))
            return self._in_turn([*attempts, partial(otherwise, a, b)])

        return self.by_class(a, lambda left: self.by_class(b, partial(between, left)))

    def operate_in_place(self, name: str, a: Value, b: Value, otherwise: Callable[[Value], Value]) -> Value:
        def update(one: Value) -> Value:
            attempt = partial(self.by_class, b, lambda other: self._try(one, f"__i{name}__", [other]))
            return self._in_turn([attempt, partial(otherwise, one)])

        return self.by_class(a, update)

    def rich_compare(self, name: str, a: Value, b: Value, otherwise: Callable[[Value, Value], Value]) -> Value:
        """A comparison, by the methods of either side."""

        def between(a: Value, b: Value) -> Value:
            attempts: list[Callable[[], Value]] = [partial(self._one_side, name, a, b)]
            attempts.insert(0 if self._comes_first(b, a) else 1, partial(self._one_side, MIRRORED[name], b, a))
            return self._in_turn([*attempts, partial(otherwise, a, b)])

        return self.by_class(a, lambda left: self.by_class(b, partial(between, left)))

    def _one_side(self, name: str, a: Value, b: Value) -> Value:
        found = self.hook(a, f"__{name}__")
        if found is MISSING and isinstance(a.type, Record) and isinstance(b.type, Record):
            return self.compare_items(name, self.unpack(a), self.unpack(b))
        if found is MISSING and name == "ne" and isinstance(a.type, Ref | Member):
            equal = self._one_side("eq", a, b)
            return equal if equal.type == DECLINED.type else self.negate(self.truth(equal))
        if is_generated(found):
            names = self.compared_fields(a, f"__{name}__")
            if a.type != b.type:
                return DECLINED
            return self.compare_items(name, *([self.attribute(side, n) for n in names] for side in (a, b)))
        if isinstance(found, FunctionType) and found.__module__ == "functools":
            return self._derived_order(name, found.__code__.co_name[-2:], a, b)
        return self._try(a, f"__{name}__", [b])

    def compared_fields(self, value: Value, name: str) -> list[str]:
        """What a comparison or hash that @dataclass wrote looks at."""
        owner = next(base for base in class_of(value.type).__mro__ if name in vars(base))  # type: ignore[union-attr]
        own = name == "__hash__"
        return [f.name for f in dataclasses.fields(owner) if (f.hash if own and f.hash is not None else f.compare)]

    def _derived_order(self, name: str, root: str, a: Value, b: Value) -> Value:
        """As @total_ordering derives it from the comparison `root`."""
        answer = self._one_side(root, a, b)
        if answer.type == DECLINED.type:
            return answer
        given, strict = self.truth(answer), root[1] == "t"
        if name[0] != root[0]:
            given, strict = self.negate(given), not strict
        if strict == (name[1] == "t"):
            return given
        if strict:
            return self.choose(given, lambda: given, lambda: self.truth(self.compare("eq", a, b)))
        return self.choose(given, lambda: self.truth(self.compare("ne", a, b)), lambda: given)

    def expect(self, answer: Value, fits: Callable[[Type], bool], name: str) -> Value:
        """What a special method has returned, if Python would take it."""
        answer = self.present(answer, TypeError, f"{name} returned None")
        if not fits(answer.type):
            what = "a number of another type" if is_number(answer.type) else answer.type
            raise Unsupported(f"{name} returns {what}", "convert what it returns")
        return answer
