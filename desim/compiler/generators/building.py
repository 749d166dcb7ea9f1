"""The class of frames for a generator function, and the frame that stands for a generator."""

import __future__

import ast
import builtins
import copy
import gc
import inspect
from types import CellType, CodeType, FunctionType, GeneratorType, ModuleType
from typing import Any

from ..intrinsics import COMPILED, Unset
from ..source import definition, mangled, note_generated
from ..standins import cell_class
from ..types import Unsupported
from . import frames
from .frames import FRESH, Frame, Native
from .liveness import captured, variables
from .renaming import CELL, Renamer
from .resuming import Resumer
from .simplifying import Simplifier
from .trees import PREFIX, declared, expression, locals_of, own_nodes, parameters, statements

# A frame's variables are attributes, which these would not see.
BLIND = frozenset({"locals", "eval", "exec", "NameError", "UnboundLocalError", "GeneratorExit"})
MOST_CLASSES = 4096  # a notebook or a test suite may define functions without end

_classes: dict[tuple[int, int, int], "type[Frame] | Unsupported"] = {}
_alive: list[Any] = []  # whatever has its id in a key


def frame_of(generator: Any) -> Any:
    """The frame that takes the place of a generator which has not started. In compiled code, it is one already."""
    if COMPILED or isinstance(generator, Frame):
        return generator
    if type(generator) is not GeneratorType:
        source = generator if hasattr(generator, "throw") else _over(generator)
        return Native(source, Unsupported(f"a process that is a {type(generator).__name__}", "use a generator"))
    state = generator.gi_frame
    if state is None or generator.gi_suspended or generator.gi_running:
        return Native(generator, Unsupported(f"{generator.__name__}() has started already", "hand it over unused"))
    code = generator.gi_code
    cls = None if code.co_freevars else _classes.get((id(code), id(state.f_globals), 0))
    if not isinstance(cls, type):
        return _first_or_nested(generator)
    frame = cls()
    frame.desim_place = FRESH
    for name, value in state.f_locals.items():  # through vars(), the interpreter would find its attributes more slowly
        setattr(frame, name, value)
    return _with_inner_frames(frame) if cls.desim_passed_on else frame


def _with_inner_frames(frame: Frame) -> Frame:
    for name in frame.desim_passed_on:
        if type(argument := getattr(frame, name)) is GeneratorType:
            setattr(frame, name, frame_of(argument))
    return frame


def _passed_on(function: FunctionType) -> list[str]:
    """The parameters that are used for nothing but `yield from` and `env.process`, which take a frame as well."""
    tree = definition(function.__code__, function.__code__.co_filename)
    nodes = list(ast.walk(tree))
    starts = (node for node in nodes if isinstance(node, ast.Call) and getattr(node.func, "attr", "") == "process")
    taken = {node.value for node in nodes if isinstance(node, ast.YieldFrom)} | {
        x for call in starts for x in call.args
    }
    names = [node for node in nodes if isinstance(node, ast.Name)]
    passed = {node.id for node in names if node in taken} - {node.id for node in names if node not in taken}
    return sorted(passed.intersection(function.__code__.co_varnames, parameters(tree.args)))


def _over(events: Any) -> Any:
    yield from events


def _first_or_nested(generator: Any) -> Frame:
    code = generator.gi_code
    found = (x for x in gc.get_referents(generator) if isinstance(x, FunctionType) and x.__code__ is code)
    function = next(found, None)  # no attribute of a generator leads to its cells
    try:
        if function is None:
            raise Unsupported(f"the function of {generator.__name__}() cannot be found")
        frame = frame_class(function)()
    except Unsupported as obstacle:
        return Native(generator, obstacle)
    frame.desim_place = FRESH
    cells = _cells(function)
    for name, value in generator.gi_frame.f_locals.items():
        if name not in cells:
            setattr(frame, name, value)
    for name, cell in cells.items():
        if name != "__class__":
            setattr(frame, CELL + name, cell)
    return _with_inner_frames(frame)


def blank_frame(function: FunctionType) -> Frame:
    return frame_class(function)()


def _cells(function: FunctionType) -> dict[str, CellType]:
    return dict(zip(function.__code__.co_freevars, function.__closure__ or (), strict=True))


def frame_class(function: FunctionType) -> type[Frame]:
    """Raises Unsupported if the function cannot be transformed."""
    code = function.__code__
    owner = _cells(function)["__class__"].cell_contents if "__class__" in code.co_freevars else None
    key = (id(code), id(function.__globals__), id(owner) if owner else 0)
    if key not in _classes:
        if len(_classes) > MOST_CLASSES:
            _classes.clear()
            _alive.clear()
        _alive.append((code, function.__globals__, owner))
        try:
            _classes[key] = _build(function, owner)
        except Unsupported as obstacle:
            obstacle.place = f"{code.co_filename}, line {code.co_firstlineno}, in {code.co_qualname}"
            obstacle.in_user_code = True
            _classes[key] = obstacle.with_traceback(None)
    found = _classes[key]
    if isinstance(found, Unsupported):
        raise found.with_traceback(None)
    return found


def _check(tree: Any, function: FunctionType) -> None:
    if not isinstance(tree, ast.FunctionDef) or function.__code__.co_flags & inspect.CO_ITERABLE_COROUTINE:
        raise Unsupported("a generator that is not defined by a plain `def`", "write it as a function with `yield`")
    for node in (node for step in tree.body for node in own_nodes(step)):
        if isinstance(node, ast.ClassDef | ast.AsyncFunctionDef):
            raise Unsupported(f"{node.name} is defined inside a generator", "define it outside")
        is_vars = isinstance(node, ast.Call) and ast.unparse(node) in ("vars()", "dir()")
        if is_vars or (isinstance(node, ast.Name) and node.id in BLIND):
            raise Unsupported(f"a generator uses {ast.unparse(node)}", "do without it")


