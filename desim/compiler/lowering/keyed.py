"""What prelude/keyed.py needs lowered by hand: the parts of entries, hashes, and new dicts and sets."""

from collections import Counter, defaultdict
from functools import partial, reduce
from typing import Any

from .. import context, prelude, primitives
from ..classes import is_generated
from ..types import (
    FLOAT,
    INT,
    KEY,
    LENGTH,
    MIXED,
    NONE,
    OBJECT,
    UNKNOWN,
    Box,
    Foreign,
    Held,
    Maybe,
    Member,
    Numpy,
    Record,
    Ref,
    Shape,
    Type,
    Union,
    Unsupported,
    Value,
    is_array,
    is_integer,
    is_number,
    members_of,
)
from .builder import NOTHING, blank
from .builtins import lowers
from .calls import Calls

ODD = 0x9E3779B97F4A7C15 - 2**64


def _entry(table: Value) -> tuple[Box, Record]:
    assert isinstance(table.type, Box)
    box = table.type.root
    if isinstance(box.item, Foreign):
        raise Unsupported(f"this {box.kind.__name__} holds {box.item}", box.item.remedy)
    assert isinstance(box.item, Record)
    return box, box.item


def _fitted(f: Calls, table: Value, which: int, value: Value) -> Value:
    """The value as that part of the entries holds it, once they have been widened to take it."""
    kinds: list[Type] = [UNKNOWN] * len(_entry(table)[1].items)
    kinds[which] = value.type
    f.types.widen_items(_entry(table)[0], Record(tuple(kinds)))
    box, entry = _entry(table)
    return f.storable(value, entry.items[which], f"this {box.kind.__name__}")


def _offset(entry: Record, which: int) -> int:
    return len(Record(entry.items[:which]).parts)


@lowers(primitives.part)
def _part(f: Calls, table: Value, i: Value, which: Value) -> Value:
    box, entry = _entry(table)
    return f.load(f.item_address(table, i.ir), _offset(entry, which.known), entry.items[which.known], box)


@lowers(primitives.set_part)
def _set_part(f: Calls, table: Value, i: Value, which: Value, value: Value) -> Value:
    value = _fitted(f, table, which.known, value)
    box, entry = _entry(table)
    if which.known >= KEY:  # chains alone are no change, so a table that is only read is never written back
        f.mark_written(box)
    f.store(f.item_address(table, i.ir), _offset(entry, which.known), value, box)
    return NOTHING


@lowers(primitives.as_key)
def _as_key(f: Calls, table: Value, key: Value) -> Value:
    held = _entry(table)[1].items[KEY]
    if key.type is INT and isinstance(held, Member) and is_integer(held):  # a lookup must not turn members into ints
        return Value(held, key.parts)
    return _fitted(f, table, KEY, key)


@lowers(primitives.erase)
def _erase(f: Calls, table: Value, i: Value) -> Value:
    box, entry = _entry(table)
    f.mark_written(box)
    f.store(f.item_address(table, i.ir), 0, blank(entry), box)
    return NOTHING


@lowers(primitives.move)
def _move(f: Calls, table: Value, source: Value, target: Value) -> Value:
    f.store(f.item_address(table, target.ir), 0, f.get_item(table, source.ir), _entry(table)[0])
    return NOTHING


@lowers(primitives.keys_of)
def _keys_of(f: Calls, items: Value) -> Value:
    return f.in_any_order(items)


@lowers(primitives.extent)
def _extent(f: Calls, table: Value) -> Value:
    return Value(INT, (f.header(table, LENGTH),))


@lowers(primitives.set_extent)
def _set_extent(f: Calls, table: Value, length: Value) -> Value:
    f.resize(table, length.ir)
    return NOTHING


def _identity(f: Calls, item: Value, shape: Shape) -> Value:
    """Objects move, so the hash is their origin. One that compiled code has made gets a negative number for that."""
    method = f.unit.assume(shape.cls, "__hash__")
    if method is None:
        f.fail(TypeError, f"unhashable type: '{shape.cls.__name__}'")
    if method is not object.__hash__:
        if not is_generated(method):
            return Value(INT, (f.as_index(f.special(item, "__hash__")),))
        return _word(f, f.pack([f.attribute(item, name) for name in f.compared_fields(item, "__hash__")]))
    word = f.load(item.ir, 0, INT, "header").ir
    serial = f.op(f"add i64 {f.read_context(context.SERIAL)}, 1")
    origin = f.op(f"or i64 {f.op(f'shl i64 {serial}, 32')}, {-(2**63)}")
    numbered = f.op(f"or i64 {word}, {origin}")
    word = f.op(f"select i1 {f.op(f'icmp ult i64 {word}, {2**32}')}, i64 {numbered}, i64 {word}")
    f.write_context(context.SERIAL, serial)
    f.store(item.ir, 0, Value(INT, (word,)), "header")
    return Value(INT, (word,))


