"""Where in a network jobs hold each resource, and the load that this puts on it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from ...errors import ModelError
from ...inputs.expressions import value_of
from .claims import Option, Waiting
from .resources import Stock
from .shifts import mean_servers
from .spec import ENDLESS, Shifts

if TYPE_CHECKING:
    from .traffic import Graph, State


def options_by_state(graph: Graph) -> Iterator[tuple[int, list[Option]]]:
    """For each state of a job at a station that has claims, the ways to meet them."""
    dispatcher = graph.net.dispatcher
    claims = {(x.node.index, x.line): x for x in (dispatcher.claims if dispatcher else ()) if isinstance(x, Waiting)}
    for (station, kind, _, _), i in graph.states.items():
        ranks = graph.net.nodes[station].ranks
        if ranks and (claim := claims.get((station, ranks[kind]))):
            yield i, claim.options


def _units(portions: list[tuple[Stock, int]], stock: Stock) -> int:
    return sum(count for own, count in portions if own is stock)


def _is_freed(graph: Graph, state: State, stock: Stock) -> bool:
    frees = graph.net.dispatcher and graph.net.dispatcher.frees
    return bool(frees and stock in frees[state[0]][state[1]])


def _takers(graph: Graph, stock: Stock) -> list[int]:
    return [i for i, options in options_by_state(graph) if any(_units(x.takes, stock) for x in options)]


def held_by_state(graph: Graph, stock: Stock) -> set[State]:
    """The states in whose service a job may keep a unit."""
    return _carried(graph, stock, _takers(graph, stock))


def comes_back(graph: Graph, station: int, stock: Stock) -> bool:
    """Whether a job that has been served there may return with the unit that it took."""
    states = list(graph.states)
    own = {i for i in _takers(graph, stock) if states[i][0] == station and not _is_freed(graph, states[i], stock)}
    following = [b for a, b, share in graph.edges if a in own and share]
    return any(state[0] == station for state in _carried(graph, stock, following))


def _carried(graph: Graph, stock: Stock, waiting: list[int]) -> set[State]:
    """Where a unit may get to from these states. A job that is turned away keeps it past a station that frees."""
    states = list(graph.states)
    onward: dict[int, list[int]] = {}
    for a, b, share in graph.edges if waiting else ():
        if not (share and _is_freed(graph, states[a], stock)):
            onward.setdefault(a, []).append(b)
    found = set(waiting)
    for i in waiting:
        new = set(onward.get(i, ())) - found
        waiting += new
        found |= new
    return {states[i] for i in found}


def _speed(graph: Graph, option: Option) -> float:
    return math.prod(value_of(graph.plan.resources[stock.name].speed) for stock, _ in option.totals)


def _power(graph: Graph, stock: Stock) -> float:
    """The mean number of units that can work."""
    spec, count = graph.plan.resources[stock.name], float(stock.count)
    if isinstance(spec.count, Shifts) and stock.rota:
        count = mean_servers(spec.count, stock.rota.counts, graph.horizon, None)
    if stock.wear:
        up, down = (graph.law(law).moments()[0] for law in (stock.wear.uptime, stock.wear.repair))
        count = min(count, stock.most * up / (up + down)) if up + down > 0 else 0.0
    return math.inf if count >= ENDLESS else count


class Offered:
    """The mean number of units that the jobs would hold if none ever waited, so a bound from below.

    Only the work of states that `count` is included. Where there are alternatives, the work is shared out so that the
    busiest resource has least.
    """

    def __init__(self, graph: Graph, counts: np.ndarray | float = 1.0) -> None:
        assert graph.net.dispatcher is not None
        self.graph, self.stocks = graph, graph.net.dispatcher.stocks
        self.powers = np.array([_power(graph, stock) for stock in self.stocks])
        self._flows, self._options = graph.flows() * counts, dict(options_by_state(graph))
        self._times = np.array([graph.turn_time(state) for state in graph.states])
        self.units = self._kept() + self._needed()

    def _kept(self) -> np.ndarray:
        graph, kept = self.graph, np.zeros(len(self.stocks))
        speeds = [value_of(spec.speed) for spec in graph.plan.resources.values()]
        times = self._times / math.prod(max(speed, 1.0) for speed in speeds)
        stations = np.array([state[0] for state in graph.states])
        for k, stock in enumerate(self.stocks):
            taken = np.zeros(len(times))
            for i, options in self._options.items():
                taken[i] = self._flows[i] * min(_units(option.takes, stock) for option in options)
            passes = np.array([not _is_freed(graph, state, stock) for state in graph.states], float)
            for here in (stations == station for station in np.unique(stations[taken != 0])):
                carried = graph.solve(taken * here, passes=passes)
                visits = carried[here].sum() / taken[here].sum()  # a job that comes back takes no more
                kept[k] += carried @ times / visits
        return kept

    def _work(self, i: int, option: Option) -> np.ndarray:
        batch = self.graph.net.nodes[list(self.graph.states)[i][0]].batch
        time = self._flows[i] * self._times[i] / _speed(self.graph, option) / (batch[1] if batch else 1)
        return time * np.array([_units(option.needs, stock) for stock in self.stocks])

    def _needed(self) -> np.ndarray:
        from scipy.optimize import linprog

        ways = [(i, self._work(i, option)) for i, options in self._options.items() for option in options]
        works = np.array([work for _, work in ways]).reshape(len(ways), len(self.stocks)).T
        if len(ways) == len(self._options) or not np.isfinite(works).all():
            return np.asarray(works.sum(axis=1))
        shares = np.array([[float(i == own) for own, _ in ways] + [0.0] for i in self._options])
        limited = np.isfinite(self.powers)
        loads = np.column_stack([works, -self.powers])[limited]
        cost = np.append(1e-6 * works.sum(axis=0) / (works.sum() or 1.0), 1.0)
        found = linprog(cost, loads, -self._kept()[limited], shares, np.ones(len(shares)))
        return np.asarray(works @ found.x[:-1]) if found.success else np.full(len(self.stocks), np.nan)

    def loads(self) -> dict[str, float]:
        with np.errstate(all="ignore"):
            loads = np.where(self.units == 0, 0.0 if self.graph.sources else np.nan, self.units / self.powers)
        return dict(zip((stock.name for stock in self.stocks), loads.tolist(), strict=True))


def check_loads(graph: Graph, bound: np.ndarray, certain: np.ndarray) -> list[str]:
    """Refuse a resource that cannot keep up. `bound` flags states whose jobs stay, `certain` those of known flow."""
    warnings, surely = [], Offered(graph, certain).loads()
    for name, load in Offered(graph, bound).loads().items():
        spec = graph.plan.resources[name].count
        if surely[name] >= 1 - 1e-9 and not (isinstance(spec, Shifts) and spec.end == "overtime"):
            raise ModelError(
                f'resource "{name}" is unstable: its load is at least {surely[name]:.4g}, and must be below 1 for a '
                "steady state. Raise its count, let jobs give up or be turned away, or run it for a fixed time with "
                "ds.transient"
            )
        if load >= 1 - 1e-9:
            warnings.append(f'resource "{name}" may be unstable: by the traffic equations, its load is {load:.4g}')
    return warnings
