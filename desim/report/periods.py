"""A network's outputs by period, as small SVG charts."""

from __future__ import annotations

import math
from html import escape

from ..analysis.estimate import Estimate
from ..experiments.results.result import Result
from ..library.networks.network import Network

WIDTH, HEIGHT, LEFT, TOP, BOTTOM = 300, 170, 40, 26, 22
MOST_CHARTS, LETTER = 12, 6.5  # the second is a letter's width
KINDS = ("wait", "abandonment", "loss", "utilization")


def _column(estimate: Estimate, period: str, x: float, width: float, scale: float) -> str:
    if not math.isfinite(estimate.value):
        return ""
    base, height = HEIGHT - BOTTOM, max(estimate.value, 0.0) * scale
    title = f"<title>{escape(period)}: {estimate}</title>"
    shape = f'x="{x + 0.1 * width:.1f}" y="{base - height:.1f}" width="{0.8 * width:.1f}" height="{height:.1f}"'
    column = f'<rect class="column" {shape}>{title}</rect>'
    if not estimate.half_width > 0:
        return column
    low, high = (base - max(end, 0.0) * scale for end in (estimate.low, estimate.high))
    return f'{column}<path class="band" d="M{x + width / 2:.1f},{low:.1f} V{high:.1f}"/>'


def _chart(title: str, estimates: dict[str, Estimate]) -> str:
    top = max(end for x in estimates.values() for end in (x.value, x.high) if math.isfinite(end))
    scale, width = (HEIGHT - TOP - BOTTOM) / top, (WIDTH - LEFT) / len(estimates)
    stride = math.ceil(min(max(map(len, estimates)), 12) * LETTER / width)
    parts = [f'<text class="name" x="0" y="14">{escape(title)}</text>']
    for value in (0, top / 2, top):
        y = HEIGHT - BOTTOM - value * scale
        parts.append(f'<rect class="track" x="{LEFT}" y="{y:.1f}" width="{WIDTH - LEFT}" height="1"/>')
        parts.append(f'<text x="{LEFT - 4}" y="{y + 4:.1f}" text-anchor="end">{float(f"{value:.2g}"):g}</text>')
    for k, (period, estimate) in enumerate(estimates.items()):
        x = LEFT + k * width
        parts.append(_column(estimate, period, x, width, scale))
        label = f'<text x="{x + width / 2:.1f}" y="{HEIGHT - 6}" text-anchor="middle">{escape(period[:12])}</text>'
        parts.append(label * (k % stride == 0))
    return f'<svg role="img" aria-label="{escape(title)}" viewBox="0 0 {WIDTH + 10} {HEIGHT}">{"".join(parts)}</svg>'


def by_period(net: Network, result: Result) -> str:
    periods = list(net.plan.periods)
    wanted = [(name, f"wait_under_{x:g}") for name, spec in net.plan.stations.items() for x in spec.service_levels]
    wanted += [("system", "sojourn"), ("system", "throughput")]
    wanted += [(name, kind) for kind in KINDS for name in net.plan.stations]
    charts: list[str] = []
    for place, kind in wanted if len(periods) > 1 else ():
        found = {
            period: result[f"{place}.{period}.{kind}"] for period in periods if f"{place}.{period}.{kind}" in result
        }
        if len(charts) < MOST_CHARTS and any(estimate.value > 0 for estimate in found.values()):
            charts.append(_chart(f"{place}.{kind}", found))
    return f'<h2>By period</h2><div class="charts">{"".join(charts)}</div>' if charts else ""
