"""Loops over ranges and containers, for statements and comprehensions alike."""

import ast
import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import EnumType
from functools import partial, reduce
from typing import Any

from .. import prelude
from ..source import in_prelude, is_ours
from ..types import INT, OBJECT, Box, Facet, Record, Ref, Static, Union, Unsupported, Value, is_keyed, is_sorted
from .builder import NOTHING, Block, Dead
from .unit import Unit, Variant
from .variables import Variables, names_in

Action = Callable[[], object]
# The most positional arguments that each takes, and its keyword.
ARGUMENTS: dict[object, tuple[float, str]] = {
    range: (3, ""), enumerate: (2, "start"), zip: (math.inf, "strict"), reversed: (1, ""),
}  # fmt: skip


@dataclass
class Cursor:
    """Something to loop over. The length is read again at each step, as lists may change."""

    length: Callable[[], Value]
    item: Callable[[Value], Value]


@dataclass
class Loop:
    again: Block
    after: Block
    broken: bool = False


def is_stretch(node: ast.AST) -> bool:
    """Whether this may ask a sorted list for an iterator over part of it."""
    method = node.func if isinstance(node, ast.Call) and all(keyword.arg for keyword in node.keywords) else None
    return isinstance(method, ast.Attribute) and method.attr in prelude.ordered.STRETCHES


def _free_names(node: ast.AST) -> set[str]:
    """The names that an expression takes from around it."""
    if isinstance(node, ast.Name):
        return {node.id}
    names = set().union(*map(_free_names, ast.iter_child_nodes(node)))
    if isinstance(node, ast.Lambda):
        return names - {arg.arg for arg in node.args.args}
    if clauses := getattr(node, "generators", None):
        return (names - set(names_in(clauses[0].target))) | _free_names(clauses[0].iter)
    return names


