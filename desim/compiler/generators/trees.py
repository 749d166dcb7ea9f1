"""Small tools for reading and making syntax trees."""

import ast
from collections.abc import Iterator
from copy import deepcopy
from functools import lru_cache
from typing import Any

PREFIX = "_desim_"  # of every name that the pass brings into the user's function
FUNCTIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.Lambda)
COMPREHENSIONS = (ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)
YIELDS = (ast.Yield, ast.YieldFrom)


def own_nodes(node: ast.AST) -> Iterator[ast.AST]:
    """The node and all below it, but for the bodies of functions."""
    yield node
    if isinstance(node, FUNCTIONS):
        children: Any = [*getattr(node, "decorator_list", ()), *node.args.defaults, *node.args.kw_defaults]
    else:
        children = ast.iter_child_nodes(node)
    for child in filter(None, children):
        yield from own_nodes(child)


def yields(*nodes: ast.AST | None) -> bool:
    return any(isinstance(part, YIELDS) for node in filter(None, nodes) for part in own_nodes(node))


def parameters(arguments: ast.arguments) -> list[str]:
    given = [*arguments.posonlyargs, *arguments.args, *arguments.kwonlyargs, arguments.vararg, arguments.kwarg]
    return [one.arg for one in given if one]


def bound_by(node: ast.AST) -> list[str]:
    """The names that this node itself binds."""
    if isinstance(node, ast.Name):
        return [] if isinstance(node.ctx, ast.Load) else [node.id]
    if isinstance(node, ast.alias):
        return [node.asname or node.name.partition(".")[0]]
    if isinstance(node, ast.MatchMapping):
        return [node.rest] if node.rest else []
    binders = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef, ast.ExceptHandler, ast.MatchAs, ast.MatchStar)
    return [node.name] if isinstance(node, binders) and node.name else []


def declared(function: Any, kind: type[ast.Global | ast.Nonlocal]) -> set[str]:
    body = function.body if isinstance(function.body, list) else []
    return {name for step in body for node in own_nodes(step) if isinstance(node, kind) for name in node.names}


def locals_of(scope: Any) -> set[str]:
    """The variables of a function or a comprehension."""
    if isinstance(scope, COMPREHENSIONS):
        return {name for clause in scope.generators for node in ast.walk(clause.target) for name in bound_by(node)}
    nodes = [
        node for step in (scope.body if isinstance(scope.body, list) else [scope.body]) for node in own_nodes(step)
    ]
    targets = {part for node in nodes if isinstance(node, ast.comprehension) for part in ast.walk(node.target)}
    names = {name for node in nodes if node not in targets for name in bound_by(node)}
    return (names | set(parameters(scope.args))) - declared(scope, ast.Global) - declared(scope, ast.Nonlocal)


@lru_cache(maxsize=256)
def _parsed(text: str) -> list[ast.stmt]:
    return ast.parse(text.replace("$", PREFIX)).body


class _Filler(ast.NodeTransformer):
    def __init__(self, place: Any, parts: dict[str, Any]) -> None:
        self._place, self._parts = place, parts

    def visit(self, node: Any) -> Any:
        name = node.value if isinstance(node, ast.Expr) else node
        part = self._parts.get(name.id) if isinstance(name, ast.Name) else None
        if isinstance(part, list) and name is not node:
            return part or ast.copy_location(ast.Pass(), self._place)
        if part is not None and name is node:
            return self._operand(part, node)
        if isinstance(node, ast.ExceptHandler) and node.name in self._parts:
            node.name = self._parts[node.name]
        return self.generic_visit(ast.copy_location(node, self._place))

    def _operand(self, part: Any, node: Any) -> Any:
        if isinstance(part, ast.AST):
            return part
        made = ast.Name(part, node.ctx) if isinstance(part, str) else ast.Constant(part)
        return ast.copy_location(made, self._place)


def statements(text: str, place: ast.AST, **parts: Any) -> list[ast.stmt]:
    """Code from a template, at the user's `place`. `$` stands for PREFIX.

    A part is a tree, a list of statements, the name of a variable or a number.
    """
    module = ast.Module(deepcopy(_parsed(text)), [])
    return list(_Filler(place, parts).generic_visit(module).body)  # type: ignore[attr-defined]


def expression(text: str, place: ast.AST, **parts: Any) -> ast.expr:
    return statements(f"_ = {text}", place, **parts)[0].value  # type: ignore[attr-defined,no-any-return]
