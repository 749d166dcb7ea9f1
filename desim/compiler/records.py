"""The compiler's own records of a program, as bytes. Whatever is not the compiler's is stored as its ledger's number.

A record is stored with all its attributes, so a new attribute needs nothing here if it holds plain data, other records
or things in the ledger. A new class of record must be listed in RECORDS. Lists, sets and dicts that are not in the
ledger are taken for the compiler's own, and copied.
"""

import ast
import io
import pickle
from functools import partial
from typing import Any

import numpy as np

from . import sorted_lists, types
from .assumptions import Assumptions
from .descriptions import PLAIN, Unknown
from .inference import Inference
from .ledger import Ledger
from .lowering.unit import Site, Unit
from .standins import Cell, named_cell

RECORDS: set[type] = {
    Unit,
    Inference,
    Site,
    types.Shape,
    types.Field,
    types.Box,
    types.Facet,
    types.Foreign,
    types.Maybe,
    types.Member,
    types.Numpy,
    types.Record,
    types.Ref,
    types.Static,
    types.Union,
    types.View,
}
# Attributes that only lowering needs, and what stands in their place.
LEFT_OUT: dict[type, dict[str, Any]] = {
    Unit: {"lower": None, "_regions": {}, "declarations": {}, "entries": {}, "cloned": [], "_written": set()},
    Inference: {"_boxes": {}, "_unread": ()},
}
_SCALARS: dict[str, Any] = {
    name: kind for name, kind in vars(types).items() if isinstance(kind, types.Scalar | types.Held)
}
_SCALARS["the plain way to set an attribute"] = object.__setattr__
_SCALAR_NAMES = {kind: name for name, kind in _SCALARS.items()}
_ASSUMPTIONS = "assumptions"


def _is_record(cls: type) -> bool:
    return cls in RECORDS or (issubclass(cls, ast.AST) and cls.__module__ in ("ast", "_ast"))


def _is_cell_class(item: Any) -> bool:
    return isinstance(item, type) and item.__bases__ == (Cell,)


def _blank(cls: type) -> Any:
    return cls.__new__(cls)  # type: ignore[call-overload]


_MAKERS = frozenset(map(id, (_blank, named_cell, partial, np.dtype, sorted_lists.key_for)))


class _Writer(pickle.Pickler):
    def __init__(self, file: io.BytesIO, ledger: Ledger) -> None:
        super().__init__(file, pickle.HIGHEST_PROTOCOL)
        self._ledger = ledger

    def persistent_id(self, item: Any) -> int | str | None:
        cls = type(item)
        if cls in PLAIN or _is_record(cls) or self._is_maker(item) or _is_cell_class(item):
            return None
        if cls in (types.Scalar, types.Held) or item is object.__setattr__:
            return _SCALAR_NAMES[item]
        if cls is Assumptions:
            return _ASSUMPTIONS
        return self._ledger.name(item)

    @staticmethod
    def _is_maker(item: Any) -> bool:
        return id(item) in _MAKERS or (isinstance(item, type) and _is_record(item))

    def reducer_override(self, item: Any) -> Any:
        """It is asked about all but plain data, plain collections and what has a persistent id."""
        cls = type(item)
        if self._is_maker(item):
            return NotImplemented
        if _is_cell_class(item):
            return named_cell, item.desim_key
        if _is_record(cls):
            return _blank, (cls,), vars(item) | LEFT_OUT.get(cls, {})
        if cls is partial and not item.keywords:
            return partial, (item.func, *item.args)
        if cls is sorted_lists.Key:
            return sorted_lists.key_for, (item.function,)
        if isinstance(item, np.dtype) and item.isbuiltin:
            return np.dtype, (item.str,)
        raise Unknown(getattr(item, "__qualname__", cls.__qualname__))


class _Reader(pickle.Unpickler):
    def __init__(self, file: io.BytesIO, ledger: Ledger) -> None:
        super().__init__(file)
        self._ledger = ledger

    def persistent_load(self, name: int | str) -> Any:
        if isinstance(name, int):
            return self._ledger.things[name]
        return self._ledger.assumptions if name == _ASSUMPTIONS else _SCALARS[name]


def dumps(records: Any, ledger: Ledger) -> bytes:
    """Raises Unknown if they hold anything that is not listed here, and that the ledger cannot name."""
    file = io.BytesIO()
    _Writer(file, ledger).dump(records)
    return file.getvalue()


def loads(data: bytes, ledger: Ledger) -> Any:
    return _Reader(io.BytesIO(data), ledger).load()
