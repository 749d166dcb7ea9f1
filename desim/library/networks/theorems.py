"""The structures for which a theorem says that IPA holds. Any other network is tested, like a user's model."""

from __future__ import annotations

from collections import Counter
from typing import TYPE_CHECKING

from .calendar import Arrivals
from .disciplines import Discipline, Lifo, Random
from .jobs import EXIT
from .nodes import Node
from .pools import Servers
from .routers import Chances, Fixed, Fork

if TYPE_CHECKING:
    from .network import Network

# The parts of a Node that a theorem allows for, or that only keep its books. Every other part must be absent.
ALLOWED = frozenset(
    {"name", "index", "event", "laws", "servers", "meters", "lines", "routers", "ranks", "in_line"}
    | {"capacity", "blocking", "blocked"}
)


def _is_plain(node: Node) -> bool:
    """Servers of constant speed, and no job lost.

    A line that is blind to the work gives the same numbers of jobs in any order, and so the same means (Little 1961).
    """
    parts = {name for name, part in vars(node).items() if not (part is None or isinstance(part, int))}
    return (
        parts <= ALLOWED
        and node.preemption is None
        and node.meters.whole.loss is None
        and type(node.servers) is Servers
        and type(node.lines[0]) in (Discipline, Lifo, Random)
    )


def _is_jackson_like(nodes: list[Node], kind: int) -> bool:
    """Single servers and routing by chance, where each finite buffer has one feeder."""
    if any(node.servers.count != 1 or type(node.routers[kind]) not in (Fixed, Chances) for node in nodes):
        return False
    feeders = Counter(target for node in nodes for target in set(node.routers[kind].to))
    return all(node.capacity is None or (node.blocked is not None and feeders[node.index] <= 1) for node in nodes)


def _has_endless_room(nodes: list[Node], kind: int) -> bool:
    """Any numbers of servers, and routing by chance.

    The time of a station's k-th departure follows a recursion in min, max and +, which never magnifies a change.
    """
    return all(node.capacity is None and type(node.routers[kind]) in (Fixed, Chances) for node in nodes)


def _is_fork_join_line(net: Network) -> bool:
    """Single servers in series and in parallel, with one way into each.

    Every station then sees the jobs in the order in which they came, and their times follow a recursion in max and +.
    """
    if len(net.plan.arrivals) != 1 or net.initial:
        return False
    visited: set[int] = set()

    def leads(station: int, end: int) -> bool:
        while station != end:
            if station == EXIT or station in visited:
                return False
            visited.add(station)
            node = net.nodes[station]
            router = node.routers[0]
            in_order = node.servers.count == 1 and type(node.lines[0]) is Discipline
            if not in_order or node.capacity is not None or type(router) not in (Fixed, Fork):
                return False
            if isinstance(router, Fork):
                if not all(leads(branch, router.join) for branch in router.to):
                    return False
                station = router.join
            else:
                station = router.to[0] if router.to else EXIT
        return True

    return leads(net.plan.arrivals[0].node.index, EXIT)


THEOREMS = {
    "a network of single servers with routing by chance (Glasserman 1991)": _is_jackson_like,
    "a network with endless room and routing by chance (Glasserman and Glynn 1992, Theorem 3.5)": _has_endless_room,
}
FORK_JOIN = "a line of single servers with forks and joins (Glasserman and Glynn 1992, Theorem 3.5)"


def part_commutes(nodes: list[Node], kind: int) -> bool:
    """For stations that only jobs of this class come to. The theorems ask nothing of the times at which they come."""
    return all(map(_is_plain, nodes)) and any(fits(nodes, kind) for fits in THEOREMS.values())


def theorem(net: Network) -> str:
    """The structure that the network has, with its source; or nothing."""
    single_arrivals = all(type(part) is Arrivals and part.batch is None for part in net.starters)
    if len(net.class_names) > 1 or not single_arrivals or not all(map(_is_plain, net.nodes)):
        return ""
    found = next((structure for structure, fits in THEOREMS.items() if fits(net.nodes, 0)), "")
    return found or (FORK_JOIN if _is_fork_join_line(net) else "")
