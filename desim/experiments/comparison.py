"""Alternatives on common random numbers."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any

import numpy as np

from ..analysis.controls import allow_for_fitting, controlled
from ..analysis.display import Section, Shown
from ..analysis.estimate import Estimate
from ..analysis.intervals import intervals, t_quantile
from ..analysis.series import Series
from ..analysis.variance import VARIANCES, Spread
from ..errors import ModelError, SimulationError, UnknownName, suggest
from ..kernel.model import Model
from ..kernel.simulation import Simulation, choose_seed
from .driver import BUDGETS, FIRST_STAGE, Driver
from .reading import Reading
from .reporting import Report
from .result import Result
from .study import Study, check_positive

ROWS = 128


def objective_of(minimize: Any, maximize: Any) -> str:
    named = [x for x in (minimize, maximize) if x is not None]
    if len(named) != 1 or not isinstance(named[0], str):
        raise ModelError('name one output to judge by, as in minimize="cost" or maximize="profit"')
    return named[0]


def in_step(models: Mapping[Any, Model], keywords: Mapping[str, Any]) -> tuple[dict[Any, Reading], dict[Any, Result]]:
    """Run each model on the same streams, into rows that cover the same replications or the same times."""
    findings = {}
    for name, model in models.items():
        study = Study.of(model, None, keywords)
        if (
            study.cycles
            or study.seconds
            or study.sample_with
            or study.method in ("regenerative", "replications")
            or study.checkpoint
        ):
            raise ModelError(
                "runs in step need until= or replications=, and take no sample_with=, checkpoint= or cycles"
            )
        study.method, study.aligned = "batch_means" if study.steady and study.method == "auto" else study.method, ROWS
        findings[name] = Driver(study).find()
        if findings[name].outcome.interrupted:
            raise KeyboardInterrupt
    dropped = max(finding.readings()[0].dropped for finding in findings.values())
    readings = {name: Reading(f.planner, f.facts, f.outcome, dropped=dropped) for name, f in findings.items()}
    return readings, {name: Report(findings[name], reading).result() for name, reading in readings.items()}


@dataclass(repr=False, eq=False)
class Comparison(Shown, Mapping[Any, Result]):
    """A Result for each alternative, and their differences. `selected` is the best, if a choice was asked for."""

    results: dict[Any, Result]
    _series: dict[Any, dict[str, Series]]
    _controls: dict[Any, Series]
    selected: Any = None
    warnings: list[str] = field(default_factory=list)

    def __getitem__(self, name: Any) -> Result:
        if name not in self.results:
            raise UnknownName(f'there is no alternative "{name}"; {suggest(name, map(str, self.results))}')
        return self.results[name]

    def __iter__(self) -> Any:
        return iter(self.results)

    def __len__(self) -> int:
        return len(self.results)

    def _paired(self, output: str, first: Any, second: Any) -> tuple[Series, Spread]:
        method = self[first][output].method and self[second][output].method
        series = self._series[first][output] - self._series[second][output]
        if not self._controls:
            return series, VARIANCES[method](series.errors)
        # Fitted to the difference itself: two separate fits would add noise that is not common to both.
        series, used, leverage = controlled(series, Series.beside([self._controls[first], self._controls[second]]))
        return series, allow_for_fitting(VARIANCES[method](series.errors), used, leverage)

    def difference(self, output: str, first: Any, second: Any) -> Estimate:
        """The output of `first` less that of `second`."""
        series, spread = self._paired(output, first, second)
        estimate = intervals(series, spread, self[first].confidence).estimate(0, "paired")
        if math.isnan(self[first][output].stderr + self[second][output].stderr) and not estimate.stderr > 0:
            return Estimate(estimate.value, math.nan, math.nan, math.nan, "paired", "never observed")
        return estimate

    def gain(self, output: str, first: Any, second: Any) -> float:
        """The variance that independent runs would give the difference, over the variance that it has."""
        apart, paired = (
            self[first][output].stderr ** 2 + self[second][output].stderr ** 2,
            self.difference(output, first, second).stderr ** 2,
        )
        return apart / paired if paired else math.inf

    def _margins(self, output: str) -> np.ndarray:
        """For each pair, Bonferroni's one-sided allowance, which holds whatever the correlation."""
        names, margins = list(self), np.zeros((len(self), len(self)))
        level = 1 - (1 - self[names[0]].confidence) / (len(self) - 1)
        for i, j in combinations(range(len(self)), 2):
            spread = self._paired(output, names[i], names[j])[1]
            margins[i, j] = margins[j, i] = (t_quantile(level, spread.freedom) * np.sqrt(spread.variance))[0]
        return margins

    def _gaps(self, output: str, maximize: bool) -> np.ndarray:
        """How much worse each alternative seems than each other one."""
        names, gaps = list(self), np.full((len(self), len(self)), -np.inf)
        for i, j in combinations(range(len(self)), 2):
            gaps[i, j] = (-1 if maximize else 1) * self._paired(output, names[i], names[j])[0].value[0]
            gaps[j, i] = -gaps[i, j]
        return gaps

    def with_best(self, minimize: str | None = None, *, maximize: str | None = None) -> dict[Any, Estimate]:
        """Each alternative's output less the best of the others', with intervals that hold all at once (Hsu 1984).

        An alternative whose interval ends at 0 on the good side is shown not to be the best.
        """
        output = objective_of(minimize, maximize)
        sign, names, margins = -1 if maximize else 1, list(self), self._margins(output)
        gaps = self._gaps(output, bool(maximize))
        lows = np.minimum((gaps - margins).max(axis=1), 0.0)
        highs = np.where((gaps - margins).max(axis=1) <= 0, gaps + margins, 0.0).max(axis=1).clip(0.0)
        found = {}
        for i, name in enumerate(names):
            rival, (low, high) = names[int(gaps[i].argmax())], sorted([sign * lows[i] + 0.0, sign * highs[i] + 0.0])
            stderr = self.difference(output, name, rival).stderr
            found[name] = Estimate(float(sign * gaps[i].max()), stderr, float(low), float(high), "with_best")
        return found

    def _outputs(self) -> list[str]:
        return [
            name
            for name in next(iter(self.results.values()))
            if all(name in result for result in self.results.values())
        ]

    def _heading(self) -> str:
        return "" if self.selected is None else f"selected: {self.selected}"

    def _sections(self) -> list[Section]:
        base, *others = self
        rows = [[o, str(name), *self[name][o]._cells()] for o in self._outputs() for name in self]
        pairs = [
            [o, f"{name} - {base}", *self.difference(o, name, base)._cells(), f"{self.gain(o, name, base):.3g}"]
            for o in self._outputs()
            for name in others
        ]
        return [
            Section(["output", "of", "estimate", "interval"], rows),
            Section(["output", "between", "difference", "interval", "gain"], pairs),
        ]


