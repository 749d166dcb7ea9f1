"""Switch off the meters whose outputs nobody will read. They are most of what a plain station does."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Set
from typing import TYPE_CHECKING

from ...kernel.outputs import Output
from .meters import Meters, SystemMeter

if TYPE_CHECKING:
    from .flow import Flow


def _any_of(outputs: Iterable[Output | None], read: Set[int]) -> bool:
    return any(output is not None and output.index in read for output in outputs)


def _levels(meters: Meters) -> Iterator[Output | None]:
    for meter in meters.each():
        yield from (meter.jobs, meter.queue, meter.busy, meter.on_duty)
    if meters.portions is not None:
        yield from meters.portions.levels


def _of_jobs(meters: Meters) -> Iterator[Output | None]:
    for meter in meters.each():
        yield from (meter.wait, meter.sojourn, meter.throughput, meter.loss, meter.baulking, meter.abandonment)


def _spare_together(meters: list[SystemMeter], read: Set[int]) -> None:
    """All classes alike, so that the processor need not guess at each job's."""
    shows_levels = _any_of((meter.jobs for meter in meters), read)
    shows_jobs = any(_any_of((meter.sojourn, meter.throughput, meter.loss), read) for meter in meters)
    for meter in meters:
        meter.show(shows_levels, shows_jobs)


def report_only(net: Flow, read: Set[int]) -> None:
    """`read` holds outputs by index. The switches are not types, so one program serves every choice of them."""
    silent: Meters | None = None
    for node in net.nodes:
        shows_levels, shows_jobs = _any_of(_levels(node.meters), read), _any_of(_of_jobs(node.meters), read)
        node.meters.show(shows_levels, shows_jobs)
        if not (shows_levels or shows_jobs):  # such stations share one, which spares the processor's cache
            node.meters = silent = silent or node.meters
    _spare_together([net.system], read)
    _spare_together(net.by_class or [], read)
