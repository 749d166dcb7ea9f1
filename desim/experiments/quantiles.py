"""Quantiles of a tally, as smooth functions of the shares at or below a grid of bounds.

A short pilot places the grid. The quantile is then read off between two bounds, so its derivative is
-(dF / d theta) / f, with F the distribution and f its density there.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from ..inputs.expressions import Constant, Expression, nodes, substitute
from ..kernel.outputs import Quantile
from ..observers.histogram import Reservoir
from .running.pieces import advance, run_straight
from .running.plan import REPLICATIONS, Goal, Mishap, Plan
from .running.rig import Rig

STEPS = np.array([0.5, 1.5, 2.5, 4, 6, 9, 14, 22, 35])  # from p, in steps of a twentieth of the tail
SAMPLE = 1 << 15  # observations of each tally
BEND_REACH = 1.0  # in log-odds: wide enough for noise not to matter, and narrow enough for a parabola
Grids = dict[Quantile, list[float]]


def quantiles_in(expressions: Iterable[Expression]) -> list[Quantile]:
    return list(dict.fromkeys(node for x in expressions for node in nodes(x) if isinstance(node, Quantile)))


def _grid(sample: np.ndarray, p: float) -> list[float]:
    if not len(sample):
        return [0.0]
    step = max(min(p, 1 - p) / 20, min(0.1, 1 / math.sqrt(len(sample)) * min(p, 1 - p) ** 0.5))
    odds = p / (1 - p) * np.exp(np.minimum(np.concatenate([-STEPS, STEPS]) * step / (p * (1 - p)), 100))
    bounds = {*np.quantile(sample, odds / (1 + odds), method="inverted_cdf"), sample[0], sample[-1]}
    repeated = {x for x in bounds if np.searchsorted(sample, x, "right") - np.searchsorted(sample, x) > 1}
    return sorted(map(float, bounds | {np.nextafter(x, -np.inf) for x in repeated | {sample[0]}}))


def tallies_of(quantiles: Iterable[Quantile]) -> tuple[int, ...]:
    return tuple(dict.fromkeys(q.tally.index for q in quantiles))


def blank_grids(quantiles: list[Quantile]) -> Grids:
    """Of the usual size, so that the pilot's program serves the run."""
    return {q: [float(bound) for bound in range(2 * len(STEPS))] for q in quantiles}


def _sampled(plan: Plan, goal: Goal) -> Reservoir:
    rig = Rig(replace(plan, sample_size=SAMPLE))
    if plan.units == REPLICATIONS:
        advance(rig, goal)
    else:
        run_straight(rig, goal)
    return rig.reservoir


def place_grids(quantiles: list[Quantile], plan: Plan, goal: Goal) -> Grids:
    """From a pilot. Under the run's own plan, that needs no other program."""
    try:
        reservoir = _sampled(plan, goal)
    except Mishap:  # in a method's own trial
        reservoir = _sampled(plan.plain(), goal)
    return {q: _grid(reservoir.sample(q.tally.index), q.p) for q in quantiles}


def shares_for(expression: Expression, grids: Grids) -> list[Expression]:
    return [q.tally.at_most(x) for q in quantiles_in([expression]) for x in grids[q]]


def _bend(bounds: list[float], shares: np.ndarray, p: float) -> float:
    """-f' / 2f at the quantile, from a parabola through the bounds around it, against their log-odds."""
    with np.errstate(all="ignore"):
        odds = np.log(shares / (1 - shares)) - math.log(p / (1 - p))
    near = np.abs(odds) < BEND_REACH
    if len(np.unique(odds[near])) < 4:
        return 0.0
    curve, slope, _ = np.polyfit(odds[near], np.array(bounds)[near], 2)
    return float((2 * curve / slope + 2 * p - 1) / (2 * slope)) if slope > 0 else 0.0


def resolved(
    expression: Expression, grids: Grids, estimate: Callable[[Expression], float], bent: bool = False
) -> tuple[Expression, bool]:
    """The expression with each quantile as a line between the two bounds around it; and whether they are close.

    If `bent`, it has the same value and slope, and a curvature too. The error of a derivative needs that, since the
    density that it divides by moves with the quantile.
    """
    if not grids:
        return expression, True
    close = True

    def line(node: Expression) -> Expression:
        nonlocal close
        if not isinstance(node, Quantile):
            return node
        bounds = grids[node]
        shares = [node.tally.at_most(x) for x in bounds]
        seen = np.array([estimate(share) for share in shares])
        i = int(np.argmax(seen >= node.p))
        if i == 0:
            close = close and bool(np.isnan(seen).all())
            return Constant(math.nan)
        atom = bounds[i] == np.nextafter(bounds[i - 1], np.inf)
        close = close and (atom or seen[i] - seen[i - 1] < 0.5 * min(node.p, 1 - node.p))
        width = 0.0 if atom else bounds[i] - bounds[i - 1]
        straight = bounds[i] - width * (shares[i] - node.p) / (shares[i] - shares[i - 1])
        if atom or not bent:
            return straight
        off = straight - estimate(straight)
        return straight + _bend(bounds, seen, node.p) * off * off

    return substitute(expression, line), close
