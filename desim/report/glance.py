"""The figures that a planner looks at first: which outputs those are, what they are called, and how precise to be."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ..experiments.results.result import Result
from ..inputs.expressions import nodes
from ..inputs.fitting import Fitted
from ..kernel.model import Model, declared
from ..kernel.outputs import PerReplication
from ..library.networks.holding import options_by_state
from ..library.networks.network import Network
from ..library.networks.spec import ENDLESS
from ..library.networks.traffic import Graph

MOST_PLACES, MOST_FIGURES, MOST_OWN = 12, 9, 22  # rows
TIME, SHARE, RATE, NUMBER = "time", "share", "rate", "number"
NO_LIMIT = "no limit"
LOSSES = {"loss": "turned away", "baulking": "did not join", "abandonment": "gave up"}
SYSTEM = {
    "sojourn": ("time in the system", TIME),
    "jobs": ("jobs in the system", NUMBER),
    "throughput": ("jobs done", RATE),
    "loss": ("jobs that leave unserved", SHARE),
    "overtime": ("time from closing to the end", TIME),
}
SHARE_TOLERANCE, WAIT_TOLERANCE = 0.003, 0.02  # the second in mean times of service
SLOPE_PRECISION = 4  # times that of the values


class Figure(NamedTuple):
    output: str
    label: str
    kind: str = NUMBER


@dataclass
class Place:
    """A station or a resource. `load` is by the traffic equations, for where the share that is busy would mislead."""

    name: str
    size: str
    outputs: dict[str, str]  # by "utilization", "wait" and the keys of LOSSES
    load: float | None = None
    is_resource: bool = False
    service: float = 0.0  # its mean time
    uses: list[str] = field(default_factory=list)  # the resources that it may ask for

    @property
    def is_shared(self) -> bool:
        return bool(self.uses) and self.size == NO_LIMIT


@dataclass
class Glance:
    places: list[Place] = field(default_factory=list)
    figures: list[Figure] = field(default_factory=list)
    headlines: list[Figure] = field(default_factory=list)  # those whose parameters are ranked
    unit: str = ""  # of time
    left_out: int = 0  # places, or outputs of a model that has none
    fitted: set[str] = field(default_factory=set)  # the parameters of laws that were fitted to data

    @property
    def outputs(self) -> list[str]:
        own = (name for place in self.places for name in place.outputs.values())
        return list(dict.fromkeys([*(figure.output for figure in self.figures), *own]))

    @property
    def shares(self) -> set[str]:
        own = {name for place in self.places for key, name in place.outputs.items() if key != "wait"}
        return own | {figure.output for figure in self.figures if figure.kind == SHARE}

    def aims(self, precision: float, params: list[str]) -> tuple[dict[Any, float], dict[Any, float]]:
        """The relative and the absolute half-widths that will do."""
        relative: dict[Any, float] = dict.fromkeys(self.outputs, precision)
        relative |= {(figure.output, p): SLOPE_PRECISION * precision for figure in self.headlines for p in params}
        waits = (place for place in self.places if "wait" in place.outputs and 0 < place.service < np.inf)
        absolute = {place.outputs["wait"]: WAIT_TOLERANCE * place.service for place in waits}
        return relative, absolute | dict.fromkeys(self.shares, SHARE_TOLERANCE)


def is_steady(result: Result) -> bool:
    return "warmup" in result.details or "cycles" in result.details


def size_of(counts: list[int]) -> str:
    least, most = (NO_LIMIT if count >= ENDLESS else f"{count:,}" for count in (min(counts), max(counts)))
    return most if least == most else f"{least} to {most}"


def places_of(net: Network) -> list[Place]:
    graph, places = Graph(net, net.plan.open_until), []
    loads, services = graph.named_loads(), dict[int, float]()
    for station, kind in graph.visited:
        services[station] = max(graph.mean_work(station, kind), services.get(station, 0.0))
    for node in net.nodes:
        meter, counts = node.meters.whole, node.staffing.counts if node.staffing else [node.servers.count]
        parts = {"utilization": meter.busy, "wait": meter.wait} | {key: getattr(meter, key) for key in LOSSES}
        outputs = {key: f"{node.name}.{key}" for key, part in parts.items() if part is not None}
        is_lumpy = node.batch is not None or node.failures is not None or node.index in net.plan.slots
        load = loads[node.name] if is_lumpy and np.isfinite(loads[node.name]) else None
        places.append(Place(node.name, size_of(counts), outputs, load, service=services[node.index]))
    stations = [state[0] for state in graph.states]
    for i, options in options_by_state(graph):
        place = places[stations[i]]
        place.uses = list(dict.fromkeys([*place.uses, *(x.name for option in options for x, _ in option.totals)]))
    for stock in net.dispatcher.stocks if net.dispatcher else ():
        outputs = {"utilization": f"{stock.name}.utilization"} if stock.most < ENDLESS else {}
        places.append(
            Place(stock.name, size_of(stock.rota.counts if stock.rota else [stock.count]), outputs, None, True)
        )
    return sorted(places, key=lambda place: -np.nan_to_num(loads[place.name])) if len(places) > MOST_PLACES else places


def _asked_for(net: Network) -> Iterator[Figure]:
    """The service levels and quantiles that the network names."""
    for name, spec in net.plan.stations.items():
        for x in spec.service_levels:
            label = f"waits under {x:g} at {name}" if x else f"no wait at {name}"
            yield Figure(f"{name}.wait_under_{x:g}", label, SHARE)
        for p in spec.quantiles:
            yield Figure(f"{name}.wait_p{100 * p:g}", f"{100 * p:g}% of waits at {name} are within", TIME)
    for p in net.plan.keywords["quantiles"]:
        yield Figure(f"system.sojourn_p{100 * p:g}", f"{100 * p:g}% of times in the system are within", TIME)


def _of_network(net: Network, usable: list[str]) -> Glance:
    system = [Figure(f"system.{key}", *words) for key, words in SYSTEM.items()]
    metrics = [Figure(name, name) for name in net.plan.keywords["metrics"] or ()]
    classes = [Figure(f"system.{name}.sojourn", f"time in the system, {name}", TIME) for name in net.plan.class_index]
    known = set(usable)
    figures = [figure for figure in (*system, *metrics, *_asked_for(net), *classes) if figure.output in known]
    is_impatient = any(node.patience for node in net.nodes)
    headlines = [x for x in (system[0], *system[3:4] * is_impatient, *metrics[:1]) if x in figures] or figures[:1]
    places = places_of(net)
    shown = list(dict.fromkeys([*figures[:MOST_FIGURES], *headlines]))
    return Glance(places[:MOST_PLACES], shown, headlines, net.time_unit or "", max(len(places) - MOST_PLACES, 0))


def glance_at(model: Model, steady: bool) -> Glance:
    reported = declared(model).reported
    usable = [
        name for name, x in reported.items() if not (steady and any(isinstance(y, PerReplication) for y in nodes(x)))
    ]
    if isinstance(model, Network):
        fitted = {x.name for x in declared(model).leaves if isinstance(x, Fitted)}
        return replace(_of_network(model, usable), fitted=fitted)
    figures = [Figure(name, name) for name in usable[:MOST_OWN]]
    metrics = [
        figure for figure in figures if figure.output not in {output.label for output in declared(model).outputs}
    ]
    return Glance([], figures, list(dict.fromkeys([*metrics[:1], *figures[:1]])), left_out=len(usable) - len(figures))
