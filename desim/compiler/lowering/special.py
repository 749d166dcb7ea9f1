"""desim's intrinsics and primitives, lowered by hand."""

from dataclasses import replace
from typing import Any

import numpy as np

from .. import context, intrinsics, primitives
from ..types import (
    BOOL,
    CAPACITY,
    FLOAT,
    HEAD,
    INT,
    MIXED,
    NUMPY_CLASSES,
    OBJECT,
    UNKNOWN,
    Box,
    Held,
    Maybe,
    Member,
    Record,
    Ref,
    Unsupported,
    Value,
    View,
    is_array,
    is_integer,
    is_keyed,
    is_number,
    is_sorted,
    wraps_numbers,
)
from .builder import NOTHING, Dead
from .builtins import lowers
from .calls import Calls


@lowers(primitives.array_for)
def _array_for(f: Calls, shape: Value, example: Value) -> Value:
    kind = f.inside(example).type
    return f.invoke(np.zeros, [shape, f.constant(bool if kind is BOOL else int if is_integer(kind) else float)])


@lowers(primitives.example)
def _example(f: Calls, items: Value) -> Value:
    if not isinstance(items.type, Box | View):
        return items
    kind = f.item_type(items) if is_array(items.type) else items.type.root.item  # type: ignore[union-attr]
    if kind is UNKNOWN:
        f.fail(ValueError, "nothing is ever put in this list, so an array of it has no type; use np.zeros(0)")
    if not is_number(kind) and not wraps_numbers(kind):
        raise Unsupported(f"an array made of {kind} cannot be compiled", "keep them in a list")
    return replace(f.constant(True if kind is BOOL else 1 if is_integer(kind) else 1.0), from_array=True)


@lowers(primitives.is_nested)
def _is_nested(f: Calls, x: Value) -> Value:
    kinds = x.type.items if isinstance(x.type, Record) else [x.type.root.item] if isinstance(x.type, Box) else []
    return f.constant(any(isinstance(kind, Box | Record | View) for kind in kinds))


@lowers(primitives.same)
def _same(f: Calls, a: Value, b: Value) -> Value:
    return f.same_item(a, b)


@lowers(primitives.refuse)
def _refuse(f: Calls, what: Value, remedy: Value) -> Value:
    raise Unsupported(what.known, remedy.known)


@lowers(primitives.option)
def _option(f: Calls, container: Value) -> Value:
    if is_sorted(container.type):
        raise Unsupported(f"{container.type} is used as a list", "use its own methods")
    return f.constant(container.type.option if isinstance(container.type, Box) else None)


@lowers(intrinsics.is_compiled)
def _is_compiled(f: Calls) -> Value:
    return f.constant(True)


@lowers(primitives.is_real)
def _is_real(f: Calls, x: Value) -> Value:
    return f.constant(x.type in (FLOAT, MIXED))


@lowers(primitives.is_dual)
def _is_dual(f: Calls, x: Value) -> Value:
    return f.constant(wraps_numbers(f.inside(x).type))


@lowers(intrinsics.is_continuous, intrinsics.may_be_identified)
def _about_the_caller(f: Calls, depth: Value) -> Value:
    return f.constant(False)


@lowers(intrinsics.users_line)
def _users_line(f: Calls) -> Value:
    return Value(INT, (f.read_context(context.LINE),))


@lowers(primitives.empty_like)
def _empty_like(f: Calls, sequence: Value) -> Value:
    assert isinstance(sequence.type, Box)
    return (f.new_keyed if is_keyed(sequence.type) else f.new_sequence)(sequence.type.root)


@lowers(primitives.flat)
def _flat(f: Calls, array: Value) -> Value:
    return f.flatten(array) if is_array(array.type) else array


@lowers(primitives.resize)
def _resize(f: Calls, sequence: Value, length: Value) -> Value:
    f.resize(sequence, length.ir)
    return NOTHING


@lowers(primitives.put)
def _put(f: Calls, sequence: Value, index: Value, item: Value) -> Value:
    f.put_item(sequence, index.ir, item)
    return NOTHING


@lowers(primitives.turn)
def _turn(f: Calls, ring: Value, step: Value) -> Value:
    mask = f.op(f"sub i64 {f.header(ring, CAPACITY)}, 1")
    f.set_header(ring, HEAD, f.op(f"and i64 {f.op(f'add i64 {f.header(ring, HEAD)}, {step.ir}')}, {mask}"))
    return NOTHING


@lowers(primitives.libm)
def _libm(f: Calls, name: Value, *args: Value) -> Value:
    numbers = [("double", f.invoke(float, [x]).ir) for x in args]
    return Value(FLOAT, (f.external("double", name.known, *numbers, pure=not name.known.startswith("llvm.")),))


@lowers(primitives.peek)
def _peek(f: Calls, address: Value, index: Value) -> Value:
    return Value(INT, (f.op(f"load i64, ptr {f.word(f.op(f'inttoptr i64 {address.ir} to ptr'), index.ir)}"),))


