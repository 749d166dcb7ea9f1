"""A Network from a TOML file. docs/formats.md describes the format."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Callable
from dataclasses import MISSING, fields
from functools import partial
from pathlib import Path
from typing import Any

from ...errors import ModelError, suggest
from ...inputs.expressions import Expression, Param, is_number, params_in, value_of
from ...inputs.law import Law
from ...inputs.parsing import Names, parse
from ...kernel.model import declared
from ..networks.network import MOST_CLASSES, MOST_STATIONS, Network
from ..networks.overflow import OUTCOMES
from ..networks.routers import Fork, RoundRobin, ShortestQueue
from ..networks.spec import (
    Breakdowns,
    JobClass,
    Modulated,
    Periods,
    Rates,
    Resource,
    Shifts,
    Slots,
    Station,
    inside,
    items,
    key,
)
from .laws import Laws
from .tables import as_is, table, word
from .text import read_text
from .toml import line_of, loose, parse_toml

FORMAT = 2  # it only adds keys to 1
LARGEST = 32 << 20  # bytes
TOP = (
    "format",
    "parameters",
    "stations",
    "classes",
    "metrics",
    "capacity",
    "periods",
    "quantiles",
    "horizon",
    "optimize",
    "resources",
    "closes",
    "warmup",
    "time_unit",
)
Reader = Callable[[Any], Any]


class Loader:
    def __init__(self, path: Path, top: dict[str, Any], notes: list[str]) -> None:
        self.path, self.top, self.notes = path, top, notes
        self.params, self.stations, self.classes = (
            self._section(name) for name in ("parameters", "stations", "classes")
        )
        if len(self.stations) > MOST_STATIONS or len(self.classes) > MOST_CLASSES:
            raise ModelError(f"a network may have {MOST_STATIONS:,} stations and {MOST_CLASSES:,} classes at most")
        self.station_names, self.class_names, self.names = Names(self.stations), Names(self.classes), Names({})
        self.resources = self._section("resources")
        self.resource_names, self.period_names = Names(self.resources), Names({})
        self.fit_name, self.laws = "", Laws(path.parent, notes, self.number, word(top.get("time_unit")))
        for name, value in self.params.items():
            with inside(f'parameter "{name}"', "parameters", name):
                number = self.number(value)  # a formula in earlier parameters is only a name for that formula
                self.names.add(name, number if isinstance(number, Expression) else Param(name, number))

    def _section(self, name: str) -> dict[str, Any]:
        with key(name):
            return table(self.top.get(name, {}))

    def number(self, given: Any) -> Any:
        if isinstance(given, list):
            return [self.number(x) for x in given]
        if not isinstance(given, str):
            return float("inf") if isinstance(given, int) and abs(given) > 10**300 else given
        if loose(given) in ("inf", "infinity"):
            return math.inf
        if re.fullmatch(r"\s*\d\d?:\d\d\s*", given):
            raise ModelError(f'"{given}" is a time of day; give the time since the start as a number, such as 480')
        expression = parse(given, self.names)
        return expression if params_in([expression]) else value_of(expression)

    def station(self, name: Any) -> Any:
        return self.station_names.find(name.strip()) or name if isinstance(name, str) else name

    def job_class(self, name: Any) -> Any:
        return self.class_names.find(name.strip()) or name if isinstance(name, str) else name

    def record(self, cls: Any, given: Any, **readers: Reader) -> Any:
        """A dataclass of spec.py. Its fields are numbers or lists of them, except where a reader is named."""
        values = table(given, [field.name for field in fields(cls)])
        for field in fields(cls):
            if field.default is MISSING and field.name not in values:
                raise ModelError(f'it needs "{field.name}"')
        for name in values:
            with key(name):
                outer, self.fit_name = self.fit_name, f"{self.fit_name}.{name}"
                values[name] = readers.get(name, self.number)(values[name])
                self.fit_name = outer
        return cls(**values)

    def law(self, given: Any, role: str = "") -> Law:
        return self.laws.read(given, self.fit_name, role)

    def of_jobs(self, given: Any) -> Any:
        """A law or, where a column of its file tells the classes apart, a law for each."""
        if isinstance(given, dict) and "by" in map(loose, given):
            return self.laws.by_class(given, self.fit_name, list(self.classes))
        return self.law(given, "patience" if ".patience" in self.fit_name else "jobs")

    def service(self, given: Any) -> Any:
        if isinstance(given, dict) and any(self.period_names.find(name.strip()) for name in given):
            return self._by_name(self.of_jobs, given, self.period_names, "period")
        return self.of_jobs(given)

    def _by_name(self, read: Reader, given: dict[str, Any], names: Names, what: str) -> dict[str, Any]:
        values, outer = {}, self.fit_name
        for name, value in given.items():
            with inside(f'{what} "{name}"', name):
                self.fit_name = f"{outer}.{name}"
                values[names.find(name.strip()) or name] = read(value)
        return values

    def by_class(self, read: Reader, given: Any) -> Any:
        if isinstance(given, dict) and any(self.class_names.find(name.strip()) for name in given):
            return self._by_name(read, given, self.class_names, "class")
        is_nested = isinstance(given, dict) and given and all(isinstance(x, dict) for x in given.values())
        if is_nested and self.classes and read not in (self.routing, self.overflow):
            first = next(iter(given))
            if not self.period_names.find(first.strip()):
                raise ModelError(f'there is no class "{first}"; {suggest(first, self.classes)}')
        return read(given)

    def resource(self, name: Any) -> Any:
        return self.resource_names.find(name.strip()) or name if isinstance(name, str) else name

    def needs(self, given: Any) -> Any:
        if isinstance(given, list):
            return [self.needs(way) for way in given]
        return self.chances(self.resource, given) if isinstance(given, dict) else self.resource(given)

    def overflow(self, given: Any) -> dict[str, Any]:
        ways = table(given, OUTCOMES)
        for outcome, routing in ways.items():
            with key(outcome):
                ways[outcome] = self.by_class(self.routing, routing)
        return ways

    def counts(self, given: Any) -> Any:
        if not isinstance(given, dict):
            return self.number(given)
        renamed = {"servers" if loose(name) == "count" else name: value for name, value in given.items()}
        return self.record(Shifts, renamed, end=word, new_crew=as_is)

    def breakdowns(self, given: Any) -> Breakdowns:
        readers = {"uptime": self.law, "repair": self.law, "when": word, "then": word, "needs": self.needs}
        return self.record(Breakdowns, given, **readers)  # type: ignore[no-any-return]

    def chances(self, resolve: Reader, given: Any) -> dict[str, Any]:
        chances = {resolve(name): self.number(p) for name, p in table(given).items()}
        if len(chances) < len(given):
            raise ModelError("a name is given twice")
        return chances

    def arrivals(self, given: Any) -> Any:
        keys = set(map(loose, given)) if isinstance(given, dict) else set()
        if "file" in keys and "dist" not in keys:
            return self.laws.rates(given)
        if "rates" in keys and "dist" not in keys:
            return self.record(Modulated if "switching" in keys else Rates, given)
        return self.law(given, "arrivals")

    def routing(self, given: Any) -> Any:
        if isinstance(given, str):
            return self.station(given)
        if not any(isinstance(value, list) for value in table(given).values()):
            return self.chances(self.station, given)
        rules = {"shortest_queue": ShortestQueue, "round_robin": RoundRobin, "fork": Fork}
        values = table(given, [*rules, "join"])
        join = {"join": self.station(values.pop("join"))} if "fork" in values and "join" in values else {}
        if len(values) != 1 or "join" in values:
            raise ModelError("give one of shortest_queue, round_robin and fork (which may have a join)")
        ((rule, stations),) = values.items()
        return rules[rule]([self.station(name) for name in items(stations)], **join)

    def change_waiting(self, given: Any) -> dict[str, Any]:
        values = table(given, ["after", "to"])
        return {k: self.of_jobs(x) if k == "after" else self.job_class(x) for k, x in values.items()}

    def _station(self, name: str, given: Any) -> Station:
        by_class, self.fit_name = partial(partial, self.by_class), name
        with inside(f'station "{name}"', "stations", name):
            return self.record(
                Station,
                given,
                service=by_class(self.service),
                patience=by_class(self.of_jobs),
                arrivals=by_class(self.arrivals),
                routing=by_class(self.routing),
                initial=by_class(self.number),
                baulking=by_class(self.number),
                arrival_batch=by_class(lambda x: self.of_jobs(x) if isinstance(x, dict) else self.number(x)),
                change=by_class(partial(self.chances, self.job_class)),
                change_waiting=by_class(self.change_waiting),
                servers=self.counts,
                breakdowns=self.breakdowns,
                needs=by_class(self.needs),
                takes=by_class(self.needs),
                frees=by_class(self.needs),
                overflow=by_class(self.overflow),
                setup=by_class(self.of_jobs),
                slots=partial(self.record, Slots),
                weights=partial(self.chances, self.job_class),
                waited=by_class(lambda x: self.law(x) if isinstance(x, dict) else self.number(x)),
                when_full=word,
                discipline=word,
                preemption=word,
            )

    def _class(self, name: str, given: Any) -> JobClass:
        with inside(f'class "{name}"', "classes", name):
            return self.record(JobClass, given, route=lambda stops: [self.station(stop) for stop in items(stops)])

    def _resource(self, name: str, given: Any) -> Resource:
        self.fit_name = name
        with inside(f'resource "{name}"', "resources", name):
            return self.record(Resource, given, count=self.counts, breakdowns=self.breakdowns)

    def network(self) -> Network:
        top, options = self.top, {}
        for name in top.keys() & {"capacity", "quantiles", "horizon", "periods", "closes", "warmup"}:
            with key(name):
                options[name] = (
                    self.record(Periods, top[name], names=as_is) if name == "periods" else self.number(top[name])
                )
        if "periods" in options and isinstance(options["periods"].names, list):
            self.period_names = Names(dict.fromkeys(map(str, options["periods"].names)))
        stations = {name: self._station(name, given) for name, given in self.stations.items()}
        self.laws.logs.line_up()
        network = Network(
            stations,
            classes={name: self._class(name, given) for name, given in self.classes.items()},
            metrics=self._section("metrics"),
            params=dict(self.names.known),
            resources={name: self._resource(name, given) for name, given in self.resources.items()},
            time_unit=top.get("time_unit"),
            **options,
        )
        network.plan.notes += dict.fromkeys(self.notes)
        with key("optimize"):
            network.problem = problem = table(
                top.get("optimize", {}), ["minimize", "maximize", "bounds", "constraints"]
            )
            with key("bounds"):
                problem["bounds"] = {
                    self.names.find(name) or name: ends for name, ends in table(problem.get("bounds", {})).items()
                }
                declared(network).check_params(problem["bounds"])
            with key("constraints"):
                problem["constraints"] = items(problem["constraints"]) if problem.get("constraints") else []
        return network


def load(path: str | os.PathLike[str]) -> Network:
    """The network that a TOML file describes."""
    notes: list[str] = []
    text = read_text(path, LARGEST, notes)
    try:
        top = table(parse_toml(text), TOP)
        version = top.get("format", FORMAT)
        if not any(version == str(k) or (is_number(version) and version == k) for k in range(1, FORMAT + 1)):
            with key("format"):
                raise ModelError(
                    f"this desim reads formats 1 to {FORMAT}, not {version!r:.20}; upgrade desim if the file is newer"
                )
        return Loader(Path(path), top, notes).network()
    except ModelError as error:
        line = line_of(text, getattr(error, "keys", ()))
        joint = f", line {line}: " if line else ", " if str(error).startswith("line ") else ": "
        raise ModelError(f"{path}{joint}{error}") from None
    except RecursionError:
        raise ModelError(f"{path}: its laws or formulas are nested too deeply") from None
