"""A queueing network, from a description of its stations."""

from __future__ import annotations

import copy
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import numpy as np

from ...analysis.planning import run_length
from ...compiler.intrinsics import Shared
from ...errors import ModelError
from ...inputs.expressions import NEW_VALUES, Expression, Param
from ...inputs.parsing import Names, parse
from ...kernel.model import declared, hidden
from ...kernel.outputs import Level
from . import theory, traffic
from .assembly import MOST_AT_ONCE, Assembly
from .blocking import Blocking
from .calendar import Arrivals, Day
from .constants import constant_outputs
from .derived import add_cycles, add_portions
from .flow import Flow
from .meters import SystemMeter, add_quantiles
from .nodes import Node
from .routers import Fork, Itinerary, ShortestQueue, index_of
from .rows import rows_of
from .spec import ENDLESS, JobClass, Periods, Station, amount, inside, items, key, whole
from .traits import NetworkTraits

MOST_STATIONS, MOST_CLASSES, MOST_METERS = 100_000, 1000, 200_000


@dataclass
class Plan(Shared):
    """The description, and what was worked out from it. Runs share it."""

    stations: dict[str, Station]
    classes: dict[str, JobClass]
    named: bool  # whether the classes are the user's
    periods: dict[str, Level] = field(default_factory=dict)
    day: Periods | None = None
    itineraries: dict[str, Itinerary] = field(default_factory=dict)
    arrivals: list[Arrivals] = field(default_factory=list)
    most_servers: list[int] = field(default_factory=list)
    inputs: list[list[str]] = field(default_factory=list)  # the names of each station's inputs and events
    has_feedback: bool = False
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.station_index = {name: i for i, name in enumerate(self.stations)}
        self.class_index = {name: i for i, name in enumerate(self.classes)} if self.named else {}

    def __deepcopy__(self, memo: dict[Any, Any]) -> Any:
        if NEW_VALUES not in memo:
            return self
        twin = copy.copy(self)
        twin.stations, twin.day = copy.deepcopy((self.stations, self.day), memo)
        return twin


def _named(what: str, given: Any, kind: type, most: int) -> dict[str, Any]:
    if not isinstance(given, Mapping) or not 0 < len(given) <= most:
        raise ModelError(f"a network needs from 1 to {most:,} {what}, by name")
    for name, value in given.items():
        with inside("", what, str(name)):
            if not isinstance(name, str) or not name.strip() or name == "system":
                raise ModelError(f'{name!r} cannot be a name among the {what}; it must be text, and not "system"')
            if not isinstance(value, kind):
                raise ModelError(f'"{name}" must be a {kind.__name__}, not {value!r}')
    return dict(given)