def _compared(alternatives: Mapping[Any, Model], keywords: Mapping[str, Any]) -> Comparison:
    readings, results = in_step(alternatives, keywords)
    series = {name: {o: reading.values[[i]] for i, o in enumerate(reading.names)} for name, reading in readings.items()}
    controls = {name: reading.controls for name, reading in readings.items() if reading.controls is not None}
    warnings = [f"{name}: {w}" for name, result in results.items() for w in result.warnings]
    comparison = Comparison(results, series, controls, warnings=warnings)
    if not comparison._outputs():
        raise ModelError("the alternatives have no output of the same name")
    return comparison


def _growth(comparison: Comparison, outputs: Sequence[str], precision: float | None, tolerance: float | None) -> float:
    found = [comparison.difference(o, a, b) for o in outputs for a, b in combinations(comparison, 2)]
    allowed = [max((precision or 0) * abs(e.value), tolerance or 0, 1e-300) for e in found]
    return max(
        (min(e.half_width / limit, 1e6) ** 2 for e, limit in zip(found, allowed, strict=True) if e.half_width > 0),
        default=0.0,
    )


def compare(
    alternatives: Mapping[Any, Model],
    *,
    minimize: str | None = None,
    maximize: str | None = None,
    indifference: float | None = None,
    **keywords: Any,
) -> Comparison:
    """Run the alternatives in step, input by input and replication by replication.

    It takes the keywords of `steady_state` or, when `replications` is given, those of `transient`. A `precision` or
    `tolerance` applies to the differences. With `minimize` or `maximize`, one is selected. With `indifference` too,
    the run is lengthened so that the choice is right, at the `confidence`, whenever the best leads by that much
    (Clark and Yang 1986; Nelson and Matejcik 1995).
    """
    if not isinstance(alternatives, Mapping) or len(alternatives) < 2:
        raise ModelError('compare needs at least two models by name, as in {"a": one, "b": other}')
    goal = objective_of(minimize, maximize) if minimize or maximize or indifference is not None else None
    precision, tolerance, budget = (keywords.pop(name, None) for name in ("precision", "tolerance", "max_events"))
    for name, x in (
        ("precision", precision),
        ("tolerance", tolerance),
        ("max_events", budget),
        ("indifference", indifference),
    ):
        check_positive(name, x)
    keywords["seed"], length = (
        choose_seed(keywords.get("seed")),
        "until" if keywords.get("replications") is None else "replications",
    )
    if keywords.get(length) is None and (precision or tolerance or indifference):
        pilot = Simulation(
            next(iter(alternatives.values())), seed=keywords["seed"], engine=keywords.get("engine", "auto")
        )
        pilot._quiet = True
        pilot.run(events=math.ceil(min(FIRST_STAGE[pilot.engine], (budget or math.inf) / len(alternatives))))
        keywords[length] = pilot.now
    comparison = _compared(alternatives, keywords)
    if goal and goal not in comparison._outputs():
        raise ModelError(
            f'{"minimize" if minimize else "maximize"}= names "{goal}", which is not an output of every alternative; '
            f"{suggest(goal, comparison._outputs())}"
        )
    stages = 1  # the guarantee of the selection rests on the variance of the first
    while True:
        first = next(iter(comparison.results.values()))
        growth = (
            _growth(comparison, [goal] if goal else comparison._outputs(), precision, tolerance)
            if precision or tolerance
            else 0.0
        )
        growth = min(1.15 * growth, 16.0) if growth > 1 else 0.0
        if indifference and goal and stages == 1:
            growth = max(growth, float(np.nan_to_num(comparison._margins(goal)).max() / indifference) ** 2)
        room = (budget or BUDGETS[first.engine]) / max(sum(result.events for result in comparison.values()), 1)
        if growth <= 1 or room < 1.05:
            break
        short = growth > room and indifference is not None
        keywords[length] = (
            keywords[length] * min(growth, room)
            if length == "until"
            else 2 * math.ceil(keywords[length] * min(growth, room) / 2)
        )
        comparison, stages = _compared(alternatives, keywords), stages + 1
        if short:
            break
    if growth > 1 and growth > room:
        comparison.warnings.append("the budget ran out before the differences were precise enough; raise max_events=")
    if goal:
        if any(math.isnan(result[goal].value) for result in comparison.values()):
            raise SimulationError(f'"{goal}" was not observed in every alternative, so none can be selected')
        comparison.selected = list(comparison)[int(comparison._gaps(goal, bool(maximize)).max(axis=1).argmin())]
    return comparison
