"""`desim run --vary`: a table over the values of parameters, on common random numbers."""

from __future__ import annotations

import itertools
import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ..analysis.display import Section
from ..errors import ModelError, SimulationError
from ..experiments.api import steady_state, transient
from ..experiments.comparison import Comparison, compare
from ..experiments.results.storage import to_json
from ..kernel.model import Model, declared
from ..kernel.traits import traits
from ..report.glance import Figure, Glance
from ..report.summary import Summary

MOST_POINTS, USUAL_POINTS = 200, 5
MOST_FIGURES = 5
LONGER = 2  # than one value needs, since the first need not be the noisiest


def _values(text: str, is_whole: bool) -> list[float]:
    if ":" not in text:
        return [float(x) for x in text.split(",")]
    low, high, *given = map(float, text.split(":"))
    (step,) = given or [1.0 if is_whole else (high - low) / (USUAL_POINTS - 1)]
    if not (low < high and step > 0 and (high - low) / step < MOST_POINTS):
        raise ValueError(text)
    return [float(f"{x:.12g}") for x in low + step * np.arange(math.floor((high - low) / step + 1e-9) + 1)]


def points_of(model: Model, settings: list[str]) -> list[dict[str, float]]:
    ranges = {}
    for setting in settings:
        name, _, text = (part.strip() for part in setting.rpartition("="))
        declared(model).check_params([name] if name else ())
        try:
            ranges[name] = list(dict.fromkeys(_values(text, name in declared(model).whole) if name else ()))
        except ValueError:
            ranges[name] = []
        if len(ranges[name]) < 2:
            raise ModelError(
                f"--vary needs a name and from 2 to {MOST_POINTS} values, as in nurses=2:6, mu=1:2:0.25 or "
                f'beds=8,12,20; not "{setting}"'
            )
        for value in ranges[name] if name in declared(model).whole else ():
            if value % 1:
                raise ModelError(f"--vary: {name} is used as a whole number, so it cannot be {value:g}")
    if math.prod(map(len, ranges.values())) > MOST_POINTS:
        raise ModelError(f"--vary may ask for {MOST_POINTS} combinations at most")
    return [dict(zip(ranges, values, strict=True)) for values in itertools.product(*ranges.values())]


def _label(point: dict[str, float]) -> str:
    return ", ".join(f"{name} = {value:g}" for name, value in point.items())


def _figures(glance: Glance) -> list[Figure]:
    waits = [Figure(x.outputs["wait"], f"wait at {x.name}", "time") for x in glance.places if "wait" in x.outputs]
    shares = [figure for figure in glance.figures if figure.kind == "share"]
    return list(dict.fromkeys([*glance.headlines, *shares, *waits, *glance.figures[: 3 * (not waits)]]))[:MOST_FIGURES]


@dataclass
class Varied:
    glance: Glance
    figures: list[Figure]
    points: list[dict[str, float]]
    refused: dict[str, str]  # why, by the label of a point
    comparison: Comparison

    def _rows(self) -> list[tuple[dict[str, float], str, str | None]]:
        """Each point with its label, and that of the last one before it that could be run."""
        rows: list[tuple[dict[str, float], str, str | None]] = []
        last = None
        for point in self.points:
            rows.append((point, _label(point), last))
            last = last if _label(point) in self.refused else _label(point)
        return rows

    def _section(self, figure: Figure) -> Section:
        rows, summary = [], Summary(self.glance, next(iter(self.comparison.values())))
        for point, label, last in self._rows():
            cells = ["no answer", ""]
            if label not in self.refused:
                change = last and summary.in_units(figure, self.comparison.difference(figure.output, label, last), "+")
                cells = [summary.in_units(figure, self.comparison[label][figure.output]), change or ""]
            rows.append([*(f"{value:g}" for value in point.values()), *cells])
        return Section([*self.points[0], figure.label, "change from the row above"], rows)

    def text(self) -> str:
        first = next(iter(self.comparison.values()))
        notes = [f"With {label}: {why}" for label, why in self.refused.items()]
        notes.append(f"Every row has the same jobs (seed {first.seed}); ± is a {100 * first.confidence:g}% interval.")
        sections = [self._section(figure) for figure in self.figures]
        sections[-1].notes += ["", *notes]
        return "\n\n".join(section.text() for section in sections)

    def to_json(self) -> str:
        rows = []
        for point, label, last in self._rows():
            row: dict[str, Any] = {"params": point, "refused": self.refused.get(label)}
            if label not in self.refused:
                result = self.comparison[label]
                row["estimates"] = {name: asdict(estimate) for name, estimate in result.items()}
                row["changes"] = {x: asdict(self.comparison.difference(x, label, last)) for x in result if last}
            rows.append(row)
        seed = next(iter(self.comparison.values())).seed
        return to_json({"format": 1, "kind": "vary", "seed": seed, "rows": rows, "warnings": self.comparison.warnings})


def vary(model: Model, settings: list[str], glance: Glance, steady: bool, keywords: dict[str, Any]) -> Varied:
    """`keywords` may hold a precision, which the first point is run to in order to find the length."""
    points, models, refused = points_of(model, settings), {}, {}
    for point in points:
        try:
            moved = model.with_params(**point)
            traits(moved).check(steady)
            models[_label(point)] = moved
        except ModelError as error:
            refused[_label(point)] = str(error).partition(". ")[0]
    if len(models) < 2:
        raise SimulationError("there are no two values to compare: with {}, {}".format(*next(iter(refused.items()))))
    figures = [Figure(name, name) for name in keywords["outputs"]] if keywords.get("outputs") else _figures(glance)
    keywords = keywords | {"outputs": [figure.output for figure in figures]}
    aims = {name: keywords.pop(name, None) for name in ("precision", "tolerance", "max_events", "max_seconds")}
    if aims["precision"] or aims["tolerance"]:
        for name in ("precision", "tolerance") if isinstance(aims["precision"], dict) else ():
            aims[name] = {output: aims[name][output] for output in keywords["outputs"] if output in aims[name]}
        aims["max_events"] = aims["max_events"] and aims["max_events"] / len(models)
        pilot = (steady_state if steady else transient)(next(iter(models.values())), controls=False, **keywords, **aims)
        keywords["seed"] = pilot.seed
        keywords |= (
            {"until": LONGER * pilot.time} if steady else {"replications": LONGER * pilot.details["replications"]}
        )
    return Varied(glance, figures, points, refused, compare(models, **keywords))
