"""Calls that go back to the interpreter, each on its own, and what they may be given. See libraries.py."""

import warnings
from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from math import prod
from types import FunctionType
from typing import Any

from .. import context, libraries, prelude
from ..callbacks import function_for
from ..classes import MISSING, class_attribute, is_generated
from ..holdings import ARGUMENTS, BITS, CODE, INDEX, NO_OBJECT, NUMBER_TYPES, STRING, UNSPELT
from ..layouts import reached
from ..source import is_ours
from ..types import (
    BOOL,
    FLOAT,
    INT,
    LOGGER,
    MIXED,
    NONE,
    OBJECT,
    STR,
    TEXT,
    UNKNOWN,
    Box,
    Facet,
    Foreign,
    Held,
    Maybe,
    Member,
    Numpy,
    Record,
    Ref,
    Shape,
    Static,
    Type,
    Unsupported,
    Value,
    View,
    members_of,
    settled,
    types_in,
)
from .builder import NOTHING
from .calls import SPREAD, Keywords
from .objects import Objects
from .unit import Site

SAMPLES: dict[Type, list[Any]] = {
    NONE: [None],
    BOOL: [True],
    INT: [1],
    FLOAT: [1.5],
    MIXED: [1, 1.5],
    STR: ["a"],
    TEXT: ["a"],
}
RESULTS: dict[Any, Type] = {len: INT, ord: INT, int: INT, float: FLOAT, bool: BOOL, isinstance: BOOL, chr: TEXT}
MOST_SAMPLES = 512
DEEPEST_PHRASE = 8  # texts within texts that are left unspelt
TEXT_HOOKS = ("__str__", "__repr__", "__format__")


def samples_of(kind: Type) -> list[Any] | None:
    """A value of each class that the type stands for; None unless they are all unchanging, and known in full."""
    if isinstance(kind, Numpy):
        return [kind.cls(SAMPLES[kind.inner][0])]
    if isinstance(kind, Member):
        return list(kind.cls)[:1]
    if isinstance(kind, Static):
        return [kind.item]
    if isinstance(kind, Record):
        parts = [samples_of(item) for item in kind.items]
        is_known = kind.cls is tuple and None not in parts and prod(len(part or ()) for part in parts) <= MOST_SAMPLES
        return list(product(*parts)) if is_known else None  # type: ignore[arg-type]
    if members_of(kind) == (kind,):
        return SAMPLES.get(kind)
    groups = [samples_of(member) for member in members_of(kind) if member is not UNKNOWN]
    return None if None in groups else [None] * isinstance(kind, Maybe) + [x for group in groups for x in group or ()]


def _reads_only_itself(hook: Any) -> bool:
    """Whether a method that makes text can work on a copy of its object."""
    if (
        not isinstance(hook, FunctionType)
        or is_generated(hook)
        or is_ours(hook.__code__)
        or hasattr(hook, "__wrapped__")
    ):
        return True
    return not hook.__closure__ and hook.__globals__.keys().isdisjoint(hook.__code__.co_names)


def _is_outside(shape: Shape) -> bool:
    return getattr(shape.cls, "desim_is_outside", False) is True


def obstacle_to(kind: Type, is_shown: bool) -> Type | None:
    """The part of a value that a call cannot be given. One that only makes text of an object can have a copy."""
    nodes = reached([kind.box if isinstance(kind, Facet) else kind], lambda node: False)
    for shape in (node for node in nodes if isinstance(node, Shape) and not _is_outside(node)):
        if not is_shown or not all(_reads_only_itself(class_attribute(shape.cls, name)) for name in TEXT_HOOKS):
            return Ref((shape,))
    for part in (part for whole in [kind, *(n.item for n in nodes if isinstance(n, Box))] for part in types_in(whole)):
        is_code = isinstance(part, Static) and callable(part.item) and not libraries.is_callable_there(part.item)
        if isinstance(part, Foreign) or (is_code and not is_shown):
            return part
    return None


def _is_copied(value: Value) -> bool:
    return not value.is_fresh and any(
        isinstance(part, View | Facet) or (isinstance(part, Box) and part.kind is not tuple)
        for part in members_of(value.type)
    )


def _expect_no_traceback(name: str, keywords: Keywords) -> None:
    if name == "exception" or keywords.keys() & {"exc_info", "stack_info", "stacklevel"}:
        raise Unsupported("compiled code keeps no traceback to log", "log the exception's text")


