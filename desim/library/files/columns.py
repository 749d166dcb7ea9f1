"""One column of measurements from a CSV file."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from ...errors import ModelError, check_choice, warn
from ...inputs.parsing import folded
from .cells import UNITS, Cell, is_time, numbers, seconds
from .sheets import Sheet
from .text import read_text

LARGEST = 256 << 20  # bytes
Name = str | Sequence[str] | None  # of a column, or of those of a date and a time


class Column(NamedTuple):
    name: str
    values: np.ndarray
    lines: np.ndarray  # of its rows; in the order of time, if the values are gaps
    moments: np.ndarray | None  # the timestamps that the gaps lie between
    unit: float  # of the values, in that of the timestamps
    censored: np.ndarray | None = None  # where the true value is only known to be greater


def names_in(given: Name) -> list[Any]:
    names = list(given) if isinstance(given, list | tuple) else [given]
    if not (given is None or (len(names) in (1, 2) and all(isinstance(name, str) for name in names))):
        raise ModelError(f'a column is named in text; a date and a time as in ["date", "time"], not {given!r:.60}')
    return names


@contextmanager
def opened(path: str | os.PathLike[str], notes: list[str], column: Name, encoding: Any) -> Iterator[Sheet]:
    """Errors and notes get the file's name."""
    if not (encoding is None or isinstance(encoding, str)):
        raise ModelError("encoding must be text")
    first, text, own = names_in(column)[0], read_text(path, LARGEST, notes, encoding), list[str]()
    try:
        yield Sheet(text, first, own)
    except ModelError as error:
        raise ModelError(f"{path}{', ' if str(error).startswith('line') else ': '}{error}") from None
    notes += [f"{path}: {note}" for note in own]


def check_options(unit: Any, decimal: Any, day_first: Any, *flags: tuple[str, Any]) -> None:
    check_choice("unit", unit, (*UNITS, None))
    check_choice("decimal", decimal, (".", ",", None))
    check_choice("day_first", day_first, (True, False, None))
    for name, flag in flags:
        check_choice(name, flag, (True, False))


def _lengths(ends: list[Cell], starts: list[Cell], decimal: str | None, day_first: Any, delimiter: str) -> np.ndarray:
    """From one column to another. Read together, they settle each other's dates. A time of day may pass midnight."""
    both = [*ends, *starts]
    raw, dated = seconds(both, day_first) if is_time(ends[0].text) else (numbers(both, decimal, delimiter), True)
    lengths = np.subtract(raw[: len(ends)], raw[len(ends) :])
    lengths += np.where((lengths < -UNITS["days"] / 2) & (not dated), UNITS["days"], 0.0)
    for i in np.flatnonzero(lengths < 0)[:1]:
        raise ends[i].error(f'is earlier than "{starts[i].text:.40}", which it is measured from')
    return np.asarray(lengths)


def _in_order(cells: list[Cell], values: np.ndarray, dated: bool, notes: list[str]) -> np.ndarray:
    if len(back := np.flatnonzero(np.diff(values) < 0)):
        if not dated:
            raise cells[back[0] + 1].error("is earlier than the row above; sort the rows, or give full dates")
        notes.append(f"the rows were put in order of time, from line {cells[back[0] + 1].line} on")
    if len(values) < 2:
        raise ModelError("gaps need at least two rows")
    return np.argsort(values, kind="stable")


def column_of(
    path: str | os.PathLike[str],
    notes: list[str],
    column: Name = None,
    gaps: bool = False,
    unit: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    skip_blank: bool = False,
    encoding: str | None = None,
    where: Mapping[str, Any] | None = None,
    since: Name = None,
    censored: Mapping[str, Any] | None = None,
    usual_unit: str | None = None,
) -> Column:
    """`usual_unit` serves for times if no `unit` is given."""
    check_options(unit, decimal, day_first, ("gaps", gaps), ("skip_blank", skip_blank))
    if gaps and (since is not None or censored is not None):
        raise ModelError("gaps lie between rows, so they cannot be combined with since or censored")
    with opened(path, notes, column, encoding) as sheet:
        if where is not None:
            sheet.keep(sheet.matches("where", where))
        sheet.drop_blanks(names_in(column) + (names_in(since) if since else []), skip_blank)
        cells, dated = sheet.cells(names_in(column)), False
        if is_time(cells[0].text) and not (unit := unit or usual_unit):
            raise cells[0].error('is a time; say in which unit you want it, as with unit="minutes"')
        if since:
            raw: Any = _lengths(cells, sheet.cells(names_in(since)), decimal, day_first, sheet.delimiter)
        elif is_time(cells[0].text):
            raw, dated = seconds(cells, day_first)
            if dated and not gaps:
                raise cells[0].error("is a moment, not a length of time; ask for the gaps between them with gaps")
        else:
            raw = numbers(cells, decimal, sheet.delimiter)
        if unit and not is_time(cells[0].text):  # a spreadsheet may have turned its dates into counts of days
            raise cells[0].error(f"is a plain number, so it cannot be turned into {unit}; leave out the unit")
        values, lines, moments = np.array(raw), np.array([cell.line for cell in cells]), None
        if gaps:
            order = _in_order(cells, values, dated, sheet.notes)
            moments, lines = values[order], lines[order]
            values = np.diff(moments)
        flags = None if censored is None else sheet.matches("censored", censored)
    size, name = UNITS[unit] if unit else 1.0, folded(" ".join(filter(None, names_in(column) + names_in(since))))
    return Column(name, values / size, lines, moments, size, flags)


def read_column(
    path: str | os.PathLike[str],
    column: Name = None,
    *,
    gaps: bool = False,
    unit: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    skip_blank: bool = False,
    encoding: str | None = None,
    where: Mapping[str, Any] | None = None,
    since: Name = None,
) -> np.ndarray:
    """The numbers in a column of a CSV file; with `gaps`, the differences between its timestamps.

    Times and dates come out in `unit`: "seconds", "minutes", "hours" or "days". A date and a time may be in two
    columns, as in ["date", "time"]. With `since`, each is measured from that other column. `where={"type": "sales"}`
    keeps some rows. No row is dropped in silence, and a cell that could mean two things is refused with the keyword
    that settles it.
    """
    notes: list[str] = []
    values = column_of(path, notes, column, gaps, unit, decimal, day_first, skip_blank, encoding, where, since).values
    for note in notes:
        warn(note)
    return values
