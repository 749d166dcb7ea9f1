"""The traffic equations: which stations jobs can reach, and the load that they bring."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ...analysis.graphs import balance
from ...errors import ModelError
from ...inputs.expressions import value_of
from ...inputs.law import Law
from ...kernel.model import FIRST_INPUT, declared
from .calendar import durations, lengths
from .equipped import Equipped
from .holding import Offered, check_loads
from .modulation import mean_rate
from .pools import Sharing
from .routers import Fork, Itinerary, is_built_in
from .shifts import mean_servers
from .spec import ENDLESS, Modulated, Rates, Shifts, Timed, inside

if TYPE_CHECKING:
    from .network import Network

State = tuple[
    int, int, int, tuple[tuple[int, int], ...]
]  # station, class, step of the route, (join, parts) of open forks
DEEPEST_FORK = 8
TRAPPED = 1e9  # visits for each job that comes in; the traffic equations give far more where there is no way out


class Graph:
    """The states that a job can be in, and the share of the flow out of each that goes to each other.

    Rates and shifts are averaged up to the `horizon` or, without one, over the long run. Rates are from `since` on.
    """

    def __init__(self, net: Network, horizon: float | None = None, since: float = 0.0) -> None:
        self.net, self.plan, self.horizon, self.since = net, net.plan, horizon, since
        self.inputs, self.events = list(declared(net).inputs.values()), list(declared(net).events.values())
        self.edges: list[tuple[int, int, float]] = []
        self.guessed: set[int] = set()  # states whose shares depend on how things stand
        self.has_exit = False
        self.leaving: set[int] = set()  # classes whose jobs are not sure to stay in the network
        self.changes: set[tuple[int, int]] = set()  # from one class to another
        self.following = [set[int]() for _ in net.nodes]
        self.sources = {(a.node.index, a.kind, 0, ()): self._rate(a) for a in self.plan.arrivals}
        waiting: list[State] = list(dict.fromkeys([*self.sources, *((s, kind, 0, ()) for s, kind, _ in net.initial)]))
        self.entries = list(waiting)
        self.states = {state: i for i, state in enumerate(waiting)}
        for state in waiting:
            for other, share in self._moves(state):
                if other not in self.states:
                    self.states[other] = len(waiting)
                    waiting.append(other)
                self.edges.append((self.states[state], self.states[other], share))
        self.visited = {state[:2] for state in self.states}

    def law(self, handle: int) -> Law:
        return self.inputs[handle - FIRST_INPUT]

    def _given(self, station: int, field: str, kind: int) -> Any:
        given = getattr(self.plan.stations[self.net.nodes[station].name], field)
        return given.get(self.net.class_names[kind]) if isinstance(given, Mapping) else given

    def _weights(self, timed: Timed, count: int) -> np.ndarray:
        """The share of the time that each stretch has."""
        times = np.array(lengths(timed, count, self.horizon))
        times -= lengths(timed, count, self.since) if self.since else 0.0
        return np.asarray(times / times.sum())

    def services(self, station: int, kind: int) -> list[tuple[float, Law]]:
        """Each law that such a job may be served by, with the share of the time for which it is in force."""
        day, by_period = self.plan.day, self.plan.services.get(station)
        if day is None or by_period is None:
            return [(1.0, self.law(self.net.nodes[station].laws[kind]))]
        laws = dict(zip(self.plan.periods, by_period, strict=True))
        shares = self._weights(day, len(day.names)).tolist()
        return [(share, self.law(laws[str(name)][kind])) for share, name in zip(shares, day.names, strict=True)]

    def mean_work(self, station: int, kind: int) -> float:
        return sum(share * law.moments()[0] for share, law in self.services(station, kind) if share)

    def turn_time(self, state: State) -> float:
        """How long a job's service takes, at the station's best speed."""
        speeds = self.plan.stations[self.net.nodes[state[0]].name].speed or [1.0]
        return self.mean_work(*state[:2]) / max(map(value_of, speeds))

    def _rate(self, arrivals: Any) -> float:
        given = self._given(arrivals.node.index, "arrivals", arrivals.kind)
        size = 1.0 if arrivals.batch is None else self.law(arrivals.batch).moments()[0]
        if isinstance(given, Rates):
            return size * float(self._weights(given, len(given.rates)) @ [value_of(x) for x in given.rates])
        if isinstance(given, Modulated):
            return size * mean_rate(given)
        return size / self.events[arrivals.event].moments()[0]

    def _moves(self, state: State) -> Iterator[tuple[State, float]]:
        station, kind, step, forks = state
        node = self.net.nodes[station]
        if node.promotion is not None and node.promotion.into[kind] >= 0:
            self.guessed.add(self.states[state])
            self.changes.add((kind, node.promotion.into[kind]))
            yield (station, node.promotion.into[kind], step, forks), 0.0
        for router in self.net.overflow.ways(station, kind) if self.net.overflow else ():
            self.guessed.add(self.states[state])
            self.following[station].update(router.to)
            for target in router.to:
                is_joined = bool(forks) and forks[-1][0] == target
                yield (target, kind, step, forks[:-1] if is_joined else forks), 0.0
        changes = {
            self.plan.class_index[c]: value_of(p) for c, p in (self._given(station, "change", kind) or {}).items()
        }
        if (rest := 1 - sum(changes.values())) > 1e-9:
            changes[kind] = changes.get(kind, 0.0) + rest
        for new, chance in changes.items():
            router = node.routers[new]
            if new != kind:
                self.changes.add((kind, new))
            routed = isinstance(router, Itinerary)
            targets = router.to[step + 1 : step + 2] if routed else router.to
            shares = [1.0] * len(targets) if routed else router._shares()
            if shares is None:
                self.guessed.add(self.states[state])
                shares = [1 / len(targets)] * len(targets)
                self.has_exit |= type(router).__module__[:6] != "desim."
            exits = sum(shares) < 1 - 1e-9 or any(hasattr(p, "partials") for p in getattr(router, "chances", ()))
            self.has_exit |= exits
            if exits or not is_built_in(router):
                self.leaving.add(new)
            self.following[station].update(targets)
            for target, share in zip(targets, shares, strict=True):
                opened = (*forks, (router.join, len(targets))) if isinstance(router, Fork) else forks
                while opened and opened[-1][0] == target:
                    share, opened = share / opened[-1][1], opened[:-1]
                if len(opened) > DEEPEST_FORK or len(self.states) > 2_000_000:
                    raise ModelError(f'station "{node.name}": jobs fork again and again without joining')
                yield (target, new, step + 1 if routed else 0, opened), chance * share

    def has_fixed_shares(self, station: int) -> bool:
        """Whether the shares of its routes are known before a run."""
        routers = self.net.nodes[station].routers
        return bool(self.plan.itineraries) or all(router._shares() is not None for router in routers)

    @property
    def has_cycle(self) -> bool:
        waiting = [0] * len(self.following)
        for station, targets in enumerate(self.following):
            for target in targets - {station}:
                waiting[target] += 1
        free = [station for station, count in enumerate(waiting) if not count]
        for station in free:
            for target in self.following[station] - {station}:
                waiting[target] -= 1
                free += [target] * (not waiting[target])
        return len(free) < len(waiting)

    def check(self) -> None:
        net, reached = self.net, {station for station, _ in self.visited}
        if not self.states:
            raise ModelError("no job ever enters the network; give a station arrivals, or initial jobs")
        if net.capacity is not None and sum(count for _, _, count in net.initial) > net.capacity:
            raise ModelError(f"the initial jobs do not fit in the network's capacity of {net.capacity}")
        for station, kind, _, _ in self.entries:
            node, name = net.nodes[station], net.class_names[kind]
            route = self.plan.classes[name].route
            with inside(f'station "{node.name}"', "stations", node.name):
                if route is not None and route[0] != node.name:
                    raise ModelError(f'class "{name}" enters here, but its route begins at "{route[0]}"')
        for node in net.nodes:
            with inside(f'station "{node.name}"', "stations", node.name):
                if node.index not in reached:
                    raise ModelError("no job can reach it; give it arrivals, or route jobs to it")
                for kind, name in enumerate(net.class_names):
                    if (node.index, kind) in self.visited and node.laws[kind] < 0:
                        raise ModelError(f'jobs of class "{name}" can come, and it has no service for them')
                    router = node.routers[kind]
                    if isinstance(router, Fork) and any(net.nodes[i].blocks for i in router.to):
                        raise ModelError(
                            'a fork cannot feed a station that blocks; let that one "lose", or put one between'
                        )

    def _downstream(self, seeds: set[int]) -> set[int]:
        following: dict[int, list[int]] = {}
        for a, b, share in self.edges:
            following.setdefault(a, []).extend([b] * (share > 0 or a in self.guessed))
        found, waiting = set(seeds), list(seeds)
        for state in waiting:
            waiting += [other for other in following.get(state, ()) if other not in found and not found.add(other)]  # type: ignore[func-returns-value]
        return found

    @cached_property
    def _onward(self) -> dict[tuple[int, int], set[tuple[int, int]]]:
        places, onward = [state[:2] for state in self.states], defaultdict[Any, Any](set)
        for a, b, _ in self.edges:
            onward[places[a]].add(places[b])
        return onward

    def reached_from(self, station: int, kind: int) -> set[tuple[int, int]]:
        """Where a job of this class at this station can be after one move or more, and of which class."""
        waiting = list(self._onward[station, kind])
        found = set(waiting)
        for place in waiting:
            new = self._onward[place] - found
            waiting += new
            found |= new
        return found

    def solve(self, right: np.ndarray, backwards: bool = False, passes: np.ndarray | None = None) -> np.ndarray:
        """x = right + P' x, or with P if `backwards`. It is enormous where jobs can never leave.

        `passes` is the share of x that goes on from each state.
        """
        a, b, shares = zip(*self.edges, strict=True) if self.edges else ((), (), ())
        weights = np.array(shares, float) * (1.0 if passes is None else passes[np.array(a, int)])
        rows, columns = (a, b) if backwards else (b, a)
        return balance(np.array(rows, int), np.array(columns, int), (1 - 1e-13) * weights, right)

    def flows(self) -> np.ndarray:
        """Jobs per unit time through each state."""
        outside = np.zeros(len(self.states))
        outside[[self.states[state] for state in self.sources]] = list(self.sources.values())
        return self.solve(outside)

    def drains(self) -> bool:
        """Whether every job is sure to leave."""
        entering = np.zeros(len(self.states))
        entering[: len(self.entries)] = 1.0
        return bool(self.solve(entering).max() < TRAPPED)

    def variability(self, station: int) -> tuple[float, float, float, float]:
        """A station's arrival rate, the scv of its arrivals and of its services, and all events per unit time.

        Over long times the stations before it pass variability on unchanged, so that of its arrivals comes
        from the streams outside and from the number of visits N that each job pays it.
        """
        flows, here = self.flows(), np.array([state[0] == station for state in self.states], float)
        visits = self.solve(here, backwards=True)
        squares = self.solve(here * (2 * visits - 1), backwards=True)  # E N^2
        variance = 0.0
        for arrivals in self.plan.arrivals:
            state, law = (arrivals.node.index, arrivals.kind, 0, ()), self.events[arrivals.event]
            size, spread = (1.0, 0.0) if arrivals.batch is None else self.law(arrivals.batch).moments()
            burst = spread / size + size * (law.moments()[1] / law.moments()[0] ** 2 if law else 1.0)
            variance += self.sources[state] * (
                squares[self.states[state]] + (burst - 1) * visits[self.states[state]] ** 2
            )
        rate = flows @ here
        return rate, variance / rate, self._service(station, flows)[1], flows.sum() + sum(self.sources.values())

    def _service(self, station: int, flows: np.ndarray) -> tuple[float, float]:
        """The mean of the work that a job brings to the station, and its scv. NaN if there is none."""
        states = ((state[1], flows[i]) for state, i in self.states.items() if state[0] == station)
        here = [(flow * share, *law.moments()) for kind, flow in states for share, law in self.services(station, kind)]
        rates, means, variances = np.array(here).T
        with np.errstate(all="ignore"):
            mean = rates @ means / rates.sum()
            return float(mean), float(rates @ (variances + means**2) / rates.sum() / mean**2 - 1)

    def _slot_rate(self, station: int, sizes: list[int]) -> float:
        """The most jobs that start in unit time."""
        slots = self.plan.slots[station]
        each = np.array(durations(slots, len(sizes)))
        sizes = [min(size, self.plan.most_servers[station]) for size in sizes]  # all must start at once
        if each.sum() == math.inf:
            return sum(sizes) / self.horizon if self.horizon else 0.0
        return math.inf if max(sizes) >= ENDLESS else sum(sizes) / float(each.sum())

    def _power(self, station: int, flows: np.ndarray) -> float:
        """The most work that the station can do in unit time."""
        node = self.net.nodes[station]
        spec, count = self.plan.stations[node.name], float(node.servers.count)
        speed = value_of(spec.speed[-1]) if spec.speed is not None else 1
        most = self.plan.most_servers[station]
        if isinstance(spec.servers, Shifts) and node.staffing is not None:
            mean, scv = self._service(station, flows)
            overruns = spec.servers.end == "overtime" and not isinstance(node.servers, Sharing)
            service = (mean / speed, scv) if overruns and 0 < mean < math.inf else None
            count = mean_servers(spec.servers, node.staffing.counts, self.horizon, service)
            most = ENDLESS if overruns else most  # a crew in overtime works beside the next
        if node.failures is not None:
            up, down = (self.law(law).moments()[0] for law in (node.failures.uptime, node.failures.repair))
            count = min(count, len(node.failures.units) * up / (up + down)) if up + down > 0 else 0.0
        count = min(count, most)
        if isinstance(node.servers, Equipped) and node.servers.gate:
            count = min(
                count, self._slot_rate(station, node.servers.gate.sizes) * self._service(station, flows)[0] / speed
            )
        if isinstance(node.servers, Equipped) and node.servers.is_hastened:
            speed *= math.prod(max(value_of(resource.speed), 1.0) for resource in self.plan.resources.values())
        factor = (node.batch[1] if node.batch else 1) * speed
        return math.inf if count >= ENDLESS or (count and factor >= ENDLESS) else count * factor

    def work(self) -> np.ndarray:
        """That comes to each station in unit time, set-ups aside."""
        work, flows = np.zeros(len(self.net.nodes)), self.flows()
        for (station, kind, _, _), i in self.states.items():
            work[station] += flows[i] * self.mean_work(station, kind) if flows[i] else 0.0 if self.sources else math.nan
        return work

    def loads(self) -> np.ndarray:
        work, flows = self.work(), self.flows()
        with np.errstate(all="ignore"):
            return work / np.array([self._power(station, flows) for station in range(len(work))])

    def named_loads(self) -> dict[str, float]:
        """Of the stations, and then of the resources."""
        loads = dict(zip(self.plan.stations, self.loads().tolist(), strict=True))
        return loads | (Offered(self).loads() if self.net.dispatcher else {})

    def stability(self) -> list[str]:
        """Refuse a station that cannot keep up. Where jobs may be lost on the way, the load is only a bound."""
        net, loads, warnings = self.net, self.loads(), []
        sheds = [n.capacity is not None or n.patience is not None or n.baulking is not None for n in net.nodes]
        unsure = self._downstream(self.guessed | {i for state, i in self.states.items() if sheds[state[0]]})
        doubtful = {state[0] for state, i in self.states.items() if i in unsure}
        for node in net.nodes:
            load, spec = loads[node.index], self.plan.stations[node.name]
            if load < 1 - 1e-9 or not load > 0 or sheds[node.index] or net.capacity is not None:
                continue
            overtime = isinstance(spec.servers, Shifts) and spec.servers.end == "overtime"
            random = any(law.moments()[1] != 0 for law in [*self.inputs, *filter(None, self.events)])
            cause, remedy = self._overload(node.index, load)
            if (
                node.index in doubtful
                or overtime
                or node.index in self.plan.services
                or not all(law.independent for _, law in declared(net).laws())
            ):
                warnings.append(f'station "{node.name}" may be unstable: by the traffic equations, {cause}')
            elif random or load > 1 + 1e-9:
                raise ModelError(
                    f'station "{node.name}" is unstable: {cause}. '
                    f"{remedy}, or run it for a fixed time with ds.transient"
                )
        if net.dispatcher is None or net.capacity is not None:
            return warnings
        stays = np.array([not sheds[state[0]] for state in self.states])
        is_known = np.array([i not in unsure and not self.plan.services for i in self.states.values()])
        return warnings + check_loads(self, stays, stays & is_known)

    def _overload(self, station: int, load: float) -> tuple[str, str]:
        """What makes the load 1 or more, and the remedy."""
        flows = self.flows()
        if not self._power(station, flows):
            return "in the long run it has no server at work", "Give it servers, limit its capacity"
        if any(flows[i] > TRAPPED * sum(self.sources.values()) for s, i in self.states.items() if s[0] == station):
            return "jobs come to it and can never leave the network", "Give the routing a way out"
        if load == math.inf:
            return "the mean of its service is infinite", "Give that law a shorter tail, limit its capacity"
        slotted = "Add slots, and a server for each job of a slot, as those all start at once"
        return (
            f"its load is {load:.4g}, and must be below 1 for a steady state",
            slotted if station in self.plan.slots else "Add servers, speed it up, limit its capacity",
        )
