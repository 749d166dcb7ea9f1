"""Rewrite a generator so that each `yield` is a statement, and only `if`, `while` and `try` stand around one.

Such a statement is `yield x` or `name = yield x`, or the same with `from`. Code without a `yield` is left as it is.
"""

import ast
import builtins
import itertools
from collections.abc import Callable
from typing import Any

from ..types import Unsupported
from .trees import PREFIX, YIELDS, expression, statements, yields

Block = list[ast.stmt]
VIEWS = ("keys", "values", "items")

WITH = """
manager = opened
target = manager.__enter__()
is_clean = True
try:
    try:
        body
    except BaseException as error:
        is_clean = False
        if not $leave(manager, error):
            raise
finally:
    if is_clean:
        manager.__exit__(None, None, None)
"""

# A `finally` block that waits is moved out of its `try`, and `why` says how to go on after it.
FINALLY = """
why = 0
while True:
    try:
        body
    except BaseException as error:
        pending = error
        why = 1
    break
final
if why == 1:
    raise pending
"""
RETURNED, BROKE, CONTINUED = 2, 3, 4


def without_with(node: ast.With, fresh: Callable[[], str]) -> Block:
    """The same as `try` statements (PEP 343)."""
    first, *others = node.items
    body = [ast.copy_location(ast.With(others, node.body), node)] if others else node.body
    names = {name: fresh() for name in ("manager", "is_clean", "error")}
    target = first.optional_vars or fresh()
    return statements(WITH, first.context_expr, opened=first.context_expr, target=target, body=body, **names)


def _refusal(node: ast.AST) -> Unsupported:
    return Unsupported(f"a `yield` inside `{ast.unparse(node).splitlines()[0][:40]}`", "give it a line of its own")


def _raises_again(node: ast.AST) -> bool:
    """Whether it has a bare `raise` that is in no handler of its own."""
    if isinstance(node, ast.ExceptHandler | ast.FunctionDef):
        return False
    return (isinstance(node, ast.Raise) and node.exc is None) or any(map(_raises_again, ast.iter_child_nodes(node)))


class _Exits(ast.NodeTransformer):
    """Turns each way out of a block into a `break`, after which `why` tells them apart."""

    def __init__(self, why: str, result: str) -> None:
        self._names = {"why": why, "result": result}
        self._depth = 0
        self.found: set[int] = set()

    def _exit(self, node: ast.stmt, why: int) -> Block:
        self.found.add(why)
        return statements("why = number\nbreak", node, number=why, **self._names)

    def visit_Return(self, node: ast.Return) -> Block:
        value = node.value or expression("None", node)
        return statements("result = value", node, value=value, **self._names) + self._exit(node, RETURNED)

    def visit_Break(self, node: ast.Break) -> Any:
        return node if self._depth else self._exit(node, BROKE)

    def visit_Continue(self, node: ast.Continue) -> Any:
        return node if self._depth else self._exit(node, CONTINUED)

    def visit_While(self, node: ast.While | ast.For) -> Block:
        self._depth += 1
        node.body = self.block(node.body)
        self._depth -= 1
        node.orelse = self.block(node.orelse)
        return [node, *statements("if why:\n break", node, **self._names)]

    visit_For = visit_While

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.FunctionDef:
        return node

    def block(self, body: Block) -> Block:
        return self.generic_visit(ast.Module(body, [])).body  # type: ignore[attr-defined,no-any-return]


