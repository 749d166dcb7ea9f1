"""Markov-modulated arrivals: Poisson at a rate that follows a chain of phases."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ...errors import ModelError
from ...inputs.continuous import Exponential
from ...inputs.expressions import is_number, value_of
from ...kernel.model import hidden
from .calendar import Arrivals
from .routers import lottery
from .spec import Modulated, amount, items, key

if TYPE_CHECKING:
    from ...kernel.simulation import Simulation
    from .flow import Flow


def _switching(given: Modulated) -> list[dict[int, Any]]:
    """For each phase, the rates to the others that are not plainly 0."""
    count = len(given.rates)
    rows = [items(row) for row in items(given.switching)]
    if len(rows) != count or any(len(row) != count for row in rows):
        raise ModelError(f"it must have {count} rows of {count}: the rate from each phase to each other")
    others = [{j: amount(x) for j, x in enumerate(row) if j != i} for i, row in enumerate(rows)]
    return [{j: x for j, x in row.items() if not (is_number(x) and x == 0)} for row in others]


def mean_rate(given: Modulated) -> float:
    """In the long run, from the first phase."""
    from scipy.linalg import expm

    generator = np.zeros((len(given.rates),) * 2)
    for i, row in enumerate(_switching(given)):
        generator[i, list(row)] = list(map(value_of, row.values()))
    generator -= np.diag(generator.sum(axis=1))
    steps = expm(generator / (np.abs(generator).max() or 1.0))
    for _ in range(60):
        steps = steps @ steps
        steps /= steps.sum(axis=1, keepdims=True)
    return float(steps[0] @ [value_of(rate) for rate in given.rates])


class Phases:
    """It begins in the first. The level shows the phase to whatever measures the network's memory."""

    def __init__(self, net: Flow, name: str, given: Modulated, arrivals: Arrivals, laws: list[int]) -> None:
        self.arrivals, self.laws, self.phase, self.turns = arrivals, laws, 0, 0
        self.stays: list[int] = []
        self.onward: list[tuple[int | None, list[int]]] = []  # an input, and the phases that it picks among
        with key("switching"):
            for i, row in enumerate(_switching(given)):
                total = sum(row.values())
                self.stays.append(net.input(f"{name}.stay {i}", Exponential(rate=total)) if row else -1)
                chances = [rate / total for rate in row.values()][:-1]
                self.onward.append((lottery(net, f"{name}.next {i}", chances, "it") if chances else None, list(row)))
        self.level = hidden(net, f"{name}.phase")
        self.event = net._handle(self, f"{name}.switch")
        net.starters.append(self)

    def start(self, net: Flow, sim: Simulation) -> None:
        sim.set(self.level, self.phase)
        if self.stays[self.phase] >= 0:
            sim.schedule(self.event, self.stays[self.phase])
        self.arrivals.change_rate(sim, self.laws[self.phase], self.turns)

    def fire(self, net: Flow, sim: Simulation, event: int) -> None:
        chance, phases = self.onward[self.phase]
        self.phase = phases[0 if chance is None else sim.draw(chance)]
        self.turns += 1
        self.start(net, sim)
