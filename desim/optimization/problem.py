"""An optimisation problem, and what one run says about it."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..analysis.series import Series
from ..errors import ModelError, SimulationError
from ..experiments.driver import Finding
from ..experiments.reading import Reading
from ..experiments.spending import Budget
from ..experiments.study import Study
from ..inputs.expressions import is_number
from ..kernel.model import Model, declared
from .constraints import Constraint
from .runner import ALONE, PAIRED, OutOfBudget, Runner
from .slopes import in_rows, slopes_of


def check_region(model: Model, region: Any, what: str) -> tuple[list[str], np.ndarray, np.ndarray]:
    if not isinstance(region, Mapping) or not region:
        raise ModelError(f'{what} must map each parameter to its least and greatest value, as in {{"mu": (1.05, 9)}}')
    declared(model).check_params(region)
    for name, ends in region.items():
        pair = isinstance(ends, Sequence) and len(ends) == 2 and all(is_number(x) and math.isfinite(x) for x in ends)
        if not pair or not ends[0] < ends[1]:
            raise ModelError(f'{what} for "{name}" must be two finite numbers, the lesser first, not {ends!r}')
    return list(region), *np.array(list(region.values()), float).T  # type: ignore[return-value]


def in_words(values: Mapping[str, Any], most: int = 4) -> str:
    words = [f"{name} = {x:.4g}" if isinstance(x, float) else f"{name} = {x}" for name, x in values.items()]
    return ", ".join(words[:most] + ["..."] * (len(words) > most))


@dataclass
class Point:
    """Entry 0 of `values` and of `slopes` is the objective, turned to be minimised; the rest should be at most 0."""

    x: np.ndarray
    values: Series
    slopes: list[Series]
    reading: Reading
    doubts: list[str] = field(default_factory=list)  # if it was made for the answer to rest on

    @property
    def jacobian(self) -> np.ndarray:
        return np.array([series.value for series in self.slopes[1:]]).reshape(-1, len(self.x))

    def lagrangian(self, multipliers: np.ndarray) -> Series:
        return sum((series * m for series, m in zip(self.slopes[1:], multipliers, strict=True)), self.slopes[0])


def _fault(reading: Reading, estimates: Sequence[Series] = ()) -> str:
    if not all(np.isfinite(s.value).all() and np.isfinite(s.errors).all() for s in estimates):
        return "the objective or a constraint was never observed"
    return f'"{reading.drifting[0]}" kept drifting, so the model looks unstable' if reading.drifting else ""


@dataclass
class Problem:
    study: Study  # of the model as given, with the keywords that every run gets
    objective: str
    maximize: bool
    constraints: Sequence[Constraint]
    bounds: Mapping[str, tuple[float, float]] | None  # None if there is nothing to choose
    budget: Budget
    precision: float | None
    size: float | None = None  # the events of a run, if the user has given a length
    progress: Callable[[float], None] | None = None
    history: list[dict[str, Any]] = field(default_factory=list)
    refusal: str = ""  # why the last point could not be used
    origin: np.ndarray | None = None  # where the search can start, once that is known
    detour: str = ""  # why that is not at the model's own values

    def __post_init__(self) -> None:
        self.names, self.low, self.high = list[str](), np.zeros(0), np.zeros(0)
        if self.bounds is not None:
            self.names, self.low, self.high = check_region(self.study.model, self.bounds, "bounds")
        self.width = self.high - self.low
        self.runner = Runner(self.study, self.values_at(self.width), self.budget)
        self.doubts = replace(self.study, gradient=True, params=self.names).warnings if self.names else []
        for formula in (self.objective, *(side for c in self.constraints for side in (c.left, c.right))):
            self.study.expression(formula)
        self.formulas = [f"-({self.objective})" if self.maximize else self.objective]
        self.formulas += [c.excess + " " * k for k, c in enumerate(self.constraints, 1)]  # each needs a name of its own
        self.equal = np.array([c.relation == "=" for c in self.constraints], bool)

    def with_objective(self, objective: str, budget: Budget) -> Problem:
        other = replace(self, objective=objective, budget=budget, history=[])
        other.runner, other.doubts = self.runner.sequel(budget), self.doubts
        return other

    def values_at(self, x: np.ndarray) -> dict[str, float]:
        return dict(zip(self.names, x.tolist(), strict=True))

    def as_written(self, warning: str) -> str:
        """With the user's own words for the formulas that the runs estimate."""
        texts = [self.objective, *(c.text for c in self.constraints)]
        for formula, text in [*zip(self.formulas, texts, strict=True), *((c.gap, c.text) for c in self.constraints)]:
            warning = warning.replace(f'"{formula}"', f'"{text}"').replace(f"d({formula})/", f"d({text})/")
        return warning

    def run(
        self,
        x: np.ndarray,
        events: float,
        seed: int | None = None,
        points: list[np.ndarray] | None = None,
        gradient: bool = True,
    ) -> Finding:
        """At x or, by reweighting its run, at the points. Equal seeds give common random numbers."""
        gradient = gradient and bool(self.names)
        if self.origin is not None and events > self.runner.affordable(gradient and not points):
            raise OutOfBudget
        return self.runner.find(
            events,
            ALONE if seed is None or points else PAIRED,
            [self.values_at(p) for p in points] if points else None,
            model=self.study.model.with_params(**self.values_at(x)),
            outputs=self.formulas,
            params=self.names,
            gradient=gradient and (self.study.gradient or True),
            seed=(self.study.seed << 20) + (self.runner.runs + 1 if seed is None else seed),
        )

    def point(self, x: np.ndarray, finding: Finding, reported: bool = False) -> Point:
        (reading,) = finding.readings()
        if not reading.study.gradient:
            return Point(x, in_rows(reading.values), [], reading)
        if not reported:
            return Point(x, in_rows(reading.values), slopes_of(reading, self.runner.differences(reading)), reading)
        result, made = self.runner.report(finding, reading)
        doubts = [self.as_written(warning) for warning in result.warnings]
        return Point(x, in_rows(reading.values), slopes_of(reading, made, result), reading, doubts)

    def evaluate(
        self, x: np.ndarray, events: float, seed: int | None = None, gradient: bool = True, reported: bool = False
    ) -> Point | None:
        """None where the model is refused, is unstable, or gives no finite estimate."""
        if reported and events > self.runner.affordable(tested=True):
            raise OutOfBudget
        try:
            point = self.point(x, self.run(x, events, seed, gradient=gradient), reported)
        except (ModelError, SimulationError) as error:
            self.refusal = str(error)
            return None
        self.refusal = _fault(point.reading, [point.values, *point.slopes])
        return None if self.refusal else point

    @property
    def own(self) -> np.ndarray:
        return np.asarray(np.clip([self.study.values[name] for name in self.names], self.low, self.high))

    def start(self, events: float) -> Point:
        """At the model's own values if it can run there, otherwise at the first point of the bounds where it can."""
        corners = np.random.default_rng(0).choice([0.1, 0.9], (12, len(self.names)))
        others = [self.low + share * self.width for share in (0.5, 0.9, 0.1, *corners, 1.0, 0.0)]
        first = ""
        for x in {x.tobytes(): x for x in [self.own, *others]}.values():
            if first and events > self.runner.affordable(gradient=False):
                raise SimulationError(f"the budget ran out before a point was found where the model can run: {first}")
            # First without gradients, since the long queues of an unstable run make those slow.
            runs = not (self.study.steady and self.names) or self.evaluate(x, events, gradient=False)
            if runs and (point := self.evaluate(x, events)):
                self.origin = x
                if first:
                    where = in_words(self.values_at(x))
                    self.detour = f"it started from {where}, since at the model's own values {first}"
                return point
            first = first or self.refusal
        raise SimulationError(f"the model could not be run anywhere that was tried within the bounds: {first}")

    def log(self, point: Point) -> None:
        objective = (-1 if self.maximize else 1) * float(point.values.value[0])
        self.history.append({"params": self.values_at(point.x), "objective": objective, "events": self.budget.spent})
        self.runner.learn_density(point.reading)
        if self.progress:
            self.progress(self.budget.used)
