"""Find the syntax tree of a function, and prove that it is the code that Python would run."""

import ast
import dis
import linecache
import os
import sys
import warnings
import zlib
from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from types import CodeType, FunctionType

from .._lazy import IMPORTED
from .types import Unsupported

Definition = ast.FunctionDef | ast.Lambda
PACKAGE = str(Path(__file__).parent.parent)
PRELUDE = str(Path(__file__).parent / "prelude")
MAGICS = ("<timed", "<magic")  # how IPython names the code of %%time and %%timeit

# These vary with what else was compiled in the same unit, as between the cells of a notebook.
_INCIDENTAL = {"PUSH_NULL", "PRECALL", "EXTENDED_ARG", "NOP", "COPY_FREE_VARS"}

shipped: dict[str, list[str]] = {}  # sources that came with a model from another process


_generated: dict[int, tuple[CodeType, ast.AST, CodeType]] = {}  # by id: the code, its tree, and what it was made from


def note_generated(code: CodeType, tree: ast.AST, origin: CodeType) -> None:
    """For code that was compiled from a tree which no file holds."""
    for part in codes_in(code):
        _generated[id(part)] = (part, tree, origin)


def is_generated_code(code: CodeType) -> bool:
    return id(code) in _generated


def is_ours(code: CodeType) -> bool:
    return code.co_filename.startswith(PACKAGE + os.sep)


def line_mark(code: CodeType, line: int) -> int:
    """A number above 0 for a line of a function, which stays the same when the function moves within its file."""
    code = _generated[id(code)][2] if id(code) in _generated else code
    return 1 + zlib.crc32(f"{code.co_qualname} {line - code.co_firstlineno}".encode())


def in_prelude(function: FunctionType) -> bool:
    return function.__code__.co_filename.startswith(PRELUDE)


def _untouched(code: CodeType) -> bool:
    """Our own files need no proof, unless an upgrade has replaced them under a running program."""
    return is_ours(code) and os.path.getmtime(code.co_filename) < IMPORTED


def mangled(name: str, code: CodeType) -> str:
    """A name as Python changes it inside the class that this code was written in."""
    path = code.co_qualname.split(".")
    classes = [part for part, following in pairwise(path) if "<locals>" not in (part, following)]
    if name.startswith("__") and not name.endswith("__") and classes and classes[-1].lstrip("_"):
        return f"_{classes[-1].lstrip('_')}{name}"
    return name


def _magic_cells() -> Iterator[str]:
    """What IPython has handed to magics such as %%time, which compile it under a name that leads to no source."""
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    if shell is None:
        return
    for entry in reversed(shell.history_manager.input_hist_raw):
        head, _, body = entry.lstrip().partition("\n")
        if head.startswith("%%"):
            yield shell.transform_cell(body)


def texts(filename: str) -> Iterator[str]:
    """What this file may hold."""
    yield from shipped.get(filename, ())
    if filename == "<dynamic-code>":  # cloudpickle may hide where code came from; its fingerprint still tells
        yield from (text for group in shipped.values() for text in group)
    yield "".join(linecache.getlines(filename))
    linecache.checkcache(filename)
    yield "".join(linecache.getlines(filename))
    if filename.startswith("<string>"):
        yield from sys.orig_argv[1:]  # `python -c` keeps its program nowhere else
    if filename.startswith(MAGICS):
        yield from _magic_cells()


def codes_in(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from codes_in(constant)


def _fingerprint(code: CodeType) -> list[object]:
    steps = [step for step in dis.get_instructions(code) if step.opname not in _INCIDENTAL]
    marks: list[object] = [code.co_varnames]
    for step in steps:
        argument = step.argval
        if isinstance(argument, CodeType):
            argument = _fingerprint(argument)
        elif step.opcode in dis.hasjrel:
            argument = sum(other.offset < step.argval for other in steps)
        marks.append((step.opname.replace("LOAD_METHOD", "LOAD_ATTR"), repr(argument)))
    return marks


def _first_line(node: ast.stmt | ast.Lambda) -> int:
    return min(part.lineno for part in [node, *getattr(node, "decorator_list", [])])


@lru_cache(maxsize=128)
def _parsed(text: str) -> ast.Module:
    return ast.parse(text)


def _definitions(node: ast.AST, line: int) -> Iterator[Definition]:
    """Those that begin on this line, each before the ones inside it."""
    if isinstance(node, Definition) and _first_line(node) == line:
        yield node
    for child in ast.iter_child_nodes(node):
        if not isinstance(child, ast.stmt) or _first_line(child) <= line <= (child.end_lineno or line):
            yield from _definitions(child, line)


@lru_cache(maxsize=32)
def _compiled(text: str) -> list[CodeType]:
    return list(codes_in(compile(text, "<check>", "exec", ast.PyCF_ALLOW_TOP_LEVEL_AWAIT, dont_inherit=True)))


def _is_current(code: CodeType, text: str) -> bool:
    if "@pytest_ar" in code.co_names:  # its asserts were rewritten, so no source would match
        return True
    same_place = (c for c in _compiled(text) if (c.co_name, c.co_firstlineno) == (code.co_name, code.co_firstlineno))
    return any(_fingerprint(other) == _fingerprint(code) for other in same_place)


def _encloses(node: Definition, code: CodeType) -> bool:
    """Tells apart the lambdas on one line by the columns of their instructions."""
    if not isinstance(node, ast.Lambda):
        return node.name == code.co_name
    spans = [(line, start) for line, _, start, end in code.co_positions() if line and start and start != end]
    first, last = (node.body.lineno, node.body.col_offset), (node.end_lineno or 0, node.end_col_offset or 0)
    return code.co_name == "<lambda>" and any(first <= span <= last for span in spans or [first])


@lru_cache(maxsize=4096)
def definition(code: CodeType, filename: str) -> Definition:
    """The tree of this code. Equal code objects may come from different files, hence `filename`."""
    if id(code) in _generated:
        candidates = (node for node in ast.walk(_generated[id(code)][1]) if isinstance(node, Definition))
        return [node for node in candidates if _first_line(node) == code.co_firstlineno and _encloses(node, code)][-1]
    for text in texts(filename):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                nodes = [n for n in _definitions(_parsed(text), code.co_firstlineno) if _encloses(n, code)]
                if nodes and (_untouched(code) or _is_current(code, text)):
                    return nodes[-1]  # of nested lambdas, the innermost
        except (SyntaxError, ValueError):
            continue
    if filename.startswith(MAGICS):
        raise Unsupported(
            f"the source of {code.co_qualname} is hidden by %%time or %%timeit", "define it in a cell of its own"
        )
    raise Unsupported(
        f"the source of {code.co_qualname} cannot be found, or has changed since it was loaded",
        "define it in a file or a notebook cell, and load it again after an edit",
    )
