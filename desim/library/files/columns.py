"""One column of measurements from a CSV file, as people save them."""

import csv
import io
import os
import re
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from ...errors import ModelError, suggest, warn
from ...inputs.parsing import folded
from ...kernel.simulation import check_choice
from .cells import UNITS, Cell, is_time, is_value, numbers, seconds
from .text import read_text

LARGEST = 256 << 20  # bytes
LOOK = 60  # rows from which the delimiter and the header are found
Row = tuple[int, list[str]]


class Column(NamedTuple):
    name: str
    values: np.ndarray
    lines: np.ndarray  # of its rows; in the order of time, if the values are gaps
    moments: np.ndarray | None  # the timestamps that the gaps lie between
    unit: float  # of the values, in that of the timestamps


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    """The rows that hold anything, each with its line, and without empty cells at its end."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=False)
    line = 1
    try:
        for row in reader:
            cells = [cell.strip().strip("\N{ZERO WIDTH SPACE}") for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            if any("\n" in cell and cell.count(delimiter) > 1 and cell.count("\n") > 3 for cell in cells):
                raise ModelError(f"line {line}: a quotation mark is not closed, and swallows the rows below")
            if cells:
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise ModelError(f"line {line}: {error}; is a quotation mark left open?") from None


def _header(rows: list[Row], column: str | None) -> int:
    """Which of the first rows names the columns; -1 if none does. Whatever is above it is a title."""
    if column is not None:
        return next(
            (i for i, (_, cells) in enumerate(rows) if folded(column) in map(folded, cells) and _leads(rows, i)), -2
        )
    first = next(
        (i for i, (_, cells) in enumerate(rows) if any(map(is_value, cells)) and len(cells) >= len(rows[-1][1]) - 1),
        len(rows),
    )
    return first - 1


def _leads(rows: list[Row], i: int) -> bool:
    """A title may repeat a column's name, but the header is the last to."""
    return not any(
        set(map(folded, rows[i][1])) <= set(map(folded, cells)) and len(cells) > len(rows[i][1])
        for _, cells in rows[i + 1 : i + 4]
    )


def _delimiter(text: str, column: str | None) -> str:
    """The one that cuts the header and the rows below it into the same number of cells."""
    best, best_score = "\x1f", (0.0, 0)
    for delimiter in ";\t|,\x1f":  # the last cuts nothing, for a single column
        try:
            rows = list(islice(_rows(text, delimiter), LOOK))
        except ModelError:
            continue
        header = _header(rows, column) if rows else -2
        body = [cells for _, cells in rows[header + 1 :]]
        if header == -2 or not body:
            continue
        width = len(rows[header][1]) if header >= 0 else len(body[0])
        fitting = sum(len(cells) <= width and any(map(is_value, cells)) for cells in body) / len(body)
        score = (fitting, int(width > 1 and (header >= 0 or delimiter != ",")))
        if score > best_score or (delimiter == "\x1f" and score == best_score and not score[1]):
            best, best_score = delimiter, score
    return best if best_score[0] else max(",;\t|", key=text[:10_000].count)


