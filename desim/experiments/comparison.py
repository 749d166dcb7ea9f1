"""Alternatives on common random numbers."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from itertools import combinations
from typing import Any

import numpy as np

from ..analysis.controls import allow_for_fitting, controlled
from ..analysis.display import Section, Shown, frame
from ..analysis.estimate import Estimate, cells
from ..analysis.intervals import intervals, roughly, t_quantile
from ..analysis.series import Series
from ..analysis.variance import VARIANCES, Spread
from ..compiler.stopwatch import working_time
from ..errors import ModelError, SimulationError, UnknownName, suggest
from ..inputs.expressions import is_number
from ..kernel.model import Model
from ..kernel.simulation import choose_seed
from ..kernel.traits import traits
from .driver import Driver
from .pairing import needs_keys
from .reading import Reading
from .regime import regime
from .reporting import report
from .results.draft import listed
from .results.gathering import gathered
from .results.result import Result
from .running.bench import Bench
from .running.plan import BATCHES, Plan
from .running.stopping import BUDGETS, FIRST_STAGE
from .spending import Budget, further_events
from .study import Study, check_positive

ROWS = 128
FEWEST_EVENTS, FEWEST_REPLICATIONS = 1024, 10  # of a first stage, however small the budget
FIRST_SHARE = 0.125  # of a budget, for a first stage, whose checks and unequal alternatives may cost more
STAGE_SHARE = 0.9  # of what is left of it, for a later one, whose events are random
LEAST_GROWTH, MOST_GROWTH = 1.05, 16.0  # from stage to stage; a short stage says little of what is needed


def objective_of(minimize: Any, maximize: Any) -> str:
    named = [x for x in (minimize, maximize) if x is not None]
    if len(named) != 1 or not isinstance(named[0], str):
        raise ModelError('name one output to judge by, as in minimize="cost" or maximize="profit"')
    return named[0]


def in_step(
    models: Mapping[Any, Model], steady: bool, keywords: Mapping[str, Any], budget: Budget
) -> tuple[dict[Any, Reading], dict[Any, Result]]:
    """Run each model on the same streams, into rows that cover the same replications or the same times."""
    findings, began, events = {}, working_time(), 0
    by_job = needs_keys(models.values())
    for name, model in models.items():
        study = Study.of(model, steady, keywords)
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
        study.keys_by_job = by_job
        driver = Driver(study)
        findings[name] = driver.find()
        events += max(driver.spent, study.replications or 0)
        if findings[name].outcome.interrupted:
            raise KeyboardInterrupt
    dropped = max(finding.readings()[0].dropped for finding in findings.values())
    readings = {name: finding.readings(dropped)[0] for name, finding in findings.items()}
    results = {name: report(findings[name], reading) for name, reading in readings.items()}
    budget.charge(events + sum(map(further_events, results.values())), began)
    return readings, results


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

    def to_frame(self) -> Any:
        """A pandas DataFrame with a row for each alternative and output, and its difference from the first."""
        rows, base = [], next(iter(self))
        for name in self:
            for output in self._outputs():
                change = self.difference(output, name, base)
                changes = {"difference": change.value, "difference_low": change.low, "difference_high": change.high}
                rows.append({"alternative": name, "output": output, **asdict(self[name][output]), **changes})
        return frame(rows)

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
        rows = [[o, str(name), *cells(self[name][o])] for o in self._outputs() for name in self]
        pairs = [
            [o, f"{name} - {base}", *cells(self.difference(o, name, base)), f"{self.gain(o, name, base):.3g}"]
            for o in self._outputs()
            for name in others
        ]
        return [
            Section(["output", "of", "estimate", "interval"], rows),
            Section(["output", "between", "difference", "interval", "gain"], pairs),
        ]


@np.errstate(invalid="ignore")
def _doubts_of_differences(comparison: Comparison) -> list[str]:
    """Two runs may each be long enough, and yet seldom or never part."""
    outputs, short, same = comparison._outputs(), dict[str, float](), []
    shown = {next(iter(comparison)), comparison.selected}  # those that the others are set against
    for first, second in (pair for pair in combinations(comparison, 2) if shown & {*pair}):
        pairs = {output: comparison._paired(output, first, second) for output in outputs}
        for output, (series, spread) in pairs.items():
            shortfall = intervals(series, spread, comparison[first].confidence).shortfall[0]
            if shortfall > 1 and not (comparison[first].warnings or comparison[second].warnings):
                short[output] = max(shortfall, short.get(output, 0.0))
        noisy = [output for output in outputs if comparison[first][output].stderr > 0]
        if noisy and not any(pairs[output][0].errors.any() for output in noisy):
            same.append(f"{first} and {second}")
    doubts = []
    if short:
        doubts.append(
            f"the runs are too short to trust the intervals of the differences in {listed(short)}; make them about "
            f"{roughly(max(short.values()))} times longer"
        )
    if same:
        doubts.append(
            f"the runs of {same[0]}{' (and of other pairs)' * (len(same) > 1)} never parted, so their differences have "
            "no error; if a rare event can part them, run longer"
        )
    return doubts


def _compared(
    alternatives: Mapping[Any, Model], steady: bool, keywords: Mapping[str, Any], budget: Budget
) -> Comparison:
    readings, results = in_step(alternatives, steady, keywords, budget)
    series = {name: {o: reading.values[[i]] for i, o in enumerate(reading.names)} for name, reading in readings.items()}
    controls = {name: reading.controls for name, reading in readings.items() if reading.controls is not None}
    comparison = Comparison(results, series, controls)
    if not comparison._outputs():
        raise ModelError("the alternatives have no output of the same name")
    return comparison


@dataclass
class Aim:
    """What a comparison is for. The fields are the keywords of `compare`."""

    output: str | None = None  # to select by
    maximize: bool = False
    indifference: float | None = None
    precision: float | None = None
    tolerance: float | None = None

    def growth(self, comparison: Comparison) -> float:
        """How many times longer the runs must be for the differences to be precise enough."""
        if not (self.precision or self.tolerance):
            return 0.0
        outputs = [self.output] if self.output else comparison._outputs()
        found = [comparison.difference(o, a, b) for o in outputs for a, b in combinations(comparison, 2)]
        allowed = [max((self.precision or 0) * abs(e.value), self.tolerance or 0, 1e-300) for e in found]
        ratios = [e.half_width / limit for e, limit in zip(found, allowed, strict=True) if e.half_width > 0]
        return min(max(ratios, default=0.0), 1e6) ** 2

    def growth_to_select(self, comparison: Comparison) -> float:
        if not (self.output and self.indifference):
            return 0.0
        return float(np.nan_to_num(comparison._margins(self.output)).max() / self.indifference) ** 2

    def check(self, comparison: Comparison) -> None:
        if self.output and self.output not in comparison._outputs():
            raise ModelError(
                f'{"maximize" if self.maximize else "minimize"}= names "{self.output}", which is not an output of '
                f"every alternative; {suggest(self.output, comparison._outputs())}"
            )

    def select(self, comparison: Comparison) -> Any:
        if not self.output:
            return None
        if any(math.isnan(result[self.output].value) for result in comparison.values()):
            raise SimulationError(f'"{self.output}" was not observed in every alternative, so none can be selected')
        return list(comparison)[int(comparison._gaps(self.output, self.maximize).max(axis=1).argmin())]


def _first_length(
    alternatives: Mapping[Any, Model], steady: bool, keywords: Mapping[str, Any], budget: Budget
) -> float:
    """A time or a number of replications, from a pilot of the first alternative."""
    model = next(iter(alternatives.values()))
    share = FIRST_SHARE * budget.left() / len(alternatives)
    pilot = Bench(Plan(BATCHES, model=model, seed=keywords["seed"], engine=keywords.get("engine", "auto")))
    if steady:
        pilot.run(events=max(math.ceil(min(FIRST_STAGE[pilot.engine], share)), FEWEST_EVENTS))
        budget.charge(pilot.events)
        return pilot.now + (keywords["warmup"] if is_number(keywords.get("warmup")) else 0.0)
    pilot.replicate(1, keywords.get("until") or traits(model).horizon())
    budget.charge(each := max(pilot.events, 1))
    return 2 * max(int(min(max(FIRST_STAGE[pilot.engine], ROWS * each), share) / each / 2), FEWEST_REPLICATIONS // 2)


def compare_within(
    alternatives: Mapping[Any, Model], steady: bool, aim: Aim, budget: Budget, keywords: dict[str, Any]
) -> Comparison:
    """Each stage starts afresh with longer runs, and counts against the budget. The runs keep their own warnings."""
    length = "until" if steady else "replications"
    if keywords.get(length) is None and (aim.precision or aim.tolerance or aim.indifference):
        keywords[length] = _first_length(alternatives, steady, keywords, budget)
    before = budget.spent
    comparison = _compared(alternatives, steady, keywords, budget)
    aim.check(comparison)
    to_select = aim.growth_to_select(comparison)  # the guarantee of the selection rests on the first stage's variance
    if budget.events == math.inf:
        budget.events = max(BUDGETS[next(iter(comparison.values())).engine], budget.spent)
    while (needed := max(to_select, aim.growth(comparison))) > 1:
        room = STAGE_SHARE * budget.left() / max(budget.spent - before, 1)
        if room < LEAST_GROWTH:
            break
        growth = min(max(to_select, min(1.15 * aim.growth(comparison), MOST_GROWTH)), room)
        keywords[length] = keywords[length] * growth if steady else 2 * math.ceil(keywords[length] * growth / 2)
        before, to_select = budget.spent, to_select / growth
        comparison = _compared(alternatives, steady, keywords, budget)
    comparison.selected = aim.select(comparison)
    comparison.warnings = _doubts_of_differences(comparison)
    if needed > 1:
        comparison.warnings.append(
            f"the budget ran out before the differences were precise enough; raise max_{budget.scarcer}="
        )
    return comparison


def compare(
    alternatives: Mapping[Any, Model],
    *,
    minimize: str | None = None,
    maximize: str | None = None,
    indifference: float | None = None,
    **keywords: Any,
) -> Comparison:
    """Run the alternatives in step, job by job and replication by replication.

    It takes the keywords of `steady_state` or, when `replications` is given or the models have a horizon, those of
    `transient`. A `precision` or `tolerance` applies to the differences, and `max_events` and `max_seconds` to all
    the runs together. With `minimize` or `maximize`, one is selected. With `indifference` too,
    the run is lengthened so that the choice is right, at the `confidence`, whenever the best leads by that much
    (Clark and Yang 1986; Nelson and Matejcik 1995).
    """
    if not isinstance(alternatives, Mapping) or len(alternatives) < 2:
        raise ModelError('compare needs at least two models by name, as in {"a": one, "b": other}')
    output = objective_of(minimize, maximize) if minimize or maximize or indifference is not None else None
    own = {name: keywords.pop(name, None) for name in ("precision", "tolerance", "max_events", "max_seconds")}
    for name, x in (*own.items(), ("indifference", indifference)):
        check_positive(name, x)
    keywords["seed"] = choose_seed(keywords.get("seed"))
    steady, notes = regime(alternatives.values(), keywords)
    aim = Aim(output, bool(maximize), indifference, own["precision"], own["tolerance"])
    budget = Budget(own["max_events"], own["max_seconds"])
    with working_time.limited_to(budget.seconds):
        comparison = compare_within(alternatives, steady, aim, budget, keywords)
    notes += gathered([(str(name), result.warnings) for name, result in comparison.items()], "alternatives")
    comparison.warnings = notes + comparison.warnings + (budget.overrun() if own["max_events"] else [])
    return comparison