def _mixed(f: Calls, a: str, b: str) -> str:
    both = f.op(f"xor i64 {a}, {b}")
    folded = f.op(f"xor i64 {both}, {f.op(f'lshr i64 {both}, 32')}")
    product = f.op(f"mul i64 {folded}, {ODD}")
    return f.op(f"xor i64 {product}, {f.op(f'lshr i64 {product}, 32')}")


def _word(f: Calls, key: Value) -> Value:
    """A number that is the same for equal keys of this type."""
    kind = key.type
    if isinstance(kind, Maybe):
        return f.choose(f.is_none(key), lambda: f.constant(0), lambda: _word(f, f.inside(key)))
    if isinstance(kind, Union | Numpy | Held):
        return _varied_word(f, key)
    if isinstance(kind, Member | Record) and f.may_define(key, "__eq__", "__hash__"):
        if not f.may_define(key, "__hash__"):
            raise Unsupported(f"a key of {kind.cls.__name__} has an __eq__ and no __hash__", "give it both")
        return Value(INT, (f.as_index(f.special(key, "__hash__")),))
    if isinstance(kind, Record):
        return Value(INT, (reduce(partial(_mixed, f), (_word(f, x).ir for x in f.unpack(key)), "1"),))
    if isinstance(kind, Ref):
        return f.invoke(prelude.keyed.hash_of, [key])  # a call, since objects may hold their own kind
    if is_array(kind) or isinstance(kind, Box):
        if f.classes_of(kind) != [tuple]:
            f.fail(TypeError, f"unhashable type: '{f.classes_of(kind)[0].__name__}'")
        return f.invoke(prelude.keyed.hash_of_items, [key])
    if kind in (FLOAT, MIXED):
        return Value(INT, (f.op(f"bitcast double {f.op(f'fadd double {key.ir}, 0.0')} to i64"),))  # -0.0 is 0.0
    if kind.parts == ("i1",):
        return f.coerce(key, INT)
    return Value(INT, key.parts or ("0",))


def _varied_word(f: Any, key: Value) -> Value:
    """Numbers of different classes may be equal, and so may a text and a str."""
    members = members_of(key.type)
    if OBJECT in members and any(isinstance(member, Record | Box | Member) for member in members):
        raise Unsupported(f"the keys of a dict or a set are {key.type}", "use keys of one kind")

    def of_one(one: Value) -> Value:
        one = f.plain(one)
        if isinstance(one.type, Held):
            return f.word_of_held(one, of_one)
        return _word(f, f.coerce(one, FLOAT) if is_number(one.type) else one)

    return f.split(key, of_one)  # type: ignore[no-any-return]


@lowers(primitives.hashed)
def _hashed(f: Calls, key: Value) -> Value:
    word = f.dispatch(key, partial(_identity, f)) if isinstance(key.type, Ref) else _word(f, key)
    return Value(INT, (_mixed(f, word.ir, "0"),))


@lowers(hash)
def _hash(f: Calls, key: Value) -> Value:
    if f.function.__name__ != "__hash__":  # the numbers are not Python's, so they must not reach the model
        raise Unsupported("hash() outside __hash__ cannot be compiled", "use arithmetic")
    return _hashed(f, key)


def _new(f: Calls, items: Value = NOTHING, *, kind: type, option: object = None) -> Value:
    made = f.new_keyed(f.box_here(kind, option=option))
    if items.type is not NONE:
        f.invoke(prelude.keyed.update, [made, items])
    return made


@lowers(dict)
def _dict(f: Calls, items: Value = NOTHING, /, **named: Value) -> Value:
    made = _new(f, items, kind=dict)
    for name, value in named.items():
        f.set_subscript(made, f.constant(name), value)
    return made


@lowers(dict.fromkeys)
def _fromkeys(f: Calls, keys: Value, value: Value = NOTHING) -> Value:
    return f.invoke(prelude.keyed.fill, [_new(f, kind=dict), keys, value])


@lowers(set)
def _set(f: Calls, items: Value = NOTHING) -> Value:
    return _new(f, items, kind=set)


@lowers(Counter)
def _counter(f: Calls, items: Value = NOTHING) -> Value:
    return _new(f, items, kind=Counter)


@lowers(defaultdict)
def _defaultdict(f: Calls, factory: Value) -> Value:
    return _new(f, kind=defaultdict, option=f.static(factory, "the factory of a defaultdict"))
