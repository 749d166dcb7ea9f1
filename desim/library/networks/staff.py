"""Build the resources, and the claims that stations and repairs have on them, refusing what cannot be met."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Mapping
from itertools import product
from typing import TYPE_CHECKING, Any

from ...errors import ModelError, check_choice
from ...inputs.continuous import Deterministic
from ...inputs.expressions import is_number
from ...kernel.model import declared, hidden
from .claims import Claiming, Dispatcher, Option, Portions, Repairs, Waiting
from .deadlocks import Deadlocks
from .holding import comes_back, held_by_state
from .nodes import policy
from .resources import Rota, Stock, Wear
from .routers import index_of
from .spec import ENDLESS, MOST_FAILING, Breakdowns, Resource, Shifts, amount, duration, inside, items, key

if TYPE_CHECKING:
    from .assembly import Assembly
    from .network import Network
    from .traffic import Graph

MOST_UNITS = 10_000  # that one job holds of one resource


def timers(net: Network, name: str, given: Any, most: int) -> tuple[int, int, int]:
    """Of breakdowns: the inputs of the uptime and of the repair, and what becomes of a job that is interrupted."""
    if not isinstance(given, Breakdowns) or most > MOST_FAILING:
        raise ModelError(f"they need an uptime and a repair, and at most {MOST_FAILING:,} servers")
    check_choice("when", given.when, ("always", "busy"))
    then, handles = policy("then", given.then), []
    for field in ("uptime", "repair"):
        with key(field):
            handles.append(net.input(f"{name}.{field}", duration(getattr(given, field))))
    return handles[0], handles[1], then or 0


def _names_in(given: Any) -> Iterator[Any]:
    if isinstance(given, str):
        yield given
    elif isinstance(given, Mapping):
        yield from _names_in([*given, *given.values()])
    elif isinstance(given, list | tuple):
        yield from (name for part in given for name in _names_in(part))


class Staff:
    """It serves while the network is being built."""

    def __init__(self, net: Network) -> None:
        self.net, self.plan = net, net.plan
        self.stocks: dict[str, Stock] = {}
        self.policies: dict[Stock, list[int]] = {}  # by which each may interrupt a job
        self.interrupted: set[int] = set()  # stations
        self.dispatcher = Dispatcher([])
        for name, spec in self.plan.resources.items():
            with inside(f'resource "{name}"', "resources", name):
                self._add(name, spec)
        self.dispatcher.stocks, self.index = list(self.stocks.values()), {name: i for i, name in enumerate(self.stocks)}
        for name, spec in self.plan.resources.items():
            with inside(f'resource "{name}": breakdowns', "resources", name, "breakdowns"):
                if (wear := self.stocks[name].wear) and spec.breakdowns:
                    wear.repairs = self.repairs(spec.breakdowns, wear.event, wear.repair)
        net.dispatcher = self.dispatcher if self.stocks else None
        self.has_speeds = any(stock.speed is not None for stock in self.stocks.values())
        taken = (name for spec in self.plan.stations.values() for name in _names_in(spec.takes))
        # Whether a job may bring a resource with a speed to any station.
        self.keeps_speed = any(name in self.stocks and self.stocks[name].speed is not None for name in taken)

    def _add(self, name: str, spec: Resource) -> None:
        net, plan = self.net, self.plan
        if name in plan.stations or name in plan.class_index or name in plan.periods:
            raise ModelError("a station, a class or a period has the same name; rename one")
        shifts = spec.count if isinstance(spec.count, Shifts) else None
        with key("count"):
            given = items(shifts.servers) if shifts else [spec.count]
            counts = [plan.count(x, endless=not shifts) for x in given]
        busy = net.level(f"{name}.busy")
        on_duty = hidden(net, f"{name}.on_duty") if shifts else None
        stock = self.stocks[name] = Stock(name, counts, busy, on_duty)
        net.metric(f"{name}.utilization", 0.0 if counts[0] == ENDLESS else busy / (on_duty if shifts else spec.count))
        self.policies[stock] = []
        with key("speed"):
            if not (is_number(amount(spec.speed, 1e-300)) and spec.speed == 1):
                stock.speed = net.input(f"{name}.speed", Deterministic(value=spec.speed))
        if shifts:
            with key("count"):
                check_choice("new_crew", shifts.new_crew, (False, True))
                stock.rota = Rota(net, stock, shifts, counts, policy("end", shifts.end, "overtime"), shifts.new_crew)
                self.policies[stock] += [] if stock.rota.policy is None else [stock.rota.policy]
        if spec.breakdowns is not None:
            with key("breakdowns"):
                uptime, repair, then = timers(net, name, spec.breakdowns, stock.most)
            stock.wear = Wear(stock, uptime, repair, spec.breakdowns.when == "busy", then)
            stock.wear.level = net.level(f"{name}.down")
            stock.wear.event = net._handle(stock.wear, f"{name}.failure")
            net.starters.insert(0, stock.wear)
            self.policies[stock].append(then)

    def _stock(self, name: Any) -> Stock:
        if not self.stocks:
            raise ModelError(f'there is no resource "{name}"; declare it, as in [resources.{name}] with a count')
        return self.dispatcher.stocks[index_of(name, self.index, "resource")]

    def _portions(self, given: Any) -> Portions:
        if isinstance(given, str):
            return [(self._stock(given), 1)]
        if not isinstance(given, Mapping):
            raise ModelError(f"it must map resources to numbers of units, as in {{ nurses = 1 }}, not {given!r:.60}")
        portions = []
        for name, count in given.items():
            with inside("", name):
                stock = self._stock(name)
            with inside(f'"{name}"', name):
                portions.append((stock, self.plan.count(count, most=MOST_UNITS)))
        return [(stock, count) for stock, count in portions if count]

    def alternatives(self, given: Any) -> list[Portions]:
        listed = items(given) if isinstance(given, list | tuple) else [given]
        if len(listed) > 1 and all(isinstance(name, str) for name in listed):
            each = [f"{name} = 1" for name in listed]
            raise ModelError(
                f"a list of names could mean all of them, or any; for all write {{ {', '.join(each)} }}, and for any "
                f"[{{ {' }, { '.join(each)} }}]"
            )
        return [self._portions(x) for x in listed]

    def _option(self, needs: Portions, takes: Portions) -> Option:
        label = " + ".join(stock.name for stock, _ in needs or takes)
        return Option(needs, takes, self.plan.labels.setdefault(label, len(self.plan.labels)))

    def _options(self, needs: list[Portions], takes: list[Portions]) -> list[Option]:
        options = [self._option(*pair) for pair in product(needs, takes)]
        lacks = [next(((x, count) for x, count in option.totals if count > x.most), None) for option in options]
        if all(lacks) and (lack := lacks[0]):
            with key("needs" if any(stock is lack[0] for stock, _ in needs[0]) else "takes"):
                raise ModelError(
                    f'it asks for {lack[1]} of "{lack[0].name}" at once, and there are never more than '
                    f"{lack[0].most}, so nothing could start; raise that count, or ask for fewer"
                )
        return options

    def repairs(self, given: Breakdowns, event: int, law: int) -> Repairs | None:
        if given.needs is None:
            return None
        with key("needs"):
            needs = self.alternatives(given.needs)
        with key("priority"):
            priority = self.plan.count(given.priority, -(10**7))
        repairs = Repairs(priority, self._options(needs, [[]]), self.dispatcher, event, law)
        self.dispatcher.claims.append(repairs)
        return repairs

    def add_frees(self, station: Assembly) -> None:
        def stocks(_: str, given: Any) -> list[Stock]:
            return [self._stock(name) for name in ([given] if isinstance(given, str) else items(given))]

        if station.spec.frees is not None:
            nothing: list[list[Stock]] = [[] for _ in self.plan.classes]
            self.dispatcher.frees = self.dispatcher.frees or [nothing for _ in self.plan.stations]
            self.dispatcher.frees[station.node.index] = station.by_class("frees", stocks, [])

    def add_claims(self, station: Assembly, node: Claiming) -> list[int]:
        """Gives the ways in which resources may interrupt its jobs."""
        needs, takes = (station.by_class(x, lambda _, y: self.alternatives(y), [[]]) for x in ("needs", "takes"))
        wants = list(zip(self.net.priorities, needs, takes, strict=True))
        groups = sorted((want for i, want in enumerate(wants) if want not in wants[:i]), key=lambda want: want[0])
        policies = [x for ways in needs for way in ways for stock, _ in way for x in self.policies[stock]]
        is_taking = any(way for ways in takes for way in ways)
        may_resume = policies or station.is_interrupted or is_taking
        if policies or station.is_interrupted:
            self.interrupted.add(node.index)
        lines = groups + [(priority, own, [[]]) for priority, own, _ in groups if may_resume]
        node.dispatcher, node.resuming, node.option = self.dispatcher, len(groups) * bool(may_resume), Option([], [], 0)
        node.ranks, node.in_line = [groups.index(want) for want in wants], [0] * len(lines)
        node.lines = [copy.deepcopy(node.lines[0]) for _ in lines]
        for line, (priority, own, kept) in enumerate(lines):
            self.dispatcher.claims.append(Waiting(priority, self._options(own, kept), node, line))
        self.dispatcher.keeps = self.dispatcher.keeps or is_taking or None
        self._check_mixture(station, is_taking or any(own != needs[0] for own in needs))
        for stock, _ in (way[0] for ways in needs for way in ways if way and station.spec.setup is not None):
            stock.remembers = True
        if node.preemption is not None:
            self.dispatcher.preempts = True
        return policies

    def _check_mixture(self, station: Assembly, is_personal: bool) -> None:
        if station.node.batch and is_personal:
            with key("service_batch"):
                raise ModelError("a batch can only need resources together: the same for all classes, and no takes")
        if station.node.preemption is not None and station.node.servers.count < ENDLESS:
            with key("preemption"):
                raise ModelError("with needs or takes, it is resources that are taken away; leave out servers")

    def finish(self, graph: Graph) -> None:
        net, dispatcher = self.net, self.dispatcher
        dispatcher.claims.sort(key=lambda claim: claim.priority)
        held = {stock: held_by_state(graph, stock) for stock in dispatcher.stocks}
        places = {stock: {state[:2] for state in states} for stock, states in held.items()}
        for station, by_class in enumerate(dispatcher.frees or ()):
            name = net.nodes[station].name
            for stock in dict.fromkeys(stock for stocks in by_class for stock in stocks):
                if not any(stock in stocks and (station, k) in places[stock] for k, stocks in enumerate(by_class)):
                    with inside(f'station "{name}": frees', "stations", name, "frees"):
                        raise ModelError(
                            f'no job that comes here has taken "{stock.name}"; add takes = {{ {stock.name} = 1 }} at '
                            "this station or an earlier one, or leave it out"
                        )
        self._check_returns(graph)
        wanted = {stock for claim in dispatcher.claims for option in claim.options for stock, _ in option.totals}
        declared(net).constant |= {stock.busy.index for stock in dispatcher.stocks if stock not in wanted}
        self._watch_for_deadlock(graph, held)

    def _check_returns(self, graph: Graph) -> None:
        """A job that comes back takes nothing more, so it must still have all that it took."""
        frees = [stocks for by_class in self.dispatcher.frees or () for stocks in by_class]
        for claim in (claim for claim in self.dispatcher.claims if isinstance(claim, Waiting)):
            for taken in ([stock for stock, _ in option.takes] for option in claim.options):
                is_parted = any(len({stock in stocks for stock in taken}) > 1 for stocks in frees)
                if is_parted and any(comes_back(graph, claim.node.index, stock) for stock in taken):
                    with inside(f'station "{claim.node.name}": takes', "stations", claim.node.name, "takes"):
                        raise ModelError(
                            "a job may come back here with only some of these, as they are freed apart; take each at "
                            "a station of its own, with a service of no length if need be"
                        )

    def _watch_for_deadlock(self, graph: Graph, held: dict[Stock, set[Any]]) -> None:
        kept = {stock for stock, states in held.items() if states}
        holding = {graph.states[state] for states in held.values() for state in states}
        places = [state[:2] for state in graph.states]
        reached = {places[b] for a, b, _ in graph.edges if a in holding}
        lines = []
        for claim in (claim for claim in self.dispatcher.claims if isinstance(claim, Waiting)):
            node = claim.node
            is_resuming = 0 < node.resuming <= claim.line and node.index in self.interrupted
            comes_holding = any((node.index, kind) in reached for kind in range(len(self.net.priorities)))
            if (is_resuming or comes_holding) and any(x in kept for way in claim.options for x, _ in way.totals):
                lines.append(claim)
        has_blocking = bool(kept) and self.net.freed is not None
        if lines or has_blocking:
            self.dispatcher.deadlocks = Deadlocks(self.dispatcher.stocks, lines, has_blocking)
