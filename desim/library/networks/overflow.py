"""Where jobs go that are lost, baulk or give up, if not out of the network."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import TYPE_CHECKING, Any

from ...errors import ModelError, suggest
from .jobs import EXIT, Job
from .nodes import BAULKED, LOST, RENEGED
from .routers import Fork, Router, as_router, bound
from .spec import Station, inside

if TYPE_CHECKING:
    from ...kernel.simulation import Simulation
    from .assembly import Assembly
    from .flow import Flow

OUTCOMES = {"lost": LOST, "baulked": BAULKED, "abandoned": RENEGED}
CAUSES = {"lost": "capacity", "baulked": "baulking", "abandoned": "patience"}


class Overflow:
    def __init__(self, stations: int, classes: int) -> None:
        self.routers: list[list[list[Router | None]]] = [  # by station, outcome and class
            [[None] * classes for _ in range(1 + RENEGED)] for _ in range(stations)
        ]

    def choose(self, net: Flow, sim: Simulation, station: int, job: Job, outcome: int) -> int:
        router = self.routers[station][outcome][job.kind]
        return EXIT if router is None else router.choose(net, sim, job)

    def ways(self, station: int, kind: int) -> list[Router]:
        return [by_class[kind] for by_class in self.routers[station] if by_class[kind]]  # type: ignore[misc]

    def keeps(self, station: int, outcome: int, kind: int) -> bool:
        """Whether every such job stays in the network."""
        router = self.routers[station][outcome][kind]
        return router is not None and not router._may_exit()

    def check(self, net: Flow) -> None:
        """A job that is turned away moves on at once, so a circle of such moves would never end."""
        onward = {
            station: {i for outcome in (LOST, BAULKED) for router in routers[outcome] if router for i in router.to}
            for station, routers in enumerate(self.routers)
        }
        try:
            TopologicalSorter(onward).prepare()
        except CycleError as error:
            names = [net.nodes[i].name for i in reversed(error.args[1])]
            circle = " -> ".join(f'"{name}"' for name in names)
            with inside(f'station "{names[0]}": overflow', "stations", names[0], "overflow"):
                raise ModelError(
                    f"jobs that are turned away could go round {circle} in no time; for retrials, send them through "
                    "a station with servers = inf, whose service is the time until they try again"
                ) from None


def _entries(given: Any, classes: Mapping[str, int]) -> Iterator[tuple[str | None, str, Any]]:
    """The class, if any, the outcome and its routing. The class may stand before the outcome or after it."""
    if not isinstance(given, Mapping) or not given:
        raise ModelError(f'it must say where jobs go that are "lost", "baulked" or "abandoned", not {given!r:.60}')
    for name, value in given.items():
        if name in classes and name not in OUTCOMES:
            yield from ((name, outcome, routing) for _, outcome, routing in _entries(value, {}))
        elif name not in OUTCOMES:
            with inside("", name):
                raise ModelError(f'there is no key "{name}"; {suggest(name, [*OUTCOMES, *classes])}')
        elif isinstance(value, Mapping) and value and all(key in classes for key in value):
            yield from ((kind, name, routing) for kind, routing in value.items())
        else:
            yield None, name, value


def targets_of(stations: Mapping[str, Station], classes: Mapping[str, int]) -> set[str]:
    """The stations that overflow may bring jobs to."""
    names = set()
    for name, spec in stations.items():
        with inside(f'station "{name}": overflow', "stations", name, "overflow"):
            for _, _, routing in _entries(spec.overflow, classes) if spec.overflow is not None else ():
                names |= {*as_router(routing).names}
    return names


def add_overflow(station: Assembly) -> None:
    net, plan, spec = station.net, station.plan, station.spec
    if spec.overflow is None:
        return
    net.overflow = net.overflow or Overflow(len(plan.stations), len(plan.classes))
    for name, outcome, routing in sorted(_entries(spec.overflow, plan.class_index), key=lambda x: x[0] is not None):
        with inside(f"overflow: {outcome}", "overflow", outcome):
            if getattr(spec, CAUSES[outcome]) is None:
                raise ModelError(f"no job is ever {outcome} here, since the station has no {CAUSES[outcome]}")
            router = bound(routing, net, ".".join(filter(None, [station.name, name, outcome])), plan.station_index)
            if isinstance(router, Fork):
                raise ModelError("it cannot be a fork")
        for kind in range(len(plan.classes)) if name is None else [plan.class_index[name]]:
            net.overflow.routers[station.node.index][OUTCOMES[outcome]][kind] = router
