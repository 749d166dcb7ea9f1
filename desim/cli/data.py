"""`desim fit` and `desim analyze`, which read a column of a CSV file."""

from __future__ import annotations

import sys
from dataclasses import asdict
from pathlib import Path
from typing import Any

import click
from click import option

from .. import analysis
from ..analysis.display import Section, printable
from ..analysis.estimate import cells
from ..errors import ModelError
from ..experiments.results.storage import to_json
from ..inputs.fitting import Fit, ranked_fits
from ..inputs.parsing import folded
from ..library.files.columns import Name, column_of, opened, read_column
from . import options
from .options import CSV_FILE, PATH, integer, repeatable, switch
from .shared import show

MOST_KINDS = 30
_unit = option("--unit", help="For times and dates: seconds, minutes, hours or days.")
_decimal = option("--decimal", help="The decimal mark, if the file does not show it.")
_skip_blank = switch("--skip-blank", help="Leave out rows whose cell is empty.")
_encoding = option("--encoding", help="Such as cp1250, if the file is neither Unicode nor Windows-1252.")


def _as_toml(fitted: Fit) -> str:
    arguments = "".join(f", {name.rpartition('.')[2]} = {value:.6g}" for name, value in fitted.params.items())
    return f'{{ dist = "{type(fitted.law).__name__.lower()}"{arguments} }}'


def _one_or_two(names: list[str] | None) -> Name:
    return names[0] if names and len(names) == 1 else names or None


def _pairs(flag: str, given: list[str] | None) -> dict[str, Any] | None:
    """Values for the same column are alternatives."""
    pairs: dict[str, Any] = {}
    for text in given or ():
        column, equals, value = text.partition("=")
        if not equals:
            raise ModelError(f'{flag} needs a column and a value, as in {flag} outcome=served, not "{text}"')
        pairs.setdefault(column.strip(), []).append(value.strip())
    return pairs or None


def _kinds(file: Path, by: str, chosen: dict[str, Any] | None, encoding: str | None) -> list[str]:
    with opened(file, [], by, encoding) as sheet:
        if chosen:
            sheet.keep(sheet.matches("where", chosen))
        kinds = sorted({folded(text): text for text in sheet.texts(by)}.values())
        if len(kinds) > MOST_KINDS:
            raise ModelError(f'the column "{by}" has {len(kinds):,} different values, and --by takes {MOST_KINDS}')
    return kinds


def _entry(fits: list[Fit]) -> dict[str, Any]:
    entries = [
        {"dist": type(one.law).__name__.lower(), "aic": one.aic, "distance": one.distance}
        | {"covariance": one.covariance.tolist(), "warnings": one.warnings}
        | {"arguments": {name.rpartition(".")[2]: x for name, x in one.params.items()}}
        for one in fits
    ]
    return {"count": fits[0].size, "mean": fits[0].data.mean(), "fits": entries}


def _table(label: str, fits: list[Fit]) -> str:
    data, censored = fits[0].data, fits[0].censored
    heading = f"{len(data):,} numbers, with mean {data.mean():.6g} and standard deviation {data.std(ddof=1):.6g}"
    if censored is not None:
        heading = f"{len(data):,} times, of which {censored.sum():,} were cut short"
        heading += f"; the others have the mean {data[~censored].mean():.4g}"
    rows = [[_as_toml(x), f"{x.law.moments()[0]:.4g}", f"{x.aic - fits[0].aic:.1f}", f"{x.distance:.3f}"] for x in fits]
    table = Section(["law", "mean", "AIC above the best", "Kolmogorov distance"], rows).text()
    return f"{printable(label)}{': ' * bool(label)}{heading}\n\n{table}"


def _draw(fits: list[Fit], path: Path) -> None:
    from ..report import plots

    pyplot = plots.pyplot()
    pyplot.switch_backend("agg")
    figure, axes = pyplot.subplots(len(fits), figsize=(7, 3.6 * len(fits)), layout="constrained", squeeze=False)
    for one, ax in zip(fits, axes.ravel(), strict=True):
        plots.fit(one, ax=ax)
    try:
        figure.savefig(path, dpi=100)
    except (OSError, ValueError) as error:
        raise ModelError(f"{path}: cannot be written: {getattr(error, 'strerror', None) or error}") from None


@click.command(epilog=CSV_FILE)
@click.argument("file", type=PATH)
@repeatable("--column", "columns", help="The column's name; give it twice for a date and a time.")
@switch("--discrete", help="Fit laws of counts, such as Poisson's.")
@switch("--gaps", help="Use the gaps between the column's timestamps.")
@_unit
@_decimal
@switch("--day-first/--month-first", help="For dates such as 01/02/2026.")
@_skip_blank
@_encoding
@options.json
@repeatable("--since", help="A column of times from which the column's are measured.")
@repeatable("--where", metavar="COLUMN=VALUE", help="Use only such rows; repeatable.")
@repeatable("--censored", metavar="COLUMN=VALUE", help="Rows whose time was cut short, as by an answer.")
@option("--by", help="Fit the rows apart, for each value of this column.")
@option("--plot", type=PATH, help="Draw the best fit against its data, into this picture file.")
def fit(
    file: Path,
    columns: list[str] | None,
    discrete: bool,
    gaps: bool,
    unit: str | None,
    decimal: str | None,
    day_first: bool | None,
    skip_blank: bool,
    encoding: str | None,
    json: bool,
    since: list[str] | None,
    where: list[str] | None,
    censored: list[str] | None,
    by: str | None,
    plot: Path | None,
) -> None:
    """Fit laws to measurements by maximum likelihood, and rank them."""
    notes, column, chosen = list[str](), _one_or_two(columns), _pairs("--where", where)
    options: dict[str, Any] = {"gaps": gaps, "unit": unit, "decimal": decimal, "day_first": day_first}
    options |= {"skip_blank": skip_blank, "encoding": encoding, "since": _one_or_two(since)}
    options["censored"] = _pairs("--censored", censored)
    found = {}
    for value in _kinds(file, by, chosen, encoding) if by else [""]:
        label = f"{by} = {value}" if by else ""
        data = column_of(file, notes, column, where=(chosen or {}) | {by: value} if by else chosen, **options)
        found[label] = ranked_fits(data.values, f"{file}, {label}" if by else str(file), discrete, data.censored)
    if plot:
        _draw([fits[0] for fits in found.values()], plot)
    entries = {label: _entry(fits) for label, fits in found.items()}
    as_json = to_json({"format": 1, "kind": "fits"} | ({"groups": entries} if by else entries[""]))
    text = "\n\n".join(_table(label, fits) for label, fits in found.items())
    show(as_json if json else text, [*dict.fromkeys(notes), *(x for fits in found.values() for x in fits[0].warnings)])


@click.command(epilog=CSV_FILE)
@click.argument("file", type=PATH)
@option("--column", help="The column's name; needed if there are several.")
@option("--method", default="batch_means", help="batch_means, overlapping_batch_means, replications and so on.")
@option("--lengths", help="A column of cycle lengths, for the regenerative method.")
@option("--warmup", type=integer, help="Rows to leave out; found automatically by default.")
@options.confidence
@_unit
@_decimal
@_skip_blank
@_encoding
@options.json
def analyze(
    file: Path,
    column: str | None,
    method: str,
    lengths: str | None,
    warmup: int | None,
    confidence: float,
    unit: str | None,
    decimal: str | None,
    skip_blank: bool,
    encoding: str | None,
    json: bool,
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