def call_text(callee: str, first: int, count: int, names: Sequence[str]) -> str:
    """A call with so many arguments from a`first` on, and then these keywords."""
    given = [f"a{i}" for i in range(first, first + count)]
    given += [f"{name}{'=' * (name != SPREAD)}a{i}" for i, name in enumerate(names, first + count)]
    return f"{callee}({', '.join(given)})"


class Hosting(Objects):
    def host(
        self,
        call: str,
        values: Sequence[Value],
        result: Type = OBJECT,
        is_shown: bool = False,
        is_guarded: bool = False,
    ) -> Value:
        """Have the interpreter work out `call`, an expression in a0, a1 and so on."""
        for value in values:
            if obstacle := obstacle_to(settled(value.type), is_shown):
                raise Unsupported(
                    f"this cannot be compiled, and the interpreter cannot be handed {obstacle} meanwhile",
                    "pass on numbers, texts and containers of them",
                )
        guarded = tuple(i for i, value in enumerate(values) if is_guarded and _is_copied(value))
        nodes = reached([settled(value.type) for value in values], lambda node: False)
        self.unit.draws_outside |= any(isinstance(node, Shape) and _is_outside(node) for node in nodes)
        self.ask_host(
            self.send(Site(self.place, function=self.function, call=call, result=result, guarded=guarded), values)
        )
        if isinstance(result, Held):
            return self.answer(result)
        return self.from_words(result, [self.read_context(context.ANSWER)])

    def answer(self, kind: Held) -> Value:
        """A slip for the object that the host has just named."""
        words = [Value(INT, (self.read_context(context.ANSWER + i),)) for i in range(3)]
        shape = self.types.slip()
        slip = self.allocate(shape.tag, str(8 * shape.size))
        self.store(slip, INDEX, self.pack(words), "slip")
        if kind is not OBJECT:
            return Value(kind, (slip,))
        is_none = self.op(f"icmp eq i64 {words[1].ir}, {NO_OBJECT}")
        return Value(Maybe(kind), (self.op(f"select i1 {is_none}, ptr null, ptr {slip}"),))

    def note_change(self) -> None:
        self.unit.changes_held = self.unit.changes_held or self.place

    def note_change_if_any(self) -> None:
        """For what leaves numbers and texts as they are, and they are all that most programs hold."""
        if self.types.holds_objects:
            self.note_change()

    def _never_fails(self, call: str, values: Sequence[Value]) -> bool:
        groups = [samples_of(value.type) if value.known is None else [value.known] for value in values]
        if None in groups or prod(len(group or ()) for group in groups) > MOST_SAMPLES:
            return False
        function = function_for(call, len(values), self.place)
        try:
            with warnings.catch_warnings(action="error"):
                return all(isinstance(function(*sample), str) for sample in product(*groups))  # type: ignore[arg-type]
        except Exception:
            return False

    def _phrase(self, call: str, values: Sequence[Value], depth: str = "0") -> str:
        arguments = self.pack(values)
        shape = self.types.phrase((self.place, call), settled(arguments.type))
        shape.site = Site(self.place, function=self.function, call=call, types=settled(arguments.type).items)  # type: ignore[attr-defined]
        slip = self.allocate(shape.tag, str(8 * shape.size))
        self.store(slip, INDEX, self.pack([self.constant(-1), self.constant(UNSPELT), Value(INT, (depth,))]), "slip")
        self.store(slip, ARGUMENTS, arguments, "slip")
        return slip

    def text(self, call: str, values: Sequence[Value]) -> Value:
        """The str that `call` gives. Most are never looked at, so it is made only when it is, if that cannot fail."""
        self.types.slip()
        if self._never_fails(call, values):
            return self._unspelt(call, values)
        for i, value in enumerate(values):
            without_none = [*values[:i], *(self.inside(other) for other in values[i:])]
            if isinstance(value.type, Maybe) and self._never_fails(call, without_none):
                rest = [*values[:i], self.inside(value), *values[i + 1 :]]
                at_once = partial(self.host, call, values, TEXT, True)
                return self.choose(self.is_none(value), at_once, partial(self.text, call, rest))
        return self.host(call, values, TEXT, is_shown=True)

    def _unspelt(self, call: str, values: Sequence[Value]) -> Value:
        depth = self.constant(1)
        for value in values:
            depth = self.binary("add", depth, self._depth(value))
        made = Value(TEXT, (self._phrase(call, values, depth.ir),))
        if any(TEXT in types_in(value.type) for value in values):
            self._spell_if(self.compare("gt", depth, self.constant(DEEPEST_PHRASE)), made)
        return made

    def _depth(self, value: Value) -> Value:
        if TEXT not in types_in(value.type):
            return self.constant(0)
        if isinstance(value.type, Record):
            return self.invoke(sum, [self.pack([self._depth(item) for item in self.unpack(value)])])
        if value.type is not TEXT:
            return self.split(value, self._depth)
        return self.choose(self._is_unspelt(value), lambda: self.slip_word(value, BITS), lambda: self.constant(0))

    def slip_word(self, held: Value, word: int) -> Value:
        return self.load(held.ir, word, INT, "slip")

    def _is_unspelt(self, text: Value) -> Value:
        return self.compare("eq", self.slip_word(text, CODE), self.constant(UNSPELT))

    def _spell_if(self, condition: Value, text: Value) -> None:
        def spell() -> Value:
            self.ask_host(context.SPELL, self.op(f"ptrtoint ptr {text.ir} to i64"))
            return NOTHING

        self.choose(condition, spell, lambda: NOTHING)

    def bits_of_text(self, text: Value) -> Value:
        """Those of its slip; see holdings.py."""
        if text.type is STR:
            return Value(INT, text.parts)
        if text.type is TEXT:
            self._spell_if(self._is_unspelt(text), text)
        return self.slip_word(text, BITS)

    def is_string(self, held: Value) -> Value:
        return (
            self.constant(True)
            if held.type is not OBJECT
            else self.compare("eq", self.slip_word(held, CODE), self.constant(STRING))
        )

    def unheld(
        self, held: Value, then: Callable[[Value], Value] | None = None, otherwise: Callable[[], Value] | None = None
    ) -> Value:
        """Lower `then` on the number that the slip holds, if it holds one. By default the value stays what it is."""
        bits = self.slip_word(held, BITS).ir

        def number(kind: Type) -> Value:
            value = self.from_words(kind.inner if isinstance(kind, Numpy) and not self.types.is_exact else kind, [bits])
            return then(value) if then else value

        def as_float() -> Value:
            return self.host("float(a0)", [held], FLOAT)

        codes = [
            code for code, kind in NUMBER_TYPES.items() if then or BOOL not in (kind, getattr(kind, "inner", None))
        ]
        arms: list[Any] = [otherwise or as_float, *(partial(number, NUMBER_TYPES[code]) for code in codes)]
        return self.switch(self.slip_word(held, CODE).ir, arms, [[], *([code] for code in codes)])

    def word_of_held(self, held: Value, of_number: Callable[[Value], Value]) -> Value:
        """What it is hashed by."""

        def of_object() -> Value:
            return self.unheld(held, of_number, lambda: self.host("hash(a0)", [held], INT))

        return self.choose(self.is_string(held), lambda: self.bits_of_text(held), of_object)

    def post(self, call: str, values: Sequence[Value]) -> Value:
        """Make a call that only shows something. It is put off until the next call, if its arguments cannot change."""
        self.unit.shows_text = True
        if any(samples_of(value.type) is None and value.type is not LOGGER for value in values):
            return self.host(call, values, NONE, is_shown=True)
        slip, count = self._phrase(call, values), self.read_context(context.POSTED)
        self.store(self.word(self.read_context(context.OUTBOX, "ptr"), count), 0, Value(TEXT, (slip,)), "outbox")
        following = self.op(f"add i64 {count}, 1")
        self.write_context(context.POSTED, following)
        self.block, rest = self.branch(self.op(f"icmp eq i64 {following}, {context.OUTBOX_SIZE}"), rare=True)
        self.ask_host(context.FLUSH)
        self.jump(rest)
        self.block = rest
        return NOTHING

    def shown(self, value: Value, hooks: Sequence[str] = ("__str__", "__repr__")) -> Value:
        """The text of an object whose class makes its own, which is compiled; or else the value."""

        def hook_of(shape: Shape) -> Any:
            found = (self.unit.assume(shape.cls, name) for name in hooks)
            hook = next(
                (one for one, name in zip(found, hooks, strict=True) if one is not getattr(object, name)), MISSING
            )
            is_compiled = isinstance(hook, FunctionType) and not hasattr(hook, "__wrapped__") and not is_generated(hook)
            return hook if is_compiled and "id" not in hook.__code__.co_names else None

        def of_one(one: Value) -> Value:
            if not isinstance(one.type, Ref):
                return one
            return self.dispatch_groups(
                one, hook_of, lambda x, shape: self.invoke(hook, [x]) if (hook := hook_of(shape)) else x
            )

        has_hooks = any(hook_of(shape) for kind in members_of(value.type) for shape in getattr(kind, "shapes", ()))
        return self.split(value, of_one) if has_hooks else value

    def host_call(self, callee: Value, args: Sequence[Value], keywords: Keywords, stars: Sequence[int] = ()) -> Value:
        """Of a library's function, or of an object that the interpreter holds. `stars` are the arguments to spread."""
        function = callee.type.item if isinstance(callee.type, Static) else None
        name, home = getattr(function, "__name__", ""), getattr(function, "__module__", "")
        _expect_no_traceback(name, keywords)
        call = call_text("a0", 1, len(args), list(keywords))
        for i in stars:
            call = call.replace(f"a{i + 1},", f"*a{i + 1},").replace(f"a{i + 1})", f"*a{i + 1})")
        if function in (print, str, repr) or (home == "logging" and name in libraries.LOGGING):
            args = [self.shown(arg, ["__repr__"]) if function is repr else self.shown(arg) for arg in args]
        values = [callee, *args, *keywords.values()]
        if function is print or (home == "logging" and name in libraries.LOGGING):
            return self.post(call, values)
        if function in (str, repr, format, ascii):
            return self.text(call, values)
        self._expect_harmless(name, values, keywords)
        if home in ("random", "numpy.random") or "random" in home or name == "open":
            self.unit.draws_outside = True
        is_error = isinstance(function, type) and issubclass(function, BaseException)
        result = RESULTS.get(function, OBJECT)
        if function is next:
            self.note_change()
        self.unit.shows_text |= name in libraries.SHOWING
        return self.host(call, values, result, name in libraries.SHOWING, is_guarded=not is_error)

    def _expect_harmless(self, name: str, values: Sequence[Value], keywords: Keywords) -> None:
        if any(map(_is_copied, values)) and (name in libraries.CHANGING | libraries.KEEPING or "out" in keywords):
            raise Unsupported(f"{name}() of a container of the model cannot be compiled", "write it as a loop")

    def host_method(self, target: Value, name: str, args: Sequence[Value], keywords: Keywords) -> Value:
        call = call_text(f"a0.{name}", 1, len(args), list(keywords))
        values = [target, *args, *keywords.values()]
        _expect_no_traceback(name, keywords)
        if target.type is LOGGER and name in libraries.LOGGING:
            return self.post(call, [target, *map(self.shown, args[:1]), *values[1 + len(args[:1]) :]])
        if target.type in (STR, TEXT) and name in libraries.TEXT_METHODS:
            is_fixed = target.known is not None or name != "format"
            return self.text(call, values) if is_fixed else self.host(call, values, TEXT, is_shown=True)
        if _is_copied(target) and name not in libraries.READING:
            raise Unsupported(f"the method '{name}' of {target.type} cannot be compiled", "write it as a loop")
        if (
            isinstance(target.type, Ref)
            and name in ("seed", "getstate", "setstate")
            and "gauss_next" in target.type.shapes[0].fields
        ):
            raise Unsupported(f"{name}() cannot be compiled beside gauss()", "use normalvariate()")
        self._expect_harmless(name, values, keywords)
        self.unit.shows_text |= name in libraries.LOGGING or name == "write"
        if target.type is OBJECT and name not in libraries.READING:
            self.note_change()
        return self.host(call, values, OBJECT, name in libraries.SHOWING, is_guarded=True)

    def listed_if_held(self, items: Value) -> Value:
        """Something to go over by index."""
        kinds = members_of(items.type)
        if not any(isinstance(kind, Held) or kind is STR for kind in kinds):
            return items

        def listed(one: Value) -> Value:
            if not isinstance(one.type, Held) and one.type is not STR:
                return one
            return self.invoke(prelude.sequences.listed, [one if one.type is OBJECT else self.host("iter(a0)", [one])])

        return self.split(items, listed)
