"""A column of cells as numbers or as times. What could be read in two ways is refused, unless the column settles it."""

import math
import re
from datetime import UTC, datetime
from typing import NamedTuple

from ...errors import ModelError

UNITS = {"seconds": 1.0, "minutes": 60.0, "hours": 3600.0, "days": 86400.0}
_GROUPING = "[ \N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}'\N{RIGHT SINGLE QUOTATION MARK}]"
_NUMBERS = {
    point: re.compile(
        rf"[-+]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:(?:{re.escape(other)}|{_GROUPING})[0-9]{{3}})+)(?:{re.escape(point)}[0-9]*)?"
        rf"|{re.escape(point)}[0-9]+)(?:[eE][-+]?[0-9]+)?"
    )
    for point, other in (".,", ",.")
}
_CLOCK = r"(?P<h>\d{1,6}):(?P<m>[0-5]\d)(?::(?P<s>[0-5]\d(?:[.,]\d+)?))?\s*(?P<half>[ap]\.?m\.?)?"
_TIME = re.compile(_CLOCK, re.I)
_DATE = re.compile(
    rf"(?P<a>\d{{1,4}})(?P<mark>[-./])(?P<b>\d{{1,2}})(?P=mark)(?P<c>\d{{1,4}})(?:(?:,?\s+|T){_CLOCK})?", re.I
)
_MONTHS = "january february march april may june july august september october november december".split()
_DAY_THEN_NAME = re.compile(r"(?P<day>\d{1,2})[- ](?P<name>[a-z]{3,9})\.?[- ,]+(?P<year>\d{4}|\d\d)(?![\d:])", re.I)
_NAME_THEN_DAY = re.compile(r"(?P<name>[a-z]{3,9})\.? (?P<day>\d{1,2}),? (?P<year>\d{4})(?!\d)", re.I)


class Cell(NamedTuple):
    line: int
    text: str

    def error(self, problem: str) -> ModelError:
        return ModelError(f'line {self.line}: "{self.text[:40]}" {problem}')


def _tidy(text: str) -> str:
    return text.replace("\N{MINUS SIGN}", "-").removeprefix("'")


def _numbered(text: str) -> str:
    """A date with an English name for its month, as year-month-day. Other text stays as it is."""
    if found := _DAY_THEN_NAME.match(text) or _NAME_THEN_DAY.match(text):
        for month, name in enumerate(_MONTHS, 1):
            if name.startswith(found["name"].lower()):
                return f"{found['year']:>04}-{month}-{found['day']}{text[found.end() :]}"
    return text


def is_value(text: str) -> bool:
    return any(pattern.fullmatch(_tidy(text)) for pattern in _NUMBERS.values()) or is_time(text)


def is_time(text: str) -> bool:
    return bool(_TIME.fullmatch(text) or _DATE.match(_numbered(text)))


def numbers(cells: list[Cell], decimal: str | None, delimiter: str) -> list[float]:
    texts = [_tidy(cell.text) for cell in cells]
    misfit = {
        p: next((i for i, t in enumerate(texts) if not _NUMBERS[p].fullmatch(t)), None) for p in (decimal or ".,")
    }
    possible = [point for point, i in misfit.items() if i is None]
    if not possible:
        cell = next((c for c, t in zip(cells, texts, strict=True) if not is_value(t)), cells[max(misfit.values())])  # type: ignore[type-var, index]
        raise cell.error(
            "does not have the decimal mark of the rest"
            if is_value(cell.text) and not is_time(cell.text)
            else "is not a number"
        )
    if len(possible) == 2:  # as with 1.234 or 1,234 throughout
        doubtful = next((cell for cell in cells if "," in cell.text or (delimiter == ";" and "." in cell.text)), None)
        if doubtful:
            raise doubtful.error(
                'may have a decimal mark or a thousands mark; say which with decimal="," or decimal="."'
            )
    other = "," if possible[0] == "." else "."
    values = [float(re.sub(_GROUPING, "", text).replace(other, "").replace(",", ".")) for text in texts]
    for cell, value in zip(cells, values, strict=True):
        if not math.isfinite(value):
            raise cell.error("is too large")
    return values


def _seconds_of_day(found: re.Match[str]) -> float:
    hours = int(found["h"] or 0)
    if found["half"]:
        hours = hours % 12 + 12 * (found["half"][0].lower() == "p")
    return 3600 * hours + 60 * int(found["m"] or 0) + float((found["s"] or "0").replace(",", "."))


def _moment(cell: Cell, day_first: bool, on_the_wall: bool) -> float | None:
    found = _DATE.fullmatch(_numbered(cell.text))
    try:
        if not found:
            moment = datetime.fromisoformat(cell.text.replace(" UTC", "Z").replace("z", "Z"))
            return moment.replace(tzinfo=UTC if on_the_wall else moment.tzinfo or UTC).timestamp()
        a, b, c = (int(found[part]) for part in "abc")
        year, month, day = (
            (a, b, c) if len(found["a"]) == 4 else (c, b, a) if day_first or found["mark"] == "." else (c, a, b)
        )
        if int(found["h"] or 0) > 24:
            return None
        return datetime(year + 2000 * (year < 100), month, day, tzinfo=UTC).timestamp() + _seconds_of_day(found)
    except (ValueError, OverflowError):
        return None


def seconds(cells: list[Cell], day_first: bool | None, on_the_wall: bool = False) -> tuple[list[float], bool]:
    """Times as seconds, and whether they had dates. `on_the_wall` ignores time zones, and needs the very day."""
    if _TIME.fullmatch(cells[0].text):
        found = [_TIME.fullmatch(cell.text) for cell in cells]
        if None in found:
            raise cells[found.index(None)].error("is not a time like those above it")
        return [_seconds_of_day(one) for one in found if one], False
    orders = (True, False) if day_first is None else (day_first,)
    readings = [[_moment(cell, order, on_the_wall) for cell in cells] for order in orders]
    whole = [[x for x in reading if x is not None] for reading in readings if None not in reading]
    if not whole:
        raise cells[max(reading.index(None) for reading in readings)].error("is not a date and time like the others")
    shift = 0.0 if on_the_wall else whole[0][0] - whole[-1][0]
    if any(abs(x - y - shift) > 1e-3 for x, y in zip(whole[0], whole[-1], strict=True)):
        cell = next(cell for cell, x, y in zip(cells, whole[0], whole[-1], strict=True) if x != y)
        raise cell.error("may have the day or the month first; say which with day_first=true or day_first=false")
    return whole[0], True
