"""Checkpoints: the outcomes of the pieces of a run that are finished.

A resumed run does its short head again, cuts the same pieces, and finds the finished ones here.
docs/formats.md describes the file.
"""

from __future__ import annotations

import base64
import hashlib
import os
import time
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np

from ..analysis.table import Table
from ..errors import ModelError
from ..kernel.outputs import Key
from .facts import Facts
from .pieces import Piece
from .rig import Outcome
from .storage import read_json, to_json, write_atomically

FORMAT = 2
PLAIN = ("events", "time", "engine", "divisors", "warmup", "stopped")
SHARE = 0.05  # of the time that writing may take


def _encode(array: np.ndarray) -> dict[str, Any]:
    return {"shape": array.shape, "data": base64.b64encode(np.ascontiguousarray(array, "<f8").tobytes()).decode()}


def _decode(entry: dict[str, Any]) -> np.ndarray:
    return np.frombuffer(base64.b64decode(entry["data"]), "<f8").reshape(entry["shape"]).copy()


def _facts(entry: dict[str, Any]) -> Facts:
    given: dict[str, Any] = {f.name: entry[f.name] for f in fields(Facts) if f.name in entry}
    sets = {name: frozenset(given[name]) for name in ("timed", "plain", "drawn") if name in given}
    given |= sets | {"spoilt": {int(i): why for i, why in given["spoilt"].items()}}
    return Facts(**given)


def _name(piece: Piece) -> str:
    plan, goal = piece.plan, piece.goal
    channels = [
        [(c.param, [(link.input, link.arg) for link in c.links]) for c in group] for group in (plan.paths, plan.scores)
    ]
    points = [[(i, repr(law._numbers())) for i, law in point.items()] for point in plan.points]
    keys = [tuple(key) for key in (*plan.followed, *plan.keys)]
    what = [
        plan.units,
        plan.horizon,
        keys,
        channels,
        points,
        plan.model.parameters(),
        plan.options,
        plan.rare,
        plan.strata,
        piece.warmup,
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

    @property
    def is_of_first_release(self) -> bool:
        """Such a file keeps its format, and its run the rules that it was begun under."""
        return bool(self._data["format"] == 1)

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

    def vouch(self, mark: list[float]) -> None:
        """`mark` sums up the start of the path, so it changes with any edit to the model that shows there."""
        if self._data["pieces"] and not np.allclose(self._data["head"], mark, rtol=1e-9):
            raise ModelError(
                f"{self.path}: it was written for another model; name another file, or delete it to start afresh"
            )
        self._data["head"] = mark

    def find(self, piece: Piece) -> Outcome | None:
        entry = self._data["pieces"].get(_name(piece))
        if entry is None:
            return None
        try:
            table = Table(_decode(entry["sizes"]), {name: _decode(part) for name, part in entry["parts"].items()})
            columns = {Key(output, kind, float(bound)): i for i, (output, kind, bound) in enumerate(entry["columns"])}
            moments = entry["moments"] and _decode(entry["moments"])
            plain = {name: entry[name] for name in PLAIN}
            return Outcome(table, columns, _facts(entry["facts"]), moments=moments, **plain)
        except (KeyError, TypeError, ValueError, AttributeError):
            raise ModelError(f"{self.path}: this checkpoint is damaged; delete it to start afresh") from None

    def keep(self, piece: Piece, outcome: Outcome) -> None:
        self._data["pieces"][_name(piece)] = {
            "sizes": _encode(outcome.table.sizes),
            "parts": {name: _encode(part) for name, part in outcome.table.parts.items()},
            "columns": [(key.output, key.kind, repr(key.bound)) for key in outcome.columns],
            "facts": {name: sorted(x) if isinstance(x, frozenset) else x for name, x in asdict(outcome.facts).items()},
            "moments": None if outcome.moments is None else _encode(outcome.moments),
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
