"""What an experiment gives back."""

from __future__ import annotations

import math
import os
import platform
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field, fields
from functools import cache
from typing import Any

import numpy as np

from ..._version import __version__
from ...analysis.display import Section, Shown, frame
from ...analysis.estimate import Estimate, cells
from ...errors import GradientError, ModelError, UnknownName, suggest
from .storage import read_json, to_json, write_atomically

FORMAT = 1
CHANGES = {1: "one more", -1: "one fewer"}
CROWDED = 12  # rows of derivatives, beyond which a table leaves out the zeros


@cache
def versions() -> dict[str, str]:
    import llvmlite  # this does not load LLVM

    libraries = {"numpy": np.__version__, "llvmlite": llvmlite.__version__}
    return {"desim": __version__, "python": platform.python_version()} | libraries


def _look_up(table: Mapping[str, Any], name: str, what: str) -> Any:
    name = getattr(name, "label", name)  # a model's own level, counter or tally
    if name not in table:
        raise UnknownName(f'the result has no {what} "{name}"; {suggest(name, table)}')
    return table[name]


def _encode(item: Any) -> Any:
    if isinstance(item, Estimate):
        return asdict(item)
    return {key: _encode(value) for key, value in item.items()} if isinstance(item, dict) else item


def _decode(item: Any, depth: int) -> Any:
    if depth:
        return {key: _decode(value, depth - 1) for key, value in item.items()}
    numbers = (math.nan if item[name] is None else float(item[name]) for name in ("value", "stderr", "low", "high"))
    return Estimate(*numbers, item["method"], item.get("reason", ""))  # type: ignore[call-arg, arg-type]


