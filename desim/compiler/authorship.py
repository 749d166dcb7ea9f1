"""The user's own classes and functions that a model leads to."""

import os
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from types import FunctionType, MethodType, ModuleType
from typing import Any

from .intrinsics import attributes, reachable
from .source import PACKAGE, codes_in


def home_of(item: Any) -> ModuleType | None:
    return item if isinstance(item, ModuleType) else sys.modules.get(getattr(item, "__module__", None) or "")


@cache
def _installed() -> tuple[str, ...]:
    return PACKAGE + os.sep, *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))


def _is_users(module: ModuleType | None) -> bool:
    """Whether workers may lack this module: it is neither installed nor part of desim."""
    path = getattr(module, "__file__", None) or ""
    return module is not None and (module.__name__ == "__main__" or (bool(path) and not path.startswith(_installed())))


def is_users_code(item: Any) -> bool:
    return isinstance(item, type | FunctionType | ModuleType) and _is_users(home_of(item))


def _mentioned(item: Any) -> list[Any]:
    if isinstance(item, property):
        return [item.fget, item.fset]
    if isinstance(item, staticmethod | classmethod | MethodType):
        return [item.__func__]
    if not is_users_code(item):
        return []
    if not isinstance(item, FunctionType):
        return [*vars(item).values(), *getattr(item, "__bases__", ())]
    found = [item.__globals__.get(name) for code in codes_in(item.__code__) for name in code.co_names]
    for cell in item.__closure__ or ():
        with suppress(ValueError):  # it is empty
            found += [cell.cell_contents] if callable(cell.cell_contents) else []
    return found


def mentions(roots: Iterable[Any]) -> Iterator[Any]:
    """The classes and functions that these objects hold, and all that the user's ones among them name in turn."""
    held = [item for root in roots for item in reachable(root)]
    waiting: list[Any] = [*map(type, held), *(x for item in held for x in attributes(item).values() if callable(x))]
    seen = set[int]()
    while waiting:
        item = waiting.pop()
        if id(item) not in seen:
            seen.add(id(item))
            yield item
            waiting += _mentioned(item)
