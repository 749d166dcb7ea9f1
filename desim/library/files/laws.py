"""The laws of a network file, and the rates of its arrivals: as they are written, or from a file of data."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ...errors import ModelError, suggest
from ...inputs import continuous, discrete, measured, shaped
from ...inputs.fitting import fit
from ...inputs.law import Law
from ...inputs.mixture import Mixture
from ..networks.spec import Rates, inside, items
from .cells import UNITS
from .columns import Column, column_of
from .logs import Logs
from .rates import rates_of
from .tables import table, word
from .toml import loose

LAWS: dict[str, Any] = {
    "exponential": continuous.Exponential, "gamma": continuous.Gamma, "erlang": continuous.Erlang,
    "weibull": continuous.Weibull, "lognormal": continuous.LogNormal, "pareto": continuous.Pareto,
    "truncated_normal": continuous.TruncatedNormal, "uniform": continuous.Uniform,
    "triangular": continuous.Triangular, "deterministic": continuous.Deterministic,
    "bernoulli": discrete.Bernoulli, "categorical": discrete.Categorical, "poisson": discrete.Poisson,
    "geometric": discrete.Geometric, "mixture": Mixture, "empirical": measured.Empirical,
    "replay": measured.Replay, "normal": shaped.Normal, "beta": shaped.Beta, "pert": shaped.Pert,
    "phase_type": shaped.PhaseType, "best_fit": None,
}  # fmt: skip
FILE_KEYS = ("file", *list(inspect.signature(column_of).parameters)[2:-1])
RATE_KEYS = ("file", *list(inspect.signature(rates_of).parameters)[2:])
LISTS = ("laws", "values", "data", "rates", "start", "moves")
ONLY_THE_IMPATIENT = (
    '"{}" is fitted to some rows alone. If those are the jobs that gave up, their waits are far shorter than the '
    "patience of all; leave out where, and name the rows of those who were served with censored"
)


def _name_in(given: Any) -> str:
    if not isinstance(given, dict) or "dist" not in map(loose, given):
        raise ModelError(f'it must be a law, as in {{ dist = "exponential", rate = 1 }}, not {given!r:.60}')
    name = next(str(value) for k, value in given.items() if loose(k) == "dist")
    name = next((known for known in LAWS if known.replace("_", "") == loose(name).replace("_", "")), name)
    if name not in LAWS:
        raise ModelError(f'there is no law "{name:.60}"; {suggest(loose(name), LAWS)}')
    return name


class Laws:
    """`number` reads a formula, and `time_unit` is the network's."""

    def __init__(self, folder: Path, notes: list[str], number: Callable[[Any], Any], time_unit: Any) -> None:
        self.folder, self.notes, self.number, self.logs = folder, notes, number, Logs(notes)
        self.unit = next((unit for unit in UNITS if time_unit in (unit, unit[:-1])), None)

    def _path(self, file: Any) -> Path:
        if not isinstance(file, str):
            raise ModelError(f"file must be a path in quotes, not {file!r:.60}")
        return self.folder / file.replace("\\", "/")

    def _column(self, options: dict[str, Any]) -> tuple[Path, Column]:
        path, unit = self._path(options.pop("file")), word(options.pop("unit", None))
        return path, column_of(path, self.notes, unit=unit, usual_unit=self.unit, **options)

    def _from_file(self, cls: Any, values: dict[str, Any], name: str, role: str) -> Law:
        is_fitted = cls is None or "data" not in inspect.signature(cls).parameters
        if "censored" in values and not is_fitted:
            raise ModelError("censored is for a law that is fitted, such as exponential, weibull or best_fit")
        if role == "patience" and "where" in values and "censored" not in values:
            self.notes.append(ONLY_THE_IMPATIENT.format(name))
        path, column = self._column({k: values.pop(k) for k in FILE_KEYS if k in values})
        if is_fitted:
            return fit(cls, column.values, name, censored=column.censored).law
        if cls is measured.Replay and role:
            logged = measured.Logged(data=column.values, then=word(values.get("then", "error")))
            self.logs.add(path, logged, column, role == "arrivals")
            return logged
        return cls(data=column.values, **{k: word(x) for k, x in values.items()})  # type: ignore[no-any-return]

    def _argument(self, cls: Any, keyword: str, given: Any, name: str) -> Any:
        if keyword == "laws":
            return [self.read(part, name) for part in items(given)]
        value = word(given) if keyword == "then" else self.number(given)
        is_listed = keyword in LISTS or (keyword == "p" and issubclass(cls, discrete.Weighted))
        if isinstance(value, list) != is_listed:
            raise ModelError(f"{keyword} must {'' if is_listed else 'not '}be a list")
        return value

    def read(self, given: Any, name: str, role: str = "") -> Law:
        """A fit gets the `name`. `role` is "arrivals", or else says that a log may hold it for each job."""
        dist, from_file = _name_in(given), "file" in map(loose, given)
        cls = LAWS[dist]
        signature = inspect.signature(cls).parameters if cls else {}
        keywords = [k for k in signature if not from_file or k == "then"]
        values = table(given, ["dist", *keywords, *(FILE_KEYS if from_file or not cls else ())])
        del values["dist"]
        if from_file:
            return self._from_file(cls, values, name, role)
        for keyword in [k for k, x in signature.items() if x.default is x.empty] if cls else ["file"]:
            if keyword not in values:
                raise ModelError(f'the law "{dist}" needs "{keyword}"')
        for keyword, value in values.items():
            with inside("", keyword):
                values[keyword] = self._argument(cls, keyword, value, name)
        return cls(**values)  # type: ignore[no-any-return]

    def by_class(self, given: dict[str, Any], name: str, classes: list[str]) -> dict[str, Law]:
        """Each class's law is from the rows whose column `by` holds its name."""
        rest = {loose(k): value for k, value in given.items()}
        by, laws = rest.pop("by"), {}
        if not (classes and "file" in rest and isinstance(by, str)):
            raise ModelError("by names the column of a file that holds each job's class, in a network with classes")
        for kind in classes:
            with inside(f'class "{kind}"'):
                laws[kind] = self.read(
                    rest | {"where": table(rest.get("where", {})) | {by: kind}}, f"{name}.{kind}", "jobs"
                )
        return laws

    def rates(self, given: Any) -> Rates:
        values = table(given, RATE_KEYS)
        values |= {k: word(values[k]) for k in ("unit", "by", "per") if k in values}
        values |= {k: self.number(values[k]) for k in ("scale", "every", "cycle") if k in values}
        values.setdefault("unit", self.unit)
        return rates_of(self._path(values.pop("file")), self.notes, **values)
