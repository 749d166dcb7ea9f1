"""Indexing and slicing of lists, deques, tuples and arrays."""

from collections import deque
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from .. import prelude
from ..types import (
    BOOL,
    CAPACITY,
    DATA,
    FLOAT,
    HEAD,
    HEADER,
    INT,
    LENGTH,
    NONE,
    Box,
    Foreign,
    Record,
    Ref,
    Static,
    Type,
    Unsupported,
    Value,
    View,
    is_array,
    is_number,
    is_sequence,
)
from .builder import NOTHING, double
from .operators import Operators


def is_slice(index: Value) -> bool:
    return isinstance(index.type, Record) and index.type.cls is slice


def is_table(kind: Type) -> bool:
    """A constant tuple of numbers, which becomes constant data."""
    return isinstance(kind, Static) and isinstance(kind.item, tuple)


def _element(box: Box) -> str:
    return "double" if box.item is FLOAT else f"i{8 * box.dtype.itemsize}"


class Containers(Operators):
    def length(self, value: Value) -> Value:
        value = self.present(value)
        kind = value.type
        if isinstance(kind, Record):
            return self.constant(len(kind.items))
        if isinstance(kind, Static) and is_table(kind):
            return self.constant(len(kind.item))
        if is_array(kind):
            return Value(INT, (self.view(value).parts[1],))
        if is_sequence(kind):
            return Value(INT, (self.header(value, LENGTH),))
        if isinstance(kind, Ref):
            if any(hasattr(shape.cls, "__iter__") and hasattr(shape.cls, "__getitem__") for shape in kind.shapes):
                # compiled loops go by length and index, which __iter__ may contradict
                raise Unsupported("a class with __iter__ and __getitem__ cannot be compiled", "use its list directly")
            return self.method(value, "__len__")
        raise Unsupported(f"the length of {kind} cannot be compiled")

    def position(self, index: Value, length: str, what: str) -> str:
        """The index counted from the start, checked against the bounds."""
        i = self.as_index(index)
        if self.trusted:
            return i

        def from_the_end() -> Value:
            wrapped = self.op(f"add i64 {i}, {length}")
            self.check(self.op(f"icmp uge i64 {wrapped}, {length}"), IndexError, f"{what} index out of range")
            return Value(INT, (wrapped,))

        if index.known is not None and index.known < 0:
            return from_the_end().ir
        outside, inside = self.branch(self.op(f"icmp uge i64 {i}, {length}"), rare=True)
        return self.merge([(outside, from_the_end), (inside, lambda: Value(INT, (i,)))]).ir

    def mark_written(self, box: Box) -> None:
        box.root.written |= box.kind is not tuple  # a tuple is written only while it is being built

    def expect_mutable(self, sequence: Value) -> None:
        if isinstance(sequence.type, Box) and sequence.type.kind is tuple:
            self.fail(TypeError, "a tuple cannot be changed")

    def _item_address(self, sequence: Value, i: str) -> str:
        assert isinstance(sequence.type, Box)
        box = sequence.type.root
        if box.kind is deque:
            mask = self.op(f"sub i64 {self.header(sequence, CAPACITY)}, 1")
            i = self.op(f"and i64 {self.op(f'add i64 {i}, {self.header(sequence, HEAD)}')}, {mask}")
        return self.word(self.header(sequence, DATA, "ptr"), self.op(f"mul nsw i64 {i}, {len(box.item.parts)}"))

    def get_item(self, sequence: Value, i: str) -> Value:
        assert isinstance(sequence.type, Box)
        box = sequence.type.root
        if isinstance(box.item, Foreign):
            raise Unsupported(f"this {box.kind.__name__} holds {box.item}", box.item.remedy)
        return self.load(self._item_address(sequence, i), 0, box.item, box)

    def put_item(self, sequence: Value, i: str, value: Value) -> None:
        assert isinstance(sequence.type, Box)
        kind = self.types.widen_items(sequence.type, value.type)
        box = sequence.type.root
        self.mark_written(box)
        value = self.storable(value, kind, f"this {box.kind.__name__}")
        self.store(self._item_address(sequence, i), 0, value, box)

    def resize(self, sequence: Value, length: str) -> None:
        assert isinstance(sequence.type, Box)
        self.mark_written(sequence.type)
        short = self.op(f"icmp sgt i64 {length}, {self.header(sequence, CAPACITY)}")
        self.block, enough = self.branch(short, rare=True)
        self.routine("grow", ("ptr", sequence.ir), ("i64", length))
        self.jump(enough)
        self.block = enough
        self.set_header(sequence, LENGTH, length)

    def new_array(self, box: Box, shape: Sequence[str]) -> Value:
        size = Value(INT, (str(box.dtype.itemsize),))
        for extent in shape:
            self.check(self.op(f"icmp slt i64 {extent}, 0"), ValueError, "negative dimensions are not allowed")
            size = self.binary("mul", size, Value(INT, (extent,)))
        rounded = self.op(f"and i64 {self.op(f'add i64 {size.ir}, 7')}, -8")
        words = HEADER + 1 + box.ndim
        made = Value(box, (self.allocate(box.tag, self.op(f"add i64 {rounded}, {8 * words}")),))
        data = self.word(made.ir, words)
        self.external("void", "llvm.memset.p0.i64", ("ptr", data), ("i8", "0"), ("i64", rounded), ("i1", "false"))
        self.set_header(made, DATA, data, "ptr")
        for axis, extent in enumerate(shape):
            self.set_header(made, HEADER + 1 + axis, extent)
        return made

    def _slice_bounds(self, index: Value, length: Value) -> tuple[Value, Value]:
        start, count = self.unpack(self.invoke(prelude.slice_bounds, [*self.unpack(index), length]))
        return start, count

    def narrow(self, array: Value, index: Value) -> Value:
        """The part of an array that an index selects; it has no dimensions if it is one element."""
        view = self.view(array)
        assert isinstance(view.type, View)
        box, (data, *shape) = view.type.box.root, view.parts
        indices = self.unpack(index) if isinstance(index.type, Record) and not is_slice(index) else [index]
        if len(indices) > len(shape):
            self.fail(IndexError, "too many indices for the array")
        kept: list[str] = []
        for one in indices:
            if kept or not (is_slice(one) or is_number(self.inside(one).type)) or one.type is BOOL:
                raise Unsupported("this way of indexing an array cannot be compiled", "index with integers, in a loop")
            extent = shape.pop(0)
            if is_slice(one):
                start, count = self._slice_bounds(one, Value(INT, (extent,)))
                offset, kept = start.ir, [count.ir]
            else:
                offset = self.position(one, extent, "array")
            for inner in shape:
                offset = self.op(f"mul nsw i64 {offset}, {inner}")
            data = self.op(f"getelementptr inbounds {_element(box)}, ptr {data}, i64 {offset}")
        return Value(View(box, len(kept + shape)), (data, *kept, *shape))

    def flatten(self, array: Value) -> Value:
        view = self.view(array)
        assert isinstance(view.type, View)
        data, size, *rest = view.parts
        for extent in rest:
            size = self.op(f"mul nsw i64 {size}, {extent}")
        return Value(View(view.type.box, 1), (data, size))

    def _read_element(self, box: Box, address: str) -> Value:
        llvm = _element(box)
        raw = self.op(f"load {llvm}, ptr {address}{self.unit.region(box)}")
        if box.item is BOOL:
            raw = self.op(f"icmp ne i8 {raw}, 0")
        elif llvm not in ("double", "i64"):
            raw = self.op(f"{'zext' if box.dtype.kind == 'u' else 'sext'} {llvm} {raw} to i64")
        return Value(box.item, (raw,), from_array=True)

    def _write_element(self, box: Box, address: str, value: Value) -> None:
        llvm = _element(box)
        if box.item is BOOL:
            raw = self.op(f"zext i1 {self.truth(value).ir} to i8")
        else:
            raw = self.invoke(float if box.item is FLOAT else int, [value]).ir
        if box.item is INT and llvm != "i64":
            limits = np.iinfo(box.dtype)
            outside = self.op(f"icmp ugt i64 {self.op(f'sub i64 {raw}, {limits.min}')}, {limits.max - limits.min}")
            self.check(outside, OverflowError, f"the integer does not fit in an array of {box.dtype}")
            raw = self.op(f"trunc i64 {raw} to {llvm}")
        self.do(f"store {llvm} {raw}, ptr {address}{self.unit.region(box)}")

    def subscript(self, target: Value, index: Value) -> Value:
        target = self.present(target, TypeError, "None cannot be indexed")
        kind = target.type
        if is_array(kind):
            part = self.narrow(target, index)
            assert isinstance(part.type, View)
            return part if part.type.ndim else self._read_element(part.type.box, part.ir)
        if isinstance(kind, Box) and is_slice(index):
            return self.invoke(prelude.sublist, [target, *self._slice_bounds(index, self.length(target))])
        if isinstance(kind, Box):
            return self.get_item(target, self.position(index, self.header(target, LENGTH), kind.kind.__name__))
        if isinstance(kind, Record) and not is_slice(index):
            return self._pick(self.unpack(target), index)
        if isinstance(kind, Static) and is_table(kind):
            return self.look_up(kind.item, self.position(index, str(len(kind.item)), "tuple"))
        if isinstance(kind, Ref):
            return self.method(target, "__getitem__", [index])
        raise Unsupported(f"indexing {kind} in this way cannot be compiled", "use a list or a numpy array")

    def look_up(self, numbers: Sequence[Any], i: str) -> Value:
        kind = FLOAT if isinstance(numbers[0], float) else INT
        llvm = kind.parts[0]
        table = self.unit.table(llvm, [double(x) if kind is FLOAT else str(x) for x in numbers])
        return Value(kind, (self.op(f"load {llvm}, ptr {self.word(table, i)}"),))

    def _pick(self, items: list[Value], index: Value) -> Value:
        if index.known is not None and -len(items) <= index.known < len(items):
            return items[index.known]
        i = self.position(index, str(len(items)), "tuple")
        blocks, never = [self.new_block() for _ in items], self.new_block()
        cases = " ".join(f"i64 {k}, label %{block.label}" for k, block in enumerate(blocks))
        self.close(f"switch i64 {i}, label %{never.label} [{cases}]")
        return self.merge((block, partial(items.__getitem__, k)) for k, block in enumerate(blocks))

    def set_subscript(self, target: Value, index: Value, value: Value) -> Value:
        target = self.present(target, TypeError, "None cannot be indexed")
        kind = target.type
        if is_array(kind):
            part = self.narrow(target, index)
            assert isinstance(part.type, View)
            self.mark_written(part.type.box)
            if part.type.ndim:
                return self.invoke(prelude.assign_all, [part, value])
            self._write_element(part.type.box, part.ir, value)
        elif isinstance(kind, Box) and not is_slice(index):
            self.expect_mutable(target)
            self.put_item(target, self.position(index, self.header(target, LENGTH), kind.kind.__name__), value)
        elif isinstance(kind, Ref):
            self.method(target, "__setitem__", [index, value])
        else:
            raise Unsupported(f"assigning to part of {kind} in this way cannot be compiled", "assign item by item")
        return NOTHING

    def contains(self, container: Value, item: Value) -> Value:
        container = self.present(container)
        if self.defines(container, "__contains__"):
            return self.truth(self.method(container, "__contains__", [item]))
        if container.type is NONE or isinstance(container.type, Ref):
            raise Unsupported(f"`in` on {container.type} cannot be compiled")
        return self.invoke(prelude.contains, [container, item])
