"""Designed experiments over structural parameters, such as the number of servers."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from ..analysis.display import Section, Shown, frame
from ..analysis.estimate import cells
from ..analysis.series import Series
from ..errors import ModelError, UnknownName, check_choice, suggest
from ..experiments.comparison import in_step
from ..experiments.driver import Driver
from ..experiments.regime import regime
from ..experiments.reporting import report
from ..experiments.results.gathering import gathered
from ..experiments.results.result import Result
from ..experiments.spending import Budget
from ..experiments.study import Study
from ..inputs.expressions import is_number
from ..kernel.model import Model, declared
from ..kernel.simulation import check_count, choose_seed
from .metamodels import Metamodel
from .problem import in_words
from .regression import Data, exponents, fitted
from .slopes import ROWS, in_rows

DESIGNS = ("full", "fractional", "plackett_burman", "central_composite")
MOST_RUNS = 100_000


def design_points(factors: Mapping[str, Sequence[Any]], design: str, resolution: int = 4) -> list[dict[str, Any]]:
    """A full design uses every level. The others use the first and the last, and the composite one their middle too."""
    import pydoe

    check_choice("design", design, DESIGNS)
    if (
        not isinstance(factors, Mapping)
        or not factors
        or not all(hasattr(x, "__len__") and not isinstance(x, str) and len(set(x)) > 1 for x in factors.values())
    ):
        raise ModelError('factors must map each name to at least two levels, as in {"servers": [1, 2, 3]}')
    resolution = check_count("resolution", resolution, 3)
    levels, count = [list(x) for x in factors.values()], len(factors)
    if design != "plackett_burman" and np.prod([float(len(x) if design == "full" else 2) for x in levels]) > MOST_RUNS:
        raise ModelError(
            f"this design is drawn from more than {MOST_RUNS:,} points; screen the factors with plackett_burman"
        )
    if design == "full":
        rows = [
            [x[int(i)] for x, i in zip(levels, row, strict=True)] for row in pydoe.fullfact([len(x) for x in levels])
        ]
        return [dict(zip(factors, row, strict=True)) for row in rows]
    if design == "central_composite":
        for name, x in zip(factors, levels, strict=True):
            if len(x) % 2 == 0 and not (all(map(is_number, x)) and any(isinstance(level, float) for level in x)):
                raise ModelError(f'a central composite design needs a middle level of "{name}"; give three')
        coded = pydoe.ccdesign(count, center=(1, 0), face="ccf") if count > 1 else [[-1], [0], [1]]
    elif design == "fractional" and count > 1:
        coded = pydoe.fracfact_by_res(count, resolution)
    else:
        coded = pydoe.pbdesign(count)

    def level(x: list[Any], code: float) -> Any:
        return x[0] if code < 0 else x[-1] if code > 0 else x[len(x) // 2] if len(x) % 2 else (x[0] + x[-1]) / 2

    distinct = dict.fromkeys(tuple(map(level, levels, row)) for row in coded)
    return [dict(zip(factors, row, strict=True)) for row in distinct]


@dataclass(repr=False, eq=False)
class Sweep(Shown):
    """A Result for each of `points`."""

    points: list[dict[str, Any]]
    results: list[Result]
    runs: int
    _series: list[Series]  # of each point's outputs, in rows that they share if they share random numbers
    warnings: list[str] = field(default_factory=list)

    def metamodel(self, degree: int = 2) -> Metamodel:
        """A regression on the factors: degree 1 for main effects, 2 with interactions and, on three levels, squares."""
        names, outputs = list(self.points[0]), list(self.results[0])
        if not all(is_number(x) or isinstance(x, bool) for point in self.points for x in point.values()):
            raise ModelError(
                "a regression needs numbers as levels; number the kinds, and have the function look them up"
            )
        x = np.array([[point[name] for name in names] for point in self.points], float)
        varied = x.min(axis=0) < x.max(axis=0)
        names, x = [name for name, flag in zip(names, varied, strict=True) if flag], x[:, varied]
        low, high, count = x.min(axis=0), x.max(axis=0), len(x)
        powers = exponents(
            len(names), check_count("degree", degree, 1), np.array([len(set(column)) - 1 for column in x.T])
        )
        fits, notes = {}, []
        for i, output in enumerate(outputs):
            series = Series.beside([one[[i]] for one in self._series])
            if not all(np.isfinite(result[output].stderr) for result in self.results):
                notes.append(f'"{output}" is left out, since it was not observed at every point')
                continue
            fit = fitted(
                Data(
                    (2 * x - low - high) / (high - low),
                    np.full(count, -1),
                    np.arange(count),
                    series.value,
                    series.errors,
                ),
                powers,
                weighted=False,
            )
            if fit is None:
                raise ModelError(
                    f"these {count} points cannot tell {len(powers)} terms apart; lower the degree, or use "
                    "a larger design"
                )
            fits[output] = fit
            if np.isnan(fit.misfit):
                notes.append(
                    "there are no points to spare, so the fit cannot be checked and its errors are those "
                    "of the noise alone"
                )
            elif not fit.valid:
                notes.append(
                    f'the fit of "{output}" misses points left out by {fit.error:.2g}, more than noise '
                    "explains; its errors include that"
                )
        region = {name: (float(a), float(b)) for name, a, b in zip(names, low, high, strict=True)}
        return Metamodel(
            region,
            fits,
            {},
            self.results[0].confidence,
            sum(r.events for r in self.results) * self.runs // count,
            [*gathered([("", [note]) for note in notes]), *self.warnings],
        )

    def to_frame(self) -> Any:
        """A pandas DataFrame with a row for each point and output, and a column for each factor."""
        pairs = zip(self.points, self.results, strict=True)
        rows = [(point, {"output": name, **asdict(e)}) for point, result in pairs for name, e in result.items()]
        return frame([{f"{k} (factor)" if k in row else k: x for k, x in point.items()} | row for point, row in rows])

    def _sections(self) -> list[Section]:
        rows = [
            [*map(str, point.values()), name, *cells(e)]
            for point, result in zip(self.points, self.results, strict=True)
            for name, e in result.items()
        ]
        return [Section([*self.points[0], "output", "estimate", "interval"], rows)]


def sweep(
    build: Callable[..., Model],
    factors: Mapping[str, Sequence[Any]],
    *,
    design: str = "full",
    resolution: int = 4,
    what_if: Sequence[Mapping[str, float]] | None = None,
    **keywords: Any,
) -> Sweep:
    """Run `build(**point)` at each point of a design, on common random numbers.

    `design` is "full", "fractional" (of that `resolution`), "plackett_burman" or "central_composite". With `what_if`,
    each of those runs also gives these values of the Params, by reweighting (Kleijnen and Rubinstein 1995,
    Algorithm 4.1); build the models at the heaviest load among them. The keywords are as for `compare`.
    """
    if not callable(build):
        raise ModelError(f"sweep needs a function that builds a model, such as model.with_params, not {build!r:.60}")
    if what_if is not None and not (len(what_if) and all(isinstance(values, Mapping) for values in what_if)):
        raise ModelError(f'what_if needs a list of points, such as [{{"mu": 1.2}}, {{"mu": 1.5}}], not {what_if!r}')
    structures, keywords["seed"] = design_points(factors, design, resolution), choose_seed(keywords.get("seed"))
    models = {k: build(**point) for k, point in enumerate(structures)}
    steady, notes = regime(models.values(), keywords)
    if what_if is None:
        if keywords.get("precision") or keywords.get("tolerance"):
            raise ModelError("the runs of a sweep are in step, so they need one length; give until= or replications=")
        readings, found = in_step(models, steady, keywords, Budget())
        points, results, series = (
            structures,
            list(found.values()),
            [in_rows(reading.values) for reading in readings.values()],
        )
    else:
        points, results, series = [], [], []
        for k, model in models.items():
            for values in what_if:
                declared(model).check_params(values)
            finding = Driver(Study.of(model, steady, keywords | {"seed": (keywords["seed"] << 20) + k}), what_if).find()
            if finding.outcome.interrupted:
                raise KeyboardInterrupt
            for reading in finding.readings():
                results.append(report(finding, reading))
                points.append(structures[k] | {name: results[-1].params[name] for values in what_if for name in values})
                own = in_rows(reading.values)  # the runs are independent, so each has rows of its own
                series.append(
                    Series(own.value, np.pad(own.errors, ((k * ROWS, (len(models) - k - 1) * ROWS), (0, 0))), own.bias)
                )
    for result in results:
        if (name := next((n for n in {*result, *results[0]} if n not in result or n not in results[0]), None)) or list(
            result
        ) != list(results[0]):
            raise UnknownName(
                f'the models must have the same outputs, and "{name}" is not in all; name them with '
                f"outputs=, {suggest(name, result)}"
            )
    places = [f"at {in_words(point, len(point))}" for point in points]
    notes += gathered([(place, result.warnings) for place, result in zip(places, results, strict=True)], "points")
    return Sweep(points, results, len(models), series, notes)
