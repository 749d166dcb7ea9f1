"""Switch off the meters whose outputs nobody will read. They are most of what a plain station does."""

from __future__ import annotations

from collections.abc import Iterable, Set
from typing import TYPE_CHECKING

from ...kernel.outputs import Output
from .meters import Meter, Meters, Shown, SystemMeter

if TYPE_CHECKING:
    from .flow import Flow


def _any_of(outputs: Iterable[Output | None], read: Set[int]) -> bool:
    return any(output is not None and output.index in read for output in outputs)


def _wanted(meters: list[Meter], read: Set[int]) -> Shown:
    """Of them all alike, so that the processor need not guess at each job's."""
    return Shown(
        counts=any(_any_of((x.jobs, x.queue), read) for x in meters),
        work=any(_any_of((x.busy, x.on_duty), read) for x in meters),
        waits=any(_any_of((x.wait, x.loss, x.baulking, x.abandonment), read) for x in meters),
        stays=any(_any_of((x.sojourn, x.throughput), read) for x in meters),
    )


def _spare_station(meters: Meters, read: Set[int]) -> bool:
    """Whether it is left with nothing to report."""
    whole, parts = _wanted([meters.whole], read), _wanted(meters.parts(), read)
    if meters.portions is not None and _any_of(meters.portions.levels, read):
        parts = parts._replace(work=True)
    meters.show(whole, parts)
    return not (any(whole) or any(parts))


def _spare_together(meters: list[SystemMeter], read: Set[int]) -> None:
    shows_levels = _any_of((meter.jobs for meter in meters), read)
    shows_jobs = any(_any_of((meter.sojourn, meter.throughput, meter.loss), read) for meter in meters)
    for meter in meters:
        meter.show(shows_levels, shows_jobs)


def report_only(net: Flow, read: Set[int]) -> None:
    """`read` holds outputs by index."""
    silent: Meters | None = None
    for node in net.nodes:
        if _spare_station(node.meters, read):  # such stations share one, which spares the processor's cache
            node.meters = silent = silent or node.meters
    _spare_together([net.system], read)
    _spare_together(net.by_class or [], read)
    if periods := net.by_period:
        periods.shows_levels = _any_of(periods.jobs, read)
        periods.shows_jobs = any(_any_of(x or (), read) for x in (periods.sojourn, periods.throughput, periods.loss))
