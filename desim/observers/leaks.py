"""Which outputs a comparison of a stamp or a sample can affect, from the line of the user's code that made it.

A line is confined if all that it does is report to outputs: a call of sim.record, sim.count or sim.set on plain
arithmetic, an `if` around such calls, or an assignment to a local variable that only confined lines read.
"""

from __future__ import annotations

import ast
from collections.abc import Iterable, Iterator
from types import CodeType, FunctionType
from typing import Any, NamedTuple

from ..compiler.authorship import is_users_code, mentions
from ..compiler.source import Definition, definition, line_mark
from ..compiler.types import Unsupported
from ..kernel.outputs import Output

REPORTS = frozenset(f"{run}.{verb}" for run in ("sim", "env") for verb in ("record", "record_since", "count", "set"))
HARMLESS = frozenset(
    {"float", "int", "bool", "abs", "min", "max", "round", "len", "sim.stamp", "env.stamp"}
    | {f"{module}.{name}" for module in ("math", "np") for name in ("exp", "log", "sqrt", "floor", "ceil")}
)
ARITHMETIC = (
    ast.Name,
    ast.Attribute,
    ast.Subscript,
    ast.Constant,
    ast.BinOp,
    ast.UnaryOp,
    ast.BoolOp,
    ast.Compare,
    ast.IfExp,
)
Names = frozenset[str] | None  # the attributes of `self` that hold the outputs; None if there may be other effects


class Leak(NamedTuple):
    place: str  # empty if it is not known
    outputs: frozenset[int] | None  # None if it may affect anything


def _is_harmless(expression: ast.expr) -> bool:
    parts = (node for node in ast.walk(expression) if isinstance(node, ast.expr))
    return all(ast.unparse(x.func) in HARMLESS if isinstance(x, ast.Call) else isinstance(x, ARITHMETIC) for x in parts)


def _union(parts: Iterable[Names]) -> Names:
    found = list(parts)
    return None if None in found else frozenset().union(*found)  # type: ignore[arg-type]


def _header(statement: ast.stmt) -> list[ast.AST]:
    """Its own parts, without the statements inside it."""
    return [child for child in ast.iter_child_nodes(statement) if not isinstance(child, ast.stmt)]


class Effects:
    """Of the statements of one function."""

    def __init__(self, tree: Definition) -> None:
        self._statements = [node for node in ast.walk(tree) if isinstance(node, ast.stmt) and node is not tree]
        self._is_plain = not any(isinstance(x, ast.Global | ast.Nonlocal | ast.FunctionDef) for x in self._statements)

    def _readers(self, name: str) -> Iterator[ast.stmt]:
        for statement in self._statements:
            nodes = (node for part in _header(statement) for node in ast.walk(part))
            if any(isinstance(node, ast.Name) and node.id == name and type(node.ctx) is ast.Load for node in nodes):
                yield statement

    def _of(self, statement: ast.stmt, followed: frozenset[str]) -> Names:
        match statement:
            case ast.Expr(ast.Call(func, [output, *rest], keywords)) if ast.unparse(func) in REPORTS:
                held = output.value if isinstance(output, ast.Subscript) else output
                if isinstance(held, ast.Attribute) and ast.unparse(held.value) == "self":
                    arguments = [output, *rest, *(keyword.value for keyword in keywords)]
                    return frozenset({held.attr}) if all(map(_is_harmless, arguments)) else None
            case ast.If(test, body, orelse) if _is_harmless(test):
                return _union(self._of(inner, followed) for inner in [*body, *orelse])
            case ast.Assign([ast.Name(name)], value) if _is_harmless(value):
                readers = () if name in followed else self._readers(name)
                return _union(self._of(reader, followed | {name}) for reader in readers)
        return None

    def at(self, line: int) -> Names:
        def is_here(node: Any) -> bool:
            return hasattr(node, "lineno") and node.lineno <= line <= node.end_lineno

        here = [x for x in self._statements if x.lineno == line or any(map(is_here, _header(x)))]
        return _union(self._of(x, frozenset()) for x in here) if here and self._is_plain else None


def _outputs(owner: Any, names: Names) -> frozenset[int] | None:
    held = [getattr(owner, name, None) for name in names or ()]
    groups = (x.values() if isinstance(x, dict) else x if isinstance(x, list | tuple) else [x] for x in held)
    outputs: list[Any] = [output for group in groups for output in group]
    is_known = names is not None and all(isinstance(output, Output) for output in outputs)
    return frozenset(output.index for output in outputs) if is_known else None


def _words_of(code: CodeType) -> set[str]:
    inner = (_words_of(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return set(code.co_names).union(*inner)


def _used_otherwise(function: FunctionType) -> set[str]:
    """The attributes that it does anything with but report to. Those may come to hold other outputs."""
    tree = definition(function.__code__, function.__code__.co_filename)
    calls = (node for node in ast.walk(tree) if isinstance(node, ast.Call) and ast.unparse(node.func) in REPORTS)
    reported = {x.value if isinstance(x, ast.Subscript) else x for call in calls for x in call.args[:1]}
    return {node.attr for node in ast.walk(tree) if isinstance(node, ast.Attribute) and node not in reported}


def _confined(
    function: FunctionType, line: int, owners: list[Any], functions: list[FunctionType]
) -> frozenset[int] | None:
    code = function.__code__
    owning = [x for x in owners if any(function in vars(cls).values() for cls in type(x).__mro__)]
    try:
        names = Effects(definition(code, code.co_filename)).at(line)
        others = (x for x in functions if x.__name__ != "__init__" and names and names & _words_of(x.__code__))
        if names and any(names & _used_otherwise(other) for other in others):
            return None
    except Unsupported:
        return None
    found = [_outputs(owner, names) for owner in owning]
    return None if not found or None in found else frozenset().union(*found)  # type: ignore[arg-type]


def leaks_at(marks: Iterable[int], owners: list[Any]) -> Iterator[Leak]:
    """For each `line_mark`. `owners` are the model and the observers that have outputs."""
    functions = [x for x in mentions(owners) if isinstance(x, FunctionType) and is_users_code(x)] if marks else []
    reads_levels = any("levels" in function.__code__.co_names for function in functions)
    lines = [(f, line) for f in functions for line in {line for *_, line in f.__code__.co_lines() if line}]
    for mark in marks:
        found = [(function, line) for function, line in lines if line_mark(function.__code__, line) == mark]
        if len(found) != 1:
            yield Leak("", None)
            continue
        ((function, line),) = found
        outputs = None if reads_levels else _confined(function, line, owners, functions)
        yield Leak(f"{function.__qualname__}, line {line}", outputs)