class Network(Flow):
    """Stations, the classes of jobs that go through them, and metrics of their outputs.

    A metric is a formula in text, such as "system.sojourn + 3 * mu". `params` gives names to Params
    that only metrics use. `horizon` says that the network is meant to run for that long at a time, such as a day.
    """

    _traits = NetworkTraits

    def __init__(
        self,
        stations: Mapping[str, Station],
        *,
        classes: Mapping[str, JobClass] | None = None,
        metrics: Mapping[str, str] | None = None,
        params: Mapping[str, Expression] | None = None,
        capacity: float | None = None,
        periods: Periods | None = None,
        quantiles: Sequence[float] = (),
        horizon: float | None = None,
    ) -> None:
        super().__init__()
        named = _named("classes", classes, JobClass, MOST_CLASSES) if classes else {}
        self.plan = plan = Plan(
            _named("stations", stations, Station, MOST_STATIONS), named or {"job": JobClass()}, bool(named)
        )
        self.class_names, declared(self).listed = list(plan.classes), list((params or {}).values())
        with key("capacity"):
            self.capacity = None if whole(capacity, 1, endless=True) == ENDLESS else whole(capacity)
        with key("horizon"):
            self.horizon = None if horizon is None else float(amount(horizon, 1e-300))
        self.problem: dict[str, Any] = {}  # a file's [optimize] table
        self._add_periods(periods)
        self._check_classes()
        for name, spec in plan.stations.items():
            with inside(f'station "{name}"', "stations", name):
                self._add_station(name, spec)
        if sum(count for _, _, count in self.initial) > MOST_AT_ONCE:
            raise ModelError(f"the initial jobs of all stations may come to {MOST_AT_ONCE:,} at most")
        for itinerary in plan.itineraries.values():
            itinerary._bind(self, "", plan.station_index)
        graph = traffic.Graph(self)
        self._connect(graph)
        self._add_outputs(graph, quantiles, metrics or {})
        self._add_metrics(metrics or {}, params or {})

    def _add_station(self, name: str, spec: Station) -> None:
        known: list[dict[str, Any]] = [declared(self).inputs, declared(self).events]
        before = [len(names) for names in known]
        self.nodes.append(Assembly(self, name, spec).build())
        new = (islice(reversed(names), len(names) - count) for names, count in zip(known, before, strict=True))
        self.plan.inputs.append([name for names in new for name in names])

    def _add_periods(self, periods: Periods | None) -> None:
        if periods is not None:
            with key("periods"):
                names = [str(name) for name in items(periods.names)]
                self.plan.day = periods
                self.plan.periods = {name: hidden(self, f"periods.{name}") for name in dict.fromkeys(names)}
                place = {name: i for i, name in enumerate(self.plan.periods)}
                Day(self, periods, [place[name] for name in names], list(self.plan.periods.values()))

    def _check_classes(self) -> None:
        plan = self.plan
        if len(plan.stations) * (1 + len(plan.class_index) + len(plan.periods)) > MOST_METERS:
            raise ModelError(f"stations times classes and periods may come to {MOST_METERS:,} at most")
        for name in plan.class_index:
            with inside(f'class "{name}"', "classes", name):
                if name in plan.stations or name in plan.periods:
                    raise ModelError("a station or a period has the same name; rename one")
                with key("priority"):
                    whole(plan.classes[name].priority, -(10**7))
                with key("route"):
                    for station in items(plan.classes[name].route) if plan.classes[name].route is not None else ():
                        index_of(station, plan.station_index)

    def _connect(self, graph: traffic.Graph) -> None:
        plan, nodes = self.plan, self.nodes
        graph.check()
        cyclic, self.large = graph.has_cycle, len(nodes) > 500 or None
        plan.has_feedback = cyclic or any(i in targets for i, targets in enumerate(graph.following))
        self.forks = any(isinstance(router, Fork) for node in nodes for router in node.routers) or None
        for node in nodes:
            if any(nodes[i].blocks for i in graph.following[node.index] - {node.index}):
                level = self.level(f"{node.name}.blocked")
                node.blocking, self.freed = Blocking(level, plan.most_servers[node.index], cyclic), []
                self._offer_choices(node, node.blocking)
        self.rows = rows_of(self, graph)
        renewal = theory.renewal(self)
        self.renewal = -1 if renewal is None else renewal

    def _offer_choices(self, node: Node, blocking: Blocking) -> None:
        """A job that is blocked on its way to the shortest queue waits for all of them."""
        choices = [
            [i for i in dict.fromkeys(router.to) if i != node.index]
            if type(router).choose is ShortestQueue.choose
            else []
            for router in node.routers
        ]
        if any(choices):
            blocking.choices = choices
        for target in (self.nodes[i] for stations in choices for i in stations):
            if target.blocked is None:
                target.blocked = deque()

    def _add_outputs(self, graph: traffic.Graph, quantiles: Sequence[float], metrics: Mapping[str, str]) -> None:
        """Checkpoints know outputs by their index, so new kinds of output are declared last."""
        plan, nodes = self.plan, self.nodes
        loses = any(
            m.loss is not None or m.baulking is not None or m.abandonment is not None
            for m in (n.meters.whole for n in nodes)
        )
        self.system = SystemMeter(self, "system", graph.has_exit, loses)
        with key("quantiles"):
            add_quantiles(
                self,
                self.system.sojourn,
                [float(amount(p, 1e-9, 1 - 1e-9)) for p in (items(quantiles) if quantiles else ())],
            )
        self.metric("system.unfinished", self.system.jobs.final)
        declared(self).optional.add("system.unfinished")
        self.by_class = [
            SystemMeter(self, f"system.{name}", graph.has_exit, loses) for name in plan.class_index
        ] or None
        for node in nodes:
            for kind in plan.class_index.values():
                if (node.index, kind) not in graph.visited:  # its outputs could only ever be empty
                    reported = declared(self).reported
                    for output in node.meters.by_class[kind].names:  # type: ignore[index]
                        reported.pop(output, None)
        add_portions(self, graph, metrics)
        add_cycles(self, graph, metrics)
        if type(self).fire is Flow.fire and type(self).start is Flow.start:
            declared(self).constant |= constant_outputs(self, graph)

    def _add_metrics(self, metrics: Mapping[str, str], params: Mapping[str, Expression]) -> None:
        known = (
            {**{name: Param(name, x) for name, x in self.parameters().items()}, **params, **declared(self).reported}
            if metrics
            else {}
        )
        names = Names(known)
        for name, text in metrics.items():
            with inside(f'metric "{name}"', "metrics", name):
                if name in known:
                    raise ModelError("an output or a parameter has the same name; rename the metric")
                names.add(name, self.metric(name, parse(text, names) if isinstance(text, str) else text))

    def loads(self) -> dict[str, float]:
        """Each station's offered load from the traffic equations: 1 is all that its servers can do. NaN if unknown."""
        return dict(zip(self.plan.stations, traffic.Graph(self).loads().tolist(), strict=True))

    def run_length(self, precision: float = 0.05, confidence: float = 0.95) -> dict[str, Any]:
        """How long to run for this relative half-width at the bottleneck, before any run (Whitt 1989)."""
        graph = traffic.Graph(self)
        graph.stability()
        loads = np.nan_to_num(graph.loads())
        node = self.nodes[int(loads.argmax())]
        if not 0 < loads.max() < 1 or node.servers.count == ENDLESS:
            raise ModelError("planning needs an open network whose busiest station has a load between 0 and 1")
        rate, arrivals, services, events = graph.variability(node.index)
        figures = {
            "load": float(loads.max()),
            "servers": self.plan.most_servers[node.index] if node.staffing else node.servers.count,
        }
        figures |= {"arrival_rate": float(rate), "arrival_scv": float(arrivals), "service_scv": float(services)}
        time = run_length(**figures, precision=precision, confidence=confidence)  # type: ignore[arg-type]
        return {"station": node.name, **figures, "time": time, "events": time * float(events)}
