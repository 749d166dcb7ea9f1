"""The protocol of observers whose sums go into a table."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..compiler.intrinsics import padded
from ..errors import GradientError, ModelError, UnknownName, suggest
from ..inputs.expressions import slopes_of
from ..kernel.model import Declarations
from ..kernel.observer import Observer

if TYPE_CHECKING:
    from ..kernel.simulation import Simulation


class Accumulator(Observer):
    """Sums that are cut into units (cycles, batches of events or replications), and units into rows."""

    _width = 0  # numbers in a row
    _needs_units = False  # whether it reads the totals of each unit, and not only those of rows
    _cyclic = False  # whether the units are regenerative cycles
    _is_slow = False  # whether the end of a row is too much work for the interpreter
    rows: np.ndarray

    def _cut_unit(self, sim: Simulation) -> None:
        pass

    def _cut_row(self, sim: Simulation, row: np.ndarray) -> None:
        """Write the sums since the last row into `row`, and start afresh."""

    def _finish(self, sim: Simulation) -> None:
        """No more units will come before the row ends."""

    def _once(self) -> None:
        if self._width:
            raise ModelError(f"this {type(self).__name__} has been attached before; make a new one")


class Collector(Accumulator):
    """Collector(size): an observer that adds to the array `self.sums`, which is cut into the rows of an experiment."""

    def __init__(self, size: int) -> None:
        self._width = padded(size)
        self.sums = np.zeros(size)
        self._needs_units = type(self).end_unit is not Collector.end_unit

    def end_unit(self, sim: Simulation) -> None:
        """At the end of each cycle, batch or replication."""

    def _cut_unit(self, sim: Simulation) -> None:
        self.end_unit(sim)

    def _cut_row(self, sim: Simulation, row: np.ndarray) -> None:
        row[: len(self.sums)] = self.sums
        self.sums[:] = 0.0


class Link(NamedTuple):
    """One way in which a parameter reaches the model: through one argument of one input's law."""

    source: int
    arg: int
    coefficient: float  # the argument's derivative in the parameter
    input: str
    no_score: str | None  # why LR cannot follow it
    no_slope: str | None  # why IPA cannot

    def times(self, factor: float) -> Link:
        return self._replace(coefficient=self.coefficient * factor)


class Channel(NamedTuple):
    """A derivative in a parameter through some of its links."""

    param: str
    links: tuple[Link, ...]

    def signature(self) -> tuple[str, list[tuple[str, int]]]:
        return self.param, [(link.input, link.arg) for link in self.links]


def links_of(declarations: Declarations) -> dict[str, tuple[Link, ...]]:
    found: dict[str, list[Link]] = {name: [] for name in declarations.params}
    for source, (name, law) in enumerate(declarations.laws()):
        for arg, (keyword, expression) in enumerate(law._flat()):
            for param, coefficient in slopes_of(expression).items():
                if not np.isfinite(coefficient):
                    raise GradientError(f'{keyword} of "{name}" has no finite derivative in "{param}" at this value')
                reasons = law._why_no_score(arg, keyword), law._why_no_slope(arg, keyword)
                found[param].append(Link(source, arg, coefficient, name, *reasons))
    return {name: tuple(links) for name, links in found.items()}


def channels_for(sim: Simulation, params: Iterable[str | Channel] | None, obstacle: str) -> list[Channel]:
    """Whole parameters as channels. `obstacle` names the field of Link that must be empty."""
    chosen = list(sim._declared.params if params is None else [params] if isinstance(params, str) else params)
    names = [item for item in chosen if isinstance(item, str)]
    sim._declared.check_params(names)
    links = links_of(sim._declared) if names else {}
    channels = [Channel(item, links[item]) if isinstance(item, str) else item for item in chosen]
    for channel in channels:
        for link in channel.links:
            if reason := getattr(link, obstacle):
                raise GradientError(f'parameter "{channel.param}" cannot be followed through "{link.input}": {reason}')
    return channels


def by_source(channels: Sequence[Channel], sources: int) -> list[list[tuple[int, int, float]]]:
    """For each source, the (argument, channel, coefficient) that a draw adds to."""
    table: list[list[tuple[int, int, float]]] = [[] for _ in range(sources)]
    for i, channel in enumerate(channels):
        for link in channel.links:
            table[link.source].append((link.arg, i, link.coefficient))
    return table


def channel_index(channels: Sequence[Channel], param: str) -> int:
    names = [channel.param for channel in channels]
    if param not in names:
        raise UnknownName(f'the parameter "{param}" is not followed; {suggest(param, names)}')
    return names.index(param)
