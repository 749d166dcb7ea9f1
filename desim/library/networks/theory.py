"""What is known about a network without running it: whether IPA holds, and where it regenerates."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ...kernel.model import declared
from .calendar import Arrivals, Timetable
from .claims import Mended
from .disciplines import Discipline, Lifo, Random, Shortest
from .equipped import Equipped
from .failures import Failures
from .modulation import Phases
from .nodes import Node
from .pools import Servers, Sharing
from .routers import Chances, Fixed, Fork, Itinerary, ShortestQueue
from .theorems import theorem
from .weighted import WeightedSharing

if TYPE_CHECKING:
    from .network import Network


def _own_trouble(net: Network, node: Node) -> str | None:
    meter = node.meters.whole
    troubles = {
        "turns jobs away": meter.loss is not None or node.baulking is not None,
        "has jobs that give up": node.patience is not None,
        "serves in batches": node.batch is not None,
        "has breakdowns": node.failures is not None,
        "chooses jobs by more than their order": type(node.lines[0]) not in (Discipline, Lifo, Random),
        "has set-ups": isinstance(node.servers, Equipped),
        "has a pool of its own": type(node.servers) not in (Servers, Sharing),
        "routes by more than chance": any(type(router) not in (Fixed, Chances, Fork) for router in node.routers),
        "lets the parts of forked jobs overtake each other": net.forks is not None
        and (
            node.servers.count > 1
            or type(node.lines[0]) is not Discipline
            or isinstance(node.servers, Sharing)
            or isinstance(node.routers[0], Chances)
        ),
        "is blocked with several servers or under sharing": node.blocking is not None
        and ((net.plan.most_servers[node.index] > 1 and type(node.routers[0]) is not Fixed) or node.speeds is not None),
    }
    return next((trouble for trouble, present in troubles.items() if present), None)


def _extra(net: Network) -> str | None:
    features = {
        "jobs compete for resources": net.dispatcher is not None,
        "jobs overflow": net.overflow is not None,
        "an arrival can fall on either side of closing": net.closing is not None,
        "the rate of arrivals switches": any(isinstance(part, Phases) for part in net.starters),
    }
    return next((feature for feature, present in features.items() if present), None)


def commutes(net: Network) -> bool | str | None:
    """True if a theorem says that IPA holds, a reason against it that saves the test, or None to have it tested."""
    if feature := _extra(net):
        return f"{feature}, so the order of events matters"
    if theorem(net):
        return True
    if len(net.class_names) > 1:
        return "jobs of different classes can swap places"
    if any(isinstance(part, Timetable) for part in net.starters):
        return "an event can fall on either side of a change of shift, rate or period"
    if net.plan.has_feedback and any(
        isinstance(node.servers, Sharing) or node.speeds is not None for node in net.nodes
    ):
        return "jobs come back to servers whose speed varies, which can magnify a perturbation without bound"
    feeders = [0] * len(net.nodes)
    for node in net.nodes:
        if trouble := _own_trouble(net, node):
            return f'station "{node.name}" {trouble}, so the order of events matters'
        for target in set(node.routers[0].to):
            feeders[target] += 1
    crowded = next((node for node in net.nodes if node.blocked is not None and feeders[node.index] > 1), None)
    return f'stations compete for the room at "{crowded.name}"' if crowded else None


def _forgets(pool: Servers) -> bool:
    """Whether it is as new once it has no job."""
    return pool.setups is None if isinstance(pool, Equipped) else type(pool) in (Servers, Sharing, WeightedSharing)


def renewal(net: Network) -> int | None:
    """The event that regenerates by finding the network empty, -1 if emptying does, None if nothing is known to."""
    laws = list(declared(net).events.values())
    stateless = (Fixed, Chances, Fork, Itinerary, ShortestQueue)
    for node in net.nodes:
        plain = type(node.lines[0]) in (Discipline, Lifo, Random, Shortest) and _forgets(node.servers)
        uptime = node.failures and net.plan.stations[node.name].breakdowns.uptime  # type: ignore[union-attr]
        if (
            not plain
            or any(type(r) not in stateless for r in node.routers)
            or (uptime and not getattr(uptime, "memoryless", False))
        ):
            return None
    if not net.plan.arrivals or any(type(part) not in (Arrivals, Failures, Mended) for part in net.starters):
        return None
    if net.overflow and any(type(r) not in stateless for x in net.overflow.routers for y in x for r in y if r):
        return None
    lasting = [arrivals.event for arrivals in net.plan.arrivals if not laws[arrivals.event].memoryless]  # type: ignore[union-attr]
    return None if len(lasting) > 1 else lasting[0] if lasting else -1
