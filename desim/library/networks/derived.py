"""Outputs that can be declared only once the routes are known. Each gives way to a user's metric of its name."""

from __future__ import annotations

from collections.abc import Container
from typing import TYPE_CHECKING, Any

from ...errors import ModelError
from ...inputs.continuous import Deterministic
from ...kernel.model import declared, hidden
from ...kernel.outputs import Sum
from .closing import Closing
from .meters import Meter, PeriodMeters, Portions
from .pools import Sharing
from .spec import amount

if TYPE_CHECKING:
    from .network import Network
    from .traffic import Graph


def _offer(net: Network, name: str, expression: Any, taken: Container[str]) -> None:
    declared(net).reported.pop(name, None)
    if name not in taken:
        net.metric(name, expression)


def add_portions(net: Network, graph: Graph, taken: Container[str]) -> None:
    """The utilization by class, where servers are shared."""
    for node in net.nodes:
        whole, by_class = node.meters.whole, node.meters.by_class
        if type(node.servers) is not Sharing or by_class is None or whole.busy is None:
            continue
        kinds = [kind for kind in range(len(by_class)) if (node.index, kind) in graph.visited]
        prefixes = [f"{node.name}.{net.class_names[kind]}" for kind in kinds]
        levels = [whole.busy]
        if len(kinds) > 1:
            levels = [hidden(net, f"{prefix}.busy") for prefix in prefixes]
            node.meters.portions = Portions([by_class[kind] for kind in kinds], levels, whole.scale)
        for prefix, level in zip(prefixes, levels, strict=True):
            _offer(net, f"{prefix}.utilization", level if whole.on_duty is None else level / whole.on_duty, taken)


def _as_the_system(meter: Meter) -> dict[str, Any]:
    """The outputs of a network that is no more than this station."""
    found = {"jobs": meter.jobs, "sojourn": meter.sojourn, "throughput": meter.throughput}
    tallies = [x for x in (meter.loss, meter.baulking, meter.abandonment) if x is not None]
    if sums := [Sum(tally.keys[0], tally.label) for tally in tallies]:
        unserved = sum(sums[1:], sums[0])
        found["loss"] = unserved / (unserved + Sum(meter.sojourn.keys[1], meter.sojourn.label))
    return found


def add_periods(net: Network, graph: Graph, taken: Container[str]) -> None:
    """The whole network's outputs by period. Those of a lone station serve as they are."""
    periods, lone = net.plan.periods, len(net.nodes) == 1 and not graph.following[0]
    if periods and not lone:
        net.by_period = PeriodMeters(net, list(periods), net.system)
    for i, (period, during) in enumerate(periods.items()):
        if meters := net.by_period:
            own = {name: getattr(meters, name) for name in ("jobs", "sojourn", "throughput", "loss")}
            outputs = {name: x[i] for name, x in own.items() if x is not None}
        else:
            outputs = _as_the_system(net.nodes[0].meters.by_period[i])  # type: ignore[index]
        for name, x in outputs.items():
            _offer(net, f"system.{period}.{name}", x / during if name in ("jobs", "throughput") else x, taken)


def add_closing(net: Network, closes: Any, graph: Graph, taken: Container[str]) -> None:
    if not graph.drains():
        raise ModelError("some jobs can never leave, so the network would never be empty; give a horizon instead")
    net.closing = closing = Closing([net.handlers[arrivals.event] for arrivals in net.plan.arrivals])
    closing.event = net._handle(closing, "closing", Deterministic(value=amount(closes)))
    closing.overtime = hidden(net, "system.closed")
    net.starters.append(closing)
    _offer(net, "system.overtime", closing.overtime.total, taken)
    if net.horizon is None:  # no job is ever left
        _offer(net, "system.unfinished", 0.0, taken)


def chains(net: Network, graph: Graph) -> list[set[int]]:
    """The classes, in groups that no job changes out of."""
    chain_of = {kind: {kind} for kind in range(len(net.class_names))}
    for one, other in graph.changes:
        merged = chain_of[one] | chain_of[other]
        chain_of |= dict.fromkeys(merged, merged)
    return [chain for kind, chain in chain_of.items() if kind == min(chain)]


def never_leaves(net: Network, graph: Graph, chain: set[int]) -> bool:
    """Whether these jobs are all there at time 0, and no route takes them out."""
    return not chain & graph.leaving and not any(arrivals.kind in chain for arrivals in net.plan.arrivals)


def _home(net: Network, graph: Graph, chain: set[int]) -> int | None:
    """The first station at which jobs of the chain start, and to which they keep coming back whole."""
    in_parts = {state[0] for state in graph.states if state[3]}
    for station, kind, _ in net.initial:
        if (
            kind in chain
            and station not in in_parts
            and any(s == station for s, _ in graph.reached_from(station, kind))
        ):
            return station
    return None


def add_cycles(net: Network, graph: Graph, taken: Container[str]) -> None:
    """For jobs that never leave: the rounds per unit time and, by Little's law, the mean time of a round."""
    rounds, every_chain = [], not graph.leaving and not net.plan.arrivals
    for chain in (chain for chain in chains(net, graph) if never_leaves(net, graph, chain)):
        home = _home(net, graph, chain)
        if home is None:
            every_chain &= not any(kind in chain for _, kind, _ in net.initial)
            continue
        meters = net.nodes[home].meters
        for kind in sorted(kind for kind in chain if (home, kind) in graph.visited):
            rounds.append((meters.whole if meters.by_class is None else meters.by_class[kind]).throughput)
        for kind in chain if net.by_class is not None else ():
            prefix = f"system.{net.class_names[kind]}"
            for name in ("throughput", "sojourn"):  # of jobs that leave
                declared(net).reported.pop(f"{prefix}.{name}", None)
            if len(chain) == 1 and net.by_class is not None:
                _offer(net, f"{prefix}.throughput", rounds[-1], taken)
                _offer(net, f"{prefix}.sojourn", net.by_class[kind].jobs / rounds[-1], taken)
    if every_chain and rounds:
        throughput = sum(rounds[1:], rounds[0])
        _offer(net, "system.throughput", throughput, taken)
        _offer(net, "system.sojourn", net.system.jobs / throughput, taken)
