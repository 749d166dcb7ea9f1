"""An optimisation problem, and what one run says about it."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..analysis.series import Series, merge_rows
from ..errors import ModelError, SimulationError
from ..experiments.differences import differences_over, short_steps
from ..experiments.driver import Driver
from ..experiments.facts import Facts
from ..experiments.pieces import Goal
from ..experiments.reading import Reading
from ..experiments.runs import Means
from ..experiments.study import Study
from ..inputs.expressions import is_number
from ..kernel.model import Model, declared

ROWS = 32  # errors are kept in this many nearly independent rows
CHECK_EVERY = 8  # runs, once LR has found no fault with IPA
SEARCH = 0.9  # the share of the budget that it may use; the rest is for the fresh run at the solution


def check_region(model: Model, region: Any, what: str) -> tuple[list[str], np.ndarray, np.ndarray]:
    if not isinstance(region, Mapping) or not region:
        raise ModelError(f'{what} must map each parameter to its least and greatest value, as in {{"mu": (1.05, 9)}}')
    declared(model).check_params(region)
    for name, ends in region.items():
        pair = isinstance(ends, Sequence) and len(ends) == 2 and all(is_number(x) and math.isfinite(x) for x in ends)
        if not pair or not ends[0] < ends[1]:
            raise ModelError(f'{what} for "{name}" must be two finite numbers, the lesser first, not {ends!r}')
    return list(region), *np.array(list(region.values()), float).T  # type: ignore[return-value]


def in_rows(series: Series) -> Series:
    errors = merge_rows(series.errors, ROWS)
    return replace(series, errors=np.pad(errors, ((0, ROWS - len(errors)), (0, 0))))


def slopes_of(reading: Reading, means: Means) -> tuple[list[Series], int]:
    """For each output, its derivative in each wanted parameter by a valid method; and the events of any more runs."""
    params = reading.study.wanted_params
    methods = {(n, p): reading.choices[n][p].method if reading.choices else "lr" for n in reading.names for p in params}
    wanted = list(dict.fromkeys(p for (_, p), method in methods.items() if method == "fd" and reading.planner.links[p]))
    # Never the longer steps: near an optimum a slope is small but its bias is not, and averaging leaves the bias.
    by_difference = differences_over(reading, short_steps(reading, wanted), means) if wanted else {}
    slopes = []
    for i, name in enumerate(reading.names):
        series = in_rows(reading.gradient(name))[: len(params)]
        if by_difference:
            fd = {p: in_rows(by_difference[p].series[[i]]) for p in by_difference if methods[name, p] == "fd"}
            series = Series.beside([fd.get(p) or series[[k]] for k, p in enumerate(params)])
        slopes.append(series)
    return slopes, sum(difference.events for difference in by_difference.values())


@dataclass
class Point:
    """Entry 0 of `values` and of `slopes` is the objective, turned to be minimised; the rest should be at most 0."""

    x: np.ndarray
    values: Series
    slopes: list[Series]
    reading: Reading

    @property
    def jacobian(self) -> np.ndarray:
        return np.array([series.value for series in self.slopes[1:]]).reshape(-1, len(self.x))

    def lagrangian(self, multipliers: np.ndarray) -> Series:
        return sum((series * m for series, m in zip(self.slopes[1:], multipliers, strict=True)), self.slopes[0])


def _drift(reading: Reading) -> str:
    return f'"{reading.drifting[0]}" kept drifting, so the model looks unstable' if reading.drifting else ""


class OutOfBudget(Exception):
    pass


@dataclass
class Problem:
    study: Study  # of the model as given, with the keywords that every run gets
    objective: str
    maximize: bool
    constraints: Sequence[str]
    bounds: Mapping[str, tuple[float, float]] | None  # None if there is nothing to choose
    budget: float
    precision: float
    size: float | None  # the events of a full run, if the user has set its length
    progress: Callable[[float], None] | None = None
    events: int = 0
    runs: int = 0
    history: list[dict[str, Any]] = field(default_factory=list)
    facts: Facts = field(default_factory=Facts)  # so that each run need not find out again that IPA fails
    next_check: int = 0
    refusal: str = ""  # why the last point could not be used
    origin: np.ndarray | None = None  # where the search can start, once that is known
    detour: str = ""  # why that is not at the model's own values

    def __post_init__(self) -> None:
        self.names, self.low, self.high = list[str](), np.zeros(0), np.zeros(0)
        if self.bounds is not None:
            self.names, self.low, self.high = check_region(self.study.model, self.bounds, "bounds")
        self.doubts = replace(self.study, gradient=True, params=self.names).warnings if self.names else []
        self.formulas, equal = [f"-({self.objective})" if self.maximize else self.objective], []
        self.study.expression(self.objective)
        for text in self.constraints:
            sides = re.split(r"(<=|>=|==|=|<|>)", text) if isinstance(text, str) else []
            if len(sides) != 3:
                raise ModelError(f'a constraint needs one of <=, >= and ==, as in "wait <= 2", not {text!r}')
            left, relation, right = sides if sides[1][0] != ">" else sides[::-1]
            self.study.expression(left.strip()), self.study.expression(right.strip())
            self.formulas.append(f"({left}) - ({right})" + " " * len(self.formulas))  # each must have a name of its own
            equal.append(relation[0] == "=")
        self.equal = np.array(equal, bool)

    def values_at(self, x: np.ndarray) -> dict[str, float]:
        return dict(zip(self.names, x.tolist(), strict=True))

    def run(
        self, x: np.ndarray, events: float, seed: int, points: list[np.ndarray] | None = None, gradient: bool = True
    ) -> list[Reading]:
        """Readings at x or, by reweighting its run, at the points."""
        if self.events + events > SEARCH * self.budget and self.history:
            raise OutOfBudget
        study = replace(
            self.study,
            model=self.study.model.with_params(**self.values_at(x)),
            outputs=self.formulas,
            params=self.names,
            gradient=gradient and bool(self.names) and (self.study.gradient or True),
            seed=(self.study.seed << 20) + seed,
        )
        self.runs += 1
        driver = Driver(study, [self.values_at(p) for p in points] if points else None, Goal(events=events))
        driver.facts |= self.facts
        driver.cross_checks = checks = self.runs >= self.next_check
        self.finding = driver.find()
        self.facts = driver.facts.lasting()
        if checks and not driver.cross_checks and not driver.facts.discredited and self.finding.outcome.facts.trials:
            self.next_check = self.runs + CHECK_EVERY
        self.events += driver.spent or int(self.finding.outcome.table.sizes.sum())
        if self.finding.outcome.interrupted:
            raise KeyboardInterrupt
        return self.finding.readings()

    def point(self, x: np.ndarray, reading: Reading) -> Point:
        slopes, events = slopes_of(reading, self.finding.means) if self.names else ([], 0)
        self.events += events
        return Point(x, in_rows(reading.values), slopes, reading)

    def evaluate(self, x: np.ndarray, events: float, seed: int | None = None) -> Point | None:
        """None where the model is refused, is unstable, or gives no finite estimate.

        Equal seeds give common random numbers.
        """
        try:
            (reading,) = self.run(x, events, self.runs + 1 if seed is None else seed)
            point = self.point(x, reading)
        except (ModelError, SimulationError) as error:
            self.refusal = str(error)
            return None
        self.refusal = _drift(reading)
        if not all(np.isfinite(s.value).all() and np.isfinite(s.errors).all() for s in (point.values, *point.slopes)):
            self.refusal = "the objective or a constraint was never observed"
        return None if self.refusal else point

    def _runs_at(self, x: np.ndarray, events: float) -> bool:
        """Without gradients, since the long queues of an unstable run make those slow."""
        try:
            self.refusal = _drift(self.run(x, events, self.runs + 1, gradient=False)[0])
        except (ModelError, SimulationError) as error:
            self.refusal = str(error)
        return not self.refusal

    def start(self, events: float) -> Point:
        """At the model's own values if it can run there, otherwise at the first point of the bounds where it can."""
        if self.origin is not None and (point := self.evaluate(self.origin, events)):
            return point
        own = np.clip([self.study.values[name] for name in self.names], self.low, self.high)
        corners = np.random.default_rng(0).choice([0.1, 0.9], (12, len(own)))
        others = [self.low + share * (self.high - self.low) for share in (0.5, 0.9, 0.1, *corners, 1.0, 0.0)]
        first = ""
        for x in {x.tobytes(): x for x in [own, *others]}.values():
            if (not self.study.steady or self._runs_at(x, events)) and (point := self.evaluate(x, events)):
                self.origin = x
                self.detour = first and f"it started from {self.words(x)}, since at the model's own values {first}"
                return point
            first = first or self.refusal
        raise SimulationError(f"the model could not be run anywhere that was tried within the bounds: {first}")

    def words(self, x: np.ndarray) -> str:
        return ", ".join(f"{name} = {value:.4g}" for name, value in list(self.values_at(x).items())[:4]) + ", ..." * (
            len(x) > 4
        )

    def log(self, point: Point) -> None:
        sign = -1 if self.maximize else 1
        self.history.append(
            {"params": self.values_at(point.x), "objective": sign * float(point.values.value[0]), "events": self.events}
        )
        if self.progress:
            self.progress(self.events / self.budget)
