"""Conversions between types, and the reading, writing and allocation of heap words."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from .. import context
from ..source import is_ours
from ..types import (
    BOOL,
    CAPACITY,
    DATA,
    FLOAT,
    HEAD,
    HEADER,
    INT,
    LENGTH,
    MIXED,
    NONE,
    UNKNOWN,
    WORD,
    Box,
    Facet,
    Field,
    Foreign,
    Maybe,
    Record,
    Ref,
    Shape,
    Type,
    Union,
    Unsupported,
    Value,
    View,
    is_integer,
    is_number,
    settled,
    wraps_numbers,
)
from .builder import NOTHING, Builder, Dead, blank, double


def holds_view(kind: Type) -> bool:
    if isinstance(kind, Record):
        return any(map(holds_view, kind.items))
    return holds_view(kind.inner) if isinstance(kind, Maybe) else isinstance(kind, View | Facet)


class Storage(Builder):
    def coerce(self, value: Value, kind: Type) -> Value:
        source, kind = settled(value.type), settled(kind)
        if source == kind:
            return value
        if isinstance(kind, Maybe):
            return self._to_maybe(value, kind)
        if isinstance(kind, Union):
            return self._to_union(value, kind)
        if is_number(source) and kind in (FLOAT, MIXED):
            return Value(kind, (self.as_double(value),))
        if is_number(source) and kind in (INT, WORD):
            return Value(kind, (self.op(f"zext i1 {value.ir} to i64") if source is BOOL else value.ir,))
        if is_number(source) and isinstance(kind, Ref) and wraps_numbers(kind):
            return self.invoke(kind.shapes[0].cls._wrap_number, [value])  # type: ignore[attr-defined]
        if isinstance(source, Ref) and isinstance(kind, Ref):
            return Value(kind, value.parts)
        if isinstance(source, Record) and isinstance(kind, Record):
            return self.pack([self.coerce(v, k) for v, k in zip(self.unpack(value), kind.items, strict=True)], kind.cls)
        if isinstance(source, Record) and isinstance(kind, Box):
            return self.new_sequence(kind, self.unpack(value))
        if isinstance(kind, View):
            view = self.view(value)
            return self.view_of(kind.box, view.ir, self.axes(view), True) if kind.strided else view
        raise Unsupported(f"{source} cannot stand where {kind} does")

    def _to_maybe(self, value: Value, kind: Maybe) -> Value:
        if value.type is NONE:
            return blank(kind)
        if isinstance(value.type, Maybe):
            if value.type.by_null and kind.by_null:
                return Value(kind, value.parts)
            inner = self.inside(value)
            return self.choose(
                self.is_none(value), lambda: self.coerce(Value(NONE), kind), lambda: self.coerce(inner, kind)
            )
        parts = self.coerce(value, kind.inner).parts
        return Value(kind, parts if kind.by_null else ("true", *parts))

    def _to_union(self, value: Value, kind: Union) -> Value:
        source, parts = settled(value.type), list(blank(kind).parts)
        if isinstance(source, Union):
            if source.members != kind.members[: len(source.members)]:
                return self.split(value, lambda one: self._to_union(one, kind))
            return Value(kind, (*value.parts, *parts[len(value.parts) :]))
        categories = [self.types.category(member) for member in kind.members]
        if self.types.category(source) not in categories and is_number(source):
            source = next(filter(wraps_numbers, kind.members), source)
        which = categories.index(self.types.category(source))
        member = self.coerce(value, kind.members[which])
        parts[0] = str(which)
        for i, (llvm, part) in enumerate(zip(member.type.parts, member.parts, strict=True), kind.offsets[which]):
            verb = {"i1": "zext", "double": "bitcast"}.get(llvm)
            parts[i] = self.op(f"{verb} {llvm} {part} to i64") if verb else part
        return Value(kind, tuple(parts))

    def from_words(self, kind: Type, words: Sequence[str]) -> Value:
        verbs = [{"i1": "trunc", "double": "bitcast"}.get(llvm) for llvm in kind.parts]
        steps = zip(verbs, words, kind.parts, strict=False)
        return Value(
            kind, tuple(self.op(f"{verb} i64 {word} to {llvm}") if verb else word for verb, word, llvm in steps)
        )

    def switch(self, number: str, arms: Sequence[Callable[[], Value]], cases: Sequence[Sequence[int]] = ()) -> Value:
        """Lower each arm for its own `cases` of the number, by default its position. The first takes any other."""
        blocks = [self.new_block() for _ in arms]
        cases = cases or [[i] for i in range(len(arms))]
        labels = (
            f"i64 {i}, label %{block.label}" for own, block in zip(cases[1:], blocks[1:], strict=True) for i in own
        )
        self.close(f"switch i64 {number}, label %{blocks[0].label} [{' '.join(labels)}]")
        return self.merge(zip(blocks, arms, strict=True))

    def split(self, value: Value, action: Callable[[Value], Value]) -> Value:
        """Lower the action for None, and for each member of a Union."""
        kind = settled(value.type)
        if isinstance(kind, Maybe):
            return self.choose(
                self.is_none(value), lambda: action(NOTHING), lambda: self.split(self.inside(value), action)
            )
        if not isinstance(kind, Union):
            return action(value)

        def arm(member: Type, offset: int) -> Value:
            return action(self.from_words(member, value.parts[offset:]))

        return self.switch(value.ir, [partial(arm, *pair) for pair in zip(kind.members, kind.offsets, strict=True)])

    def as_double(self, value: Value) -> str:
        if value.type in (FLOAT, MIXED):
            return value.ir
        if not is_number(value.type):
            raise Unsupported(f"{value.type} is used as a number")
        if value.known is not None:
            return double(float(value.known))
        verb = "uitofp" if value.type in (BOOL, WORD) else "sitofp"
        return self.op(f"{verb} {value.type.parts[0]} {value.ir} to double")

    def as_index(self, value: Value) -> str:
        value = self.present(value)
        if is_integer(value.type) or value.type is WORD:
            return self.coerce(value, INT).ir
        if value.type is MIXED:
            whole = self.external("i64", "llvm.fptosi.sat.i64.f64", ("double", value.ir))
            back = self.op(f"sitofp i64 {whole} to double")
            self.check(
                self.op(f"fcmp une double {back}, {value.ir}"), TypeError, "a float cannot be used as an integer"
            )
            return whole
        raise Unsupported(f"{value.type} is used where an integer is needed", "convert it with int()")

    def is_none(self, value: Value) -> Value:
        if not isinstance(value.type, Maybe):
            return self.constant(value.type is NONE)
        test = f"icmp eq ptr {value.ir}, null" if value.type.by_null else f"xor i1 {value.ir}, true"
        return Value(BOOL, (self.op(test),))

    @staticmethod
    def inside(value: Value) -> Value:
        if not isinstance(value.type, Maybe):
            return value
        return Value(value.type.inner, value.parts if value.type.by_null else value.parts[1:])

    def present(self, value: Value, error: type[Exception] = TypeError, message: str = "this value is None") -> Value:
        """The value where it is not None; an error where it is."""
        if value.type is NONE:
            self.fail(error, message)
        if isinstance(value.type, Maybe):
            self.check(self.is_none(value).ir, error, message)
        return self.inside(value)

    @staticmethod
    def pack(items: Sequence[Value], cls: type = tuple) -> Value:
        return Value(Record(tuple(item.type for item in items), cls), tuple(p for item in items for p in item.parts))

    @staticmethod
    def unpack(value: Value) -> list[Value]:
        assert isinstance(value.type, Record)
        parts = iter(value.parts)
        return [Value(kind, tuple(next(parts) for _ in kind.parts)) for kind in value.type.items]

    def _depend_on(self, region: Any) -> None:
        if isinstance(region, Field | Box):
            self.variant.reads.add(region)

    def load(self, pointer: str, offset: int, kind: Type, region: Any) -> Value:
        self._depend_on(region)
        if kind is UNKNOWN:  # nothing is ever stored there, so this cannot be reached
            if not is_ours(self.function.__code__):
                self.fail(RuntimeError, "compiled code has read a value that was never set; please report it")
            raise Dead
        parts = []
        for i, llvm in enumerate(kind.parts):
            stored = "i64" if llvm == "i1" else llvm
            part = self.op(f"load {stored}, ptr {self.word(pointer, offset + i)}{self.unit.region(region)}")
            parts.append(self.op(f"trunc i64 {part} to i1") if llvm == "i1" else part)
        return Value(settled(kind), tuple(parts))

    def store(self, pointer: str, offset: int, value: Value, region: Any) -> None:
        if isinstance(region, Box):  # a merged one; a field's type matters little to the code that only sets it
            self.variant.reads.add(region)
        for i, (llvm, part) in enumerate(zip(value.type.parts, value.parts, strict=True)):
            if llvm == "i1":
                llvm, part = "i64", self.op(f"zext i1 {part} to i64")
            self.do(f"store {llvm} {part}, ptr {self.word(pointer, offset + i)}{self.unit.region(region)}")

    def storable(self, value: Value, kind: Type, what: str) -> Value:
        if holds_view(value.type):
            raise Unsupported(f"a view of an array or a dict is kept in {what}", "keep a copy of it")
        if isinstance(kind, Foreign):
            raise Unsupported(f"{what} holds {kind}", kind.remedy)
        return self.coerce(value, kind)

    def allocate(self, tag: int, size: str) -> str:
        """A new heap node of `size` bytes."""
        end = self.op(f"getelementptr i8, ptr {self.read_context(context.TOP, 'ptr')}, i64 {size}")
        short = self.op(f"icmp ugt ptr {end}, {self.read_context(context.LIMIT, 'ptr')}")
        self.block, enough = self.branch(short, rare=True)
        self.ask_host(context.MORE_HEAP, size)
        self.jump(enough)
        self.block = enough
        node = self.read_context(context.TOP, "ptr")
        self.write_context(context.TOP, self.op(f"getelementptr i8, ptr {node}, i64 {size}"), "ptr")
        self.store(node, 0, self.pack([self.constant(tag), self.constant(0)]), "header")
        return node

    def new_object(self, shape: Shape) -> Value:
        if not shape.built:
            shape.built = True
            self.types.note_change()
        self.variant.reads.add(shape)
        node = self.allocate(shape.tag, str(8 * shape.size))
        for field in shape.fields.values():
            self.clear_field(node, field)
        return Value(Ref((shape,)), (node,))

    def clear_field(self, node: str, field: Field) -> None:
        self.store(node, field.offset, blank(field.type), field)
        if field.late:
            self.store(node, field.offset - 1, self.constant(False), field)

    def header(self, container: Value, index: int, llvm: str = "i64") -> str:
        assert isinstance(container.type, Box)
        region = self.unit.region((container.type.root, index))
        return self.op(f"load {llvm}, ptr {self.word(container.ir, index)}{region}")

    def set_header(self, container: Value, index: int, value: int | str, llvm: str = "i64") -> None:
        assert isinstance(container.type, Box)
        region = self.unit.region((container.type.root, index))
        self.do(f"store {llvm} {value}, ptr {self.word(container.ir, index)}{region}")

    def new_sequence(self, box: Box, items: Sequence[Value] = ()) -> Value:
        for item in items:
            self.types.widen_items(box, item.type)
        box = box.root
        capacity, stride = max(4, 1 << (len(items) - 1).bit_length()), len(box.item.parts)
        items = [self.storable(item, box.item, f"this {box.kind.__name__}") for item in items]
        made = Value(box, (self.allocate(box.tag, str(8 * (HEAD + 1 + capacity * stride))),))
        data = self.word(made.ir, HEAD + 1)
        self.set_header(made, DATA, data, "ptr")
        for index, word in ((LENGTH, len(items)), (CAPACITY, capacity), (HEAD, 0)):
            self.set_header(made, index, word)
        for i, item in enumerate(items):
            self.store(data, i * stride, item, box)
        return made

    def view(self, array: Value) -> Value:
        if isinstance(array.type, View):
            return array
        assert isinstance(array.type, Box)
        box = array.type.root
        shape = [self.header(array, HEADER + 1 + axis) for axis in range(box.ndim)]
        return Value(View(box, box.ndim), (self.header(array, DATA, "ptr"), *shape))

    def times(self, a: str, b: str) -> str:
        return a if b == "1" else b if a == "1" else self.op(f"mul nsw i64 {a}, {b}")

    def axes(self, view: Value) -> list[tuple[str, str]]:
        """The extent of each axis, and the step along it in elements."""
        assert isinstance(view.type, View)
        extents, strides = view.parts[1 : 1 + view.type.ndim], list(view.parts[1 + view.type.ndim :]) or ["1"]
        while len(strides) < len(extents):
            strides.insert(0, self.times(strides[0], extents[-len(strides)]))
        return list(zip(extents, strides, strict=True))

    @staticmethod
    def view_of(box: Box, data: str, axes: list[tuple[str, str]], strided: bool) -> Value:
        strided = strided and bool(axes)
        parts = (data, *(extent for extent, _ in axes), *(stride for _, stride in axes if strided))
        return Value(View(box, len(axes), strided), parts)

    def new_keyed(self, box: Box) -> Value:
        made = self.new_sequence(box)
        self.set_header(made, LENGTH, 1)
        self.store(self.header(made, DATA, "ptr"), 0, blank(box.root.item), box.root)
        return made

    def new_record(self, box: Box, keys: Sequence[Value], values: Sequence[Value]) -> Value:
        """A dict with these keys, which all differ. As in an image, it has no chains until its first lookup."""
        zero = self.constant(0)
        entries = [self.pack([zero, zero, key, value]) for key, value in zip(keys, values, strict=True)]
        made = self.new_sequence(box, [entries[0], *entries])
        data = self.header(made, DATA, "ptr")
        self.store(data, 0, blank(box.root.item), box.root)
        self.store(data, 0, self.constant(len(entries)), box.root)
        return made

    def dispatch(self, target: Value, action: Callable[[Value, Shape], Value]) -> Value:
        """Lower `action` once for each class that the object may have."""
        return self.dispatch_groups(target, lambda shape: shape, action)

    def dispatch_groups(
        self, target: Value, key: Callable[[Shape], Any], action: Callable[[Value, Shape], Value]
    ) -> Value:
        """Lower `action` once for the classes that have the same key. It gets the first of them."""
        assert isinstance(target.type, Ref)
        groups: dict[Any, list[Shape]] = {}
        for shape in target.type.shapes:
            groups.setdefault(key(shape), []).append(shape)
        if len(groups) == 1:
            return action(target, target.type.shapes[0])
        arms = [partial(action, Value(Ref(tuple(group)), target.parts), group[0]) for group in groups.values()]
        return self.switch(self.tag_of(target), arms, [[shape.tag for shape in group] for group in groups.values()])

    def tag_of(self, node: Value) -> str:
        return self.op(f"and i64 {self.load(node.ir, 0, INT, 'header').ir}, {2**32 - 1}")

    def routine(self, name: str, *args: tuple[str, str]) -> str:
        """Call one of the routines in heap.py, which return -1 when the host has failed them."""
        address = self.read_context(context.ROUTINES + context.ROUTINE_NAMES.index(name), "ptr")
        words = [v if t == "i64" else self.op(f"ptrtoint ptr {v} to i64") for t, v in args]
        answer = self.op(f"call i64 {address}({', '.join(['ptr %context', *(f'i64 {w}' for w in words)])})")
        self.leave_if(self.op(f"icmp eq i64 {answer}, -1"))
        return answer
