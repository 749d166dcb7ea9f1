"""The body of the function that takes a frame from one `yield` to the next.

It has the generator's own statements, in their own nesting. The yields are numbered in the order of the source. While
`seek` holds such a number, every `if`, `while` and `try` leads towards that yield and all else is passed over; there,
`seek` becomes 0 and the code runs as written. So `break`, `continue` and exceptions need no translation.
"""

import ast
from typing import Any

from .liveness import is_wait
from .trees import PREFIX, expression, own_nodes, statements

Block = list[ast.stmt]

START = """
$seek = $frame.desim_place
$frame.desim_place = -1
body
$frame.desim_result = None
"""

YIELD = """
if not $seek:
    {event} = value
    before
    $frame.desim_place = number
    return {event}
$seek = 0
fetch
if $thrown is not None:
    raise $thrown
after
"""

YIELD_FROM = """
if not $seek:
    {slot} = $frame_of(value)
    $thrown = None
    before
$seek = 0
{event} = {slot}.desim_resume($thrown)
if {slot}.desim_place > 0:
    $frame.desim_place = number
    return {event}
after
{slot} = $Unset
"""


def waits_in(*nodes: ast.AST) -> list[ast.stmt]:
    return [part for node in nodes for part in own_nodes(node) if isinstance(part, ast.stmt) and is_wait(part)]


def is_suspension(node: ast.Return) -> bool:
    """Whether the `return` stands for a `yield`, so that no `finally` block is to run."""
    return isinstance(node.value, ast.Name) and node.value.id.startswith(PREFIX + "event")


class _Returns(ast.NodeTransformer):
    def visit_Return(self, node: ast.Return) -> Any:
        value = node.value or expression("None", node)
        return statements("$frame.desim_result = value\nreturn None", node, value=value)

    def visit_FunctionDef(self, node: ast.FunctionDef) -> Any:
        return node


class Resumer:
    def __init__(self, dropped: dict[ast.stmt, list[str]]) -> None:
        self._dropped = dropped
        self.lines: list[int] = []  # of each yield
        self._numbers: dict[ast.stmt, int] = {}
        self._extras: list[str] = []  # attributes of the pass's own that an exception may leave set
        self._open: list[str] = []  # those among them that belong to the handlers around the present statement

    def function(self, body: Block, place: ast.AST) -> Block:
        self._numbers = {wait: number for number, wait in enumerate(waits_in(*body), 1)}
        self.lines = [wait.lineno for wait in self._numbers]
        nodes = [node for step in body for node in own_nodes(step)]
        if any(isinstance(node, ast.Try) for node in nodes):
            self._extras = [self._slot(node) for node in nodes if self._has_slot(node)]
        body = _Returns().generic_visit(ast.Module(body, [])).body  # type: ignore[attr-defined]
        block = statements(START, place, body=self._block(body))
        for node in ast.walk(block[-1]):
            ast.copy_location(node, body[-1])
        return block

    def _has_slot(self, node: Any) -> bool:
        if isinstance(node, ast.ExceptHandler):
            return bool(waits_in(node))
        return node in self._numbers and isinstance(node.value, ast.YieldFrom)

    def _slot(self, node: Any) -> str:
        if isinstance(node, ast.ExceptHandler):
            return f"$frame.desim_caught_{self._last(node)}_{self._numbers[waits_in(node)[0]]}_{node.col_offset}"
        return f"$frame.desim_wait_{self._numbers[node]}"

    def _last(self, *nodes: ast.AST) -> int:
        return max((self._numbers[wait] for wait in waits_in(*nodes)), default=0)

    def _block(self, body: Block) -> Block:
        block: Block = []
        plain: Block = []
        final = self._last(*body)
        for node in body:
            last = self._last(node)
            if not last:
                plain.append(node)
                continue
            if plain:
                block += statements("if not $seek:\n plain", plain[0], plain=plain)
            inner = getattr(self, "_" + type(node).__name__)(node)
            block += inner if last == final else statements("if $seek <= last:\n inner", node, last=last, inner=inner)
            plain = []
        return block + plain

    def _Expr(self, node: Any) -> Block:
        number, slot = self._numbers[node], self._slot(node)
        event = f"$event_{number}"  # one for each yield, so that each has a type of its own
        unneeded = [f"$frame.{name}" for name in self._dropped[node]]
        unneeded += [extra for extra in self._extras if extra != slot and extra not in self._open]
        before = [f"{place} = $Unset" for place in unneeded]
        text, source, fetch = YIELD_FROM, f"{slot}.desim_result", ""
        if isinstance(node.value, ast.Yield):
            text, source = YIELD, f"{event}._result"
            if isinstance(node, ast.Assign):
                before.append(f"{slot} = {event}")
                fetch = f"{event} = {slot}\n{slot} = $Unset"
        after = statements(f"target = {source}", node, target=node.targets[0]) if isinstance(node, ast.Assign) else []
        parts = {"before": statements("\n".join(before), node), "fetch": statements(fetch, node), "after": after}
        return statements(text.format(event=event, slot=slot), node, value=node.value.value, number=number, **parts)

    _Assign = _Expr

    def _towards(self, node: ast.If | ast.While) -> Block:
        last = self._last(*node.body)
        is_endless = isinstance(node.test, ast.Constant) and node.test.value and not waits_in(*node.orelse)
        if not is_endless:
            node.test = expression("$seek <= last if $seek else test", node.test, last=last, test=node.test)
        node.body, node.orelse = self._block(node.body), self._block(node.orelse)
        return [node]

    _If = _While = _towards

    def _Try(self, node: ast.Try) -> Block:
        """A handler is entered again by raising its exception again, so `raise` and sys.exc_info() work in it."""
        last = self._last(*node.body)
        later = waits_in(*node.handlers, *node.orelse)
        body = self._block(node.body)
        entries: Block = []
        for handler in node.handlers:
            if waits := waits_in(handler):
                slot, first = self._slot(handler), self._numbers[waits[0]]
                text = f"if first <= $seek <= last:\n raise {slot}"
                entries += statements(text, handler, first=first, last=self._last(handler))
                self._handler(handler, slot)
        node.body = entries + (statements("if $seek <= last:\n body", node, last=last, body=body) if later else body)
        node.orelse = self._block(node.orelse)
        if node.finalbody:
            node.finalbody = statements("if $frame.desim_place < 0:\n final", node.finalbody[0], final=node.finalbody)
        return [node]

    def _handler(self, handler: ast.ExceptHandler, slot: str) -> None:
        handler.name = handler.name or PREFIX + "caught"
        self._open.append(slot)
        handler.body = statements(f"{slot} = name", handler, name=handler.name) + self._block(handler.body)
        self._open.pop()
