"""Jobs that are there at time 0, and have already waited."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ...errors import ModelError
from ...inputs.continuous import Deterministic
from ...inputs.expressions import Expression, is_number
from ...inputs.measured import Replay
from .spec import amount, duration, items, key

if TYPE_CHECKING:
    from ...kernel.simulation import Simulation
    from .assembly import Assembly
    from .flow import Flow


class Backlog:
    """They join their lines with the longest wait first. Patience counts from time 0."""

    def __init__(self, stations: int, classes: int) -> None:
        self.laws = [[-1] * classes for _ in range(stations)]

    def start(self, net: Flow, sim: Simulation) -> None:
        jobs: list[tuple[float, int, int, int]] = []
        for station, kind, count in net.initial:
            law = self.laws[station][kind]
            for _ in range(count):
                jobs.append((0.0 if law < 0 else -float(sim.draw(law)), len(jobs), station, kind))
        for came, _, station, kind in sorted(jobs):
            if self.laws[station][kind] < 0:
                net._admit(sim, net.nodes[station], kind, None)
            else:
                net.nodes[station].find_waiting(net, sim, net._new_job(sim, kind, net._stamp(sim) + came))
        for node in net.nodes:
            net._refill(sim, node)


def add_backlog(station: Assembly) -> None:
    net, plan, index = station.net, station.plan, station.node.index
    if station.spec.waited is None:
        return
    lengths = {}

    def timer(name: str, given: Any) -> int:
        if is_number(given) or isinstance(given, Expression):
            return net.input(name, Deterministic(value=amount(given)))
        if not isinstance(given, list | tuple):
            return net.input(name, duration(given))
        handle = net.input(name, duration(Replay(data=items(given), then="repeat")))
        lengths[handle] = len(given)
        return handle

    laws = station.by_class("waited", timer, -1)
    with key("waited"):
        if is_number(station.spec.initial) and not station.spec.initial:
            raise ModelError("it is how long the initial jobs have waited, and the station has none; give initial")
        for handle, length in lengths.items():
            jobs = sum(count for at, kind, count in net.initial if at == index and laws[kind] == handle)
            if jobs != length:
                raise ModelError(f"there are {length} times for {jobs} initial jobs; give one for each, or a law")
    net.backlog = net.backlog or Backlog(len(plan.stations), len(plan.classes))
    net.backlog.laws[index] = laws