def _cells(text: str, column: str | None, skip_blank: bool, notes: list[str]) -> tuple[list[Cell], str]:
    if declared := re.match(r'"?sep=(.)"?\n', text, re.I):
        delimiter, text = declared[1], text[declared.end() - 1 :]
    else:
        delimiter = _delimiter(text[:200_000], column)
    rows = _rows(text, delimiter)
    top = list(islice(rows, LOOK))
    if not top:
        raise ModelError("it is empty")
    header = _header(top, column)
    if header == -2:
        names = top[max(_header(top, None), 0)][1]
        raise ModelError(f'no column is named "{column}"; {suggest(column, names)}')
    names = top[header][1] if header >= 0 else [""] * len(top[0][1])
    places = [i for i, name in enumerate(names) if column is None or folded(name) == folded(column)]
    if len(places) > 1:
        raise ModelError(
            f'two columns are named "{column}"' if column else f"it has several columns; name one: {suggest('', names)}"
        )
    if column is None and header > 0:
        notes.append(f"line {top[header][0]} was taken for the header, and what is above it for a title")
    cells, blank = [], []
    for line, row in (*top[header + 1 :], *rows):
        if len(row) > len(names):
            raise ModelError(
                f"line {line}: it has {len(row)} cells, and the header has {len(names)}; is a decimal "
                "comma not in quotes?"
            )
        if row and folded(row[0]).rstrip(":") in (
            "total",
            "totals",
            "sum",
            "grand total",
            "subtotal",
            "average",
            "mean",
        ):
            raise ModelError(f'line {line}: "{row[0]}" looks like a summary, not a measurement; delete the row')
        if places[0] < len(row) and row[places[0]]:
            cells.append(Cell(line, row[places[0]]))
        else:
            blank.append(line)
    if blank and not skip_blank:
        raise ModelError(
            f'line {blank[0]}: the cell of "{names[places[0]]}" is empty; fill it, or leave such rows out '
            "with skip_blank"
        )
    notes += [f"{len(blank):,} rows with an empty cell were left out, the first at line {blank[0]}"] if blank else []
    if not cells:
        raise ModelError("it has no rows of data")
    return cells, delimiter


def column_of(
    path: str | os.PathLike[str],
    notes: list[str],
    column: str | None = None,
    gaps: bool = False,
    unit: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    skip_blank: bool = False,
    encoding: str | None = None,
) -> Column:
    for name, given, choices in [
        ("unit", unit, UNITS),
        ("decimal", decimal, ".,"),
        ("day_first", day_first, (True, False)),
    ]:
        check_choice(name, given, (*choices, None))
    for name, flag in (("gaps", gaps), ("skip_blank", skip_blank)):
        check_choice(name, flag, (True, False))
    if not all(x is None or isinstance(x, str) for x in (column, encoding)):
        raise ModelError("column and encoding must be text")
    text, own = read_text(path, LARGEST, notes, encoding), list[str]()
    try:
        cells, delimiter = _cells(text, column, skip_blank, own)
        dated = False
        if is_time(cells[0].text):
            if unit is None:
                raise cells[0].error('is a time; say in which unit you want it, as with unit="minutes"')
            raw, dated = seconds(cells, day_first)
            if dated and not gaps:
                raise cells[0].error("is a moment, not a length of time; ask for the gaps between them with gaps")
        else:
            raw = numbers(cells, decimal, delimiter)
            if unit:  # a spreadsheet may have turned its dates into counts of days
                raise cells[0].error(f"is a plain number, so it cannot be turned into {unit}; leave out the unit")
        values, lines, moments = np.array(raw), np.array([cell.line for cell in cells]), None
        if gaps:
            if len(back := np.flatnonzero(np.diff(values) < 0)):
                if not dated:
                    raise cells[back[0] + 1].error("is earlier than the row above; sort the rows, or give full dates")
                own.append(f"the rows were put in order of time, from line {cells[back[0] + 1].line} on")
            if len(values) < 2:
                raise ModelError("gaps need at least two rows")
            order = np.argsort(values, kind="stable")
            moments, lines = values[order], lines[order]
            values = np.diff(moments)
    except ModelError as error:
        raise ModelError(f"{path}{', ' if str(error).startswith('line') else ': '}{error}") from None
    notes += [f"{path}: {note}" for note in own]
    size = UNITS[unit] if unit else 1.0
    return Column(folded(column or ""), values / size, lines, moments, size)


def read_column(
    path: str | os.PathLike[str],
    column: str | None = None,
    *,
    gaps: bool = False,
    unit: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    skip_blank: bool = False,
    encoding: str | None = None,
) -> np.ndarray:
    """The numbers in a column of a CSV file; with `gaps`, the differences between its timestamps.

    Times and dates come out in `unit`: "seconds", "minutes", "hours" or "days". No row is dropped in
    silence, and a cell that could mean two things is refused with the keyword that settles it.
    """
    notes: list[str] = []
    values = column_of(path, notes, column, gaps, unit, decimal, day_first, skip_blank, encoding).values
    for note in notes:
        warn(note)
    return values
