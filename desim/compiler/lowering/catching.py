"""`raise`, `try` and `with`.

A failure leaves in the context either the site that can describe it, or an exception that is an object of compiled
code. A `try` has the host make the exception in the first case, and so has an object to match in both.
"""

import ast
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache, partial
from itertools import count

from .. import context
from ..generators.simplifying import without_with
from ..generators.trees import PREFIX
from ..libraries import may_have_instances
from ..source import is_ours
from ..types import BOOL, INT, NONE, OBJECT, UNKNOWN, Held, Ref, Shape, Static, Value, settled
from .builder import NOTHING, Block, Dead
from .calls import is_stand_in_code
from .expressions import Expressions, refusal
from .unit import Site, Unit, Variant
from .variables import names_in

Action = Callable[[], object]


@dataclass
class Finally:
    """A `finally` block that is lowered once. Each way out of its `try` leaves a number, by which it goes on after."""

    block: Block
    name: str  # of the variable that holds the number
    loops: int  # around the `try`
    ways: list[Action] = field(default_factory=list)


@lru_cache(maxsize=1024)
def _as_try(node: ast.With) -> tuple[list[ast.stmt], list[str]]:
    names: list[str] = []
    numbers = count()

    def fresh() -> str:
        names.append(f"{PREFIX}with_{node.lineno}_{len(node.items)}_{next(numbers)}")
        return names[-1]

    return without_with(node, fresh), names


