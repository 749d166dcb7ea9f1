"""What a network is described with. Each field is also a key of network files; docs/networks.md explains them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from ...errors import ModelError
from ...inputs.expressions import Expression, is_number, value_of

ENDLESS = 1 << 60  # stands for infinity among integers


class Misplaced(ModelError):
    """An error that knows the keys that lead to its cause, so that a file's reader can find the line."""

    keys: tuple[str, ...] = ()


@contextmanager
def inside(label: str, *keys: str) -> Iterator[None]:
    try:
        yield
    except ModelError as error:
        placed = Misplaced(f"{label}: {error}" if label else str(error))
        placed.keys = (*keys, *getattr(error, "keys", ()))
        raise placed from None


def key(name: str) -> Any:
    return inside(name, name)


def whole(x: Any, least: int = 0, endless: bool = False, most: int = 10**7) -> int:
    if endless and (x is None or (is_number(x) and x == math.inf)):
        return ENDLESS
    if isinstance(x, Expression):
        raise ModelError(f"it must be a plain whole number, as there is no derivative in it, not the parameter {x!r}")
    if not is_number(x) or not least <= x <= most or x != int(x):
        raise ModelError(
            f"it must be a whole number from {least} to {most:,}{', or inf' if endless else ''}, not {x!r}"
        )
    return int(x)


def amount(x: Any, low: float = 0.0, high: float = math.inf) -> Any:
    """A finite number or an expression, within bounds."""
    if not (is_number(x) or isinstance(x, Expression)):
        raise ModelError(f"it must be a number or a parameter, not {x!r}")
    if not (low <= value_of(x) <= high and math.isfinite(value_of(x))):
        raise ModelError(
            f"it must be {f'at least {low:g}' if high == math.inf else f'from {low:g} to {high:g}'}, not "
            f"{value_of(x):g}"
        )
    return x


def items(x: Any) -> list[Any]:
    if isinstance(x, str | Mapping) or not hasattr(x, "__len__") or not len(x):
        raise ModelError(f"it must be a list of at least one item, not {x!r}")
    return list(x)


@dataclass(kw_only=True)
class Timed:
    """Stretches of time: they begin at `starts` and repeat after `cycle`, or each is `every` long and they repeat."""

    starts: Sequence[Any] | None = None
    cycle: float | None = None
    every: float | None = None


@dataclass(kw_only=True)
class Rates(Timed):
    """Poisson arrivals whose rate changes with the time."""

    rates: Sequence[Any]


@dataclass(kw_only=True)
class Shifts(Timed):
    """A number of servers that changes with the time.

    At the `end` of a shift, a busy server that must leave works "overtime", or hands its job back to
    "resume", "restart" or "resample". With `new_crew` all leave, not only those that are too many.
    """

    servers: Sequence[int]
    end: str = "overtime"
    new_crew: bool = False


@dataclass(kw_only=True)
class Periods(Timed):
    """Parts of the day that get outputs of their own."""

    names: Sequence[str]


@dataclass(kw_only=True)
class Breakdowns:
    """Each server fails after `uptime`, counted "always" or only while "busy", and is away for `repair`."""

    uptime: Any
    repair: Any
    when: str = "always"
    then: str = "resume"


@dataclass(kw_only=True)
class JobClass:
    """A lower `priority` goes first. Jobs of a class with a `route` visit those stations in turn."""

    priority: int = 0
    route: Sequence[str] | None = None


@dataclass(kw_only=True)
class Station:
    """One station of a `Network`. Laws, routing and the like may be dicts by the name of the class."""

    service: Any = None
    servers: Any = 1
    arrivals: Any = None
    routing: Any = None
    capacity: float | None = None
    when_full: str = "lose"
    discipline: Any = "fifo"
    limit: float | None = None
    preemption: str | None = None
    patience: Any = None
    baulking: Any = None
    initial: Any = 0
    arrival_batch: Any = None
    service_batch: Any = None
    speed: Sequence[Any] | None = None
    breakdowns: Breakdowns | None = None
    change: Mapping[str, Mapping[str, Any]] | None = None
    change_waiting: Mapping[str, Mapping[str, Any]] | None = None
    service_levels: Sequence[float] = ()
    quantiles: Sequence[float] = ()