class Simplifier:
    def __init__(self, look_up: Callable[[ast.expr], Any]) -> None:
        """`look_up` gives the global that an expression names, if it names one."""
        self._look_up = look_up
        self._numbers = itertools.count()

    def fresh(self) -> str:
        return f"{PREFIX}{next(self._numbers)}"

    def block(self, body: Block) -> Block:
        return [step for statement in body for step in self._statement(statement)]

    def _statement(self, node: ast.stmt) -> Block:
        if not yields(node):
            return [node]
        handler = getattr(self, "_" + type(node).__name__, None)
        if handler is None:
            raise _refusal(node)
        return handler(node)  # type: ignore[no-any-return]

    def _keep(self, node: ast.expr, before: Block) -> ast.expr:
        """Work the value out now, since a `yield` comes between here and its use."""
        if isinstance(node, ast.Constant) or (isinstance(node, ast.Name) and node.id.startswith(PREFIX)):
            return node
        if isinstance(node, ast.Starred | ast.Slice | ast.FormattedValue):
            raise _refusal(node)
        name = self.fresh()
        before += statements("name = value", node, name=name, value=node)
        return expression("name", node, name=name)

    def _operands(self, node: Any) -> list[tuple[Any, Any]]:
        """Where the parts of an expression are held, in the order in which Python works them out."""
        if isinstance(node, ast.Call):
            callee = [(node.func, "value")] if isinstance(node.func, ast.Attribute) else [(node, "func")]
            is_global = isinstance(node.func, ast.Name) and self._look_up(node.func) is not None
            arguments = [(node.args, i) for i in range(len(node.args))]
            return ([] if is_global else callee) + arguments + [(keyword, "value") for keyword in node.keywords]
        if isinstance(node, ast.Dict):
            return [(side, i) for i, key in enumerate(node.keys) for side in (node.keys, node.values) if side[i]]
        if isinstance(node, ast.Tuple | ast.List | ast.Set | ast.JoinedStr):
            items = node.values if isinstance(node, ast.JoinedStr) else node.elts
            return [(items, i) for i in range(len(items))]
        if isinstance(node, ast.Compare) and len(node.ops) == 1:
            return [(node, "left"), (node.comparators, 0)]
        fields = {
            ast.BinOp: "left right", ast.UnaryOp: "operand", ast.Attribute: "value", ast.Subscript: "value slice",
            ast.Starred: "value", ast.FormattedValue: "value",
        }.get(type(node))  # fmt: skip
        if fields is None:
            raise _refusal(node)
        return [(node, field) for field in fields.split()]

    def _hoisted(self, node: Any, before: Block) -> Any:
        """The expression without a `yield`, once the statements that are added to `before` have run."""
        if not yields(node):
            return node
        if isinstance(node, (*YIELDS, ast.NamedExpr, ast.BoolOp, ast.IfExp)):
            name = self.fresh()
            before += self.block(self._assigning(name, node))
            return expression("name", node, name=name)
        places = self._operands(node)
        parts = [holder[key] if isinstance(holder, list) else getattr(holder, key) for holder, key in places]
        for i, (holder, key) in enumerate(places):
            part = self._hoisted(parts[i], before)
            part = self._keep(part, before) if yields(*parts[i + 1 :]) else part
            holder.__setitem__(key, part) if isinstance(holder, list) else setattr(holder, key, part)
        if yields(node):
            raise _refusal(node)
        return node

    def _assigning(self, name: str, node: Any) -> Block:
        if isinstance(node, ast.NamedExpr):
            return statements("name = value\ntarget = name", node, name=name, value=node.value, target=node.target)
        if isinstance(node, ast.IfExp):
            text = "if test:\n name = yes\nelse:\n name = no"
            return statements(text, node, name=name, test=node.test, yes=node.body, no=node.orelse)
        if isinstance(node, ast.BoolOp):
            first, *rest = node.values
            later = ast.copy_location(ast.BoolOp(node.op, rest), node) if rest[1:] else rest[0]
            text = f"name = first\nif {'not ' * isinstance(node.op, ast.Or)}name:\n name = later"
            return statements(text, node, name=name, first=first, later=later)
        return statements("name = value", node, name=name, value=node)

    def _Expr(self, node: Any) -> Block:
        before: Block = []
        if isinstance(node.value, YIELDS):
            node.value.value = self._hoisted(node.value.value or expression("None", node), before)
        else:
            node.value = self._hoisted(node.value, before)
        return [*before, node]

    def _Assign(self, node: ast.Assign) -> Block:
        if yields(*node.targets):
            raise _refusal(node)
        if len(node.targets) == 1 and isinstance(node.targets[0], ast.Name):
            return self._Expr(node)
        return self._with_hoisted(node, "value")

    def _AnnAssign(self, node: ast.AnnAssign) -> Block:
        return self.block(statements("target = value", node, target=node.target, value=node.value))

    def _AugAssign(self, node: ast.AugAssign) -> Block:
        """The old value is read before the `yield`, as Python reads it."""
        before: Block = []
        target: Any = node.target
        if yields(target):
            raise _refusal(node)
        for field in {ast.Attribute: ["value"], ast.Subscript: ["value", "slice"]}.get(type(target), []):
            setattr(target, field, self._keep(getattr(target, field), before))
        name = self.fresh()
        before += statements("name = old", node, name=name, old=expression(ast.unparse(target), node))
        node.value = self._hoisted(node.value, before)
        node.target = ast.copy_location(ast.Name(name, ast.Store()), node)
        return [*before, node, *statements("target = name", node, target=target, name=name)]

    def _with_hoisted(self, node: Any, field: str) -> Block:
        before: Block = []
        setattr(node, field, self._hoisted(getattr(node, field), before))
        return [*before, node]

    def _Return(self, node: ast.Return) -> Block:
        return self._with_hoisted(node, "value")

    def _Assert(self, node: ast.Assert) -> Block:
        if yields(node.msg):
            raise _refusal(node)
        return self._with_hoisted(node, "test") if __debug__ else statements("pass", node)

    def _If(self, node: ast.If) -> Block:
        node.body, node.orelse = self.block(node.body), self.block(node.orelse)
        return self._with_hoisted(node, "test")

    def _While(self, node: ast.While) -> Block:
        if yields(node.test):
            text = "is_over = False\nwhile True:\n if not test:\n  is_over = True\n  break\n body\nif is_over:\n orelse"
            parts = {"test": node.test, "body": node.body, "orelse": node.orelse}
            return self.block(statements(text, node.test, is_over=self.fresh(), **parts))
        node.body, node.orelse = self.block(node.body), self.block(node.orelse)
        return [node]

    def _cursor(self, node: Any, turn: str, before: Block) -> tuple[ast.expr, ast.expr]:
        """The test for one more item, and that item, by the number of turns that the loop has made."""
        is_plain = isinstance(node, ast.Call) and not any(isinstance(arg, ast.Starred) for arg in node.args)
        function = self._look_up(node.func) if is_plain else None
        arguments = [*node.args, *(k.value for k in node.keywords if k.arg == "start")] if is_plain else []
        names = {"turn": turn, "first": self.fresh(), "count": self.fresh(), "step": self.fresh()}
        if function is builtins.range and not node.keywords:
            node.func = expression("$span", node)
            before += statements("first, count, step = bounds", node, bounds=node, **names)
            return expression("turn < count", node, **names), expression("first + turn * step", node, **names)
        is_usual = is_plain and len(arguments) == len(node.args) + len(node.keywords)
        if function is itertools.count and is_usual and len(arguments) < 2:
            before += statements("first = start", node, start=arguments[0] if arguments else 0, **names)
            return expression("True", node), expression("first + turn", node, **names)
        if function is builtins.enumerate and is_usual and 1 <= len(arguments) <= 2 and node.args:
            test, item = self._cursor(arguments[0], turn, before)
            before += statements("first = start", node, start=arguments[1] if arguments[1:] else 0, **names)
            return test, expression("first + turn, item", node, item=item, **names)
        if function is builtins.zip and node.args and not node.keywords:
            tests, items = zip(*[self._cursor(arg, turn, before) for arg in node.args], strict=True)
            every = ast.BoolOp(ast.And(), [*tests, expression("True", node)])
            return ast.copy_location(every, node), ast.copy_location(ast.Tuple(list(items), ast.Load()), node)
        if is_plain and getattr(node.func, "attr", "") in VIEWS and not node.args and not node.keywords:
            before += statements(f"first = ${node.func.attr}_of(table)", node, table=node.func.value, **names)
        else:
            before += statements("first = $sequence(items)", node, items=node, **names)
        return expression("$has(first, turn)", node, **names), expression("first[turn]", node, **names)

    def _For(self, node: ast.For) -> Block:
        before: Block = []
        turn = self.fresh()
        test, item = self._cursor(self._hoisted(node.iter, before), turn, before)
        text = "turn = 0\nwhile test:\n target = item\n turn += 1\n body\nelse:\n orelse"
        parts = {"test": test, "target": node.target, "item": item, "body": node.body, "orelse": node.orelse}
        return before + self.block(statements(text, node.iter, turn=turn, **parts))

    def _With(self, node: ast.With) -> Block:
        return self.block(without_with(node, self.fresh))

    def _Match(self, node: ast.Match) -> Block:
        """The statement itself only chooses, and the chosen case runs after it."""
        if yields(*(case.guard for case in node.cases)):
            raise _refusal(node)
        chosen = self.fresh()
        cases: Block = []
        for number, case in reversed(list(enumerate(node.cases, 1))):
            parts = {"chosen": chosen, "number": number}
            text = "if chosen == number:\n body\nelse:\n others"
            cases = statements(text, case.pattern, body=case.body, others=cases, **parts)
            case.body = statements("chosen = number", case.pattern, **parts)
        return statements("chosen = 0", node, chosen=chosen) + self._with_hoisted(node, "subject") + self.block(cases)

    def _Try(self, node: ast.Try) -> Block:
        if yields(*(handler.type for handler in node.handlers)):
            raise _refusal(node)
        if yields(*node.finalbody):
            return self.block(self._without_finally(node))
        node.body, node.orelse = self.block(node.body), self.block(node.orelse)
        for handler in node.handlers:
            handler.body = self.block(handler.body)
        return [node]

    def _without_finally(self, node: ast.Try) -> Block:
        if any(map(_raises_again, node.finalbody)):
            raise Unsupported("a bare `raise` in a `finally` block that waits", "catch the exception by name")
        names = {name: self.fresh() for name in ("why", "result", "error", "pending")}
        final, node.finalbody = node.finalbody, []
        exits = _Exits(names["why"], names["result"])
        block = statements(
            FINALLY, node, body=exits.block([node] if node.handlers else node.body), final=final, **names
        )
        for why, text in ((RETURNED, "return result"), (BROKE, "break"), (CONTINUED, "continue")):
            if why in exits.found:
                block += statements(f"if why == number:\n {text}", node, number=why, **names)
        return block
