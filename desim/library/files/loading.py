"""A Network from a TOML file. docs/formats.md describes the format."""

from __future__ import annotations

import inspect
import math
import os
from collections.abc import Callable, Iterable
from dataclasses import MISSING, fields
from functools import partial
from pathlib import Path
from typing import Any

from ...errors import ModelError, suggest
from ...inputs import continuous, discrete, measured
from ...inputs.expressions import Expression, Param, is_number, params_in, value_of
from ...inputs.fitting import fit
from ...inputs.law import Law
from ...inputs.mixture import Mixture
from ...inputs.parsing import Names, parse
from ...kernel.model import declared
from ..networks.network import MOST_CLASSES, MOST_STATIONS, Network
from ..networks.routers import Fork, RoundRobin, ShortestQueue
from ..networks.spec import Breakdowns, JobClass, Periods, Rates, Shifts, Station, inside, items, key
from .columns import Column, column_of
from .logs import Logs
from .text import read_text
from .toml import line_of, loose, parse_toml

FORMAT = 1
LARGEST = 32 << 20  # bytes
LAWS: dict[str, Any] = {
    "exponential": continuous.Exponential, "gamma": continuous.Gamma, "erlang": continuous.Erlang,
    "weibull": continuous.Weibull, "lognormal": continuous.LogNormal, "pareto": continuous.Pareto,
    "truncated_normal": continuous.TruncatedNormal, "uniform": continuous.Uniform,
    "triangular": continuous.Triangular, "deterministic": continuous.Deterministic,
    "bernoulli": discrete.Bernoulli, "categorical": discrete.Categorical, "poisson": discrete.Poisson,
    "geometric": discrete.Geometric, "mixture": Mixture, "empirical": measured.Empirical,
    "replay": measured.Replay, "best_fit": None,
}  # fmt: skip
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
)
FILE_KEYS = ("file", *list(inspect.signature(column_of).parameters)[2:])
Reader = Callable[[Any], Any]


def table(given: Any, known: Iterable[str] | None = None) -> dict[str, Any]:
    """The table; with `known`, under the proper spelling of each key."""
    if not isinstance(given, dict):
        raise ModelError(f"it must be a table, as in {{ key = value }}, not {given!r:.60}")
    if known is None:
        return {name.strip(): value for name, value in given.items()}
    known, found = list(known), {}
    for name, value in given.items():
        with inside("", name):
            if loose(name) not in known:
                raise ModelError(f'there is no key "{name:.60}"; {suggest(loose(name), known)}')
            if loose(name) in found:
                raise ModelError(f'"{loose(name)}" is given twice')
        found[loose(name)] = value
    return found


def word(given: Any) -> Any:
    return loose(given) if isinstance(given, str) else given


def as_is(given: Any) -> Any:
    return given


