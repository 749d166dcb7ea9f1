"""Jobs that keep some resources while they wait for others, and so may wait for each other for ever."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ...compiler.intrinsics import seldom
from ...errors import SimulationError
from .claims import Waiting
from .closing import may_move
from .jobs import Job
from .resources import Stock

if TYPE_CHECKING:
    from ...kernel.simulation import Simulation
    from .flow import Flow

REMEDY = "add units, have jobs take all that they will need at once, or free one resource before waiting for the next"


class Deadlocks:
    """A line is stuck if it cannot be served even when all units have come back that no stuck line's jobs keep.

    That finds a deadlock among resources at once. One in which full stations have a part is found when next nothing
    else moves.
    """

    def __init__(self, stocks: list[Stock], lines: list[Waiting], has_blocking: bool) -> None:
        """`lines` are those in which a job may keep something while it waits for what others keep."""
        self.stocks, self.lines, self.has_blocking = stocks, lines, has_blocking

    def _freeze(self, line: Waiting, change: int) -> None:
        """A job that will give up, and a part of a job whose other parts go on, keep nothing for ever."""
        jobs: list[Job] = line.node.lines[line.line]._waiting()
        for job in jobs:
            if job._kept is not None and job._patience < 0 and job._promotion < 0 and job._family is None:
                for item in job._kept:
                    item.stock.frozen += 0 if item.overtime else change

    def _has_hope(self, line: Waiting) -> bool:
        return any(all(stock.most - stock.frozen >= count for stock, count in x.totals) for x in line.options)

    def _thaw_one(self) -> bool:
        for line in self.lines:
            if line.is_stuck and self._has_hope(line):
                line.is_stuck = False
                self._freeze(line, -1)
                return True
        return False

    def check(self, net: Flow, sim: Simulation) -> None:
        for stock in self.stocks:
            stock.frozen = 0
        for line in self.lines:
            line.is_stuck = line.node.in_line[line.line] > 0
            if line.is_stuck:
                self._freeze(line, 1)
        while self._thaw_one():
            pass
        if any(line.is_stuck for line in self.lines):
            raise _among_resources(sim._now, self)
        if self.has_blocking and net.system.present > 0 and not may_move(net, sim, True):
            self._stand_still(net, sim)

    @seldom
    def _stand_still(self, net: Flow, sim: Simulation) -> None:
        if any(node.blocking is not None and len(node.blocking.jobs) > 0 for node in net.nodes):
            raise _with_blocking(sim._now, net)


def _quoted(names: list[str]) -> str:
    return " and ".join(f'"{name}"' for name in dict.fromkeys(names))


def _among_resources(now: float, deadlocks: Deadlocks) -> SimulationError:
    parts = []
    for line in (line for line in deadlocks.lines if line.is_stuck):
        kept = [item.stock.name for job in line.node.lines[line.line]._waiting() for item in job._kept or ()]
        wanted = [stock.name for option in line.options for stock, n in option.totals if stock.most - stock.frozen < n]
        parts += [f'jobs at "{line.node.name}" keep {_quoted(kept)} and wait for {_quoted(wanted)}'] if kept else []
    return SimulationError(f"deadlock at time {now:g}: {', while '.join(dict.fromkeys(parts))}; {REMEDY}")


def _with_blocking(now: float, net: Flow) -> SimulationError:
    blocked = [node for node in net.nodes if node.blocking and node.blocking.jobs]
    full = [net.nodes[job._target].name for node in blocked for job in node.blocking.jobs]  # type: ignore[union-attr]
    kept = [stock.name for stock in net.dispatcher.stocks if stock.used]  # type: ignore[union-attr]
    return SimulationError(
        f"deadlock at time {now:g}: jobs at {_quoted([node.name for node in blocked])} wait for room at "
        f"{_quoted(full)}, and nothing can start while {_quoted(kept)} stay taken; add capacity, or {REMEDY}"
    )
