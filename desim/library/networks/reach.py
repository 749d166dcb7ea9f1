"""Which stations an input can affect, and which an output depends on. A set of stations is the bits of an int."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cached_property, reduce
from graphlib import TopologicalSorter
from operator import or_
from typing import TYPE_CHECKING

from ...analysis.graphs import strong_components
from ...kernel.model import FIRST_INPUT, declared
from ...kernel.outputs import Output
from ...kernel.traits import EVERYWHERE, Reach
from .calendar import Arrivals
from .derived import chains
from .routers import Chances, Fixed, Fork, Itinerary, RoundRobin, ShortestQueue
from .theorems import part_commutes
from .traffic import Graph

if TYPE_CHECKING:
    from .network import Network
    from .nodes import Node


def _reversed(following: list[set[int]]) -> list[set[int]]:
    before = [set[int]() for _ in following]
    for station, targets in enumerate(following):
        for target in targets:
            before[target].add(station)
    return before


def _closure(following: list[set[int]]) -> list[int]:
    """For each station, itself and all that it leads to. Stations of one cycle share theirs."""
    edges = [(a, b) for a, targets in enumerate(following) for b in (a, *targets)]
    count, group_of = strong_components(following)
    reached, onward = [0] * count, {group: set[int]() for group in range(count)}
    for a, b in edges:
        reached[group_of[a]] |= 1 << a
        onward[group_of[a]] |= {group_of[b]} - {group_of[a]}
    for group in TopologicalSorter(onward).static_order():
        for other in onward[group]:
            reached[group] |= reached[other]
    return [reached[group] for group in group_of]


def _influences(net: Network, graph: Graph) -> list[set[int]]:
    """Jobs carry an effect forwards. It goes back from a full station, and across from one that a router looks at."""
    following = [set(targets) for targets in graph.following]
    for node in net.nodes:
        for target in graph.following[node.index]:
            following[target] |= {node.index} if net.nodes[target].blocks else set()
        for router in (router for router in node.routers if isinstance(router, ShortestQueue)):
            for target in router.to:
                following[target] |= set(router.to)
    return following


def _lotteries(node: Node) -> Iterator[int]:
    """The inputs that decide only where a job goes next."""
    for router in node.routers:
        if isinstance(router, Chances) and router.input is not None:
            yield router.input
    yield from (chance for chance, _ in node.changes or () if chance is not None)


def _outputs_of(meters: Iterable[object]) -> list[int]:
    return [x.index for meter in meters for x in vars(meter).values() if isinstance(x, Output)]


class NetworkReach(Reach):
    """The bit after the stations' stands for the way out, and the next for the time of day."""

    def __init__(self, net: Network) -> None:
        self._net, self._graph = net, Graph(net)
        self._exit, self._day = 1 << len(net.nodes), 2 << len(net.nodes)
        following = _influences(net, self._graph)
        self._onward, self._upstream = _closure(following), _closure(_reversed(following))
        self._inputs, self._outputs = dict[str, int](), dict[int, int]()
        self._shifting: set[str] = set()  # inputs that only move events
        self._verdicts: dict[int, bool] = {}
        self._place_inputs()
        self._place_outputs()

    def _place_inputs(self) -> None:
        net, names = self._net, list(declared(self._net).inputs)
        for node, own in zip(net.nodes, net.plan.inputs, strict=True):
            self._inputs |= dict.fromkeys(own, self._onward[node.index])
            beyond = reduce(or_, (self._onward[target] for target in self._graph.following[node.index]), self._exit)
            self._inputs |= {names[handle - FIRST_INPUT]: beyond for handle in _lotteries(node)}
            self._shifting |= {names[handle - FIRST_INPUT] for handle in node.laws if handle >= 0}
        # Any other clock that runs by itself would drift ever further from the arrivals.
        if len(net.starters) == 1 and type(arrivals := net.starters[0]) is Arrivals and arrivals.batch is None:
            self._shifting.add(list(declared(net).events)[arrivals.event])

    def _place_outputs(self) -> None:
        net, outputs = self._net, self._outputs
        for node in net.nodes:
            meters, upstream = node.meters, self._upstream[node.index]
            outputs |= dict.fromkeys(_outputs_of(meters.by_period or ()), upstream | self._day)
            own = filter(None, [meters.whole, *(meters.by_class or ()), node.blocking, node.failures])
            outputs |= dict.fromkeys(_outputs_of(own), upstream)
            outputs |= {level.index: upstream for level in (meters.portions.levels if meters.portions else ())}
        outputs |= {level.index: self._day for level in net.plan.periods.values()}
        outputs |= dict.fromkeys(_outputs_of([net.system]), self._day - 1)
        for chain in chains(net, self._graph) if net.by_class else ():
            visited = (self._upstream[station] for station, kind in self._graph.visited if kind in chain)
            meters_of_chain = [net.by_class[kind] for kind in chain]  # type: ignore[index]
            outputs |= dict.fromkeys(_outputs_of(meters_of_chain), reduce(or_, visited, self._exit))

    def of_input(self, name: str) -> int:
        return self._inputs.get(name, EVERYWHERE)

    def of_output(self, index: int) -> int:
        return self._outputs.get(index, EVERYWHERE)

    @cached_property
    def _watched(self) -> int:
        """The stations whose state decides which jobs are sent to them."""
        blind = (Fixed, Chances, Itinerary, RoundRobin, Fork)
        routers = (router for node in self._net.nodes for router in node.routers if type(router) not in blind)
        return reduce(or_, (1 << station for router in routers for station in router.to), 0)

    @cached_property
    def _kinds(self) -> dict[int, set[int]]:
        """The classes that come to each station."""
        kinds = defaultdict[int, set[int]](set)
        for station, kind in self._graph.visited:
            kinds[station].add(kind)
        return kinds

    def commutes(self, name: str, upstream: int) -> bool:
        """Jobs must come into that part at times that do not move. Which period a job falls in changes in jumps."""
        net, part = self._net, self.of_input(name) & upstream
        if name not in self._shifting or upstream & self._day or part & self._watched or net.initial or net.forks:
            return False
        if part not in self._verdicts:
            nodes = [node for node in net.nodes if part >> node.index & 1]
            kinds = set[int]().union(*(self._kinds[node.index] for node in nodes))
            self._verdicts[part] = len(kinds) <= 1 and part_commutes(nodes, min(kinds, default=0))
        return self._verdicts[part]
