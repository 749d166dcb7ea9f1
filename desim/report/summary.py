"""A result on one screen: the stations, the system's figures, the bottleneck, and the parameters that matter most."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterator
from dataclasses import replace

from ..analysis.display import Section, printable
from ..analysis.estimate import Estimate
from ..experiments.results.result import CHANGES, Result
from .elasticities import elasticities
from .glance import LOSSES, RATE, SHARE, TIME, Figure, Glance, Place, is_steady

LINES = 36  # which leaves room for a warning on a screen of 40
MOST_PARAMS, MOST_LINES = 3, 8  # for one output, and for all
SLIGHT = 0.05  # an elasticity


def rounded(estimate: Estimate, scale: float = 1.0, sign: str = "") -> str:
    """To the first digit or two of its error, which is the longer side of its interval."""
    if math.isnan(estimate.value):
        return "not seen"
    value, error = (
        scale * estimate.value + 0.0,
        scale * max(estimate.high - estimate.value, estimate.value - estimate.low),
    )
    if not error > 1e-6 * abs(value):
        return f"{value:{sign},.6g}"
    if not 1e-4 < max(abs(value), error) < 1e9:
        return f"{value:{sign}.3g} ± {error:.1g}"
    places = max(-math.floor(math.log10(max(error, abs(value) / 2000) / 2)), 0)
    return f"{value:{sign},.{places}f} ± {math.ceil(error * 10**places) / 10**places:,.{places}f}"


def percent(estimate: Estimate, sign: str = "") -> str:
    if estimate.value == 0 and math.isnan(estimate.stderr):
        return "none seen"
    text = rounded(estimate, 100, sign)
    return text if math.isnan(estimate.value) else text.replace(" ±", "% ±") + "%"


class Summary:
    def __init__(self, glance: Glance, result: Result) -> None:
        self.glance, self.result = glance, result

    def _estimate(self, output: str) -> Estimate:
        return self.result.overall.get(output) or self.result[output]

    def in_units(self, figure: Figure, estimate: Estimate, sign: str = "") -> str:
        unit = self.glance.unit
        if figure.kind == SHARE:
            return percent(estimate, sign)
        suffix = {TIME: f" {unit}", RATE: f" per {unit.removesuffix('s') or 'unit of time'}"}.get(figure.kind, "")
        return (rounded(estimate, sign=sign) + suffix * (not math.isnan(estimate.value))).rstrip()

    def load(self, place: Place) -> float:
        busy = place.outputs.get("utilization")
        return place.load if place.load is not None else self.result[busy].value if busy else math.nan

    def _cell(self, place: Place, key: str) -> str:
        if key not in place.outputs:
            return ""
        return (rounded if key == "wait" else percent)(self._estimate(place.outputs[key]))

    def _load_cell(self, place: Place) -> str:
        """A station that is limited only by resources has the load of the busiest."""
        loads = [self.load(place)]
        if math.isnan(loads[0]):
            loads = [self.load(other) for other in self.glance.places if other.name in place.uses]
        known = [load for load in loads if not math.isnan(load)]
        return f"{max(known):.0%}" if known else ""

    def _row(self, place: Place, keys: list[str]) -> list[str]:
        size = place.size
        if place.is_shared:
            size = textwrap.shorten(", ".join(place.uses), 24, placeholder="...")
        cells = [self._cell(place, key) for key in keys]
        return [place.name, size, self._load_cell(place), *cells]

    def places(self) -> list[Section]:
        stations = [place for place in self.glance.places if not place.is_resource]
        resources = [place for place in self.glance.places if place.is_resource]
        losses = [key for key in LOSSES if any(key in place.outputs for place in stations)]
        wait = f"wait ({self.glance.unit})" if self.glance.unit else "wait"
        header = ["station", "servers", "load", wait, *(LOSSES[key] for key in losses)]
        return [
            Section(header, [self._row(place, ["wait", *losses]) for place in stations]),
            Section(["resource", "count", "load"], [self._row(place, []) for place in resources]),
        ]

    def figures(self) -> Section:
        rows = [[x.label, self.in_units(x, self._estimate(x.output))] for x in self.glance.figures]
        return Section(["on average" if self.glance.places else "output", "answer"], rows)

    def bottleneck(self) -> str:
        loads = {place.name: self.load(place) for place in self.glance.places if self.load(place) > 0}
        waits = {x.name: self.result[x.outputs["wait"]].value for x in self.glance.places if "wait" in x.outputs}
        waits = {name: wait for name, wait in waits.items() if wait > 0}
        if not loads:
            return ""
        busiest, slowest = max(loads, key=loads.__getitem__), max(waits, key=waits.__getitem__, default="")
        elsewhere = f" Jobs wait longest at {slowest}." if slowest and slowest != busiest else ""
        return f"The bottleneck is {busiest}, with a load of {loads[busiest]:.0%}.{elsewhere}"

    def _changes(self, figure: Figure) -> Iterator[tuple[str, Estimate]]:
        """Nobody can act on the "mu" of a fitted law, so such a law is stretched as a whole."""
        for param, x in elasticities(self.result, figure.output).items():
            law, _, keyword = param.rpartition(".")
            factors = {"scale": 1.0, "rate": -1.0, "mu": 1 / (self.result.params[param] or math.inf)}
            if param not in self.glance.fitted or keyword in ("mean", "p"):
                yield f"more {param}", x
            elif factor := factors.get(keyword):
                low, high = sorted((x.low * factor, x.high * factor))
                yield f"longer {law}", replace(x, value=x.value * factor, low=low, high=high)

    def _slopes(self, figure: Figure) -> Iterator[str]:
        found = sorted(self._changes(figure), key=lambda pair: -abs(pair[1].value))
        for change, x in [(p, x) for p, x in found if x.low * x.high > 0 and abs(x.value) > SLIGHT][:MOST_PARAMS]:
            digits = 1 if abs(x.value) >= 0.95 else 2
            low, high = sorted((abs(x.low), abs(x.high)))
            spread = f" ({low:.{digits}f} to {high:.{digits}f})" * (f"{low:.{digits}f}" != f"{high:.{digits}f}")
            way = "more" if x.value * self.result[figure.output].value > 0 else "less"
            way = "fewer" if way == "less" and figure.label.startswith("jobs") else way
            yield f"1% {change} gives {abs(x.value):.{digits}f}% {way} {figure.label}{spread}"

    def _steps(self, figure: Figure) -> Iterator[str]:
        def size(param: str) -> float:
            return max((abs(x.value) for x in effects[param].values() if not x.reason), default=0.0)

        effects = self.result.effects.get(figure.output, {})
        for param in sorted(effects, key=size, reverse=True)[:MOST_PARAMS]:
            more, fewer = (self._step(figure, effects[param][change]) for change in CHANGES.values())
            yield f"One more of {param} changes {figure.label} {more}; one fewer, {fewer}"

    def _step(self, figure: Figure, effect: Estimate) -> str:
        if effect.reason:
            return f"({effect.reason.partition(':')[0]})"
        return f"by {self.in_units(figure, effect, '+')}"

    def drivers(self) -> list[str]:
        """The first lines of each output come first, should there be too many."""
        lists = [list(lines(figure)) for figure in self.glance.headlines for lines in (self._slopes, self._steps)]
        places = [(rank, k) for k, lines in enumerate(lists) for rank in range(len(lines))]
        kept = set(sorted(places)[:MOST_LINES])
        return [lists[k][rank] for rank, k in places if (rank, k) in kept]

    def basis(self) -> str:
        result = self.result
        count = result.details.get("replications")
        what = "The long run" if is_steady(result) else f"The mean of {count:,} replications"
        data = ", with the uncertainty of the data" * bool(result.overall)
        level = f"± is a {100 * result.confidence:g}% interval{data}"
        return f"{what}, from {result.events:,} events ({result.engine} engine, seed {result.seed}); {level}."

    def text(self) -> str:
        more = f"{self.glance.left_out:,} more are left out. " * bool(self.glance.left_out)
        figures, drivers = self.figures(), self.drivers()
        while True:
            matters = ["What matters most:", *(f"  {printable(line)}" for line in drivers)] if drivers else []
            tables = [section.text() for section in (*self.places(), figures) if section.rows]
            close = "\n".join(filter(None, [printable(self.bottleneck()), *matters]))
            text = "\n\n".join(filter(None, [*tables, close, f"{self.basis()}\n{more}For every output, add --all."]))
            if text.count("\n") < LINES or len(figures.rows) + len(drivers) <= 2 * MOST_PARAMS:
                return text
            if len(drivers) > MOST_PARAMS:
                drivers = drivers[:-1]
            else:
                figures = replace(figures, rows=figures.rows[:-1])
