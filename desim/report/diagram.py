"""A network as an SVG picture: stations in ranks by their distance from the entrance, with routes and resources."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from html import escape
from typing import NamedTuple

from ..experiments.results.result import Result
from ..library.networks.network import Network
from ..library.networks.traffic import Graph
from .glance import NO_LIMIT, Place, places_of

WIDTH, HEIGHT = 150, 66  # of a box
MOST_STATIONS, MOST_ACROSS = 200, 5  # the second in ranks; a longer network is drawn downwards
OUT = -1  # in place of a station
HEAD = (
    '<marker id="{}" viewBox="0 0 8 8" refX="7" refY="4" markerWidth="6" markerHeight="6" orient="auto">'
    '<path d="M0,0 L8,4 L0,8 z"/></marker>'
)
Spot = tuple[int, int]  # a rank, and a place within it


class Route(NamedTuple):
    start: int
    end: int
    label: str
    is_overflow: bool = False


def _spots(graph: Graph) -> dict[int, Spot]:
    starts = list(dict.fromkeys(state[0] for state in graph.entries))
    fed = {target for targets in graph.following for target in targets}
    depths: dict[int, int] = {}
    for start in sorted(starts, key=lambda station: station in fed):
        waiting = [start] if start not in depths else []
        depths.setdefault(start, 0)
        for station in waiting:
            for target in sorted(graph.following[station] - depths.keys()):
                depths[target] = depths[station] + 1
                waiting.append(target)
    filled, spots = dict[int, int](), {}
    for station, depth in depths.items():
        filled[depth] = filled.get(depth, -1) + 1
        spots[station] = (depth, filled[depth])
    return spots


def _routes(graph: Graph) -> Iterator[Route]:
    """With the share of the served jobs that take each, unless that is all or depends on how things stand."""
    net, stations = graph.net, [state[0] for state in graph.states]
    weights = graph.flows() + 1e-12 if graph.sources else [1.0] * len(stations)
    through, moved = defaultdict[int, float](float), defaultdict[tuple[int, int], float](float)
    for i, station in enumerate(stations):
        through[station] += weights[i]
    for a, b, share in graph.edges:
        moved[stations[a], stations[b]] += weights[a] * share
    for node in net.nodes:
        shares = {end: moved[node.index, end] / through[node.index] for end in sorted(graph.following[node.index])}
        is_known = graph.has_fixed_shares(node.index)
        is_forked = net.forks is not None and any(end != node.index and 0 < share < 1 for end, share in shares.items())
        rest = 1 - sum(shares.values())
        for end, share in (shares | ({OUT: rest} if rest > 1e-6 and not is_forked else {})).items():
            label = f"{share:.0%}" if is_known and not is_forked and 1e-6 < share < 0.995 else ""
            is_overflow = net.overflow is not None and bool(share < 1e-6)
            yield Route(node.index, end, "overflow" if is_overflow else label, is_overflow)


def _clipped(text: str, most: int) -> str:
    return escape(text if len(text) <= most else text[: most - 1] + "…")


def _box(place: Place, result: Result, x: float, y: float) -> str:
    uses = ", ".join(place.uses)
    busy = result.get(place.outputs.get("utilization", ""))
    load = place.load if place.load is not None else busy.value if busy else math.nan
    size = f"{place.size}{'' if place.is_resource else ' server' + 's' * (place.size != '1')}"
    words = f"uses {uses}" if uses else NO_LIMIT if place.size == NO_LIMIT else size
    bar = ""
    if math.isfinite(load):
        heat, words = "hot" if load >= 0.9 else "warm" if load >= 0.75 else "cool", f"{size}, load {load:.0%}"
        bar = '<rect class="track" x="10" y="48" width="130" height="8" rx="4"/>'
        bar += f'<rect class="{heat}" x="10" y="48" width="{130 * min(load, 1):.0f}" height="8" rx="4"/>'
    kind, corner = ("station resource", 20) if place.is_resource else ("station", 8)
    return (
        f'<g transform="translate({x},{y})"><title>{escape(place.name + f": uses {uses}" * bool(uses))}</title>'
        f'<rect class="{kind}" width="{WIDTH}" height="{HEIGHT}" rx="{corner}"/>'
        f'<text class="name" x="10" y="21">{_clipped(place.name, 17)}</text>'
        f'<text x="10" y="39">{_clipped(words, 25)}</text>{bar}</g>'
    )


class Layout:
    """It reckons along the flow and across it, so that one drawing serves both directions."""

    def __init__(self, spots: dict[int, Spot], name: str) -> None:
        self.spots, self.name, self.is_across = spots, name, name == "across"
        self.length, self.breadth = (WIDTH, HEIGHT) if self.is_across else (HEIGHT, WIDTH)

    def corner(self, station: int) -> tuple[float, float]:
        rank, place = self.spots[station]
        return 45 + rank * (self.length + 62), 55 + place * (self.breadth + 62)

    def xy(self, along: float, across: float) -> tuple[float, float]:
        return (along, across) if self.is_across else (across, along)

    def arrow(self, points: list[tuple[float, float]], style: str, label: str = "") -> str:
        spots = [self.xy(*point) for point in points]
        first, *rest = (f"{x:g},{y:g}" for x, y in spots)
        shape = f"M{first} {'C' if len(rest) == 3 else 'L'}{' '.join(rest)}"
        weights = (1 / 8, 3 / 8, 3 / 8, 1 / 8) if len(rest) == 3 else (1 / 2, 1 / 2)
        x, y = (sum(weight * spot[i] for weight, spot in zip(weights, spots, strict=True)) for i in (0, 1))
        text = f'<text class="share" x="{x:g}" y="{y + 4:g}">{label}</text>' * bool(label)
        return f'<path class="route {style}" d="{shape}" marker-end="url(#{self.name})"/>{text}'

    def route(self, route: Route, is_last: bool) -> str:
        (a, b), middle, style = self.corner(route.start), self.breadth / 2, "overflow" * route.is_overflow
        out = a + self.length
        if route.end == OUT and is_last:
            return self.arrow([(out, b + middle), (out + 46, b + middle)], "outside")
        if route.end == OUT:
            side = b + self.breadth
            return self.arrow([(out - 25, side), (out - 25, side + 44)], "outside", route.label)
        c, d = self.corner(route.end)
        if c > a:
            points = [(out, b + middle), (out + 30, b + middle), (c - 30, d + middle), (c - 2, d + middle)]
        elif c == a and d != b:  # to a neighbour in the same rank
            along = a + self.length * (0.35 if d > b else 0.2)
            points = [(along, b + self.breadth * (d > b)), (along, d + (self.breadth + 2) * (d < b) - 2 * (d > b))]
        elif b > d:  # back from a lower row, to the underside
            below = d + self.breadth + 2
            points = [(a, b + self.breadth - 14), (c + 20, b + self.breadth - 14), (c + 20, b), (c + 20, below)]
        else:  # back over the top
            points = [(out - 20, b), (out - 20, b - 48), (c + 20, d - 48), (c + 20, d - 2)]
        return self.arrow(points, style, route.label)

    def svg(self, graph: Graph, result: Result, shown: str) -> str:
        places = {place.name: place for place in places_of(graph.net)}
        parts = [self.route(route, not graph.following[route.start]) for route in _routes(graph)]
        for a, b in sorted({self.corner(state[0]) for state in graph.sources}):
            parts.append(self.arrow([(a - 36, b + 14), (a - 2, b + 14)], "outside"))
        corners = {station: self.xy(*self.corner(station)) for station in self.spots}
        for station, corner in corners.items():
            parts.append(_box(places[graph.net.nodes[station].name], result, *corner))
        width, height = (
            max(corner[i] for corner in corners.values()) + size + 52 for i, size in enumerate((WIDTH, HEIGHT))
        )
        in_row = max(int(width // (WIDTH + 15)), 2)
        resources = [place for place in places.values() if place.is_resource]
        for k, place in enumerate(resources):
            parts.append(_box(place, result, 5 + k % in_row * (WIDTH + 15), height + k // in_row * (HEIGHT + 12)))
        width = max(width, min(len(resources), in_row) * (WIDTH + 15))
        height += math.ceil(len(resources) / in_row) * (HEIGHT + 12)
        size = f'width="{width:g}" viewBox="0 0 {width:g} {height:g}"'
        body = f"<defs>{HEAD.format(self.name)}</defs>{''.join(parts)}"
        return f'<svg class="{shown}" role="img" aria-label="The network" {size}>{body}</svg>'


def diagram(network: Network, result: Result) -> str:
    """One picture for a wide screen, and one for a narrow."""
    if len(network.nodes) > MOST_STATIONS:
        return f"<p>The network has {len(network.nodes):,} stations, too many to draw.</p>"
    graph = Graph(network, network.plan.open_until)
    spots = _spots(graph)
    if max(rank for rank, _ in spots.values()) >= MOST_ACROSS:
        return Layout(spots, "down").svg(graph, result, "")
    return "".join(Layout(spots, name).svg(graph, result, name) for name in ("across", "down"))
