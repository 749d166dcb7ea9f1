"""`desim fit` and `desim analyze`, which read a column of a CSV file."""

from __future__ import annotations

import sys
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from .. import analysis
from ..analysis.display import Section
from ..analysis.estimate import cells
from ..errors import ModelError
from ..experiments.results.storage import to_json
from ..inputs.fitting import Fit, ranked_fits
from ..library.files.columns import read_column
from .shared import Confidence, Json, say

Option = typer.Option
Data = Annotated[Path, typer.Argument(help="A CSV file.")]
Column = Annotated[str | None, Option(help="The column's name; needed if there are several.")]
Gaps = Annotated[bool, Option("--gaps", help="Use the gaps between the column's timestamps.")]
Unit = Annotated[str | None, Option(help="For times and dates: seconds, minutes, hours or days.")]
Decimal = Annotated[str | None, Option(help="The decimal mark, if the file does not show it.")]
DayFirst = Annotated[bool | None, Option("--day-first/--month-first", help="For dates such as 01/02/2026.")]
SkipBlank = Annotated[bool, Option("--skip-blank", help="Leave out rows whose cell is empty.")]
Encoding = Annotated[str | None, Option(help="Such as cp1250, if the file is neither Unicode nor Windows-1252.")]


def _as_toml(fitted: Fit) -> str:
    arguments = "".join(f", {name.rpartition('.')[2]} = {value:.6g}" for name, value in fitted.params.items())
    return f'{{ dist = "{type(fitted.law).__name__.lower()}"{arguments} }}'


def fit(
    file: Data,
    column: Column = None,
    discrete: Annotated[bool, Option("--discrete", help="Fit laws of counts, such as Poisson's.")] = False,
    gaps: Gaps = False,
    unit: Unit = None,
    decimal: Decimal = None,
    day_first: DayFirst = None,
    skip_blank: SkipBlank = False,
    encoding: Encoding = None,
    json: Json = False,
) -> None:
    """Fit laws to measurements by maximum likelihood, and rank them."""
    data = read_column(
        file,
        column,
        gaps=gaps,
        unit=unit,
        decimal=decimal,
        day_first=day_first,
        skip_blank=skip_blank,
        encoding=encoding,
    )
    fits = ranked_fits(data, str(file), discrete)
    if json:
        entries = [
            {
                "dist": type(one.law).__name__.lower(),
                "aic": one.aic,
                "distance": one.distance,
                "covariance": one.covariance.tolist(),
                "warnings": one.warnings,
            }
            | {"arguments": {name.rpartition(".")[2]: x for name, x in one.params.items()}}
            for one in fits
        ]
        sys.stdout.write(
            to_json({"format": 1, "kind": "fits", "count": len(data), "mean": data.mean(), "fits": entries})
        )
    else:
        rows = [[_as_toml(one), f"{one.aic - fits[0].aic:.1f}", f"{one.distance:.3f}"] for one in fits]
        print(f"{len(data):,} numbers, with mean {data.mean():.6g} and standard deviation {data.std(ddof=1):.6g}\n")
        print(Section(["law", "AIC above the best", "Kolmogorov distance"], rows).text())
    for warning in fits[0].warnings:
        say("warning", warning)


def analyze(
    file: Data,
    column: Column = None,
    method: Annotated[
        str, Option(help="batch_means, overlapping_batch_means, replications and so on.")
    ] = "batch_means",
    lengths: Annotated[str | None, Option(help="A column of cycle lengths, for the regenerative method.")] = None,
    warmup: Annotated[int | None, Option(help="Rows to leave out; found automatically by default.")] = None,
    confidence: Confidence = 0.95,
    unit: Unit = None,
    decimal: Decimal = None,
    skip_blank: SkipBlank = False,
    encoding: Encoding = None,
    json: Json = False,
) -> None:
    """Give the long-run mean of any simulator's output, with an interval."""
    if lengths and skip_blank:
        raise ModelError("--skip-blank could pair a sum with another cycle's length; delete the incomplete rows")
    data, *cycles = (
        read_column(file, name, unit=unit, decimal=decimal, skip_blank=skip_blank, encoding=encoding)
        for name in ([column, lengths] if lengths else [column])
    )
    if cycles:
        estimate = analysis.ratio(data, cycles[0], confidence=confidence)
    else:
        estimate = analysis.mean(
            data, method=method, warmup="mser" if warmup is None else warmup, confidence=confidence
        )
    if json:
        sys.stdout.write(to_json({"format": 1, "kind": "analysis", "count": len(data), "estimate": asdict(estimate)}))
    else:
        row = [f"{len(data):,}", *cells(estimate), estimate.method]
        print(
            Section(["rows", "estimate", f"{100 * confidence:g}% interval", "method"], [row], [estimate.reason])
            .text()
            .rstrip()
        )
