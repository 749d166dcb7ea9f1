"""Arrays: their making, their elements, and views of their parts."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from .. import prelude
from ..types import BOOL, DATA, FLOAT, HEADER, INT, NONE, Box, Record, Unsupported, Value, View, is_number
from .operators import Operators

AT_ONCE = 1 << 26  # bytes that are zeroed without a look at Ctrl-C, in some tens of milliseconds
LARGEST = 1 << 56  # bytes; beyond any memory, and far from where an address would wrap


def is_slice(index: Value) -> bool:
    return isinstance(index.type, Record) and index.type.cls is slice


def _element(box: Box) -> str:
    return "double" if box.item is FLOAT else f"i{8 * box.dtype.itemsize}"


class Views(Operators):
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

    def new_array(self, box: Box, shape: Sequence[str]) -> Value:
        size = Value(INT, (str(box.dtype.itemsize),))
        for extent in shape:
            self.check(self.op(f"icmp slt i64 {extent}, 0"), ValueError, "negative dimensions are not allowed")
            size = self.binary("mul", size, Value(INT, (extent,)))
        self.check(self.op(f"icmp ugt i64 {size.ir}, {LARGEST}"), MemoryError, "this array is too large")
        rounded = self.op(f"and i64 {self.op(f'add i64 {size.ir}, 7')}, -8")
        words = HEADER + 1 + box.ndim
        made = Value(box, (self.allocate(box.tag, self.op(f"add i64 {rounded}, {8 * words}")),))
        data = self.word(made.ir, words)
        self._zero(data, rounded)
        self.set_header(made, DATA, data, "ptr")
        for axis, extent in enumerate(shape):
            self.set_header(made, HEADER + 1 + axis, extent)
        return made

    def _zero(self, data: str, size: str) -> None:
        self.block, small = self.branch(self.op(f"icmp ugt i64 {size}, {AT_ONCE}"), rare=True)
        after = self.new_block()
        self.routine("wipe", ("ptr", data), ("i64", size))
        self.jump(after)
        self.block = small
        self.external("void", "llvm.memset.p0.i64", ("ptr", data), ("i8", "0"), ("i64", size), ("i1", "false"))
        self.jump(after)
        self.block = after

    def slice_bounds(self, index: Value, length: Value) -> list[Value]:
        """The first index, the count and the step."""
        start, stop, step = self.unpack(index)
        if step.type is NONE:
            return [*self.unpack(self.invoke(prelude.slice_bounds, [start, stop, length])), self.constant(1)]
        return self.unpack(self.invoke(prelude.stepped_bounds, [start, stop, step, length]))

    def narrow(self, array: Value, index: Value) -> Value:
        """The part of an array that an index selects; it has no dimensions if it is one element."""
        view = self.view(array)
        assert isinstance(view.type, View)
        box, data, axes, strided = view.type.box.root, view.ir, self.axes(view), view.type.strided
        kept: list[tuple[str, str]] = []
        for one in self.unpack(index) if isinstance(index.type, Record) and not is_slice(index) else [index]:
            strided |= bool(kept) or one.type is NONE
            if one.type is NONE:
                kept.append(("1", "0"))
                continue
            if not (is_slice(one) or is_number(self.inside(one).type)) or one.type is BOOL:
                raise Unsupported("this way of indexing an array cannot be compiled", "index with integers, in a loop")
            if not axes:
                self.fail(IndexError, "too many indices for the array")
            extent, stride = axes.pop(0)
            if is_slice(one):
                start, count, step = self.slice_bounds(one, Value(INT, (extent,)))
                offset, strided = start.ir, strided or step.known != 1
                kept.append((count.ir, self.times(stride, step.ir)))
            else:
                offset = self.position(one, extent, "array")
            data = self.op(f"getelementptr {_element(box)}, ptr {data}, i64 {self.times(offset, stride)}")
        return self.view_of(box, data, kept + axes, strided)

    def transpose(self, array: Value) -> Value:
        view = self.view(array)
        assert isinstance(view.type, View)
        return view if view.type.ndim < 2 else self.view_of(view.type.box, view.ir, self.axes(view)[::-1], True)

    def shape(self, array: Value) -> list[str]:
        view = self.view(array)
        assert isinstance(view.type, View)
        return list(view.parts[1 : 1 + view.type.ndim])

    def flatten(self, array: Value) -> Value:
        """For reading only, since it may be a copy."""
        view = self.view(array)
        assert isinstance(view.type, View)
        if view.type.strided:
            return view if view.type.ndim == 1 else self.flatten(self.invoke(prelude.arrays.copy, [view]))
        return Value(View(view.type.box, 1), (view.ir, reduce(self.times, self.shape(view))))

    def read_element(self, box: Box, address: str) -> Value:
        llvm = _element(box)
        raw = self.op(f"load {llvm}, ptr {address}{self.unit.region(box)}")
        if box.item is BOOL:
            raw = self.op(f"icmp ne i8 {raw}, 0")
        elif llvm not in ("double", "i64"):
            raw = self.op(f"{'zext' if box.dtype.kind == 'u' else 'sext'} {llvm} {raw} to i64")
        return Value(box.item, (raw,), from_array=True)

    def write_element(self, box: Box, address: str, value: Value) -> None:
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
