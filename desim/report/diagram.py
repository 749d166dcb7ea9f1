"""A network as an SVG picture: stations in columns by their distance from the entrance, each with its load."""

from __future__ import annotations

import math
from html import escape

from ..experiments.results.result import Result
from ..library.networks.network import Network
from ..library.networks.spec import ENDLESS
from ..library.networks.traffic import Graph

WIDTH, HEIGHT, ACROSS, DOWN, MARGIN = 150, 66, 205, 100, 55
MOST_STATIONS = 200


def _places(graph: Graph) -> dict[int, tuple[int, int]]:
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
    filled, places = dict[int, int](), {}
    for station, depth in depths.items():
        filled[depth] = filled.get(depth, -1) + 1
        places[station] = (MARGIN + depth * ACROSS, MARGIN + filled[depth] * DOWN)
    return places


def _arrow(start: tuple[int, int], end: tuple[int, int]) -> str:
    (x, y), (u, v), middle = start, end, HEIGHT // 2
    if u > x:
        shape = f"M{x + WIDTH},{y + middle} C{x + WIDTH + 30},{y + middle} {u - 30},{v + middle} {u - 2},{v + middle}"
    else:  # back over the top
        shape = f"M{x + WIDTH - 35},{y} C{x + WIDTH - 35},{y - 45} {u + 35},{v - 45} {u + 35},{v - 2}"
    return f'<path class="route" d="{shape}" marker-end="url(#head)"/>'


def _box(network: Network, result: Result, station: int, load: float, place: tuple[int, int]) -> str:
    node, (x, y) = network.nodes[station], place
    busy = result.get(f"{node.name}.utilization")
    share, word = (load, "load") if math.isfinite(load) or busy is None else (busy.value, "busy")
    most = network.plan.most_servers[station] if node.staffing else node.servers.count
    servers = (
        "unlimited servers" if most == ENDLESS else f"{'up to ' * bool(node.staffing)}{most} server{'s' * (most != 1)}"
    )
    known = most != ENDLESS and math.isfinite(share)
    heat = "hot" if share >= 0.9 else "warm" if share >= 0.75 else "cool"
    bar = f'<rect class="{heat}" x="10" y="48" width="{130 * min(share, 1):.0f}" height="8" rx="4"/>' if known else ""
    return (
        f'<g transform="translate({x},{y})"><title>{escape(node.name)}</title>'
        f'<rect class="station" width="{WIDTH}" height="{HEIGHT}" rx="8"/>'
        f'<text class="name" x="10" y="21">{escape(node.name if len(node.name) <= 17 else node.name[:16] + "…")}</text>'
        f'<text x="10" y="39">{servers}{f", {word} {share:.2f}" * known}</text>'
        f'<rect class="track" x="10" y="48" width="130" height="8" rx="4"/>{bar}</g>'
    )


def diagram(network: Network, result: Result) -> str:
    if len(network.nodes) > MOST_STATIONS:
        return f"<p>The network has {len(network.nodes):,} stations, too many to draw.</p>"
    graph = Graph(network)
    places, loads = _places(graph), graph.loads()
    width, height = (
        max(place[i] for place in places.values()) + size for i, size in ((0, WIDTH + 15), (1, HEIGHT + 10))
    )
    parts = [_arrow(places[a], places[b]) for a, targets in enumerate(graph.following) for b in sorted(targets)]
    for x, y in {places[state[0]] for state in graph.sources}:
        parts.append(f'<path class="route outside" d="M{x - 38},{y + 12} H{x - 2}" marker-end="url(#head)"/>')
    parts += [_box(network, result, station, loads[station], place) for station, place in places.items()]
    head = (
        '<marker id="head" viewBox="0 0 8 8" refX="7" refY="4" markerWidth="6" markerHeight="6" '
        'orient="auto"><path d="M0,0 L8,4 L0,8 z"/></marker>'
    )
    body = f"<defs>{head}</defs>{''.join(parts)}"
    return f'<svg role="img" aria-label="The network" width="{width}" height="{height}">{body}</svg>'
