"""The jobs that a horizon cuts off. A wait or a sojourn is recorded when it ends, so the longest are left out."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING

from ...inputs.expressions import Expression
from ...kernel.model import declared
from ...kernel.outputs import TIME, Output, Sum, Tally
from .calendar import last_stretch
from .meters import Meter
from .nodes import Node

if TYPE_CHECKING:
    from .network import Network

MATTERS = 0.03  # of the jobs. Those that are cut off are the slow ones, and lower the mean by about their share
MOST_NAMED = 4


@dataclass
class Left:
    """The mean number of jobs that are still at a station at the horizon."""

    started: float
    waiting: float  # or just present, where no wait is measured


def _meters(node: Node) -> list[Meter]:
    return node.meters.by_class or [node.meters.whole]


def _times(meter: Meter) -> list[Tally]:
    return [meter.sojourn] if meter.wait is None else [meter.wait, meter.sojourn]


def _counted(net: Network, used: set[int]) -> Iterator[Output]:
    for node in net.nodes:
        for meter in _meters(node):
            yield from (meter.jobs if meter.wait is None else meter.queue, *_times(meter))
        periods = node.meters.by_period or []
        if any(tally.index in used for meter in periods for tally in _times(meter)):
            yield from (meter.sojourn for meter in periods)


def _may_be_cut(net: Network, used: set[int]) -> set[int]:
    """The waits and sojourns among these outputs."""
    times = [tally for node in net.nodes for x in (node.meters.whole, *node.meters.parts()) for tally in _times(x)]
    times += [system.sojourn for system in (net.system, *(net.by_class or ())) if system.sojourn is not None]
    times += (net.by_period and net.by_period.sojourn) or ()
    return {tally.index for tally in times} & used - declared(net).constant


def read_by_census(net: Network, used: set[int]) -> list[Expression]:
    return [net.system.jobs.final, *_counted(net, used)] if _may_be_cut(net, used) else []


class Census:
    """Where the jobs are at the horizon.

    A run's sums give their number in the network, and in service at each station. The rest are shared out among the
    lines by the time that they have spent there, so the count is exact for one station and one class.
    """

    def __init__(self, net: Network, mean: Callable[[Expression], float], used: set[int]) -> None:
        """It reads the sums of the outputs that are `used`, and those that `read_by_census` names."""
        self.net, self.mean = net, mean
        self.kept = used | {output.index for output in _counted(net, used)}
        self.count = cache(lambda tally: mean(Sum(tally.keys[1], tally.label)))
        self.horizon = mean(Sum(TIME, "time"))
        self.unfinished = mean(net.system.jobs.final)
        self.left = [[self._guess(node, meter) for meter in _meters(node)] for node in net.nodes]
        lines = [left for station in self.left for left in station]
        guessed = sum(left.waiting for left in lines)
        if guessed > 0 and not net.forks:  # stations count parts, and the network counts whole jobs
            rest = max(self.unfinished - sum(left.started for left in lines), 0.0)
            for left in lines:
                left.waiting *= rest / guessed

    def _guess(self, node: Node, meter: Meter) -> Left:
        """n jobs that came at the rate r have been there for about n^2 / r in all."""
        level, tally = (meter.jobs, meter.sojourn) if meter.wait is None else (meter.queue, meter.wait)
        started = max(self.count(tally) - self.count(meter.sojourn), 0.0)
        if node.patience is not None or node.promotion is not None or node.served is not None:
            return Left(started, self.mean(level))  # the line also holds time that is in no wait
        unrecorded = max(self.mean(level.total) - self.mean(tally.total), 0.0)
        return Left(started, math.sqrt(unrecorded * max(self.count(tally), 1.0) / self.horizon))

    def _shares(self, meter: Meter, lefts: list[Left]) -> Iterator[tuple[Tally, float]]:
        waiting = sum(left.waiting for left in lefts)
        if meter.wait is not None:
            yield meter.wait, self._share(meter.wait, waiting)
        yield meter.sojourn, self._share(meter.sojourn, waiting + sum(left.started for left in lefts))

    def _share(self, tally: Tally, left: float) -> float:
        return left / (left + self.count(tally)) if left > 0 and tally.index in self.kept else 0.0

    def _last_period(self) -> int:
        day = self.net.plan.day
        assert day is not None
        name = str(day.names[last_stretch(day, len(day.names), self.horizon + self.net.warmup)])
        return list(self.net.plan.periods).index(name)

    def _of_periods(self, meters: list[Meter], lefts: list[Left]) -> Iterator[tuple[Tally, float]]:
        """The jobs are taken to be the latest that came. If they are most of the last period's, some may be older."""
        last = self._last_period()
        shares = list(self._shares(meters[last], lefts))
        yield from shares
        if shares[-1][1] > 0.5:
            for meter in meters[:last] + meters[last + 1 :]:
                yield from ((tally, math.nan) for tally, _ in self._shares(meter, lefts))

    def shares(self) -> Iterator[tuple[Tally, float]]:
        """For each wait and sojourn, the share of its jobs that it leaves out; NaN for a doubt of unknown size."""
        net = self.net
        if net.system.sojourn is not None:
            yield net.system.sojourn, self._share(net.system.sojourn, self.unfinished)
        if net.by_period is not None and net.by_period.sojourn is not None:
            last = net.by_period.sojourn[self._last_period()]
            yield last, self._share(last, self.unfinished)
        for node, lefts in zip(net.nodes, self.left, strict=True):
            yield from self._shares(node.meters.whole, lefts)
            for meter, left in zip(node.meters.by_class or (), lefts, strict=False):
                yield from self._shares(meter, [left])
            if node.meters.by_period is not None:
                yield from self._of_periods(node.meters.by_period, lefts)
        for kind, system in enumerate(net.by_class or ()):
            if system.sojourn is not None:
                present = sum(lefts[kind].started + lefts[kind].waiting for lefts in self.left)
                yield system.sojourn, self._share(system.sojourn, min(present, self.unfinished))


def cut_off(net: Network, mean: Callable[[Expression], float], used: set[int]) -> list[str]:
    """A warning, if a wait or a sojourn that was asked for leaves out a share of its jobs that matters."""
    if not (asked := _may_be_cut(net, used)):
        return []
    shares = [(tally, share) for tally, share in Census(net, mean, used).shares() if tally.index in asked]
    cut = sorted((item for item in shares if item[1] > MATTERS), key=lambda item: -item[1])
    names = [f'"{tally.label}" (about {share:.0%} of its jobs)' for tally, share in cut]
    names += [f'perhaps "{tally.label}"' for tally, share in shares if math.isnan(share)]
    if not names:
        return []
    more = f" and {len(names) - MOST_NAMED:,} more" if len(names) > MOST_NAMED else ""
    return [
        f"jobs that are unfinished at the horizon are left out of {', '.join(names[:MOST_NAMED])}{more}, which makes "
        "these times look too short. To count all who came, give closes in place of the horizon"
    ]
