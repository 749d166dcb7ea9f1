"""A queueing network, from a description of its stations."""

from __future__ import annotations

from collections import deque
from collections.abc import Mapping, Sequence
from itertools import islice
from typing import Any, Self

import numpy as np

from ...analysis.planning import run_length
from ...compiler.intrinsics import without_cycle_collection
from ...errors import ModelError
from ...inputs.expressions import Expression, Param, params_in
from ...inputs.parsing import Names, parse
from ...kernel.model import declared, hidden
from . import theory, traffic
from .assembly import MOST_AT_ONCE, Assembly
from .blocking import Blocking
from .calendar import Day
from .constants import constant_outputs
from .derived import add_closing, add_cycles, add_periods, add_portions
from .flow import Flow
from .meters import SystemMeter, add_quantiles
from .nodes import Node
from .overflow import targets_of
from .plan import Plan
from .routers import Fork, ShortestQueue, index_of
from .rows import rows_of
from .spec import ENDLESS, JobClass, Periods, Resource, Station, amount, inside, items, key, whole
from .staff import Staff
from .traits import NetworkTraits

MOST_STATIONS, MOST_CLASSES, MOST_METERS = 100_000, 1000, 200_000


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
    With `closes`, jobs come until then and a replication ends when the last has left. `warmup` is left out of each.
    """

    _traits = NetworkTraits

    @without_cycle_collection()
    def __init__(
        self,
        stations: Mapping[str, Station],
        *,
        classes: Mapping[str, JobClass] | None = None,
        metrics: Mapping[str, str] | None = None,
        params: Mapping[str, Expression] | None = None,
        capacity: Any = None,
        periods: Periods | None = None,
        quantiles: Sequence[float] = (),
        horizon: float | None = None,
        resources: Mapping[str, Resource] | None = None,
        closes: Any = None,
        warmup: float = 0.0,
        time_unit: str | None = None,
    ) -> None:
        super().__init__()
        named = _named("classes", classes, JobClass, MOST_CLASSES) if classes else {}
        shared = _named("resources", resources, Resource, MOST_STATIONS) if resources else {}
        keywords = {"metrics": metrics, "params": params, "capacity": capacity, "quantiles": quantiles}
        keywords |= {"horizon": horizon, "closes": closes, "warmup": warmup, "time_unit": time_unit}
        stations = _named("stations", stations, Station, MOST_STATIONS)
        self.plan = plan = Plan(stations, named or {"job": JobClass()}, bool(named), shared, keywords)
        self.class_names, declared(self).listed = list(plan.classes), list((params or {}).values())
        self.problem: dict[str, Any] = {}  # a file's [optimize] table
        with key("capacity"):
            most = plan.count(capacity, 1, endless=True)
            self.capacity = None if most == ENDLESS else most
        self._set_times(horizon, closes, warmup, time_unit)
        self._add_periods(periods)
        self._check_classes()
        staff, plan.overflowed = Staff(self), targets_of(plan.stations, plan.class_index)
        for name, spec in plan.stations.items():
            with inside(f'station "{name}"', "stations", name):
                self._add_station(name, spec, staff)
        if sum(count for _, _, count in self.initial) > MOST_AT_ONCE:
            raise ModelError(f"the initial jobs of all stations may come to {MOST_AT_ONCE:,} at most")
        for itinerary in plan.itineraries.values():
            itinerary._bind(self, "", plan.station_index)
        graph = traffic.Graph(self)
        self._connect(graph)
        staff.finish(graph)
        declared(self).listed += plan.counted
        declared(self).whole = frozenset(params_in(plan.counted))
        self._add_outputs(graph, quantiles, metrics or {})
        self._add_metrics(metrics or {}, params or {})

    def _set_times(self, horizon: Any, closes: Any, warmup: Any, time_unit: Any) -> None:
        with key("horizon"):
            self.horizon = None if horizon is None else float(amount(horizon, 1e-300))
        with key("closes"):
            amount(0.0 if closes is None else closes)
        with key("warmup"):
            self.warmup = float(amount(warmup))
            if self.warmup and not self.warmup < (self.plan.open_until or 0.0):
                raise ModelError("it is the start of each replication, so it must end before a horizon or closes")
        with key("time_unit"):
            if not (time_unit is None or (isinstance(time_unit, str) and time_unit.strip())):
                raise ModelError(f'it must be a word, such as "minutes", not {time_unit!r}')
            self.time_unit: str | None = time_unit

    def with_params(self, /, **values: float) -> Self:
        """A copy at other values of the parameters. Other whole numbers call for the stations to be built afresh."""
        twin = super().with_params(**values)
        if all(values[name] == declared(self).params[name] for name in declared(self).whole & values.keys()):
            return twin
        plan = twin.plan
        classes = plan.classes if plan.named else None
        fresh = Network(plan.stations, classes=classes, periods=plan.day, resources=plan.resources, **plan.keywords)
        ours, theirs = declared(twin), declared(fresh)
        labels = [[output.label for output in x.outputs] for x in (ours, theirs)]
        if labels[0][: len(labels[1])] != labels[1] or list(ours.inputs)[: len(theirs.inputs)] != list(theirs.inputs):
            raise ModelError(f"with {values} the network has other outputs; make it afresh with those values")
        fresh.plan.notes, fresh.problem = plan.notes, twin.problem
        ours.constant = theirs.constant if self._is_as_built() else set()
        vars(twin).update({name: x for name, x in vars(fresh).items() if x is not theirs})
        return twin

    def _is_as_built(self) -> bool:
        return type(self).fire is Flow.fire and type(self).start is Flow.start

    def _add_station(self, name: str, spec: Station, staff: Staff) -> None:
        known: list[dict[str, Any]] = [declared(self).inputs, declared(self).events]
        before = [len(names) for names in known]
        self.nodes.append(Assembly(self, name, spec, staff).build())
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
        self.priorities = [int(job_class.priority) for job_class in plan.classes.values()]

    def _connect(self, graph: traffic.Graph) -> None:
        plan, nodes = self.plan, self.nodes
        graph.check()
        if self.overflow:
            self.overflow.check(self)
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
        add_periods(self, graph, metrics)
        if plan.keywords["closes"] is not None:
            with key("closes"):
                add_closing(self, plan.keywords["closes"], graph, metrics)
        if self._is_as_built():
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
        """Each station's and resource's load by the traffic equations: 1 is all that it can do. NaN if unknown."""
        return traffic.Graph(self).named_loads()

    def run_length(self, precision: float = 0.05, confidence: float = 0.95) -> dict[str, Any]:
        """How long to run for this relative half-width at the bottleneck, before any run (Whitt 1989)."""
        graph = traffic.Graph(self)
        graph.stability()
        loads = np.nan_to_num(graph.loads())
        node = self.nodes[int(loads.argmax())]
        if not 0 < loads.max() < 1 or node.servers.count == ENDLESS:
            raise ModelError(
                "planning needs an open network whose busiest station has servers of its own, and a load between 0 "
                "and 1; otherwise run to a precision"
            )
        rate, arrivals, services, events = graph.variability(node.index)
        figures = {
            "load": float(loads.max()),
            "servers": self.plan.most_servers[node.index] if node.staffing else node.servers.count,
        }
        figures |= {"arrival_rate": float(rate), "arrival_scv": float(arrivals), "service_scv": float(services)}
        time = run_length(**figures, precision=precision, confidence=confidence)  # type: ignore[arg-type]
        return {"station": node.name, **figures, "time": time, "events": time * float(events)}
