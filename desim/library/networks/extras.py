"""Build a station's service by period, its slots and set-ups, and the weights of its classes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from ...errors import ModelError
from ...inputs.continuous import Deterministic
from ...inputs.expressions import value_of
from .calendar import Day
from .equipped import Equipped, Gate
from .pools import Lane
from .routers import index_of
from .setups import Setups
from .spec import Slots, amount, inside, items, key
from .weighted import WeightedSharing

if TYPE_CHECKING:
    from .assembly import Assembly


def services(station: Assembly) -> list[list[int]]:
    """The laws of service by period and class; with one period, if they do not vary."""
    periods = {name: i for i, name in enumerate(station.plan.periods)}

    def by_period(name: str, given: Any) -> list[int]:
        if not (isinstance(given, Mapping) and periods):
            return [station.timer(name, given)]
        laws = {}
        for period, law in given.items():
            with inside("", period):
                index_of(period, periods, "period")
            with inside(f'period "{period}"', period):
                laws[period] = station.timer(f"{name}.{period}", law)
        if missing := [period for period in periods if period not in laws]:
            raise ModelError(f'it has no law for the period "{missing[0]}"; give one for each')
        return [laws[period] for period in periods]

    by_class = station.by_class("service", by_period, [-1])
    return [[own[i % len(own)] for own in by_class] for i in range(max(map(len, by_class)))]


def follow_periods(station: Assembly, laws: list[list[int]]) -> None:
    if len(laws) > 1:
        day = next(part for part in station.net.starters if isinstance(part, Day))
        day.services = [*(day.services or ()), (station.node, laws)]
        station.plan.services[station.node.index] = laws


def _gate(station: Assembly, slots: Any) -> Gate:
    if not isinstance(slots, Slots):
        raise ModelError(f"it must give the jobs of each slot and a timetable, not {slots!r:.60}")
    with key("jobs"):
        sizes = [station.plan.count(x, endless=True) for x in items(slots.jobs)]
    with key("starts"):
        if slots.starts is not None and len(items(slots.starts)) != len(sizes):
            raise ModelError(f"there are {len(slots.starts)} for {len(sizes)} slots; give one for each")
        if slots.starts is not None and value_of(amount(slots.starts[0])) > 0:
            slots, sizes = replace(slots, starts=[0, *slots.starts]), [0, *sizes]
    station.plan.slots[station.node.index] = slots
    return Gate(station.net, station.node, slots, sizes)


def add_equipment(station: Assembly) -> None:
    pool, spec = station.node.servers, station.spec
    if not isinstance(pool, Equipped):
        if station.staff.keeps_speed:
            raise ModelError('a resource with a speed is taken, so no station can have "ps" or a pool of your own')
        return
    if station.staff.has_speeds and (station.is_claiming or station.staff.keeps_speed):
        pool.is_hastened = True
    if spec.slots is not None:
        with key("slots"):
            pool.gate = _gate(station, spec.slots)
    if spec.setup is not None:
        pool.setups = Setups(station.by_class("setup", station.timer, -1))


def add_weights(station: Assembly) -> None:
    net, pool, node = station.net, station.node.servers, station.node
    if not isinstance(pool, WeightedSharing):
        return
    with key("weights"):
        if not (isinstance(station.spec.weights, Mapping) and station.plan.named):
            raise ModelError("it must be given by class, in a network that has classes")
    weights = station.by_class("weights", lambda _, x: amount(x, 1e-150), 1.0)
    names = [f"{node.name}.{name}" for name in station.classes]
    pool.weights = [net.input(f"{name}.weight", Deterministic(value=x)) for name, x in zip(names, weights, strict=True)]
    pool.lanes = [Lane(net._handle(node, f"{name}.departure")) for name in names]
    pool.order = list(range(len(names)))
