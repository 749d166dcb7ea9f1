"""Move a generator's lasting variables into its frame."""

import ast
from typing import Any

from ..types import Unsupported
from .trees import PREFIX, bound_by, declared, expression, locals_of, own_nodes, statements

CELL = "desim_cell_"  # begins the attribute that holds the cell of a variable from outside


class Renamer(ast.NodeTransformer):
    def __init__(self, lasting: set[str], outer: set[str], first: str | None) -> None:
        """`outer` are the variables of the functions around it, and `first` is its first parameter."""
        self._places = {name: f"$frame.{name}" for name in lasting}
        self._places |= {name: f"$frame.{CELL}{name}.cell_contents" for name in outer}
        self._first = first

    def block(self, body: list[ast.stmt]) -> list[ast.stmt]:
        return self.generic_visit(ast.Module(body, [])).body  # type: ignore[attr-defined,no-any-return]

    def _moved(self, names: list[str], node: ast.AST) -> list[ast.stmt]:
        """For syntax that can bind a plain name only."""
        moves = (f"{self._places[name]} = {name}" for name in names if name in self._places)
        return statements("\n".join(moves), node)

    def _inside(self, scope: Any, fields: list[tuple[Any, str]]) -> None:
        outer, first = self._places, self._first
        hidden = locals_of(scope) | (declared(scope, ast.Global) if hasattr(scope, "args") else set())
        self._places = {name: place for name, place in outer.items() if name not in hidden}
        self._first = None if hasattr(scope, "args") else first
        for holder, field in fields:
            part = getattr(holder, field)
            setattr(holder, field, self.block(part) if isinstance(part, list) else self.visit(part))
        self._places, self._first = outer, first

    def visit_Name(self, node: ast.Name) -> Any:
        if node.id not in self._places:
            return node
        moved: Any = expression(self._places[node.id], node)
        moved.ctx = node.ctx
        return moved

    def visit_Call(self, node: ast.Call) -> Any:
        if isinstance(node.func, ast.Name) and node.func.id == "super" and not node.args and self._first:
            node.args = [expression("__class__", node), expression(self._first, node)]
        return self.generic_visit(node)

    def visit_NamedExpr(self, node: ast.NamedExpr) -> Any:
        name = node.target.id
        node.value = self.visit(node.value)
        if name not in self._places:
            return node
        holder, _, attribute = self._places[name].rpartition(".")
        node.target.id = PREFIX + "named"
        return expression(f"(setattr({holder}, {attribute!r}, value), $named)[1]", node, value=node)

    def visit_AnnAssign(self, node: ast.AnnAssign) -> Any:
        text = "target = value" if node.value else "pass"
        return self.generic_visit(statements(text, node, target=node.target, value=node.value)[0])

    def visit_Nonlocal(self, node: ast.Nonlocal) -> Any:
        node.names = [name for name in node.names if name not in self._places]
        return node if node.names else statements("pass", node)

    def visit_ExceptHandler(self, node: ast.ExceptHandler) -> Any:
        self.generic_visit(node)
        node.body[:0] = self._moved(bound_by(node), node)
        return node

    def visit_Import(self, node: ast.Import | ast.ImportFrom) -> Any:
        return [node, *self._moved([name for alias in node.names for name in bound_by(alias)], node)]

    visit_ImportFrom = visit_Import

    def visit_match_case(self, node: ast.match_case) -> Any:
        if any(name in self._places for part in own_nodes(node.pattern) for name in bound_by(part)):
            raise Unsupported("a name that `case` binds is used after a `yield`", "assign it inside the case")
        return self.generic_visit(node)

    def visit_Lambda(self, node: ast.Lambda | ast.FunctionDef) -> Any:
        node.args = self.visit(node.args)
        self._inside(node, [(node, "body")])
        return node

    def visit_FunctionDef(self, node: ast.FunctionDef) -> Any:
        node.decorator_list = [self.visit(decorator) for decorator in node.decorator_list]
        return [self.visit_Lambda(node), *self._moved([node.name], node)]

    def visit_ListComp(self, node: Any) -> Any:
        first, *others = node.generators
        first.iter = self.visit(first.iter)  # it is worked out in the scope around
        results = [(node, field) for field in ("elt", "key", "value") if hasattr(node, field)]
        clauses = [(first, "ifs"), *((clause, field) for clause in others for field in ("iter", "ifs"))]
        self._inside(node, results + clauses)
        return node

    visit_SetComp = visit_DictComp = visit_GeneratorExp = visit_ListComp
