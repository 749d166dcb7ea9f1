"""The tables of a TOML file, with their keys as people spell them."""

from collections.abc import Iterable
from typing import Any

from ...errors import ModelError, suggest
from ..networks.spec import inside
from .toml import loose


def table(given: Any, known: Iterable[str] | None = None) -> dict[str, Any]:
    """The table; with `known`, under the proper spelling of each key."""
    if not isinstance(given, dict):
        raise ModelError(f"it must be a table, as in {{ key = value }}, not {given!r:.60}")
    if known is None:
        return {name.strip(): value for name, value in given.items()}
    known, found = list(known), {}
    for name, value in given.items():
        with inside("", name):
            if loose(name) not in known:
                raise ModelError(f'there is no key "{name:.60}"; {suggest(loose(name), known)}')
            if loose(name) in found:
                raise ModelError(f'"{loose(name)}" is given twice')
        found[loose(name)] = value
    return found


def word(given: Any) -> Any:
    return loose(given) if isinstance(given, str) else given


def as_is(given: Any) -> Any:
    return given
