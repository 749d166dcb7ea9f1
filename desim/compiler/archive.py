"""Whole programs on disk, so that a start with a warm cache neither infers nor lowers.

An entry serves only if all of these hold:
- desim's source, Python, NumPy, LLVM and the processor are the same (`_edition`);
- every method, global, default and class that lowering read is described as it was (ledger.py, descriptions.py);
- the objects fit its layouts (image.py), and hold the same classes of value in the same places (survey.py).

A program with anything in it that these do not know is not stored.
"""

import hashlib
import marshal
import os
import sys
from collections.abc import Hashable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._lazy import IMPORTED
from . import records, shelf, translation
from .descriptions import Unknown
from .image import Image, Misfit
from .ledger import Ledger
from .lowering.unit import Unit
from .source import PACKAGE
from .survey import contents_of, definitions_in, name_of
from .types import Type

MOST_ALIKE = 12  # entries for one function and one set of classes; each may have to be tried


class Lowered(NamedTuple):
    """What lowering leaves of a program."""

    unit: Unit
    root_type: Type
    classes: set[Any]  # the shapes that were found among the objects
    layouts: list[int]
    writes_outside: bool
    machine: str  # the name of its code


def _sources() -> list[str]:
    found = (os.path.join(folder, name) for folder, _, names in os.walk(PACKAGE) for name in names)
    return sorted(path for path in found if path.endswith(".py"))


def _is_as_loaded(path: str) -> bool:
    """An installer may keep a file's old time of writing, but not that of its last change."""
    status = os.stat(path)
    return max(status.st_mtime, status.st_ctime) < IMPORTED


@cache
def _edition() -> str:
    """Empty if desim's files may not be what this process runs."""
    whole = hashlib.sha256(repr((PACKAGE, sys.version, __debug__, np.__version__, translation.settings())).encode())
    try:
        sources = _sources()
        for path in sources:
            with open(path, "rb") as file:
                whole.update(f"\0{path}\0".encode() + file.read())
        return whole.hexdigest() if __file__ in sources and all(map(_is_as_loaded, sources)) else ""
    except (OSError, UnicodeError):
        return ""


def _may_write() -> bool:
    """Modules are imported late, so a file that has changed since the edition was read may have been used."""
    try:
        return bool(_edition()) and all(map(_is_as_loaded, _sources()))
    except OSError:
        return False


def _routines_path() -> Path:
    return shelf.cache_folder() / f"{shelf.digest(_edition().encode())}.program"


def known_routines() -> str:
    """The name of the code of the heap's routines, which depend on desim alone; or empty."""
    return (shelf.read(_routines_path()) or b"").decode()


def keep_routines(name: str) -> None:
    if _may_write():
        shelf.write(_routines_path(), name.encode())


def _hint(key: Any) -> Any:
    """As much of a key as is the same in every process."""
    if isinstance(key, tuple):
        return [_hint(part) for part in key]
    return name_of(key) if isinstance(key, type) else key if isinstance(key, bool) else None


class Drawer:
    """The entries for a function, and for objects of these classes."""

    def __init__(self, function: Any, root: Any, key: Hashable) -> None:
        self._function, self._root = function, root
        self._definitions = definitions_in(root)
        classes = sorted(name for name, item in self._definitions.items() if isinstance(item, type))
        self._prefix = shelf.digest(ascii((_edition(), function.__qualname__, _hint(key), classes)).encode()) + "-"

    def fitting(self) -> Iterator[tuple[Lowered, Image]]:
        for path in shelf.newest_first(self._prefix)[:MOST_ALIKE] if _edition() else ():
            found = None
            with suppress(Exception):  # its questions were meant for other things, and may make no sense for these
                found = self._open(shelf.read(path))
            if found:
                shelf.touch(path)
                yield found

    def _open(self, stored: bytes | None) -> tuple[Lowered, Image] | None:
        if stored is None:
            return None
        questions, digest, contents, data = marshal.loads(stored)
        ledger = Ledger(self._function, self._definitions)
        for question in questions:
            ledger.ask(question)
        if ledger.digest() != digest:
            return None
        lowered = Lowered(*records.loads(data, ledger))
        try:
            image = Image(lowered.unit, self._root, lowered.root_type)
        except Misfit:
            return None
        return (lowered, image) if contents_of(image) == contents else None

    def keep(self, lowered: Lowered, image: Image) -> None:
        if _may_write():
            with suppress(Exception):  # Unknown, or whatever comes of a thing that no describer has foreseen
                self._write(lowered, image)

    def _write(self, lowered: Lowered, image: Image) -> None:
        ledger = Ledger(self._function, self._definitions)
        ledger.copy(lowered.unit.assumptions)
        data = records.dumps(tuple(lowered), ledger)
        if any(ledger.number(value) is None for value, _ in lowered.unit.roots):
            raise Unknown("a global that no assumption leads to")
        digest, contents = ledger.digest(), contents_of(image)
        name = shelf.digest(ascii((digest, lowered.machine, sorted(map(ascii, contents)))).encode())
        entry = marshal.dumps((ledger.questions, digest, contents, data))
        shelf.write(shelf.cache_folder() / f"{self._prefix}{name}.program", entry)
        for old in shelf.newest_first(self._prefix)[MOST_ALIKE:]:
            shelf.remove(old)
