"""The keys of jobs and of their gaps, in runs on common random numbers."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .network import Network
    from .nodes import Node

STRETCH = (1 << 20) + 331  # keys; the odd part keeps the first jobs of each stretch out of the last one's slots
BATCH = 8  # keys, so that a batch of another size shifts no later job


class Numbering:
    """Keys of one stream of arrivals. They rise, and those of different streams never share a slot."""

    def __init__(self, stream: int, streams: int, has_batches: bool) -> None:
        self.stream, self.stride = stream, 1 << (streams - 1).bit_length()
        self.each = BATCH if has_batches else 1
        self.first = 0  # of the jobs that come next

    def key(self, place: int) -> int:
        """Of the job in this place of the next batch."""
        return (self.first + place) * self.stride + self.stream

    def count_arrival(self) -> None:
        self.first += self.each

    def begin_stretch(self, turns: int) -> None:
        """A stretch's jobs are numbered afresh, so that one more arrival before it shifts none of them."""
        self.first = turns * STRETCH


def renewing(net: Network) -> list[Node]:
    """The stations whose uptime may be drawn afresh for each service."""
    nodes = net.nodes if net.plan.arrivals else []
    return [node for node in nodes if node.failures and node.failures.uptime_is_memoryless and node.failures.only_busy]


def key_draws(net: Network) -> None:
    """Jobs that are there from the start have no key: in a closed network, a station's draws pair up best in order."""
    streams = net.plan.arrivals
    for stream, arrivals in enumerate(streams):
        net.handlers[arrivals.event].numbering = Numbering(stream, len(streams), arrivals.batch is not None)
    for node in renewing(net):
        node.failures.by_job = True  # type: ignore[union-attr]
