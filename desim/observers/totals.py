"""Integrals of levels, and sums of counters and tallies."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from ..compiler.intrinsics import add_scaled, clear, padded, set_scaled, trusted
from ..errors import ModelError, UnknownName, suggest
from ..inputs.expressions import Expression, differentiate, nodes
from ..kernel.model import Declarations
from ..kernel.outputs import TIME, Counter, Key, Level, Output, Sum, Tally
from .accumulator import Accumulator
from .cuts import Cut, Cuts

if TYPE_CHECKING:
    from ..kernel.simulation import Simulation


def keys_in(expressions: Iterable[Expression]) -> list[Key]:
    groups = (
        x.keys if isinstance(x, Output) else [node.key for node in nodes(x) if isinstance(node, Sum)]
        for x in expressions
    )
    return list(dict.fromkeys(key for group in groups for key in group))


class Totals(Accumulator):
    """Collects every output from the time it is attached. `totals["jobs"]` is the average so far.

    Each sum has a column, and column 0 is the time. Within a unit, the sum at time t is
    base + held * (t - began), so no event has to bring the other outputs up to date.
    """

    _declared: Declarations
    _is_lean = False  # whether to drop the outputs that have no part in `_keys` or `_more`

    def __init__(self) -> None:
        self._keys: list[Key] = []  # these get the first columns; gradients are kept for no others
        self._more: list[Key] = []

    def on_attach(self, sim: Simulation) -> None:
        if self._width and self._declared is sim._declared:
            self._resume(sim)
            return
        self._once()
        self._declared = declarations = sim._declared
        outputs = declarations.outputs
        keys = self._lean_keys() if self._is_lean else self._all_keys()
        self.columns = {key: i for i, key in enumerate(keys)}
        self.wanted = len(keys if self._is_lean and not self._keys else self._first_keys())
        self.followed = padded(self.wanted)
        waste = len(keys) if self._is_lean else 0  # the column that takes what is reported of dropped outputs
        self._width = padded(max(len(keys), waste + 1))
        self.sum_column, self.count_column = [waste] * len(outputs), [waste] * len(outputs)
        cuts: dict[int, list[Cut]] = {}
        self._endings: list[tuple[int, int, bool, bool, float]] = []  # column, output, of the last value, share, bound
        for key, column in self.columns.items():
            if key.kind == "at most":
                cuts.setdefault(key.output, []).append((key.bound, column))
            elif key.kind not in ("sum", "count"):
                self._endings.append((column, key.output, key.kind.startswith("final"), key.kind != "final", key.bound))
            elif key.output >= 0:
                (self.sum_column if key.kind == "sum" else self.count_column)[key.output] = column
        self._place_cuts(outputs, cuts)
        self._levels = [x.index for x in outputs if isinstance(x, Level) and self.sum_column[x.index] != waste]
        self.base, self.held, self.unit, self._row, self._closed = (np.zeros(self._width) for _ in range(5))
        self.began = self._seen = 0.0
        self._resume(sim)

    def _place_cuts(self, outputs: list[Output], cuts: dict[int, list[Cut]]) -> None:
        """Cuts are None where nothing needs them, so that their code is not compiled."""
        self._level_cuts: list[list[Cut]] | None = None
        if any(isinstance(outputs[index], Level) for index in cuts):
            self._level_cuts = [cuts.get(output.index, []) for output in outputs]
        of_tallies = {i: Cuts(own, self._width) for i, own in cuts.items() if isinstance(outputs[i], Tally)}
        each = map(of_tallies.get, range(len(outputs)))
        self._tallies = list(zip(self.sum_column, self.count_column, each, strict=True))

    def _first_keys(self) -> list[Key]:
        return list(dict.fromkeys([TIME, *(self._keys or keys_in(self._declared.outputs))]))

    def _all_keys(self) -> list[Key]:
        outputs, reported = self._declared.outputs, self._declared.reported.values()
        return list(dict.fromkeys([*self._first_keys(), *keys_in(outputs), *self._more, *keys_in(reported)]))

    def _lean_keys(self) -> list[Key]:
        """The sums that pad the followed columns stay, since the choice of a window for LR may look at them."""
        outputs, first = self._declared.outputs, [TIME]
        if self._keys:
            first = self._first_keys()
            followed = padded(len(first))
            first = list(dict.fromkeys([*first, *keys_in(outputs[:followed])]))
            first = (first if len(first) >= followed else self._all_keys())[:followed]
        kept = sorted({key.output for key in (*first, *self._more) if key.output >= 0})
        return list(dict.fromkeys([*first, *keys_in(outputs[i] for i in kept), *self._more]))

    def _desim_reads(self) -> list[int] | None:
        return [key.output for key in self.columns] if self._is_lean else None

    def _resume(self, sim: Simulation) -> None:
        add_scaled(self.base, self._seen - self.began, self.held)
        self.began = self._seen = sim.now
        self.held[0] = 1.0
        for index in self._levels:
            self.held[self.sum_column[index]] = sim.levels[index]
            if self._level_cuts is not None:
                for bound, column in self._level_cuts[index]:
                    self.held[column] = sim.levels[index] <= bound

    def on_start(self, sim: Simulation) -> None:
        self._resume(sim)

    def on_stop(self, sim: Simulation) -> None:
        self._seen = sim.now

    @trusted
    def on_set(self, sim: Simulation, level: Level, old: float, new: float) -> None:
        column, elapsed = self.sum_column[level.index], sim.now - self.began
        self.base[column] -= (new - old) * elapsed
        self.held[column] = new
        if self._level_cuts is not None:
            for bound, column in self._level_cuts[level.index]:
                self.base[column] -= (int(new <= bound) - int(old <= bound)) * elapsed
                self.held[column] = new <= bound

    @trusted
    def on_count(self, sim: Simulation, counter: Counter, amount: float) -> None:
        self.base[self.sum_column[counter.index]] += amount

    @trusted
    def on_record(self, sim: Simulation, tally: Tally, value: float) -> None:
        sum_column, count_column, cuts = self._tallies[tally.index]
        self.base[sum_column] += value
        self.base[count_column] += 1.0
        if cuts is not None:
            cuts.count(value, self.base)

    @trusted
    def _sum_now(self, now: float, column: int) -> float:
        return float(self.base[column] + self.held[column] * (now - self.began))

    @trusted
    def _read(self, now: float, sums: np.ndarray) -> None:
        """The sums of the present unit."""
        set_scaled(sums, now - self.began, self.held[: len(sums)])
        add_scaled(sums, 1.0, self.base[: len(sums)])

    @trusted
    def _cut_unit(self, sim: Simulation) -> None:
        self._read(sim.now, self.unit)
        for column, output, last, share, bound in self._endings:
            value = sim.levels[output] if last else self.unit[self.sum_column[output]]
            self.unit[column] = float(value <= bound) if share else value
        add_scaled(self._row, 1.0, self.unit)
        clear(self.base)
        self.began = self._seen = sim.now

    def _cut_row(self, sim: Simulation, row: np.ndarray) -> None:
        set_scaled(row, 1.0, self._row)
        add_scaled(self._closed, 1.0, self._row)
        self._row[:] = 0.0

    def sums(self) -> np.ndarray:
        return self._closed + self._row + self.base + self.held * (self._seen - self.began)

    @property
    def time(self) -> float:
        """How long it has watched."""
        return float(self.sums()[0])

    def column(self, output: Any) -> int:
        """The column of an output's sum, in `Cycles`, `Batches` and `Replications`. Column 0 is the time."""
        if not self._width:
            raise ModelError("attach the Totals first, before the observers that use it")
        return self.sum_column[self._declared.output(output).index]

    def total(self, output: Any) -> float:
        """The integral of a level, the count of a counter or the sum of a tally."""
        column = self.column(output)
        return float(self.sums()[column])

    def __getitem__(self, name: str) -> float:
        reported, sums = self._declared.reported, self.sums()
        if name not in reported:
            raise UnknownName(f'the model has no output "{name}"; {suggest(name, reported)}')
        leaf = lambda node: sums[self.columns[node.key]] if isinstance(node, Sum) else node._apply()  # noqa: E731
        return float(differentiate(reported[name], leaf)[0])
