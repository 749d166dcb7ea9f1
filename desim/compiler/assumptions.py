"""The methods, globals and class constants that a program was built from."""

from collections.abc import Callable, Iterator
from itertools import repeat
from operator import is_
from typing import Any

from .classes import MISSING, class_attribute
from .derived import derived


class Assumptions:
    """They are checked before every run, so they are kept in columns that `map` goes over without the interpreter."""

    def __init__(self) -> None:
        self._noted: dict[tuple[int, str], Any] = {}
        self._columns: dict[Callable[..., Any], tuple[list[Any], list[str], list[Any]]] = {}

    def note(self, holder: Any, name: str) -> Any:
        """The entry of a dict, the attribute of a class as it was defined, or that of any other object; or MISSING."""
        if (id(holder), name) not in self._noted:
            read: Callable[..., Any] = dict.get if isinstance(holder, dict) else getattr
            read = derived if name.startswith("<") else read
            value = read(holder, name, MISSING)
            if (
                isinstance(holder, type) and read is getattr and value is not class_attribute(holder, name)
            ):  # a descriptor stands between
                read, value = class_attribute, class_attribute(holder, name)
            self._noted[id(holder), name] = value
            for column, item in zip(self._columns.setdefault(read, ([], [], [])), (holder, name, value), strict=True):
                column.append(item)
        return self._noted[id(holder), name]

    def __iter__(self) -> Iterator[tuple[Any, str, Any]]:
        """Each holder, name and value."""
        for columns in self._columns.values():
            yield from zip(*columns, strict=True)

    def hold(self) -> bool:
        return all(
            all(map(is_, map(read, holders, names, repeat(MISSING)), values))
            for read, (holders, names, values) in self._columns.items()
        )
