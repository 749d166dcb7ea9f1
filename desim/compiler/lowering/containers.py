"""Indexing and slicing of lists, deques, tuples, dicts and arrays."""

from collections import deque
from collections.abc import Sequence
from enum import EnumType
from functools import partial
from typing import Any

from .. import prelude, primitives
from ..classes import wrapped_sequence
from ..source import in_prelude
from ..types import (
    CAPACITY,
    DATA,
    FLOAT,
    HEAD,
    INT,
    KEY,
    LENGTH,
    VALUE,
    Box,
    Facet,
    Foreign,
    Record,
    Ref,
    Shape,
    Static,
    Type,
    Unsupported,
    Value,
    View,
    is_array,
    is_keyed,
    is_sequence,
    is_sorted,
)
from .builder import NOTHING, double
from .views import Views, is_slice


def is_table(kind: Type) -> bool:
    """A constant tuple of numbers, which becomes constant data."""
    return isinstance(kind, Static) and isinstance(kind.item, tuple)


class Containers(Views):
    def length(self, value: Value) -> Value:
        value = self.present(value)
        kind = value.type
        if isinstance(kind, Record):
            return self.constant(len(kind.items))
        if isinstance(kind, Static) and is_table(kind):
            return self.constant(len(kind.item))
        if is_array(kind):
            return Value(INT, (self.view(value).parts[1],))
        if is_sequence(kind) or is_sorted(kind):
            return Value(INT, (self.header(value, LENGTH),))
        if is_keyed(kind) or isinstance(kind, Facet):
            return self.invoke(prelude.keyed.size, [Value(kind.box, value.parts) if isinstance(kind, Facet) else value])
        if isinstance(kind, Static) and isinstance(kind.item, EnumType):
            return self.constant(len(kind.item))
        if isinstance(kind, Ref):
            if in_prelude(self.function) and "bisect" not in self.function.__name__:
                return self.length(self.in_order(value))
            return self.own_length(value)
        raise Unsupported(f"the length of {kind} cannot be compiled")

    def mark_written(self, box: Box) -> None:
        box.root.written |= box.kind is not tuple  # a tuple is written only while it is being built

    def expect_mutable(self, sequence: Value) -> None:
        if isinstance(sequence.type, Box) and sequence.type.kind is tuple:
            self.fail(TypeError, "a tuple cannot be changed")

    def item_address(self, sequence: Value, i: str) -> str:
        assert isinstance(sequence.type, Box)
        box = sequence.type.root
        if box.kind is deque or is_sorted(box):
            mask = self.op(f"sub i64 {self.header(sequence, CAPACITY)}, 1")
            i = self.op(f"and i64 {self.op(f'add i64 {i}, {self.header(sequence, HEAD)}')}, {mask}")
        return self.word(self.header(sequence, DATA, "ptr"), self.op(f"mul nsw i64 {i}, {len(box.item.parts)}"))

    def get_item(self, sequence: Value, i: str) -> Value:
        assert isinstance(sequence.type, Box)
        box = sequence.type.root
        if isinstance(box.item, Foreign):
            raise Unsupported(f"this {box.kind.__name__} holds {box.item}", box.item.remedy)
        return self.load(self.item_address(sequence, i), 0, box.item, box)

    def put_item(self, sequence: Value, i: str, value: Value) -> None:
        assert isinstance(sequence.type, Box)
        if is_sorted(sequence.type):
            raise Unsupported(f"an item is put at a place in {sequence.type}", "use add()")
        kind = self.types.widen_items(sequence.type, value.type)
        box = sequence.type.root
        self.mark_written(box)
        value = self.storable(value, kind, f"this {box.kind.__name__}")
        self.store(self.item_address(sequence, i), 0, value, box)

    def resize(self, sequence: Value, length: str) -> None:
        assert isinstance(sequence.type, Box)
        if not is_keyed(sequence.type):
            self.mark_written(sequence.type)
        short = self.op(f"icmp sgt i64 {length}, {self.header(sequence, CAPACITY)}")
        self.block, enough = self.branch(short, rare=True)
        self.routine("grow", ("ptr", sequence.ir), ("i64", length))
        self.jump(enough)
        self.block = enough
        self.set_header(sequence, LENGTH, length)

    def facet(self, keyed: Value, of: str = "keys") -> Value:
        assert isinstance(keyed.type, Box)
        return Value(Facet(keyed.type.root, of), keyed.parts)

    def in_any_order(self, items: Value) -> Value:
        """The keys of a dict or a set, for a use whose result does not depend on their order; else the items."""
        return self.facet(items) if is_keyed(items.type) else items

    def in_order(self, items: Value) -> Value:
        """What a loop goes over: for a dict, its keys."""
        items = self.present(items)
        if isinstance(items.type, Ref):
            return self.dispatch(items, self._wrapped)
        if isinstance(items.type, Box) and items.type.kind is set:
            raise Unsupported("the order of a set is Python's own", "loop over sorted() of it, or use a list or a dict")
        return self.in_any_order(items)

    def _wrapped(self, wrapper: Value, shape: Shape) -> Value:
        """Compiled loops go by length and index, and Python's do not. They agree where both lead to one sequence."""
        self.may_define(wrapper, "__iter__", "__getitem__")  # the program depends on them
        if getattr(self.unit.assume(shape.cls, "__iter__"), "__module__", "").startswith("desim.simpy."):
            return self.special(wrapper, "__iter__")  # compiled, it gives a list
        name = wrapped_sequence(shape.cls)
        items = self.attribute(wrapper, name) if name else NOTHING
        if not (is_sequence(items.type) or is_array(items.type) or isinstance(items.type, Record)):
            raise Unsupported(f"a loop over {wrapper.type} cannot be compiled", "loop over a list or a range")
        return items

    def item_at(self, items: Value, index: Value) -> Value:
        """By position, in whatever can be looped over."""
        items = self.in_order(items)
        if not isinstance(items.type, Facet):
            return self.subscript(items, index)
        table = Value(items.type.box, items.parts)
        place = self.invoke(prelude.keyed.place, [table, index])
        wanted = {"keys": [KEY], "values": [VALUE], "items": [KEY, VALUE]}[items.type.of]
        parts = [self.invoke(primitives.part, [table, place, self.constant(which)]) for which in wanted]
        return self.pack(parts) if len(parts) > 1 else parts[0]

    def _picks(self, index: Value) -> bool:
        """Whether this is a mask, or a list of indices."""
        kind = self.inside(index).type
        return is_array(kind) or (isinstance(kind, Box) and is_sequence(kind) and kind.kind is not tuple)

    def _coordinates(self, array: Value, index: Value) -> Value:
        """A tuple whose length the compiler does not know has to name one element."""
        if not is_sequence(self.inside(index).type):
            return index
        count = len(self.shape(array))
        self.invoke(prelude.expect_length, [self.length(index), self.constant(count)])
        return self.pack([self.subscript(index, self.constant(axis)) for axis in range(count)])

    def subscript(self, target: Value, index: Value) -> Value:
        target = self.present(target, TypeError, "None cannot be indexed")
        kind = target.type
        if is_keyed(kind) or isinstance(kind, Facet):
            if in_prelude(self.function):  # which treats them as sequences
                return self.item_at(target, index)
            if isinstance(kind, Facet) or kind.kind is set:  # type: ignore[attr-defined]
                self.fail(TypeError, f"{kind} cannot be indexed")
            return self.invoke(prelude.keyed.look_up, [target, index])
        if is_array(kind) and self._picks(index):
            return self.invoke(prelude.arrays.picked, [target, index])
        if is_array(kind):
            part = self.narrow(target, self._coordinates(target, index))
            assert isinstance(part.type, View)
            return part if part.type.ndim else self.read_element(part.type.box, part.ir)
        if isinstance(kind, Box) and is_slice(index):
            sublist = prelude.ordered.sublist if is_sorted(kind) else prelude.sublist
            return self.invoke(sublist, [target, *self.slice_bounds(index, self.length(target))])
        if is_sorted(kind):
            return self.invoke(prelude.ordered.item, [target, index])
        if isinstance(kind, Box):
            return self.get_item(target, self.position(index, self.header(target, LENGTH), kind.kind.__name__))
        if isinstance(kind, Record) and not is_slice(index):
            return self._pick(self.unpack(target), index)
        if isinstance(kind, Record) and all(part.lstrip("-").isdigit() for part in index.parts):
            ends = [int(end.ir) if end.parts else None for end in self.unpack(index)]
            return self.pack(self.unpack(target)[slice(*ends)])
        if isinstance(kind, Static) and isinstance(kind.item, EnumType) and in_prelude(self.function):
            return self._pick(list(map(self.constant, kind.item)), index)
        if isinstance(kind, Static) and is_table(kind):
            return self.look_up(kind.item, self.position(index, str(len(kind.item)), "tuple"))
        if isinstance(kind, Ref) and in_prelude(self.function) and "bisect" not in self.function.__name__:
            return self.subscript(self.in_order(target), index)
        if isinstance(kind, Ref):
            return self.special(target, "__getitem__", [index])
        raise Unsupported(f"indexing {kind} in this way cannot be compiled", "use a list or a numpy array")

    def look_up(self, numbers: Sequence[Any], i: str) -> Value:
        kind = FLOAT if isinstance(numbers[0], float) else INT
        llvm = kind.parts[0]
        table = self.unit.table(llvm, [double(x) if kind is FLOAT else str(x) for x in numbers])
        return Value(kind, (self.op(f"load {llvm}, ptr {self.word(table, i)}"),))

    def _pick(self, items: list[Value], index: Value) -> Value:
        if isinstance(index.known, int) and -len(items) <= index.known < len(items):
            return items[index.known]
        i = self.position(index, str(len(items)), "tuple")
        blocks, never = [self.new_block() for _ in items], self.new_block()
        cases = " ".join(f"i64 {k}, label %{block.label}" for k, block in enumerate(blocks))
        self.close(f"switch i64 {i}, label %{never.label} [{cases}]")
        return self.merge((block, partial(items.__getitem__, k)) for k, block in enumerate(blocks))

    def set_subscript(self, target: Value, index: Value, value: Value) -> Value:
        target = self.present(target, TypeError, "None cannot be indexed")
        kind = target.type
        if is_keyed(kind):
            if kind.kind is set:  # type: ignore[attr-defined]
                self.fail(TypeError, "a set cannot be indexed")
            self.invoke(prelude.keyed.store, [target, index, value])
        elif is_array(kind) and self._picks(index):
            self.invoke(prelude.arrays.assign_picked, [target, index, value])
        elif is_array(kind):
            part = self.narrow(target, self._coordinates(target, index))
            assert isinstance(part.type, View)
            self.mark_written(part.type.box)
            if part.type.ndim:
                return self.invoke(prelude.assign_all, [part, value])
            self.write_element(part.type.box, part.ir, value)
        elif isinstance(kind, Box) and not is_slice(index):
            self.expect_mutable(target)
            self.put_item(target, self.position(index, self.header(target, LENGTH), kind.kind.__name__), value)
        elif isinstance(kind, Ref):
            self.special(target, "__setitem__", [index, value])
        else:
            raise Unsupported(f"assigning to part of {kind} in this way cannot be compiled", "assign item by item")
        return NOTHING

    def contains(self, container: Value, item: Value) -> Value:
        container = self.present(container)
        if isinstance(container.type, Ref):
            return self.by_class(container, lambda one: self._object_contains(one, item))
        if isinstance(container.type, Facet) and container.type.of == "keys":
            container = Value(container.type.box, container.parts)
        if is_keyed(container.type):
            return self.invoke(prelude.keyed.has, [container, item])
        return self.invoke(prelude.ordered.has if is_sorted(container.type) else prelude.contains, [container, item])

    def _object_contains(self, container: Value, item: Value) -> Value:
        if not self.may_define(container, "__contains__"):
            raise Unsupported(f"`in` on {container.type} cannot be compiled", "give it a __contains__")
        return self.truth(self.special(container, "__contains__", [item]))
