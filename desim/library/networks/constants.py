"""The outputs that a network's structure keeps at one value, so that a run in which they never move is exact.

A copy at other values of the parameters has the same set, so no proof here rests on the value of a Param.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from ...inputs.continuous import Deterministic
from ...inputs.expressions import params_in
from ...inputs.law import Law
from ...kernel.outputs import Output
from .derived import chains, never_leaves
from .impatience import ALWAYS, NEVER
from .meters import Meter
from .nodes import BAULKED, LOST, RENEGED, Node
from .pools import Servers, Sharing
from .routers import Fixed, Itinerary
from .spec import ENDLESS

if TYPE_CHECKING:
    from .network import Network
    from .traffic import Graph


def _least(law: Law | None) -> float:
    """A time that no draw falls below, whatever the parameters are."""
    if law is None or params_in(x for _, x in law._flat()) or math.isnan(law.lowest()):
        return 0.0
    return law.lowest()


def _most(law: Law) -> float:
    """A time that no draw exceeds, whatever the parameters are."""
    return law.value if type(law) is Deterministic and not params_in(x for _, x in law._flat()) else math.inf


class Proofs:
    def __init__(self, net: Network, graph: Graph) -> None:
        self.net, self.graph = net, graph
        self.kinds = defaultdict[int, list[int]](list)  # that come to each station
        self.stations = defaultdict[int, list[Node]](list)  # that each class comes to
        for station, kind in sorted(graph.visited):
            self.kinds[station].append(kind)
            self.stations[kind].append(net.nodes[station])
        self.feeders = defaultdict[int, list[Node]](list)
        for node in net.nodes:
            for target in graph.following[node.index]:
                self.feeders[target].append(node)
        self.streams = defaultdict(list)
        for arrivals in net.plan.arrivals:
            self.streams[arrivals.node.index].append(arrivals)
        self.stocked = {station for station, _, _ in net.initial}
        most = (net.capacity or ENDLESS) if net.plan.arrivals else sum(count for _, _, count in net.initial)
        self.population = ENDLESS if net.forks else most  # the most that one station can hold

    def _services(self, node: Node, kinds: Sequence[int]) -> list[Law]:
        return [law for kind in kinds for _, law in self.graph.services(node.index, kind)]

    def _fewest_servers(self, node: Node) -> int:
        """That can be counted on to start a job as soon as it comes."""
        has_backlog = self.net.backlog is not None and node.index in self.stocked
        known = type(node.servers) in (Servers, Sharing) and node.failures is None and not has_backlog
        if not known or (node.batch is not None and node.batch[0] > 1):
            return 0
        if node.staffing is None:
            return node.servers.count
        return 0 if node.staffing.new_crew and node.staffing.policy is not None else min(node.staffing.counts)

    def _room(self, node: Node) -> int:
        return min(node.capacity or ENDLESS, self.population)

    def _may_fill(self, node: Node) -> bool:
        """Whether a job can come while the station is full."""
        return node.capacity is not None and node.capacity < self.population

    def _is_held_up(self, node: Node) -> bool:
        following = (self.net.nodes[i] for i in self.graph.following[node.index])
        return node.blocking is not None and any(other.blocks and self._may_fill(other) for other in following)

    def _is_plain(self, node: Node) -> bool:
        """Whether a job that has started stays for just its work."""
        alone = not isinstance(node.servers, Sharing) or self._fewest_servers(node) >= self._room(node)
        return alone and node.speeds is None and node.batch is None and not self._is_held_up(node)

    def _spacing(self, node: Node) -> float:
        """The least time between two jobs that come."""
        streams, feeders = self.streams[node.index], self.feeders[node.index]
        if len(streams) + len(feeders) != 1 or node.index in self.stocked or self.net.forks or self.net.overflow:
            return 0.0
        if streams:
            return _least(self.graph.events[streams[0].event]) if streams[0].batch is None else 0.0
        (before,) = feeders
        single = type(before.servers) is Servers and before.servers.count == 1 and before.staffing is None
        if not single or before.served is not None or not self._is_plain(before):
            return 0.0
        return min(map(_least, self._services(before, self.kinds[before.index])))

    def never_waits(self, node: Node) -> bool:
        servers = self._fewest_servers(node)
        if not servers:
            return False
        if (node.servers.limit if isinstance(node.servers, Sharing) else servers) >= self._room(node):
            return True
        longest = max(map(_most, self._services(node, self.kinds[node.index])))
        if longest == 0 and not self._is_held_up(node):
            return True
        return self._is_plain(node) and longest < math.inf and longest <= servers * self._spacing(node)

    def takes_no_time(self, node: Node, kinds: Sequence[int]) -> bool:
        instant = all(_most(law) == 0 for law in self._services(node, kinds))
        return instant and node.batch is None and self.never_waits(node) and not self._is_held_up(node)

    def takes_one_time(self, node: Node, kinds: Sequence[int]) -> bool:
        laws = self._services(node, kinds)
        one_law = len(set(map(id, laws))) == 1
        fixed = type(laws[0]) is Deterministic if one_law else max(map(_most, laws)) == min(map(_least, laws))
        return fixed and self.never_waits(node) and self._is_plain(node)

    def never_loses(self, node: Node, kinds: Sequence[int]) -> bool:
        from_outside = any(arrivals.kind in kinds for arrivals in self.streams[node.index])
        if from_outside and self.net.capacity is not None:
            return False
        may_be_lost = from_outside or node.name in self.net.plan.overflowed
        return not self._may_fill(node) or (node.blocks and not may_be_lost)

    def _baulks(self, node: Node, kinds: Sequence[int]) -> set[int]:
        return {NEVER} if node.baulking is None else {x for kind in kinds for x in node.baulking.chances[kind]}

    def never_abandons(self, node: Node, kinds: Sequence[int]) -> bool:
        if node.patience is None:
            return True
        kinds = list(kinds)
        for kind in kinds if node.promotion is not None else ():  # a job keeps its patience as it changes class
            kinds += [k for k in self.kinds[node.index] if node.promotion.into[k] == kind and k not in kinds]  # type: ignore[union-attr]
        return all(node.patience.laws[kind] < 0 for kind in kinds) or self._fewest_servers(node) >= self._room(node)

    def keeps_all(self, chain: set[int]) -> bool:
        """Whether no job of these classes is ever lost, baulks or gives up."""
        return not self.net.forks and all(self._keeps(node, kind) for kind in chain for node in self.stations[kind])

    def _keeps(self, node: Node, kind: int) -> bool:
        never = {
            LOST: self.never_loses(node, [kind]),
            RENEGED: self.never_abandons(node, [kind]),
            BAULKED: self._baulks(node, [kind]) == {NEVER},
        }
        overflow = self.net.overflow if self.net.capacity is None else None
        return all(flag or (overflow and overflow.keeps(node.index, outcome, kind)) for outcome, flag in never.items())

    def of_meter(self, node: Node, meter: Meter, kinds: Sequence[int]) -> Iterator[Output | None]:
        if not kinds:
            return
        if self.never_waits(node):
            yield from (meter.queue, meter.wait)
        if self.takes_no_time(node, kinds):
            yield from (meter.jobs, meter.busy, meter.sojourn)
        if self.takes_one_time(node, kinds):
            yield meter.sojourn
        if self.never_loses(node, kinds):
            yield meter.loss
        baulks = self._baulks(node, kinds)
        if baulks == {NEVER} or (baulks == {ALWAYS} and self.net.capacity is None):  # a full network asks no job
            yield meter.baulking
        if self.never_abandons(node, kinds):
            yield meter.abandonment
        if type(node.servers) in (Servers, Sharing) and not max(
            node.staffing.counts if node.staffing else [node.servers.count]
        ):
            yield from (meter.busy, meter.throughput)

    def of_station(self, node: Node) -> Iterator[Output | None]:
        meters, kinds = node.meters, self.kinds[node.index]
        for meter in (meters.whole, *(meters.by_period or ())):
            yield from self.of_meter(node, meter, kinds)
        for kind in kinds if meters.by_class is not None else ():
            yield from self.of_meter(node, meters.by_class[kind], [kind])  # type: ignore[index]
        if meters.portions is not None:
            pairs = zip(kinds, meters.portions.levels, strict=True)
            yield from (level for kind, level in pairs if self.takes_no_time(node, [kind]))
        if node.blocking is not None and not self._is_held_up(node):
            yield node.blocking.level
        if node.staffing is not None and len(set(node.staffing.counts)) == 1 and not node.staffing.new_crew:
            all_day = meters.by_period if meters.by_period and len(meters.by_period) == 1 else []
            yield from (meter.on_duty for meter in (meters.whole, *(meters.by_class or ()), *all_day))

    def _has_one_path(self, kind: int) -> bool:
        """Whether every job of the class enters at one station and goes the same way, in the same time."""
        entries = {state[0] for state in self.graph.entries if state[1] == kind}
        return (
            len(entries) == 1
            and not self.net.overflow
            and all(
                type(node.routers[kind]) in (Fixed, Itinerary) and self.takes_one_time(node, [kind])
                for node in self.stations[kind]
            )
        )

    def of_system(self) -> Iterator[Output | None]:
        net, groups = self.net, chains(self.net, self.graph)
        kept = [self.keeps_all(chain) or net.system.loss is None for chain in groups]
        closed = [whole and never_leaves(net, self.graph, chain) for chain, whole in zip(groups, kept, strict=True)]
        if all(kept):
            yield net.system.loss
            yield from (net.by_period and net.by_period.loss) or ()
        if all(self.takes_no_time(node, self.kinds[node.index]) for node in net.nodes):
            yield net.system.jobs
        if all(closed):
            yield net.system.jobs
            if len(net.nodes) == 1:
                yield from self._of_lone_station(net.nodes[0])
        if len(net.class_names) == 1 and self._has_one_path(0):
            yield net.system.sojourn
        for chain, whole, shut in zip(groups, kept, closed, strict=True):
            for kind in chain if net.by_class is not None else ():
                meter = net.by_class[kind]  # type: ignore[index]
                if whole:
                    yield meter.loss
                if shut and len(chain) == 1:
                    yield meter.jobs
                if len(chain) == 1 and self._has_one_path(kind):
                    yield meter.sojourn

    def _of_lone_station(self, node: Node) -> Iterator[Output | None]:
        """It holds all the jobs of a closed network, all the time."""
        yield node.meters.whole.jobs
        if self._fewest_servers(node) and node.staffing is None and node.batch is None:
            yield from (node.meters.whole.queue, node.meters.whole.busy)


def constant_outputs(net: Network, graph: Graph) -> set[int]:
    proofs = Proofs(net, graph)
    found = [*proofs.of_system(), *(output for node in net.nodes for output in proofs.of_station(node))]
    if len(net.plan.periods) == 1:
        found += net.plan.periods.values()
    return {output.index for output in found if output is not None}