class Loops(Variables):
    def __init__(self, unit: Unit, variant: Variant) -> None:
        super().__init__(unit, variant)
        self.loops: list[Loop] = []

    def called(self, node: ast.expr) -> object:
        """The global function that this expression calls, if it is such a call."""
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and not self.is_local(node.func.id):
            return self.look_up_name(node.func.id)
        return None

    def spread(self, nodes: list[ast.expr]) -> list[Value]:
        """The values of a call's arguments or a display's items, with starred tuples spread out."""
        items = []
        for node in nodes:
            value = self.evaluate(node.value if isinstance(node, ast.Starred) else node)
            if isinstance(node, ast.Starred) and not isinstance(value.type, Record):
                raise Unsupported(f"a * before {value.type} cannot be compiled", "use + or extend()")
            items += self.unpack(value) if isinstance(node, ast.Starred) else [value]
        return items

    def _counter(self) -> str:
        slot = self.fresh()
        self.allocas.append(f"{slot} = alloca i64")
        self.do(f"store i64 0, ptr {slot}")
        return slot

    def _step(self, counter: str) -> str:
        i = self.op(f"load i64, ptr {counter}")
        self.do(f"store i64 {self.op(f'add nsw i64 {i}, 1')}, ptr {counter}")
        return i

    def _range(self, args: list[Value]) -> Cursor:
        bounds = [Value(INT, (self.as_index(arg),)) for arg in args]
        if len(bounds) == 1:
            return Cursor(lambda: bounds[0], lambda i: i)
        start, stop, step = [*bounds, self.constant(1)][:3]
        count = self.binary("sub", stop, start) if len(bounds) == 2 else self.invoke(prelude.range_length, bounds)
        return Cursor(
            lambda: count,
            lambda i: Value(INT, (self.op(f"add nsw i64 {start.ir}, {self.op(f'mul nsw i64 {i.ir}, {step.ir}')}"),)),
        )

    def cursor(self, node: ast.expr) -> Cursor:
        if is_stretch(node):
            return self._stretch(node)
        function = self.called(node)
        if not isinstance(node, ast.Call) or not any(function is f for f in (range, enumerate, zip, reversed)):
            return self._over(self.evaluate(node))
        most, keyword = ARGUMENTS[function]
        if len(node.args) > most or any(given.arg != keyword for given in node.keywords):
            raise Unsupported(f"{ast.unparse(node.func)}() with these arguments cannot be compiled")
        if function is range:
            return self._range(self.spread(node.args))
        inner = self.cursor(node.args[0])
        if function is enumerate:
            first = next(map(self.evaluate, [*node.args[1:], *(k.value for k in node.keywords)]), self.constant(0))
            return Cursor(inner.length, lambda i: self.pack([self.binary("add", first, i), inner.item(i)]))
        if function is reversed:
            count = inner.length()
            last = self.binary("sub", count, self.constant(1))
            return Cursor(lambda: count, lambda i: inner.item(self.binary("sub", last, i)))
        cursors = [inner, *map(self.cursor, node.args[1:])]
        if any(self.evaluate(keyword.value).known is not False for keyword in node.keywords):
            for other in cursors[1:]:
                self.invoke(prelude.expect_length, [other.length(), inner.length()])
        return Cursor(
            lambda: reduce(lambda a, b: self.invoke(min, [a, b]), (c.length() for c in cursors)),
            lambda i: self.pack([c.item(i) for c in cursors]),
        )

    def _stretch(self, node: Any) -> Cursor:
        items, name = self.present(self.evaluate(node.func.value)), node.func.attr
        args = self.spread(node.args)
        keywords = {str(keyword.arg): self.evaluate(keyword.value) for keyword in node.keywords}
        if not is_sorted(items.type):
            answer = self.method(items, name, args, keywords)
            if is_keyed(self.inside(answer).type):  # dict() and update() would be handed its keys alone
                raise Unsupported(f"a dict from {name}() cannot be compiled here", "put it in a variable first")
            return self._over(answer)
        if not hasattr(self.classes_of(items.type)[0], name):
            self.fail(AttributeError, f"{items.type} has no attribute '{name}'")
        first, count, step = self.unpack(self.invoke(prelude.ordered.STRETCHES[name], [items, *args], keywords))
        length = self.length(items)
        return Cursor(
            lambda: self.invoke(prelude.ordered.same_length, [items, length, count]),
            lambda i: self.subscript(items, self.binary("add", first, self.binary("mul", i, step))),
        )

    def _over(self, items: Value) -> Cursor:
        items = self.listed_if_held(items)
        if isinstance(self.inside(items).type, Union):
            return Cursor(lambda: self.length(self.in_order(items)), partial(self.item_at, items))
        if isinstance(self.inside(items).type, Ref):
            items = self.in_order(items)
        kind = self.inside(items).type
        if isinstance(kind, Static) and isinstance(kind.item, EnumType):
            items = self.pack(list(map(self.constant, kind.item)))
        if is_keyed(kind) or isinstance(kind, Facet):
            keys = self.in_order(items)
            size = self.length(keys)
            return Cursor(lambda: self.invoke(prelude.keyed.same_size, [keys, size]), partial(self.item_at, keys))
        if isinstance(kind, Box) and kind.kind is deque:
            first = self.length(items)
            return Cursor(lambda: self.invoke(prelude.same_length, [items, first]), partial(self.subscript, items))
        if is_sorted(kind):
            first = self.length(items)
            unchanged = partial(self.invoke, prelude.ordered.same_length, [items, first, first])
            return Cursor(unchanged, partial(self.subscript, items))
        return Cursor(partial(self.length, items), partial(self.subscript, items))

    def _run_body(self, loop: Loop, body: Action) -> None:
        self.loops.append(loop)
        self.attempt(body)
        self.loops.pop()
        self.jump(loop.again)

    def _finish(self, loop: Loop, otherwise: Action, before: set[str]) -> None:
        self.assigned = set(before)
        reached = not self.block.closed and self.attempt(lambda: (otherwise(), NOTHING))
        self.jump(loop.after)
        self.block, self.assigned = loop.after, before
        if not reached and not loop.broken:
            raise Dead

    def _may_last(self, over: str) -> bool:
        """Whether a loop over a "range", over "items" or on a "test" must look at Ctrl-C.

        desim's own loops over items go over a part of the model. So do a network's tests, as each turn moves a job.
        """
        if self.trusted or not is_ours(self.function.__code__) or in_prelude(self.function):
            return not self.trusted
        return over == "range" or (over == "test" and ".networks." not in self.function.__module__)

    def repeat(
        self, test: Callable[[Value], Value], body: Callable[[Value], object], otherwise: Action, over: str = "test"
    ) -> None:
        """Run `body(i)` for i = 0, 1, ... while `test(i)`."""
        counter, loop = self._counter(), Loop(self.new_block(), self.new_block())
        head = self.new_block()
        self.jump(head)
        self.block = loop.again
        if self._may_last(over):
            self.poll()
        self.jump(head)
        self.block = head
        i = Value(INT, (self._step(counter),))
        going = test(i)
        before = set(self.assigned)
        self.block, done = self.branch(going.ir)
        if going.known is not False:
            self._run_body(loop, partial(body, i))
        self.close("unreachable")
        self.block = done
        if going.known:
            self.close("unreachable")
        self._finish(loop, otherwise, before)

    def iterate(
        self,
        target: ast.expr,
        source: ast.expr,
        body: Action,
        otherwise: Action = lambda: None,
        any_order: bool = False,
    ) -> None:
        if is_stretch(source) or any(self.called(source) is f for f in (range, enumerate, zip, reversed)):
            cursor = self.cursor(source)
        else:
            items = self.evaluate(source)
            if isinstance(items.type, Record):
                return self._unroll(target, self.unpack(items), body, otherwise)
            if self.inside(items).type is OBJECT:
                return self._pull(target, items, body, otherwise)
            cursor = self._over(self.in_any_order(items) if any_order else items)
        self.repeat(
            lambda i: self.compare("lt", i, cursor.length()),
            lambda i: (self.assign(target, cursor.item(i)), body()),  # type: ignore[func-returns-value]
            otherwise,
            "range" if self.called(source) is range else "items",
        )

    def _pull(self, target: ast.expr, items: Value, body: Action, otherwise: Action) -> None:
        """Loop over an object that the interpreter holds. It may have no end."""
        self.note_change_if_any()
        iterator = self.host("iter(a0)", [items])
        pulled: list[Value] = []

        def has_next(_: Value) -> Value:
            pulled.append(self.host("next(zip(a0), None)", [iterator]))
            return self.negate(self.is_none(pulled[-1]))

        self.repeat(has_next, lambda _: (self.assign(target, self.host("a0[0]", pulled[-1:])), body()), otherwise)  # type: ignore[func-returns-value]

    def _unroll(self, target: ast.expr, items: Sequence[Value], body: Action, otherwise: Action) -> None:
        """Each item of a tuple keeps its own type, so a tuple of observers is a row of direct calls."""
        names = names_in(target) if len({item.type for item in items}) > 1 else []
        before, loop = set(self.assigned), Loop(self.block, self.new_block())
        for k, item in enumerate(items):
            loop.again = self.new_block()
            with self.scope(names, (target.lineno, k)):
                self.assign(target, item)
                self._run_body(loop, body)
            self.block, self.assigned = loop.again, set(before)
        self.out_of_scope.update(names)
        self._finish(loop, otherwise, before)

    def comprehend(self, clauses: Sequence[ast.comprehension], each: Action, any_order: bool = False) -> None:
        if not clauses:
            each()
            return
        clause = clauses[0]

        def body() -> None:
            for condition in clause.ifs:
                self.block, skip = self.branch(self.truth(self.evaluate(condition)).ir)
                skip.lines.append(f"br label %{self.loops[-1].again.label}")
                skip.closed = True
            self.comprehend(clauses[1:], each, any_order)

        source = clause.iter
        if _free_names(source) & set(names_in(clause.target)):
            raise Unsupported("a comprehension reuses a name from what it loops over", "rename its variable")
        stale = set(self.out_of_scope)
        with self.scope(names_in(clause.target), (source.lineno, source.col_offset)):
            self.iterate(clause.target, source, body, any_order=any_order)
        self.out_of_scope = stale
