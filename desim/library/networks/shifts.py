"""How much work a timetable of shifts can do, counting what is finished in overtime."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import groupby, pairwise

from .calendar import durations, lengths
from .spec import ENDLESS, Shifts


def _worked(spell: float, mean: float, scv: float) -> float:
    """How long a server works who always has a job, and who finishes the one in hand at the end of the spell.

    It starts one job at once and one after each that ends in time. The count is exact for fixed and for exponential
    times, and otherwise the renewal function's asymptote.
    """
    if not scv > 1e-9:
        return mean * math.ceil(spell / mean - 1e-9)
    return max(spell + mean * min((1 + scv) / 2, 1 + spell / mean), mean)


def _spells(on_duty: list[bool], each: list[float]) -> Iterator[tuple[float, float]]:
    """Each unbroken time on duty in a cycle, with the time off that follows it."""
    first = next(i for i in range(len(each)) if on_duty[i] and not on_duty[i - 1])
    order = [*range(first, len(each)), *range(first)]
    runs = [sum(each[i] for i in run) for _, run in groupby(order, on_duty.__getitem__)]
    return zip(runs[::2], runs[1::2], strict=True)


def _overtime(shifts: Shifts, counts: list[int], mean: float, scv: float) -> float:
    """The servers' time that one cycle of the timetable can add after the ends of shifts."""
    each = durations(shifts, len(counts))
    if shifts.new_crew:
        return sum(count * (_worked(spell, mean, scv) - spell) for count, spell in zip(counts, each, strict=True))
    extra = 0.0
    for fewer, more in pairwise(sorted(set(counts))):
        for spell, rest in _spells([count >= more for count in counts], each):
            extra += (more - fewer) * min(_worked(spell, mean, scv) - spell, rest)
    return extra


def mean_servers(
    shifts: Shifts, counts: list[int], horizon: float | None, service: tuple[float, float] | None
) -> float:
    """The most servers at work, on average. `service` is the mean and the scv of a job, if it may run into overtime."""
    weights = lengths(shifts, len(counts), horizon)
    if any(count == ENDLESS and weight > 0 for count, weight in zip(counts, weights, strict=True)):
        return math.inf
    servers = sum(count * weight for count, weight in zip(counts, weights, strict=True)) / sum(weights)
    cycle = sum(durations(shifts, len(counts)))
    if service is None or not cycle < (horizon or math.inf):
        return servers
    return servers + _overtime(shifts, counts, *service) / cycle
