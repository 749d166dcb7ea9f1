"""What a network is described with. Each field is also a key of network files; docs/networks.md explains them."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ...errors import ModelError
from ...inputs.expressions import Expression, is_number, params_in, value_of
from ...inputs.foreign import as_law
from ...inputs.law import Law

ENDLESS = 1 << 60  # stands for infinity among integers
MOST_FAILING = 10_000  # servers, or units of a resource


class Default(int):
    """A number that the user has not given."""


class Misplaced(ModelError):
    """An error that knows the keys that lead to its cause, so that a file's reader can find the line."""

    keys: tuple[str, ...] = ()


class Place:
    """Has a ModelError say where it arose. A generator would take a tenth of the time to make a large network."""

    def __init__(self, label: str, keys: tuple[str, ...]) -> None:
        self.label, self.keys = label, keys

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, ModelError):
            placed = Misplaced(f"{self.label}: {error}" if self.label else str(error))
            placed.keys = (*self.keys, *getattr(error, "keys", ()))
            raise placed from None


def inside(label: str, *keys: str) -> Place:
    return Place(label, keys)


def key(name: str) -> Place:
    return Place(name, (name,))


def whole(x: Any, least: int = 0, endless: bool = False, most: int = 10**7) -> int:
    if endless and (x is None or (is_number(x) and x == math.inf)):
        return ENDLESS
    if isinstance(x, Expression):
        raise ModelError(f"it must be a plain whole number here, not the parameter {x!r}")
    if not is_number(x) or not least <= x <= most or x != int(x):
        raise ModelError(
            f"it must be a whole number from {least} to {most:,}{', or inf' if endless else ''}, not {x!r}"
        )
    return int(x)


def counted(x: Expression, least: int, most: int) -> int:
    """The value of a parameter, or of a formula in parameters, that stands for a whole number."""
    value = value_of(x)
    if not (least <= value <= most and abs(value - round(value)) < 1e-9):
        nearest = min(max(math.ceil(value), least), most) if math.isfinite(value) else least
        raise ModelError(
            f"{x!r} is {value:g}, but it is used as a whole number, from {least} to {most:,}; make it one, such as "
            f"{nearest}"
        )
    for name, own in params_in([x]).items():
        if own != round(own):
            raise ModelError(f"{name} is {own:g}, but it is used in a whole number, so it must be one too")
    return round(value)


def duration(given: Any) -> Law:
    law = as_law(given, "it")
    if law.lowest() < 0:
        raise ModelError(f"{law!r} can be negative, and a time cannot")
    return law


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
class Modulated:
    """Poisson arrivals at one of the `rates`. `switching[i][j]` is the rate of a change from the i-th to the j-th."""

    rates: Sequence[Any]
    switching: Sequence[Sequence[Any]]


@dataclass(kw_only=True)
class Slots(Timed):
    """Service starts only at the beginning of each stretch, for so many `jobs` at most."""

    jobs: Sequence[Any]


@dataclass(kw_only=True)
class Shifts(Timed):
    """A number of servers that changes with the time.

    At the `end` of a shift, a busy server that must leave works "overtime", or hands its job back to
    "resume", "restart" or "resample". With `new_crew` all leave, not only those that are too many.
    """

    servers: Sequence[Any]
    end: str = "overtime"
    new_crew: bool = False


@dataclass(kw_only=True)
class Periods(Timed):
    """Parts of the day that get outputs of their own."""

    names: Sequence[str]


@dataclass(kw_only=True)
class Breakdowns:
    """Each server fails after `uptime`, counted "always" or only while "busy", and is away for `repair`.

    A repair that `needs` resources waits for them, as a job of that `priority` does.
    """

    uptime: Any
    repair: Any
    when: str = "always"
    then: str = "resume"
    needs: Any = None
    priority: int = 0


@dataclass(kw_only=True)
class Resource:
    """Staff, beds or tools that stations share. `count` may be Shifts, and work goes `speed` times as fast with it."""

    count: Any = 1
    speed: Any = 1
    breakdowns: Breakdowns | None = None


@dataclass(kw_only=True)
class JobClass:
    """A lower `priority` goes first. Jobs of a class with a `route` visit those stations in turn."""

    priority: int = 0
    route: Sequence[str] | None = None


@dataclass(kw_only=True)
class Station:
    """One station of a `Network`. Laws, routing and the like may be dicts by the name of the class."""

    service: Any = None
    servers: Any = Default(1)  # noqa: RUF009 (without limit, where it has needs, takes or slots)
    arrivals: Any = None
    routing: Any = None
    capacity: Any = None
    when_full: str = "lose"
    discipline: Any = "fifo"
    limit: Any = None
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
    needs: Any = None
    takes: Any = None
    frees: Any = None
    overflow: Mapping[str, Any] | None = None
    setup: Any = None
    slots: Slots | None = None
    weights: Mapping[str, Any] | None = None
    waited: Any = None
