"""The gradients of a run, each by its own method, and the warnings that go with them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..analysis.series import Series, merge_rows
from ..experiments.driver import Finding
from ..experiments.methods.differences import Differences
from ..experiments.methods.steps import Difference
from ..experiments.reading import Reading
from ..experiments.reporting import report
from ..experiments.results.result import Result

ROWS = 32  # errors are kept in this many nearly independent rows


def in_rows(series: Series) -> Series:
    """The rows of 0 that fill up a short series must not take its allowance for few rows away."""
    errors = merge_rows(series.errors, ROWS)
    rows = len(errors)
    allowance = np.sqrt(rows / (rows - 1) * (ROWS - 1) / ROWS) if rows > 1 else np.nan
    return replace(series, errors=np.pad(errors * allowance, ((0, ROWS - rows), (0, 0))))


def _is_by_difference(reading: Reading, name: str, param: str) -> bool:
    return reading.choices[name][param].later


def left_to_differences(reading: Reading) -> list[str]:
    return [p for p in reading.study.wanted_params if any(_is_by_difference(reading, n, p) for n in reading.names)]


def _widened(series: Series, stderr: np.ndarray) -> Series:
    """No narrower than its report says, which allows for a step's bias and for rows that are correlated."""
    own = series.stderr
    shape = np.where(own > 0, series.errors, np.resize([1.0, -1.0], (ROWS, 1)))
    return replace(
        series, errors=np.where(stderr > own, shape * stderr / replace(series, errors=shape).stderr, series.errors)
    )


def slopes_of(reading: Reading, differences: Mapping[str, Difference], result: Result | None = None) -> list[Series]:
    """For each output, its derivative in each wanted parameter."""
    params, slopes = reading.study.wanted_params, []
    for i, name in enumerate(reading.names):
        series = in_rows(reading.gradient(name).series)[: len(params)]
        if differences:
            series = Series.beside(
                [
                    in_rows(differences[p].series[[i]]) if _is_by_difference(reading, name, p) else series[[k]]
                    for k, p in enumerate(params)
                ]
            )
        if result is not None:
            series = _widened(series, np.array([result.gradient(name, p).stderr for p in params]))
        slopes.append(series)
    return slopes


def reported(finding: Finding, reading: Reading) -> tuple[Result, dict[str, Difference]]:
    """With its finite differences, whose rows a Result does not hold."""
    return report(finding, reading), reading.notes.get(Differences(), {})
