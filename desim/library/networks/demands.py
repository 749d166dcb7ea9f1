"""The work that each head count has to meet, where that count is a parameter."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from itertools import accumulate, pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from ...inputs.expressions import Expression
from ...kernel.traits import Demand
from .calendar import durations
from .holding import Offered
from .spec import Shifts
from .traffic import Graph

if TYPE_CHECKING:
    from .network import Network


def _of_counts(net: Network, given: Any, offered: Callable[[Graph], float]) -> Iterator[Demand]:
    end = net.plan.open_until
    if isinstance(given, Expression):
        yield Demand(given, offered(Graph(net, end)))
    if not isinstance(given, Shifts):
        return
    edges = pairwise(accumulate(durations(given, len(given.servers)), initial=0.0))
    for count, (first, last) in zip(given.servers, edges, strict=True):
        last = min(last, end or math.inf)
        if isinstance(count, Expression) and first < last:
            yield Demand(count, offered(Graph(net) if last == math.inf else Graph(net, last, first)))


def demands(net: Network) -> Iterator[Demand]:
    """A shift's is that of the arrivals during it, as if they reached every station at once."""
    for i, spec in enumerate(net.plan.stations.values()):
        found = _of_counts(net, spec.servers, lambda graph, i=i: float(graph.work()[i]))  # type: ignore[misc]
        yield from (demand for demand in found if np.isfinite(demand.load))
    for i, resource in enumerate(net.plan.resources.values()):
        found = _of_counts(net, resource.count, lambda graph, i=i: float(Offered(graph).units[i]))  # type: ignore[misc]
        yield from (demand for demand in found if np.isfinite(demand.load))