@dataclass(frozen=True, repr=False, eq=False)
class Result(Shown, Mapping[str, Estimate]):
    """Estimates by the name of the output, with their gradients. Read `warnings` before you rely on them."""

    estimates: dict[str, Estimate]
    gradients: dict[str, dict[str, Estimate]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    params: dict[str, float] = field(default_factory=dict)
    method: str = ""
    reason: str = ""  # for the method
    confidence: float = 0.95
    events: int = 0
    time: float = 0.0  # simulated, in all
    engine: str = ""
    seed: int = 0
    hessians: dict[str, dict[str, dict[str, Estimate]]] = field(default_factory=dict)
    overall: dict[str, Estimate] = field(default_factory=dict)  # with the uncertainty of fitted laws
    mean_scores: dict[str, Estimate] = field(default_factory=dict)  # of LR; each must be consistent with 0
    details: dict[str, Any] = field(default_factory=dict)  # see docs/reference.md
    versions: dict[str, str] = field(default_factory=dict)
    effects: dict[str, dict[str, dict[str, Estimate]]] = field(default_factory=dict)  # of whole numbers

    def __getitem__(self, name: str) -> Estimate:
        return _look_up(self.estimates, name, "output")

    def __iter__(self) -> Iterator[str]:
        return iter(self.estimates)

    def __len__(self) -> int:
        return len(self.estimates)

    def gradient(self, name: str, param: str) -> Estimate:
        """The derivative of an output in a parameter."""
        if any(param in row for row in self.effects.values()):
            raise GradientError(f'"{param}" is a whole number, and has no derivative; see result.effect')
        if not self.gradients:
            raise GradientError("the result has no gradients; run with gradient=True, on a model that has Params")
        return _look_up(_look_up(self.gradients, name, "output"), param, "parameter")

    def effect(self, name: str, param: str, change: int = 1) -> Estimate:
        """The change in an output when a whole-number parameter is one more or, with `change=-1`, one fewer."""
        if not self.effects or change not in CHANGES:
            raise GradientError("an effect is of a change of 1 or -1 in a whole number, in a run with gradient=True")
        return _look_up(_look_up(self.effects, name, "output"), param, "whole-number parameter")[CHANGES[change]]

    def each(self, name: str) -> np.ndarray:
        """The output's value in each replication; NaN where a replication gave it nothing."""
        if "each" not in self.details:
            raise ModelError("the result has kept no replication's own values; run ds.transient with each=True")
        return np.array(_look_up(self.details["each"], name, "values of"), float)

    def hessian(self, name: str, param: str, other: str | None = None) -> Estimate:
        """The second derivative of an output in one parameter, or in two."""
        if not self.hessians:
            raise GradientError("the result has no second derivatives; run with hessian=True")
        row = _look_up(_look_up(self.hessians, name, "output"), param, "parameter")
        return _look_up(row, other or param, "parameter")

    def to_json(self) -> str:
        names = (f.name for f in fields(self) if f.name != "effects" or self.effects)
        return to_json({"format": FORMAT, "kind": "result"} | {name: _encode(getattr(self, name)) for name in names})

    def save(self, path: str | os.PathLike[str]) -> None:
        write_atomically(path, self.to_json().encode())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Result:
        data = read_json(path, "result", FORMAT)
        depths = {"estimates": 1, "gradients": 2, "hessians": 3, "effects": 3, "overall": 1, "mean_scores": 1}
        try:
            given = {f.name: data[f.name] for f in fields(cls) if f.name in data}
            return cls(**{name: _decode(x, depths[name]) if name in depths else x for name, x in given.items()})
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise ModelError(f"{path}: this result is damaged: {error!r}") from None

    def to_frame(self) -> Any:
        """A pandas DataFrame with a row for each estimate and each derivative. `param` is empty for the former."""
        rows = [{"output": name, "param": "", **asdict(e)} for name, e in self.estimates.items()]
        rows += [{"output": n, "param": p, **asdict(e)} for n, row in self.gradients.items() for p, e in row.items()]
        rows += [{"output": n, "param": f"{p}, {change}", **asdict(e)} for n, p, change, e in self._effects()]
        return frame(rows)

    def _effects(self) -> list[tuple[str, str, str, Estimate]]:
        by_param = ((name, param, row) for name, rows in self.effects.items() for param, row in rows.items())
        return [(name, param, change, e) for name, param, row in by_param for change, e in row.items()]

    def _heading(self) -> str:
        method = self.method.replace("_", " ") + (f" ({self.reason})" if self.reason else "")
        warmup = f"; warm-up {self.details['warmup']:.4g}" if self.details.get("warmup") else ""
        return f"{self.events:,} events, {self.engine} engine, seed {self.seed}\nmethod: {method}{warmup}"

    def _sections(self) -> list[Section]:
        interval = f"{100 * self.confidence:g}% interval"
        sections = [Section(["output", "estimate", interval], [[n, *cells(e)] for n, e in self.estimates.items()])]
        slopes = [(n, p, e) for n, row in self.gradients.items() for p, e in row.items()]
        slopes += [
            (n, f"{p}, {q}", e)
            for n, rows in self.hessians.items()
            for p, row in rows.items()
            for q, e in row.items()
            if p <= q
        ]
        moving = [(n, p, e) for n, p, e in slopes if not e.value == e.stderr == 0]
        zeros = 0
        if moving and len(slopes) > CROWDED:
            zeros, slopes = len(slopes) - len(moving), moving
        notes = {reason: i + 1 for i, reason in enumerate(dict.fromkeys(e.reason for _, _, e in slopes if e.reason))}
        rows = [[n, p, *cells(e), e.method + (f" ({notes[e.reason]})" if e.reason else "")] for n, p, e in slopes]
        lines = [f"({i}) {r}" for r, i in notes.items()] + [f"Left out: {zeros} that came to exactly 0"] * bool(zeros)
        sections.append(Section(["derivative of", "in", "estimate", interval, "method"], rows, lines))
        rows = [
            [n, f"{change} of {p}", *(cells(e) if not e.reason else ["", e.reason])]
            for n, p, change, e in self._effects()
        ]
        sections.append(Section(["change in", "with", "estimate", interval], rows))
        rows = [[n, *cells(e), e.reason] for n, e in self.overall.items()]
        sections.append(Section(["with input uncertainty", "estimate", interval, "shares of the variance"], rows))
        rows = [[n, f"{gain:.3g}"] for n, gain in self.details.get("gain", {}).items() if gain is not None]
        return [*sections, Section(["variance reduced", "times"], rows)]