def _transformed(function: FunctionType) -> tuple[Any, list[int]]:
    """The function that resumes it, and the line of each yield."""
    code = function.__code__
    if code.co_name == "<genexpr>":
        raise Unsupported("a process that is a generator expression", "write it as a function with `yield`")
    tree: Any = copy.deepcopy(definition(code, code.co_filename))
    _check(tree, function)
    own, given = locals_of(tree), parameters(tree.args)
    outer = set(code.co_freevars) - {"__class__"}

    def look_up(node: ast.expr) -> Any:
        if isinstance(node, ast.Attribute):
            module = look_up(node.value)
            return vars(module).get(node.attr) if isinstance(module, ModuleType) else None
        if not isinstance(node, ast.Name) or node.id in own | outer:
            return None
        return function.__globals__.get(node.id, vars(builtins).get(node.id))

    shared = sorted(declared(tree, ast.Global))
    body = Simplifier(look_up).block(_Preparer().generic_visit(tree).body)  # type: ignore[attr-defined]
    nodes = [node for step in body for node in ast.walk(step)]
    made = {node.id for node in nodes if isinstance(node, ast.Name) and node.id[len(PREFIX) :].isdigit()}
    own |= {name for name in made if name.startswith(PREFIX)}
    # The class in a handler is worked out again when a wait inside it ends, and super() names no variable.
    handlers = [ast.Expr(node.type) for node in nodes if isinstance(node, ast.ExceptHandler) and node.type]
    pinned = captured(body) | {n.id for step in handlers for n in ast.walk(step) if isinstance(n, ast.Name)}
    pinned |= set(given[:1]) if "__class__" in code.co_freevars else set()
    lasting, dropped = variables(body, set(given), own, pinned)
    body = Renamer(lasting, outer, given[0] if given else None).block(body)
    resumer = Resumer(dropped)
    body = resumer.function(body, tree)
    opening = statements("global " + ", ".join(shared), tree) if shared else []
    text = f"def {tree.name}($frame, $thrown):\n body"
    return statements(text, tree, body=opening + body)[0], resumer.lines


class _Preparer(ast.NodeTransformer):
    def visit_Global(self, node: ast.Global) -> Any:
        """It must come before any use, and the pass moves statements about."""
        return statements("pass", node)

    def visit_Call(self, node: ast.Call) -> Any:
        """Nothing else sees the sample in `env.timeout(env.sample(x))`, so it can be the lifetime of a clock."""
        self.generic_visit(node)
        match node:
            case ast.Call(ast.Attribute(env, "timeout"), [ast.Call(ast.Attribute(same, "sample"), [law], [])], []):
                is_plain = all(isinstance(part, ast.Name | ast.Attribute | ast.Load) for part in ast.walk(env))
                if is_plain and ast.dump(env) == ast.dump(same) and not isinstance(law, ast.Starred):
                    return expression("$timed(env, law)", node, env=env, law=law)
        return node

    def visit_FunctionDef(self, node: ast.FunctionDef) -> Any:
        return node


def _compiled(tree: ast.FunctionDef, code: CodeType, names: list[str]) -> CodeType:
    """Inside a function that has these variables, and inside a class where private names need one."""
    inner: list[ast.stmt] = [tree]
    private = mangled("__name", code).removesuffix("__name")
    if private:
        inner = statements(f"class {private}:\n body", tree, body=inner)
    around = "".join(letter if letter.isalnum() else "_" for letter in code.co_qualname)
    module = ast.Module(statements(f"def in_{around}({', '.join(names)}):\n body", tree, body=inner), [])
    flags = code.co_flags & __future__.annotations.compiler_flag
    made = compile(ast.fix_missing_locations(module), code.co_filename, "exec", flags, dont_inherit=True)
    for _ in range(2 + bool(private)):
        made = next(constant for constant in made.co_consts if isinstance(constant, CodeType))
    return made.replace(co_qualname=code.co_qualname)  # type: ignore[no-any-return]


def _build(function: FunctionType, owner: type | None) -> type[Frame]:
    code = function.__code__
    helpers = [Unset, frame_of, frames.sequence, frames.has, frames.span, frames.leave]
    helpers += [frames.keys_of, frames.values_of, frames.items_of, frames.timed]
    known = {PREFIX + helper.__name__: helper for helper in helpers} | {"__class__": owner}  # type: ignore[attr-defined]
    tree, lines = _transformed(function)
    resume = _compiled(tree, code, list(known))
    note_generated(resume, tree, code)
    closure = tuple(CellType(known[name]) for name in resume.co_freevars)
    empty = tuple(CellType(owner) if name == "__class__" else CellType() for name in code.co_freevars)
    attributes = {
        "__module__": function.__module__,
        "desim_passed_on": _passed_on(function),
        "desim_lines": lines,
        "desim_name": function.__name__,
        "desim_function": FunctionType(code, function.__globals__, closure=empty) if empty else function,
        "desim_cells": {CELL + name: cell_class(code, name) for name in code.co_freevars if name != "__class__"},
        "desim_resume": FunctionType(resume, function.__globals__, closure=closure),
    }
    return type(function.__name__, (Frame,), attributes)
