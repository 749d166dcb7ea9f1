"""Whether a model's code seeds a generator from outside desim during a run. Every replication would then repeat it."""

import ast
from types import FunctionType
from typing import Any

from ..compiler.authorship import is_users_code, mentions
from ..compiler.source import codes_in, definition
from ..compiler.types import Unsupported

SEEDING = frozenset({"seed", "default_rng", "Random", "RandomState", "PCG64", "MT19937", "setstate", "set_state"})


def _during_a_run(model: Any) -> list[FunctionType]:
    """The user's functions whose names `start` and `fire` lead to. The name of a class stands for its `__init__`."""
    named: dict[str, list[Any]] = {}
    for item in filter(is_users_code, mentions([model])):
        function = vars(item).get("__init__") if isinstance(item, type) else item
        if isinstance(function, FunctionType) and item.__name__ != "__init__":
            named.setdefault(item.__name__, []).append(function)
    found, waiting = [], ["start", "fire", "transition", "step"]
    while waiting:
        for function in named.pop(waiting.pop(), ()):
            found.append(function)
            waiting += [name for code in codes_in(function.__code__) for name in code.co_names]
    return found


def _is_fixed_seeding(node: ast.AST) -> bool:
    """A seed that comes from the run, as `sim.replication` or a draw does, is not fixed."""
    if not isinstance(node, ast.Call) or ast.unparse(node.func).rpartition(".")[2] not in SEEDING:
        return False
    words = {getattr(part, "attr", "") for given in [*node.args, *node.keywords] for part in ast.walk(given)}
    return bool(words) and not words & {"replication", "draw"}


def repeated_seeding(model: Any) -> str:
    """What to tell the user; empty if there is no such line."""
    for function in _during_a_run(model):
        code = function.__code__
        if any(SEEDING.intersection(part.co_names) for part in codes_in(code)):
            try:
                call = next(filter(_is_fixed_seeding, ast.walk(definition(code, code.co_filename))), None)
            except Unsupported:
                continue
            if call:
                return (
                    f"{code.co_qualname}, line {call.lineno}, seeds a generator during the run, so every replication "  # type: ignore[attr-defined]
                    "would repeat its numbers; declare self.input(name, law), and give the experiment seed="
                )
    return ""
