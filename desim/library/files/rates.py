"""Rates of arrival that change with the time, from a log of timestamps or from a table."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...errors import ModelError, check_choice, suggest, warn
from ...inputs.expressions import is_number
from ..networks.spec import Rates, amount, key
from .cells import UNITS, Cell, is_time, numbers, seconds
from .columns import Name, check_options, names_in, opened
from .sheets import Sheet

HOUR, DAY, WEEK = 3600, 86_400, 7 * 86_400  # seconds
WEEKDAYS = "monday tuesday wednesday thursday friday saturday sunday".split()
FIRST_MONDAY = 4  # days after the day from which timestamps count
PER = {unit[:-1]: size for unit, size in UNITS.items()}
ROUGH = 0.1  # the relative error of the busiest rate, from which a log is too short
UNEVEN, UNLIKELY = 0.05, 1e-3  # a spread between days, beyond chance, that matters; and how sure that must be


def _weekday(name: Any) -> int:
    found = [i for i, day in enumerate(WEEKDAYS) if len(str(name)) > 2 and day.startswith(str(name).strip().lower())]
    if not found:
        raise ModelError(f'there is no day "{name}"; {suggest(str(name), WEEKDAYS)}')
    return found[0]


def _offset(start: Any, period: int) -> float:
    """Seconds from midnight, or from that of Monday."""
    found = re.fullmatch(r"\s*(?:([A-Za-z]+)\s*)?(\d{1,2}:\d\d(?::\d\d)?)?\s*", str(start))
    if not found or not any(found.groups()) or (found[1] and period == DAY):
        raise ModelError(f'start must be a time such as "08:00" or, by weekday, "monday 08:00"; not {start!r:.40}')
    clock = seconds([Cell(0, found[2])], None)[0][0] if found[2] else 0.0
    return (_weekday(found[1]) * DAY if found[1] else 0) + clock


def _doubts(days: np.ndarray, counts: np.ndarray, period: int) -> list[str]:
    """`days` has the day of each arrival, and `counts` the arrivals of each stretch."""
    from scipy.stats import chi2

    doubts = []
    if counts.max() < ROUGH**-2:
        doubts.append(
            f"even the busiest stretch has only {counts.max():.0f} arrivals, so the rates are uncertain by "
            f"{counts.max() ** -0.5:.0%} or more, which no interval includes; use a longer log, or a longer every"
        )
    dates, totals = (x[1:-1] for x in np.unique(days, return_counts=True))  # the first and the last may be partial
    kinds = np.unique(dates % 7 if period == WEEK else 0 * dates, return_inverse=True)[1]
    usual = (np.bincount(kinds, totals) / np.bincount(kinds))[kinds] if len(dates) else totals
    freedom, scatter = len(dates) - len(set(kinds)), ((totals - usual) ** 2 / usual).sum()
    if freedom > 0 and chi2.sf(scatter, freedom) < UNLIKELY:
        spread = ((scatter / freedom - 1) / totals.mean()) ** 0.5
        advice = 'use by = "weekday", or pick like days with days' if period == DAY else "try a busy day with scale"
        message = f"its days differ by about {spread:.0%} beyond chance, and the rates are their average; {advice}"
        doubts += [message] * bool(spread > UNEVEN)
    return doubts


def _exposure(days: np.ndarray, ends: tuple[float, float], period: int, step: int) -> np.ndarray:
    """How often the log has covered each stretch: on these days, from its first row to its last."""
    begins = (days[:, None] * DAY + np.arange(0, DAY, step)).ravel()
    covered = begins[(begins + step > ends[0]) & (begins <= ends[1])]
    return np.bincount(_stretches(covered, period, step), minlength=period // step)


def _stretches(moments: np.ndarray, period: int, step: int) -> np.ndarray:
    return np.asarray((moments - FIRST_MONDAY * DAY) % period // step).astype(int)


def _counted(
    moments: np.ndarray, chosen: np.ndarray, days: Any, period: int, step: int, notes: list[str]
) -> np.ndarray:
    """Arrivals a second in each stretch. A day without any row was closed, or not logged, and does not count."""
    dates = (moments // DAY).astype(int)
    if days is not None:
        wanted = [_weekday(day) for day in (days if isinstance(days, list | tuple) else [days])]
        chosen = chosen & np.isin((dates - FIRST_MONDAY) % 7, wanted)
    if not chosen.any():
        raise ModelError("no row is left on those days")
    logged = np.unique(dates)
    logged = logged if days is None else logged[np.isin((logged - FIRST_MONDAY) % 7, wanted)]
    between = np.arange(logged[0], logged[-1] + 1)
    if missing := int(np.isin(between % 7, logged % 7).sum()) - len(logged):
        notes.append(f"it has no rows on {missing:,} days, which were left out as closed")
    counts = np.bincount(_stretches(moments[chosen], period, step), minlength=period // step)
    notes += _doubts(dates[chosen], counts, period)
    return np.asarray(counts / np.maximum(_exposure(logged, (moments.min(), moments.max()), period, step), 1) / step)


def _starts(cells: list[Cell], size: float | None, decimal: Any, delimiter: str) -> list[float]:
    """Counted from the first."""
    if is_time(cells[0].text) and size is None:
        raise cells[0].error('is a time; give the network a time_unit, or give unit, as in unit = "minutes"')
    raw = np.array(seconds(cells, None)[0]) / size if is_time(cells[0].text) else numbers(cells, decimal, delimiter)  # type: ignore[operator]
    for i in np.flatnonzero(np.diff(raw) <= 0)[:1]:
        raise cells[i + 1].error("is not later than the row above; sort the rows")
    return [float(x - raw[0]) for x in raw]


def _tabled(sheet: Sheet, column: str, per: str | None, size: float | None, decimal: Any) -> list[float]:
    if per is not None and size is None:
        raise ModelError("per needs to know the network's unit of time; give it a time_unit, or give unit")
    cells = sheet.cells([column])
    rates = numbers(cells, decimal, sheet.delimiter)
    for cell in (cell for cell, rate in zip(cells, rates, strict=True) if rate < 0):
        raise cell.error("is negative, and a rate cannot be")
    return [rate * size / PER[per] if per and size else rate for rate in rates]


def _step(every: Any, size: float) -> int:
    """In seconds."""
    step = HOUR if every is None else round(every * size) if is_number(every) and every * size <= DAY else 0
    if step < 1 or DAY % step or (every is not None and abs(step - every * size) > 1e-6):
        raise ModelError(f"every must be a time that divides a day, such as an hour or half of one, not {every!r}")
    return step


def rates_of(
    path: str | os.PathLike[str],
    notes: list[str],
    column: Name = None,
    by: str | None = None,
    rates: str | None = None,
    unit: str | None = None,
    every: float | None = None,
    start: str | None = None,
    days: str | Sequence[str] | None = None,
    starts: str | None = None,
    cycle: float | None = None,
    per: str | None = None,
    scale: Any = 1,
    where: Mapping[str, Any] | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    skip_blank: bool = False,
    encoding: str | None = None,
) -> Rates:
    check_options(unit, decimal, day_first, ("skip_blank", skip_blank))
    check_choice("by", by, ("hour", "weekday", None))
    check_choice("per", per, (*PER, None))
    with key("scale"):
        amount(scale)
    is_table, size = rates is not None, UNITS[unit] if unit else None
    others = (
        {"column": column, "by": by, "start": start, "days": days}
        if is_table
        else {"starts": starts, "per": per, "cycle": cycle}
    )
    for name in (name for name, given in others.items() if given is not None):
        raise ModelError(
            f"{name} is for {'a log of timestamps' if is_table else 'a table, whose column is named by rates'}"
        )
    with opened(path, notes, rates if is_table else column, encoding) as sheet:
        if rates is not None:
            sheet.keep(sheet.matches("where", where) if where is not None else [True] * len(sheet.rows))
            sheet.drop_blanks([rates, *(names_in(starts) if starts else ())], skip_blank)
            begins = _starts(sheet.cells(names_in(starts)), size, decimal, sheet.delimiter) if starts else None
            found = Rates(rates=_tabled(sheet, rates, per, size, decimal), starts=begins, cycle=cycle, every=every)
        elif size is None:
            raise ModelError('say in which unit of time you want the rates: give a time_unit, or unit = "minutes"')
        else:
            sheet.drop_blanks(names_in(column), skip_blank)
            period, step = WEEK if by == "weekday" else DAY, _step(every, size)
            chosen = sheet.matches("where", where) if where is not None else np.ones(len(sheet.rows), bool)
            counted = _counted(_moments(sheet, column, day_first), chosen, days, period, step, sheet.notes)
            shift = 0.0 if start is None else _offset(start, period) / step
            if shift % 1:
                raise ModelError(f"start must be the beginning of a stretch, and those are {step / 60:g} minutes long")
            found = Rates(rates=(np.roll(counted, -int(shift)) * size).tolist(), every=step / size)
    found.rates = [rate and rate * scale for rate in found.rates]
    return found


def _moments(sheet: Sheet, column: Name, day_first: bool | None) -> np.ndarray:
    cells = sheet.cells(names_in(column))
    moments, dated = seconds(cells, day_first, on_the_wall=True) if is_time(cells[0].text) else ([], False)
    if not dated:
        raise cells[0].error('is not a date with a time; for two columns, give column = ["date", "time"]')
    if not (np.array(moments) % DAY).any():
        raise cells[0].error('has no time of day; for two columns, give column = ["date", "time"]')
    return np.array(moments)


def read_rates(path: str | os.PathLike[str], column: Name = None, **keywords: Any) -> Rates:
    """Arrivals for a Station, from the timestamps in a `column` of a CSV file, or from its column of `rates`.

    `by` is "hour", for the 24 rates of a day, or "weekday", for the 168 of a week from Monday on. `unit` is the
    network's unit of time. The other keywords are the keys that docs/logs.md lists.
    """
    notes: list[str] = []
    found = rates_of(path, notes, column, **keywords)
    for note in notes:
        warn(note)
    return found
