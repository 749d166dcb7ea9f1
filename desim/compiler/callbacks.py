"""The Python function behind a call that compiled code leaves to the interpreter."""

import ast
from collections.abc import Callable
from functools import lru_cache
from types import CodeType, FunctionType
from typing import Any

import numpy as np

from ..errors import SimulationError

LINE, FUNCTION = ", line ", ", in "


@lru_cache(maxsize=4096)
def _code(call: str, count: int, place: str) -> CodeType:
    """It bears the user's file, line and function, so tracebacks, warnings and log records name those."""
    where, _, name = place.rpartition(FUNCTION)
    file, _, line = where.rpartition(LINE)
    step = call if call.startswith("raise ") else f"return {call}"
    tree = ast.parse(f"def call({', '.join(f'a{i}' for i in range(count))}): {step}")
    for node in ast.walk(tree):
        if hasattr(node, "lineno"):
            node.lineno = node.end_lineno = int(line)  # type: ignore[attr-defined]
            node.col_offset = node.end_col_offset = -1  # type: ignore[attr-defined]
    code = next(part for part in compile(tree, file, "exec").co_consts if isinstance(part, CodeType))
    return code.replace(co_name=name.rpartition(".")[2], co_qualname=name)


def function_for(call: str, count: int, place: str, module: str = "") -> Callable[..., Any]:
    """`call` is an expression in a0, a1 and so on, or a `raise` statement."""
    return FunctionType(_code(call, count, place), {"__name__": module, "__builtins__": __builtins__})


def with_place(error: BaseException, place: str) -> BaseException:
    """The error, with a traceback that shows this line."""
    try:
        function_for("raise a0", 1, place)(error)
    except BaseException as raised:
        raised.__traceback__ = raised.__traceback__ and raised.__traceback__.tb_next
    return error


def _contents(container: Any) -> Any:
    if isinstance(container, np.ndarray):
        return container.tobytes()
    if isinstance(container, dict):
        return [*map(id, container), *map(id, container.values())]
    return list(map(id, container)) if hasattr(container, "__len__") and not isinstance(container, str) else None


def guarded(function: Callable[..., Any], arguments: tuple[Any, ...], copies: tuple[int, ...], place: str) -> Any:
    """Call a function that gets copies of the model's containers. What it did to a copy would be lost."""
    before = [_contents(arguments[i]) for i in copies]
    is_kept = 0 not in copies and type(arguments[0]) in (list, dict, set)
    answer = function(*arguments)
    arrays = [arguments[i] for i in copies if isinstance(arguments[i], np.ndarray)]
    is_kept |= isinstance(answer, np.ndarray) and any(np.may_share_memory(answer, array) for array in arrays)
    if is_kept or before != [_contents(arguments[i]) for i in copies]:
        raise SimulationError(
            f"{place}: this call changes or keeps a container of the model, of which compiled code can only give it a "
            "copy; write it as a loop, or use engine='python'"
        )
    return answer
