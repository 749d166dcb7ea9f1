"""The rows of a CSV file as people save them: its delimiter, its header, and the rows that are wanted."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

import numpy as np

from ...errors import ModelError, suggest
from ...inputs.parsing import folded
from .cells import Cell, is_value

LOOK = 60  # rows from which the delimiter and the header are found
SUMMARIES = ("total", "totals", "sum", "grand total", "subtotal", "average", "mean")
MOST_VALUES = 1000  # of a column, among which a near one is suggested
Row = tuple[int, list[str]]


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


def _spelling(value: Any) -> str:
    """The form in which a cell equals what is asked for, be it a word, a number or a truth."""
    text = folded(str(value)).removeprefix("'")
    return f"{float(text.replace(',', '.')):g}" if re.fullmatch(r"-?\d{1,6}([.,]\d+)?", text) else text


def _bare(text: str) -> str:
    """Without the stops and quotes that slip into a cell. A sign, as in the blood group A+, has a meaning."""
    return folded(unicodedata.normalize("NFKC", text)).strip(" .,;:'\"")


class Sheet:
    """`column` names one that the header has; it may be None if there is only one."""

    def __init__(self, text: str, column: str | None, notes: list[str]) -> None:
        if declared := re.match(r'"?sep=(.)"?\n', text, re.I):
            self.delimiter, text = declared[1], text[declared.end() - 1 :]
        else:
            self.delimiter = _delimiter(text[:200_000], column)
        rows = _rows(text, self.delimiter)
        top = list(islice(rows, LOOK))
        if not top:
            raise ModelError("it is empty")
        header = _header(top, column)
        if header == -2:
            raise ModelError(f'no column is named "{column}"; {suggest(column, top[max(_header(top, None), 0)][1])}')
        self.names = top[header][1] if header >= 0 else [""] * len(top[0][1])
        self.place(column)
        if column is None and header > 0:
            notes.append(f"line {top[header][0]} was taken for the header, and what is above it for a title")
        self.rows, self.notes = [*top[header + 1 :], *rows], notes
        for line, row in self.rows:
            self._check(line, row)

    def _check(self, line: int, row: list[str]) -> None:
        if len(row) > len(self.names):
            raise ModelError(
                f"line {line}: it has {len(row)} cells, and the header has {len(self.names)}; is a decimal "
                "comma not in quotes?"
            )
        if folded(row[0]).rstrip(":") in SUMMARIES:
            raise ModelError(f'line {line}: "{row[0]}" looks like a summary, not a measurement; delete the row')

    def place(self, column: str | None) -> int:
        places = [i for i, name in enumerate(self.names) if column is None or folded(name) == folded(column)]
        if not places:
            raise ModelError(f'no column is named "{column}"; {suggest(column, self.names)}')
        if len(places) > 1 and column is None:
            raise ModelError(f"it has several columns; name one: {suggest('', self.names)}")
        if len(places) > 1:
            raise ModelError(f'two columns are named "{column}"')
        return places[0]

    def texts(self, column: str | None) -> list[str]:
        place = self.place(column)
        return [row[place] if place < len(row) else "" for _, row in self.rows]

    def matches(self, keyword: str, wanted: Any) -> np.ndarray:
        """For each row, whether each of these columns holds its value, or one of a list of values."""
        if not (isinstance(wanted, Mapping) and wanted and all(isinstance(name, str) for name in wanted)):
            raise ModelError(f'{keyword} must map columns to values, as in {{ type = "sales" }}, not {wanted!r:.60}')
        found = np.ones(len(self.rows), bool)
        for column, given in wanted.items():
            texts = self.texts(column)
            spellings = {text: _spelling(text) for text in dict.fromkeys(texts)}
            values = {_spelling(value): value for value in (given if isinstance(given, list | tuple) else [given])}
            for missing in values.keys() - spellings.values():
                hint = suggest(str(values[missing]), list(spellings)[:MOST_VALUES])
                raise ModelError(f'{keyword}: no row has "{values[missing]}" in the column "{column}"; {hint}')
            bare = {_bare(value): value for value in values if not re.search(r"\d", value)}
            for text in (text for text, x in spellings.items() if x not in values and _bare(x) and _bare(x) in bare):
                raise ModelError(
                    f'line {self.rows[texts.index(text)][0]}: "{text:.60}" is nearly "{values[bare[_bare(text)]]}", '
                    f"which {keyword} names; spell the two alike, or name both in a list"
                )
            found &= [spellings[text] in values for text in texts]
        return found

    def keep(self, flags: Any) -> None:
        self.rows = [row for row, flag in zip(self.rows, flags, strict=True) if flag]
        if not self.rows:
            raise ModelError("it has no rows of data")

    def drop_blanks(self, columns: list[Any], skip_blank: bool) -> None:
        filled = np.array([[bool(text) for text in self.texts(column)] for column in columns]).reshape(len(columns), -1)
        blank = np.flatnonzero(~filled.all(axis=0))
        if len(blank) and not skip_blank:
            name = self.names[self.place(columns[filled[:, blank[0]].argmin()])]
            raise ModelError(
                f'line {self.rows[blank[0]][0]}: the cell of "{name}" is empty; fill it, or leave such rows out '
                "with skip_blank"
            )
        if len(blank):
            first = self.rows[blank[0]][0]
            self.notes.append(f"{len(blank):,} rows with an empty cell were left out, the first at line {first}")
        self.keep(filled.all(axis=0))

    def cells(self, columns: list[Any]) -> list[Cell]:
        """Of one column, or of a date and a time together. A spreadsheet may have given the date a time of 0."""
        parts = [self.texts(column) for column in columns]
        if len(parts) == 2:
            parts[0] = [re.sub(r"[ T]0?0:00(:00)?$", "", text) for text in parts[0]]
        return [Cell(line, " ".join(texts)) for (line, _), *texts in zip(self.rows, *parts, strict=True)]
