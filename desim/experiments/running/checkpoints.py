"""Checkpoints: the outcomes of the pieces of a run that are finished.

A resumed run does its short head again, cuts the same pieces, and finds the finished ones here.
docs/formats.md describes the file.
"""

from __future__ import annotations

import base64
import hashlib
import os
import time
from collections.abc import Callable, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from ...analysis.table import Table
from ...errors import ModelError
from ...kernel.model import declared
from ...kernel.outputs import Key
from ..results.storage import read_json, to_json, write_atomically
from .facts import Evidence, Facts, Seen
from .pieces import Piece
from .plan import Outcome

FORMAT = 2
PLAIN = ("events", "time", "engine", "warmup", "stopped")
SHARE = 0.05  # of the time that writing may take


def _encode(array: np.ndarray) -> dict[str, Any]:
    return {"shape": array.shape, "data": base64.b64encode(np.ascontiguousarray(array, "<f8").tobytes()).decode()}


def _decode(entry: dict[str, Any]) -> np.ndarray:
    return np.frombuffer(base64.b64decode(entry["data"]), "<f8").reshape(entry["shape"]).copy()


def _fields(item: Any, encode: Callable[[Any], Any]) -> dict[str, Any]:
    return {f.name: encode(getattr(item, f.name)) for f in fields(item)}


def _evidence(kind: type[Evidence], given: dict[str, Any]) -> Evidence:
    return kind(**{f.name: type(getattr(kind(), f.name))(given[f.name]) for f in fields(kind) if f.name in given})


def _outcome(entry: dict[str, Any], methods: Sequence[Any]) -> Outcome:
    """In format 1, the sums of all methods lie side by side, and so do the facts."""
    flat = entry["parts"] | {"moments": entry["moments"]} if "parts" in entry else None
    sums = []
    for kind in filter(None, (method.sums for method in methods)):
        given = flat or entry["sums"].get(kind.__qualname__, {})
        if arrays := {f.name: _decode(given[f.name]) for f in fields(kind) if given.get(f.name)}:
            sums.append(kind(**arrays))
    table = Table(_decode(entry["sizes"]), _decode(flat["sums"] if flat else entry["totals"]), tuple(sums))
    kinds = [Seen, *filter(None, (method.evidence for method in methods))]
    facts = Facts(*(_evidence(k, entry["facts"] if flat else entry["facts"].get(k.__qualname__, {})) for k in kinds))
    columns = {Key(output, kind, float(bound)): i for i, (output, kind, bound) in enumerate(entry["columns"])}
    return Outcome(table, columns, facts, **{name: entry[name] for name in PLAIN})


def _is_outdated(entry: dict[str, Any], piece: Piece) -> bool:
    """Whether the model has gained outputs since format 1, or one that is wanted has been corrected."""
    declarations = declared(piece.plan.model)
    stored = {output for output, _, _ in entry["columns"] if output >= 0}
    revised = any(key.output in declarations.revised for key in piece.plan.keys)
    return "parts" in entry and (revised or len(stored) != len(declarations.outputs))


def _name(piece: Piece) -> str:
    """The order of the parts is that of format 1, whose pieces must still be found."""
    plan, goal = piece.plan, piece.goal
    own = {name: x for method in plan.methods for name, x in method.signature().items()}
    what = [
        plan.units,
        plan.horizon,
        [tuple(key) for key in (*plan.followed, *plan.keys)],
        [own.pop("paths", []), own.pop("scores", [])],
        own.pop("points", []),
        plan.model.parameters(),
        tuple(option for option in ("antithetic", "controls") if own.pop(option, None)),
        own.pop("rare", None),
        own.pop("strata", None),
        piece.warmup,
        *own.items(),
        *filter(None, [plan.pace]),
    ]
    extent = [piece.replication, float(goal.time), float(goal.units), float(goal.events), piece.rows]
    return hashlib.sha256(repr([what, extent]).encode()).hexdigest()[:24]


class Checkpoint:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path, self._next_write, self._unsaved = Path(path), 0.0, False
        self._data: dict[str, Any] = {"format": FORMAT, "kind": "checkpoint", "seed": None, "head": None, "pieces": {}}
        if self.path.exists():
            self._data = read_json(path, "checkpoint", FORMAT)
            if not {"seed", "head", "pieces"} <= self._data.keys():
                raise ModelError(f"{path}: this is not a checkpoint; name another file")
            self._data = {"begun_as": self._data["format"]} | self._data | {"format": FORMAT}

    @property
    def is_of_first_release(self) -> bool:
        """Its run keeps the rules that it was begun under."""
        return bool(self._data.get("begun_as") == 1)

    def seed(self, asked: int | None, fresh: int) -> int:
        """The seed to run with: the file's, if it has one."""
        if self._data["seed"] is None:
            self._data["seed"] = fresh
            self._write()  # so that a bad path is found now, not after the first hour
        elif asked is not None and asked != self._data["seed"]:
            raise ModelError(
                f"{self.path}: it was written with seed {self._data['seed']}, not {asked}; name another file"
            )
        return int(self._data["seed"])

    def vouch(self, head: Outcome) -> None:
        """The sums over the start of the path change with any edit, to the model or an observer, that shows there."""
        totals = head.table.totals.sum(axis=0)
        mark, sums = totals[:3].tolist(), {repr(tuple(key)): repr(float(totals[i])) for key, i in head.columns.items()}
        known = self._data.get("head_sums", {}) if self._data["pieces"] else {}
        pairs = np.array([(float(known[key]), float(x)) for key, x in sums.items() if key in known]).reshape(-1, 2)
        is_same = np.allclose(pairs[:, 0], pairs[:, 1], rtol=1e-9, equal_nan=True)
        if self._data["pieces"] and not (is_same and np.allclose(self._data["head"], mark, rtol=1e-9)):
            corrected = ", or under a rule that has since been corrected" if self.is_of_first_release else ""
            raise ModelError(
                f"{self.path}: it was written for another model{corrected}; name another file, or delete it "
                "to start afresh"
            )
        self._data |= {"head": mark, "head_sums": known | sums}

    def find(self, piece: Piece) -> Outcome | None:
        entry = self._data["pieces"].get(_name(piece))
        if entry is None:
            return None
        try:
            return None if _is_outdated(entry, piece) else _outcome(entry, piece.plan.methods)
        except (KeyError, TypeError, ValueError, AttributeError):
            raise ModelError(f"{self.path}: this checkpoint is damaged; delete it to start afresh") from None

    def keep(self, piece: Piece, outcome: Outcome) -> None:
        def listed(x: Any) -> Any:
            return sorted(x) if isinstance(x, frozenset) else x

        self._data["pieces"][_name(piece)] = {
            "sizes": _encode(outcome.table.sizes),
            "totals": _encode(outcome.table.totals),
            "sums": {type(sums).__qualname__: _fields(sums, _encode) for sums in outcome.table.sums},
            "columns": [(key.output, key.kind, repr(key.bound)) for key in outcome.columns],
            "facts": {type(one).__qualname__: _fields(one, listed) for one in outcome.facts.evidence()},
            **{name: getattr(outcome, name) for name in PLAIN},
        }
        self._unsaved = True
        if time.monotonic() >= self._next_write:
            self._write()

    def close(self) -> None:
        if self._unsaved:
            self._write()

    def _write(self) -> None:
        began = time.monotonic()
        write_atomically(self.path, to_json(self._data).encode())
        self._next_write, self._unsaved = began + (time.monotonic() - began) / SHARE, False