class Loader:
    def __init__(self, path: Path, top: dict[str, Any], notes: list[str]) -> None:
        self.path, self.top, self.notes = path, top, notes
        self.params, self.stations, self.classes = (
            self._section(name) for name in ("parameters", "stations", "classes")
        )
        if len(self.stations) > MOST_STATIONS or len(self.classes) > MOST_CLASSES:
            raise ModelError(f"a network may have {MOST_STATIONS:,} stations and {MOST_CLASSES:,} classes at most")
        self.station_names, self.class_names, self.names = Names(self.stations), Names(self.classes), Names({})
        self.fit_name, self.logs = "", Logs(notes)
        for name, value in self.params.items():
            with inside(f'parameter "{name}"', "parameters", name):
                number = self.number(value)  # a formula in earlier parameters is only a name for that formula
                self.names.add(name, number if isinstance(number, Expression) else Param(name, number))

    def _section(self, name: str) -> dict[str, Any]:
        with key(name):
            return table(self.top.get(name, {}))

    def number(self, given: Any) -> Any:
        if isinstance(given, list):
            return [self.number(x) for x in given] if not any(isinstance(x, list) for x in given) else given
        if not isinstance(given, str):
            return float("inf") if isinstance(given, int) and abs(given) > 10**300 else given
        if loose(given) in ("inf", "infinity"):
            return math.inf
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
        """`role` is "arrivals", or "jobs" for what else a log may hold about each job."""
        if not isinstance(given, dict) or "dist" not in map(loose, given):
            raise ModelError(f'it must be a law, as in {{ dist = "exponential", rate = 1 }}, not {given!r:.60}')
        name = next(str(value) for k, value in given.items() if loose(k) == "dist")
        name = next((known for known in LAWS if known.replace("_", "") == loose(name).replace("_", "")), name)
        if name not in LAWS:
            raise ModelError(f'there is no law "{name:.60}"; {suggest(loose(name), LAWS)}')
        cls, from_file = LAWS[name], "file" in map(loose, given)
        signature = inspect.signature(cls).parameters if cls else {}
        keywords = [k for k in signature if not from_file or k == "then"]
        values = table(given, ["dist", *keywords, *(FILE_KEYS if from_file or not cls else ())])
        del values["dist"]
        if from_file:
            path, column = self._column({k: values.pop(k) for k in FILE_KEYS if k in values})
            if "data" not in signature:
                return fit(cls, column.values, self.fit_name).law
            if cls is measured.Replay and role:
                logged = measured.Logged(data=column.values, then=word(values.get("then", "error")))
                self.logs.add(path, logged, column, role == "arrivals")
                return logged
            values["data"] = column.values
        for k in (
            ["file"] if not cls else [k for k, parameter in signature.items() if parameter.default is parameter.empty]
        ):
            if k not in values:
                raise ModelError(f'the law "{name}" needs "{k}"')
        for k, value in values.items():
            with inside("", k):
                values[k] = (
                    [self.law(part) for part in items(value)]
                    if k == "laws"
                    else word(value)
                    if k == "then"
                    else self.number(value)
                )
                listed = k in ("laws", "values", "data") or (k == "p" and issubclass(cls, discrete.Weighted))
                if isinstance(values[k], list) != listed and not from_file:
                    raise ModelError(f"{k} must {'not ' if isinstance(values[k], list) else ''}be a list")
        return cls(**values)

    def of_jobs(self, given: Any) -> Law:
        return self.law(given, "jobs")

    def _column(self, options: dict[str, Any]) -> tuple[Path, Column]:
        file = options.pop("file")
        if not isinstance(file, str):
            raise ModelError(f"file must be a path in quotes, not {file!r:.60}")
        path = self.path.parent / file.replace("\\", "/")
        return path, column_of(path, self.notes, **{k: word(x) if k == "unit" else x for k, x in options.items()})

    def by_class(self, read: Reader, given: Any) -> Any:
        if not isinstance(given, dict) or not any(self.class_names.find(name.strip()) for name in given):
            if (
                self.classes
                and isinstance(given, dict)
                and given
                and all(isinstance(x, dict) for x in given.values())
                and read != self.routing
            ):
                raise ModelError(f'there is no class "{next(iter(given))}"; {suggest(next(iter(given)), self.classes)}')
            return read(given)
        values, outer = {}, self.fit_name
        for name, value in given.items():
            with inside(f'class "{name}"', name):
                self.fit_name = f"{outer}.{name}"
                values[self.job_class(name)] = read(value)
        return values

    def chances(self, resolve: Reader, given: Any) -> dict[str, Any]:
        chances = {resolve(name): self.number(p) for name, p in table(given).items()}
        if len(chances) < len(given):
            raise ModelError("a name is given twice")
        return chances

    def arrivals(self, given: Any) -> Any:
        if isinstance(given, dict) and "rates" in map(loose, given):
            return self.record(Rates, given)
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
                service=by_class(self.of_jobs),
                patience=by_class(self.of_jobs),
                arrivals=by_class(self.arrivals),
                routing=by_class(self.routing),
                initial=by_class(self.number),
                baulking=by_class(self.number),
                arrival_batch=by_class(lambda x: self.of_jobs(x) if isinstance(x, dict) else self.number(x)),
                change=by_class(partial(self.chances, self.job_class)),
                change_waiting=by_class(self.change_waiting),
                servers=lambda x: (
                    self.record(Shifts, x, end=word, new_crew=as_is) if isinstance(x, dict) else self.number(x)
                ),
                breakdowns=lambda x: self.record(Breakdowns, x, uptime=self.law, repair=self.law, when=word, then=word),
                when_full=word,
                discipline=word,
                preemption=word,
            )

    def _class(self, name: str, given: Any) -> JobClass:
        with inside(f'class "{name}"', "classes", name):
            return self.record(JobClass, given, route=lambda stops: [self.station(stop) for stop in items(stops)])

    def network(self) -> Network:
        top, options = self.top, {}
        for name in top.keys() & {"capacity", "quantiles", "horizon", "periods"}:
            with key(name):
                options[name] = (
                    self.record(Periods, top[name], names=as_is) if name == "periods" else self.number(top[name])
                )
        stations = {name: self._station(name, given) for name, given in self.stations.items()}
        self.logs.line_up()
        network = Network(
            stations,
            classes={name: self._class(name, given) for name, given in self.classes.items()},
            metrics=self._section("metrics"),
            params=dict(self.names.known),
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
        if version != str(FORMAT) and (not is_number(version) or version != FORMAT):
            with key("format"):
                raise ModelError(
                    f"this desim reads format {FORMAT}, not {version!r:.20}; upgrade desim if the file is newer"
                )
        return Loader(Path(path), top, notes).network()
    except ModelError as error:
        line = line_of(text, getattr(error, "keys", ()))
        joint = f", line {line}: " if line else ", " if str(error).startswith("line ") else ": "
        raise ModelError(f"{path}{joint}{error}") from None
    except RecursionError:
        raise ModelError(f"{path}: its laws or formulas are nested too deeply") from None
