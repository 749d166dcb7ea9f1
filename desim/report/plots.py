"""Pictures, by matplotlib. Each function draws on `ax`, or on a new figure, and gives the Axes."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..analysis.coverage import Coverage
from ..errors import GradientError, ModelError
from ..experiments.driver import Driver
from ..experiments.reporting import report
from ..experiments.results.draft import listed
from ..experiments.results.gathering import gathered
from ..experiments.results.result import Result
from ..experiments.study import Study
from ..inputs.censoring import survival
from ..inputs.expressions import differentiate
from ..inputs.fitting import Fit
from ..inputs.rounding import step_of
from ..kernel.model import Model, declared
from ..kernel.observer import Observer
from ..kernel.outputs import Level, Sum
from ..kernel.simulation import Simulation
from ..optimization.metamodels import Metamodel
from ..optimization.optimum import Optimum
from .elasticities import elasticities

MOST_STEPS, MOST_LINES, MOST_BARS = 1_000_000, 6, 20
BINS, CURVE = 40, 200  # of a histogram, and points of a curve
LINE = 100  # characters of a warning, which fit across a new figure


def _literal(text: str) -> str:
    """matplotlib reads what is between dollar signs as mathematics."""
    return text.replace("$", r"\$")


def pyplot() -> Any:
    try:
        from matplotlib import pyplot
    except ImportError:
        raise ModelError('pictures need matplotlib: install desim with the extra "plot"') from None
    return pyplot


def _axes(ax: Any, x: str, y: str) -> Any:
    if ax is None:
        ax = pyplot().subplots(figsize=(7, 4), layout="constrained")[1]
    ax.set(xlabel=_literal(x), ylabel=_literal(y))
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _with_warnings(ax: Any, warnings: Sequence[str]) -> Any:
    """A picture travels without its result, so the warnings are written above it, after any that are there."""
    if warnings:
        lines = [_literal(textwrap.fill(f"warning: {warning}", LINE)) for warning in warnings]
        title = "\n".join(filter(None, [ax.get_title("left"), *lines]))
        ax.set_title(title, loc="left", color="C3", fontsize=7)
    return ax


class _Steps(Observer):
    def __init__(self, levels: list[int]) -> None:
        self.levels = levels
        self.steps: list[tuple[int, float, float]] = []

    def on_set(self, sim: Simulation, level: Level, old: float, new: float) -> None:
        if new != old and level.index in self.levels:
            self.steps.append((level.index, sim.now, new))
            if len(self.steps) > MOST_STEPS:
                raise ModelError(f"the path has more than {MOST_STEPS:,} steps by time {sim.now:g}; draw a shorter one")


def path(
    model: Model, until: float, *, outputs: Sequence[str] | None = None, seed: int | None = None, ax: Any = None
) -> Any:
    """A sample path of the named levels, or of the first few."""
    sim, declarations = Simulation(model, seed=seed), declared(model)
    every = [x for x in declarations.reported.values() if isinstance(x, Level)]
    levels = every[:MOST_LINES] if outputs is None else [declarations.output(name) for name in outputs]
    if not levels or not all(isinstance(level, Level) for level in levels):
        raise ModelError("only levels have a path; name at least one in outputs=")
    watch = sim.attach(_Steps([level.index for level in levels]))
    sim.run(until)
    ax = _axes(ax, "time", levels[0].label if len(levels) == 1 else "")
    for level in levels:
        steps = [(0.0, 0.0), *((time, x) for index, time, x in watch.steps if index == level.index)]
        ax.step(*zip(*steps, (sim.now, steps[-1][1]), strict=True), where="post", lw=1, label=_literal(level.label))
    if len(levels) > 1:
        ax.legend(frameon=False)
    if outputs is None and (rest := every[MOST_LINES:]):
        note = f"left out: {listed(level.label for level in rest)}; name what you want with outputs="
        ax.set_title(_literal(textwrap.fill(note, LINE)), loc="left", color="0.4", fontsize=7)
    return ax


def fit(fitted: Fit, *, ax: Any = None) -> Any:
    """A fitted law against its data: a histogram or, for censored times, the share that lasts beyond each time."""
    data, law, label = fitted.data, fitted.law, f"fitted {type(fitted.law).__name__}"
    if fitted.censored is not None:
        times, shares, errors = survival(data, fitted.censored)
        sure = np.isfinite(errors) | (not np.isfinite(errors).any())
        ax = _axes(ax, fitted.name, "share that lasts longer")
        ax.step([0, *times[sure]], [1, *shares[sure]], where="post", color="0.45", label="data (Kaplan-Meier)")
        x = np.linspace(0, times[sure].max(), CURVE)
        ax.plot(x, np.exp([law.log_survival(one) for one in x.tolist()]), label=label)
    else:
        end, step = float(np.quantile(data, 0.995)), 1.0 if law.discrete else step_of(data)
        width = max(round(end / BINS / step), 1) * step if step else end / BINS
        edges = np.arange(0, end + 2 * width, width) - step / 2
        ax = _axes(ax, fitted.name, "density")
        ax.hist(data, edges, weights=np.full(len(data), 1 / len(data) / width), color="0.75", label="data")
        x = np.arange(int(end) + 1.0) if law.discrete else np.linspace(edges[1] / 2, edges[-1], CURVE)
        ax.plot(x, np.exp([law.log_density(one) for one in x.tolist()]), "o" if law.discrete else "-", label=label)
    ax.legend(frameon=False)
    return _with_warnings(ax, fitted.warnings)


def convergence(model: Model, output: str, until: float, *, ax: Any = None, **keywords: Any) -> Any:
    """An output in each batch and its running average, with the warm-up and the final interval marked."""
    study = Study.of(model, True, {**keywords, "until": until, "outputs": [output], "method": "batch_means"})
    finding = Driver(study).find()
    (reading,) = finding.readings()
    result = report(finding, reading)
    sums, columns = reading.outcome.table.totals, reading.outcome.columns

    def values(rows: np.ndarray) -> np.ndarray:
        def leaf(node: Any) -> Any:
            return rows[:, columns[node.key]] if isinstance(node, Sum) else node._apply()

        return np.broadcast_to(differentiate(reading.expressions[output], leaf)[0], len(rows))

    times, cut = reading.outcome.warmup + sums[:, 0].cumsum(), reading.dropped
    found, ax = result[output], _axes(ax, "time", output)
    ax.plot(times, values(sums), ".", color="0.65", ms=4, label="each batch")
    ax.plot(times[cut:], values(sums[cut:].cumsum(axis=0)), label="average after the warm-up")
    ax.axhspan(found.low, found.high, alpha=0.2, lw=0, label=f"{100 * study.confidence:g}% interval")
    ax.axvspan(0, reading.warmup, color="C1", alpha=0.25, lw=0, label="warm-up")
    ax.legend(frameon=False)
    return _with_warnings(ax, result.warnings)


def sensitivities(result: Result, output: str, *, ax: Any = None) -> Any:
    """The parameters ranked by elasticity, with intervals."""
    ranked = list(elasticities(result, output).items())[:MOST_BARS][::-1]
    if not ranked:
        raise GradientError(
            f'"{output}" has no elasticities; run with gradient=True, and choose an output that is not 0'
        )
    ax, values = _axes(ax, f"% change in {output} for +1% of the parameter", ""), [e.value for _, e in ranked]
    reach = [[e.value - e.low for _, e in ranked], [e.high - e.value for _, e in ranked]]
    colours = ["C0" if value > 0 else "C1" for value in values]
    ax.barh([_literal(name) for name, _ in ranked], values, xerr=reach, color=colours, height=0.6, capsize=3)
    ax.axvline(0, color="0.3", lw=0.8)
    return _with_warnings(ax, result.warnings)


def what_if(answers: Sequence[Result] | Metamodel, output: str, param: str, *, ax: Any = None) -> Any:
    """An output against a parameter, with its band: from the results of `what_if`, or from a metamodel."""
    if isinstance(answers, Metamodel):
        answers._fit(output)
        xs = np.linspace(*answers.region.get(param, (0, 0)), 100).tolist()
        curve = [(x, answers.predict(**{param: x})[output]) for x in xs]
        warnings = answers.warnings
    elif all(param in result.params for result in answers):
        curve = sorted(((result.params[param], result[output]) for result in answers), key=lambda pair: pair[0])
        warnings = gathered([(f"at {param} = {r.params[param]:.4g}", r.warnings) for r in answers], "points")
    else:
        raise ModelError(f'the results have no parameter "{param}"')
    x, value, low, high = zip(*((x, e.value, e.low, e.high) for x, e in curve), strict=True)
    ax = _axes(ax, param, output)
    (line,) = ax.plot(x, value, marker="" if isinstance(answers, Metamodel) else "o", ms=4)
    ax.fill_between(x, low, high, color=line.get_color(), alpha=0.25, lw=0)
    return _with_warnings(ax, warnings)


def coverage(found: Coverage, *, ax: Any = None) -> Any:
    """Schruben's coverage function. A valid procedure stays in the band around the diagonal."""
    ax = _axes(ax, "confidence level", "share of intervals that cover")
    ax.fill_between(found.levels, found.levels - 2 * found.stderr, found.levels + 2 * found.stderr, color="0.85", lw=0)
    ax.plot([0, 1], [0, 1], color="0.5", lw=0.8)
    ax.plot(found.levels, found.covered, marker="o", ms=4)
    return ax


def progress(optimum: Optimum, *, ax: Any = None) -> Any:
    """The objective at each step of a search, and the interval from the fresh run at its end."""
    ax = _axes(ax, "events", "objective")
    ax.plot(
        [step["events"] for step in optimum.history], [step["objective"] for step in optimum.history], marker="o", ms=3
    )
    ax.axhspan(
        optimum.objective.low, optimum.objective.high, color="C1", alpha=0.4, label="at the solution, from a fresh run"
    )
    ax.legend(frameon=False)
    return _with_warnings(ax, optimum.warnings)
