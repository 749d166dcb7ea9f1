"""Where a job goes after its service."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from ...errors import ModelError, suggest
from ...inputs.discrete import SLACK, Categorical
from ...inputs.expressions import Expression, slopes_of, value_of
from .jobs import EXIT, SPLIT, Job
from .spec import amount, inside, items

if TYPE_CHECKING:
    from ...kernel.model import Model
    from ...kernel.simulation import Simulation
    from .flow import Flow


def index_of(name: Any, known: Mapping[str, int], what: str = "station") -> int:
    if not isinstance(name, str) or name not in known:
        raise ModelError(f'there is no {what} "{name}"; {suggest(name, known)}')
    return known[name]


def lottery(model: Model, name: str, chances: Sequence[Any], what: str) -> int | None:
    """An input that picks among the chances, or one past them for the rest. None if the first is certain."""
    total = sum(map(value_of, chances))
    if total > 1 + SLACK:
        raise ModelError(f"{what} sums to {total:.10g}; it must be at most 1")
    fixed = not any(isinstance(p, Expression) for p in chances)
    if fixed and value_of(chances[0]) >= 1 - SLACK:
        return None
    rest = 1 - sum(chances)
    return model.input(
        name, Categorical(p=[*chances, 0.0 if total > 1 - SLACK and not slopes_of(rest) and fixed else rest])
    )


class Router:
    """Router(stations): override `choose` to pick among the named stations, whose indices are `self.to`."""

    def __init__(self, stations: Sequence[str] = ()) -> None:
        self.names = items(stations) if stations else []
        self.to: list[int] = []

    def declare(self, model: Model, name: str) -> None:
        """The place to declare inputs of the router's own; `name` is unique to this use of it."""

    def choose(self, network: Flow, sim: Simulation, job: Job) -> int:
        """The index of the next station, or -1 to leave. `network.nodes[i].present` counts a station's jobs."""
        return EXIT

    def _bind(self, model: Model, name: str, stations: Mapping[str, int]) -> None:
        self.to = [index_of(station, stations) for station in self.names]
        self.declare(model, name)

    def _shares(self) -> list[float] | None:
        """The share of jobs that goes to each of `to`, if it does not depend on the state."""
        return None if self.to else []

    def _may_exit(self) -> bool:
        """Whether a job may leave the network here, at these values of the parameters or at others."""
        shares = self._shares()
        if shares is None:
            return not is_built_in(self)
        return sum(shares) < 1 - 1e-9


class Fixed(Router):
    def _bind(self, model: Model, name: str, stations: Mapping[str, int]) -> None:
        super()._bind(model, name, stations)
        self.only = self.to[0] if self.to else EXIT

    def choose(self, network: Flow, sim: Simulation, job: Job) -> int:
        return self.only

    def _shares(self) -> list[float] | None:
        return [1.0] * len(self.to)


class Chances(Router):
    def __init__(self, chances: Mapping[str, Any]) -> None:
        super().__init__(list(chances))
        self.chances = []
        for name, p in chances.items():
            with inside(f'"{name}"', name):
                self.chances.append(amount(p, 0.0, 1.0 + SLACK))

    def declare(self, model: Model, name: str) -> None:
        self.input = lottery(model, name, self.chances, "it")
        self.outcomes = [*self.to, EXIT]

    def choose(self, network: Flow, sim: Simulation, job: Job) -> int:
        return self.outcomes[0 if self.input is None else sim.draw(self.input, key=job.key)]

    def _shares(self) -> list[float] | None:
        return [value_of(p) for p in self.chances]

    def _may_exit(self) -> bool:
        return super()._may_exit() or bool(slopes_of(sum(self.chances)))


class Itinerary(Router):
    def choose(self, network: Flow, sim: Simulation, job: Job) -> int:
        job._step += 1
        return self.to[job._step] if job._step < len(self.to) else EXIT


class RoundRobin(Router):
    """RoundRobin(stations): each in turn."""

    _turn = -1

    def choose(self, network: Flow, sim: Simulation, job: Job) -> int:
        self._turn = (self._turn + 1) % len(self.to)
        return self.to[self._turn]

    def _shares(self) -> list[float] | None:
        return [1 / len(self.to) for _ in self.to]


class ShortestQueue(Router):
    """ShortestQueue(stations): the one that holds the fewest jobs; among equals, the first named."""

    def choose(self, network: Flow, sim: Simulation, job: Job) -> int:
        best = self.to[0]
        for station in self.to:
            if network.nodes[station].present < network.nodes[best].present:
                best = station
        return best


class Fork(Router):
    """Fork(stations, join=None): a part of the job goes to each.

    The parts wait for each other in front of the station `join` or, without one, as they leave. If one is lost, the
    job is.
    """

    def __init__(self, stations: Sequence[str], join: str | None = None) -> None:
        super().__init__(items(stations))
        self.join_name = join

    def _bind(self, model: Model, name: str, stations: Mapping[str, int]) -> None:
        super()._bind(model, name, stations)
        self.join = EXIT if self.join_name is None else index_of(self.join_name, stations)

    def choose(self, network: Flow, sim: Simulation, job: Job) -> int:
        return SPLIT

    def _shares(self) -> list[float] | None:
        return [1.0] * len(self.to)


def is_built_in(router: Router) -> bool:
    """Whether it chooses by one of the rules above, and so never where its description does not say."""
    return type(router).choose.__module__ == __name__


def as_router(given: Any) -> Router:
    if given is None or (isinstance(given, Mapping) and not given):
        return Fixed()
    if isinstance(given, str):
        return Fixed([given])
    if isinstance(given, Mapping):
        certain = len(given) == 1 and not isinstance(p := next(iter(given.values())), Expression | bool) and p == 1
        return Fixed(list(given)) if certain else Chances(given)
    if not isinstance(given, Router):
        raise ModelError(f"it must map stations to probabilities, or be a Router, not {given!r}")
    return given


def bound(given: Any, model: Model, name: str, stations: Mapping[str, int]) -> Router:
    """A router of the network's own."""
    router = copy.deepcopy(given) if isinstance(given, Router) else as_router(given)
    router._bind(model, name, stations)
    return router