class Catching(Expressions):
    def __init__(self, unit: Unit, variant: Variant) -> None:
        super().__init__(unit, variant)
        self.finals: list[Finally] = []
        self._handled: list[Value | None] = []

    def _Raise(self, node: ast.Raise) -> None:
        if node.exc is None:
            if not self._handled or self._handled[-1] is None:
                raise refusal(node)
            self.throw(self._handled[-1], False)
        else:
            self.raise_from(node.exc)

    def raise_from(self, error: ast.expr) -> None:
        """Python builds the exception later, so the expression need not compile, unless it may be caught."""
        code = self.function.__code__
        is_made = isinstance(error, ast.Attribute) or (isinstance(error, ast.Name) and self.is_local(error.id))
        is_users = not is_ours(code) and not is_stand_in_code(self.function)
        if (self.unit.catches and (is_users or is_made)) or self.closure:
            self.throw(self.evaluate(error), True)
        own = {name for n in ast.walk(error) if isinstance(n, ast.comprehension) for name in names_in(n.target)}
        names = [name for name in names_in(error) if self.is_local(name) and name not in own]
        held = {*self.fixed, *self.cells, *self.variant.variables}
        names = [name for name in names if name in self.fixed or self.renamed.get(name, name) in held]
        site = Site(self.place, function=self.function, expression=error, names=tuple(names))
        self.write_context(context.SITE, self.send(site, [self.get_variable(name) for name in names]))
        self.escape()
        raise Dead

    def throw(self, error: Value, is_new: bool) -> None:
        def of_one(one: Value) -> Value:
            if isinstance(one.type, Static):
                return self.split(self.call(one, []), of_one)
            if isinstance(one.type, Ref):
                return self.dispatch_groups(one, lambda shape: issubclass(shape.cls, BaseException), of_objects)
            if one.type is OBJECT:
                self.host("raise a0", [one], NONE) if is_new else self._send_on(one)
            self.fail(TypeError, "exceptions must derive from BaseException")

        def of_objects(one: Value, shape: Shape) -> Value:
            if not issubclass(shape.cls, BaseException):
                self.fail(TypeError, "exceptions must derive from BaseException")
            self.types.widen(self.unit.thrown, one.type)
            self._send_on(one)
            return NOTHING

        self.split(error, of_one)
        raise Dead

    def _send_on(self, error: Value) -> None:
        self.write_context(context.THROWN, error.ir, "ptr")
        self.write_context(context.SITE, self.unit.site(Site(self.place)))
        self.escape()
        raise Dead

    def _caught(self) -> Value:
        """The exception that has come to a landing."""
        thrown = self.read_context(context.THROWN, "ptr")

        def from_the_host() -> Value:
            self.ask_host(context.CATCH)
            return self.inside(self.answer(OBJECT))

        def as_it_is() -> Value:
            kind, held = settled(self.unit.thrown.type), Value(OBJECT, (thrown,))
            self.variant.reads.add(self.unit.thrown)
            if kind is UNKNOWN:
                return held
            is_slip = self.compare("eq", Value(INT, (self.tag_of(held),)), self.constant(self.types.slip().tag))
            return self.choose(is_slip, lambda: held, lambda: Value(kind, (thrown,)))

        error = self.choose(Value(BOOL, (self.op(f"icmp eq ptr {thrown}, null"),)), from_the_host, as_it_is)
        self.write_context(context.THROWN, "null", "ptr")
        self.write_context(context.CALLER, 0)
        self.write_context(context.LINE, 0)
        return error

    def _protected(self, body: Action) -> tuple[Block | None, Block | None]:
        """The block in which the body ends, and the one to which its failures come; None if either is never reached."""
        self.unit.note_catch()
        landing = self.new_block()
        self.landings.append(landing)
        has_end = self.attempt(lambda: (body(), NOTHING))
        self.landings.pop()
        return self.block if has_end else None, landing if landing.is_reached else None

    def _Try(self, node: ast.Try) -> None:
        if node.finalbody:
            self._with_finally(node)
        else:
            self._with_handlers(node)

    def _with_handlers(self, node: ast.Try) -> None:
        if not node.handlers:
            self.execute(node.body)
            return
        before, outcomes = set(self.assigned), []
        end, landing = self._protected(partial(self.execute, node.body))
        after_body = self.assigned

        def arm(assigned: set[str], action: Action) -> Value:
            self.assigned = set(assigned)
            action()
            outcomes.append(self.assigned)
            return NOTHING

        arms = [(end, partial(arm, after_body, partial(self.execute, node.orelse)))]
        arms += [(landing, partial(arm, before, lambda: self._handle(self._caught(), node.handlers)))]
        self.merge((block, action) for block, action in arms if block)
        self.assigned = set.intersection(*outcomes)

    def _handle(self, error: Value, handlers: list[ast.ExceptHandler]) -> Value:
        if not handlers:
            self.throw(error, False)
        handler, before = handlers[0], set(self.assigned)
        self.node = handler
        classes = self.evaluate(handler.type) if handler.type else Value(Static(BaseException))
        catches_all = classes.type == Static(BaseException)

        def body() -> Value:
            caught = error if catches_all else self.split(error, partial(self._narrowed, classes))
            if handler.name:
                self.set_name(handler.name, caught)
            self._handled.append(caught)
            try:
                self.execute(handler.body)
            finally:
                self._handled.pop()
                self.assigned = set(before)
            return NOTHING

        matches = self.constant(True) if catches_all else self.invoke(isinstance, [error, classes])
        return self.choose(matches, body, partial(self._handle, error, handlers[1:]))

    def _narrowed(self, classes: Value, error: Value) -> Value:
        """Without the classes that the handler does not catch."""
        wanted = self.static(classes, "the class after `except`")
        if isinstance(error.type, Held):
            if any(map(may_have_instances, wanted if isinstance(wanted, tuple) else [wanted])):
                return error
            raise Dead
        shapes = tuple(shape for shape in error.type.shapes if issubclass(shape.cls, wanted))  # type: ignore[attr-defined]
        if not shapes:
            raise Dead
        return Value(Ref(shapes), error.parts)

    def _with_finally(self, node: ast.Try) -> None:
        name = f"{PREFIX}way {node.lineno} {len(self.finals)}"
        final, before = Finally(self.new_block(), name, len(self.loops)), set(self.assigned)
        self.finals.append(final)
        end, landing = self._protected(partial(self._with_handlers, node))
        self.finals.pop()
        after_body = set(self.assigned)
        if end:
            self._through(final, lambda: None)
        if landing:
            self.block, self.assigned = landing, set(before)
            self.set_variable(name + " error", self._caught())
            self._through(final, lambda: self.throw(self.get_variable(name + " error"), False))
        if not final.ways:
            raise Dead
        self.block, self.assigned = final.block, before
        self._handled.append(None)
        try:
            self.execute(node.finalbody)
        finally:
            self._handled.pop()
        after_final = self.assigned

        def go_on(way: Action) -> Value:
            self.assigned = set(after_final)
            way()
            return NOTHING

        self.switch(self.get_variable(name).ir, [partial(go_on, way) for way in final.ways])
        self.assigned = after_final | after_body

    def _through(self, final: Finally, then: Action) -> None:
        self.set_variable(final.name, Value(INT, (str(len(final.ways)),)))
        final.ways.append(then)
        self.jump(final.block)

    def detour(self, then: Action, loops: int = 0) -> None:
        """If a `finally` block lies within so many loops on the way out, go there first, and `then` on."""
        if self.finals and self.finals[-1].loops >= loops:
            self._through(self.finals[-1], then)
            raise Dead

    def _With(self, node: ast.With) -> None:
        statements, names = _as_try(node)
        self.renamed = self.renamed | dict(zip(names, names, strict=True))
        self.execute(statements)