@lowers(primitives.poke)
def _poke(f: Calls, address: Value, index: Value, word: Value) -> Value:
    f.do(f"store i64 {word.ir}, ptr {f.word(f.op(f'inttoptr i64 {address.ir} to ptr'), index.ir)}")
    return NOTHING


def _half_word(f: Calls, address: Value, index: Value) -> str:
    return f.op(f"getelementptr i32, ptr {f.op(f'inttoptr i64 {address.ir} to ptr')}, i64 {index.ir}")


@lowers(primitives.peek32)
def _peek32(f: Calls, address: Value, index: Value) -> Value:
    half = f.op(f"load i32, ptr {_half_word(f, address, index)}{f.unit.region('generator')}")
    return Value(INT, (f.op(f"zext i32 {half} to i64"),))


@lowers(primitives.poke32)
def _poke32(f: Calls, address: Value, index: Value, number: Value) -> Value:
    half = f.op(f"trunc i64 {number.ir} to i32")
    f.do(f"store i32 {half}, ptr {_half_word(f, address, index)}{f.unit.region('generator')}")
    return NOTHING


@lowers(primitives.swap_real)
def _swap_real(f: Calls, address: Value, number: Value) -> Value:
    pointer = f.op(f"inttoptr i64 {address.ir} to ptr")
    old = f.load(pointer, 0, FLOAT, "generator")
    f.store(pointer, 0, number, "generator")
    return old


@lowers(primitives.call_c)
def _call_c(f: Calls, example: Value, address: Value, *args: Value) -> Value:
    function = f.op(f"inttoptr i64 {address.ir} to ptr")
    words = ", ".join(f"{arg.type.parts[0]} {arg.ir}" for arg in args)
    return Value(example.type, (f.op(f"call {example.type.parts[0]} {function}({words}) nounwind"),))


@lowers(primitives.draws_outside)
def _draws_outside(f: Calls) -> Value:
    f.unit.draws_outside = True
    return NOTHING


@lowers(primitives.as_numpy)
def _as_numpy(f: Any, item: Value) -> Value:
    """An item of what NumPy makes an array of. It would convert mixed items, and take containers apart."""
    if isinstance(item.type, Ref) and not f.may_define(item, "__len__"):
        return item
    if f.plain(item).type not in (*NUMPY_CLASSES, MIXED) and not (
        isinstance(item.type, Member) and not is_integer(item.type)
    ):
        raise Unsupported(f"an array made of {item.type} cannot be compiled", "draw an index")
    return f.as_numpy(item)  # type: ignore[no-any-return]


@lowers(primitives.called_back)
def _called_back(f: Any, function: Value, *args: Value) -> Value:
    return f.host_call(function, args, {})  # type: ignore[no-any-return]


@lowers(intrinsics.narrowed)
def _narrowed(f: Calls, item: Value, wanted: Value) -> Value:
    shapes = tuple(
        shape for shape in getattr(item.type, "shapes", ()) if issubclass(shape.cls, f.static(wanted, "the class"))
    )
    if isinstance(item.type, Maybe):
        return _narrowed(f, f.inside(item), wanted)
    if not shapes:
        raise Dead
    return Value(Ref(shapes), item.parts)


@lowers(intrinsics.is_held)
def _is_held(f: Calls, item: Value) -> Value:
    return f.constant(isinstance(f.inside(item).type, Held))


@lowers(intrinsics.is_indexed)
def _is_indexed(f: Calls, item: Value) -> Value:
    kind = f.inside(item).type
    return f.constant(
        is_array(kind) or isinstance(kind, Record) or (isinstance(kind, Box) and kind.kind in (list, tuple))
    )


@lowers(intrinsics.unheld)
def _unheld(f: Any, item: Value) -> Value:
    return f.unheld(f.present(item)) if f.inside(item).type is OBJECT else item  # type: ignore[no-any-return]


@lowers(primitives.peek_byte)
def _peek_byte(f: Calls, address: Value) -> Value:
    byte = f.op(f"load i8, ptr {f.op(f'inttoptr i64 {address.ir} to ptr')}")
    return Value(INT, (f.op(f"zext i8 {byte} to i64"),))


@lowers(primitives.copy_bytes)
def _copy_bytes(f: Calls, target: Value, source: Value, size: Value) -> Value:
    ends = [("ptr", f.op(f"inttoptr i64 {address.ir} to ptr")) for address in (target, source)]
    f.external("void", "llvm.memcpy.p0.p0.i64", *ends, ("i64", size.ir), ("i1", "false"))
    return NOTHING


@lowers(primitives.here)
def _here(f: Calls) -> Value:
    return Value(INT, (f.op("ptrtoint ptr %context to i64"),))


@lowers(primitives.ask_host)
def _ask_host(f: Calls, request: Value, argument: Value) -> Value:
    f.ask_host(request.known, argument.ir)
    return NOTHING


@lowers(intrinsics.select)
def _select(f: Calls, condition: Value, yes: Value, no: Value) -> Value:
    kind = f.types.join(yes.type, no.type)
    pairs = zip(kind.parts, f.coerce(yes, kind).parts, f.coerce(no, kind).parts, strict=True)
    flag = f.truth(condition).ir
    return Value(kind, tuple(f.op(f"select i1 {flag}, {t} {a}, {t} {b}, !unpredictable !2") for t, a, b in pairs))


@lowers(intrinsics.prefetch)
def _prefetch(f: Calls, item: Value, lines: Value) -> Value:
    for line in range(lines.known):
        address = f.op(f"getelementptr i8, ptr {item.ir}, i64 {64 * line}")
        f.external("void", "llvm.prefetch.p0", ("ptr", address), ("i32", "0"), ("i32", "3"), ("i32", "1"))
    return NOTHING


@lowers(intrinsics.heap_is_full)
def _heap_is_full(f: Calls) -> Value:
    return Value(BOOL, (f.op(f"icmp ne i64 {f.read_signal(context.FULL)}, 0"),))


@lowers(intrinsics.set_pause)
def _set_pause(f: Calls, count: Value) -> Value:
    f.write_context(context.PAUSE, count.ir)
    return NOTHING


@lowers(intrinsics.pause)
def _pause(f: Calls, count: Value) -> Value:
    return Value(INT, (f.read_signal(context.PAUSE),))


@lowers(primitives.poll)
def _poll(f: Calls) -> Value:
    f.poll()
    return NOTHING


@lowers(intrinsics.row_in)
def _row_in(f: Calls, table: Value, index: Value, width: Value) -> Value:
    view = f.view(table)
    if isinstance(width.type, Record):
        view = Value(view.type, (*view.parts[:2], str(4 * len(width.type.items))))
    return f.subscript(view, index)


@lowers(intrinsics.add_scaled)
def _add_scaled(f: Calls, target: Value, scale: Value, source: Value, *, add: bool = True) -> Value:
    # Written out four at a time: LLVM's own vector loops cost more to enter than these take to run.
    target, source, vector = f.view(target), f.view(source), "<4 x double>"
    assert isinstance(target.type, View) and isinstance(source.type, View)
    f.mark_written(target.type.box)
    to, origin = f.unit.region(target.type.box.root), f.unit.region(source.type.box.root)
    one = f.op(f"insertelement {vector} poison, double {f.as_double(scale)}, i64 0")
    factor = f.op(f"shufflevector {vector} {one}, {vector} poison, <4 x i32> zeroinitializer")

    def four(i: int | str) -> None:
        term = f.op(f"fmul {vector} {factor}, {f.op(f'load {vector}, ptr {f.word(source.ir, i)}, align 8{origin}')}")
        term = "zeroinitializer" if scale.known == 0 and not add else term
        if add:
            term = f.op(f"fadd {vector} {f.op(f'load {vector}, ptr {f.word(target.ir, i)}, align 8{to}')}, {term}")
        f.do(f"store {vector} {term}, ptr {f.word(target.ir, i)}, align 8{to}")

    length = target.parts[1]
    if length.isdigit():
        for start in range(0, int(length), 4):
            four(start)
        return NOTHING
    before, body, following = f.block, f.new_block(), f.fresh()
    f.jump(body)
    f.block = body
    i = f.op(f"phi i64 [0, %{before.label}], [{following}, %{body.label}]")
    four(i)
    f.do(f"{following} = add nsw i64 {i}, 4")
    after = f.new_block()
    f.close(f"br i1 {f.op(f'icmp slt i64 {following}, {length}')}, label %{body.label}, label %{after.label}")
    f.block = after
    return NOTHING


@lowers(intrinsics.set_scaled)
def _set_scaled(f: Calls, target: Value, scale: Value, source: Value) -> Value:
    return _add_scaled(f, target, scale, source, add=False)


@lowers(intrinsics.clear)
def _clear(f: Calls, target: Value) -> Value:
    return _add_scaled(f, target, f.constant(0.0), target, add=False)


@lowers(intrinsics.clone)
def _clone(f: Calls, root: Value) -> Value:
    f.unit.cloned.append(root.type)
    return Value(root.type, (f.op(f"inttoptr i64 {f.routine('copy_graph', ('ptr', root.ir))} to ptr"),))


@lowers(intrinsics.difference)
def _difference(f: Calls, first: Value, second: Value) -> Value:
    return Value(INT, (f.routine("compare_graphs", ("ptr", first.ir), ("ptr", second.ir)),))


@lowers(intrinsics.instances)
def _instances(f: Calls, root: Value, cls: Value) -> Value:
    shape, box = f.types.shape(f.static(cls, "the class")), f.box_here(list)
    f.types.widen_items(box, Ref((shape,)))
    found = f.new_sequence(box)
    f.routine("find_instances", ("ptr", root.ir), ("i64", str(shape.tag)), ("ptr", found.ir))
    return found
