"""What can be wrong with a fitted law, whose draws are independent and alike, and of one family.

Each check asks for an effect that is large enough to matter, and too large for chance. Their levels are set so that
all together warn of one good data set in a hundred at most.
"""

from __future__ import annotations

import math

import numpy as np

from .families import Estimates, scaled_moments
from .law import Law

FAR, NOTICEABLE = 1.25, 0.01  # Kolmogorov's distance, times the root of the count and as it is
SQUARES_OFF = 0.1  # the share by which the mean square may be missed; the wait in a queue goes with it
SURE = 4.0  # standard errors
CORRELATED = 0.05  # between neighbours
DRIFT = 0.01  # the share of the variance that lies between long stretches
UNLIKELY = 5e-4
DAYS = {"days": 1.0, "hours": 24.0, "minutes": 1440.0, "seconds": 86400.0}
WAVES = (1, 2, 3, 1 / 7)  # in a day
SWING = 0.1  # of a rate about its mean
SHUFFLES, LOUDER = 32, 11.0  # a wave that is this much stronger than in shuffled data comes by chance once in 13,000
LONGEST = 50_000  # numbers in which to look for waves


def _strengths(gaps: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """The periodogram of the moments of arrival (Bartlett 1963)."""
    moments = gaps.cumsum()
    return np.abs([np.exp(2j * math.pi * f * moments).mean() for f in frequencies]) ** 2


def _day(x: np.ndarray) -> str | None:
    """The unit in which the numbers, if they are gaps, follow the time of day or of the week."""
    gaps = x[:LONGEST]
    for unit, day in DAYS.items():
        frequencies = np.array([w / day for w in WAVES if gaps.mean() < day / w < gaps.sum() / 2])
        strengths = _strengths(gaps, frequencies)
        large = 2 * np.sqrt(strengths) > SWING
        if large.any():
            shuffle = np.random.default_rng(0).permutation
            usual = np.mean([_strengths(shuffle(gaps), frequencies[large]) for _ in range(SHUFFLES)], axis=0)
            if (strengths[large] > LOUDER * usual).any():
                return unit
    return None


def _drifts(ranks: np.ndarray) -> bool:
    """Whether stretches of the data differ in level, by the test of Kruskal and Wallis (1952) at several lengths."""
    from scipy.special import chdtrc

    size, stretches = len(ranks), 4
    while size >= 8 * stretches:
        starts = np.arange(stretches) * size // stretches
        between = np.sum(np.add.reduceat(ranks, starts) ** 2 / np.diff(starts, append=size))
        if chdtrc(stretches - 1, between) < UNLIKELY and between - stretches > DRIFT * size:
            return True
        stretches *= 4
    return False


def _ranks(x: np.ndarray) -> np.ndarray:
    """From 1 up. Equal numbers share their mean rank."""
    _, which, counts = np.unique(x, return_inverse=True, return_counts=True)
    return (counts.cumsum() - (counts - 1) / 2)[which]


def dependence(x: np.ndarray, step: float, name: str) -> list[str]:
    """Warnings about the order of the data. Ranks are used, so that a few large numbers neither hide nor feign any."""
    if unit := _day(x):
        return [
            f'the data of "{name}", as gaps in {unit}, follow a daily or weekly pattern. A fitted law spreads them '
            'evenly, and misses the rush hours; give rates that change with the time, or use dist = "replay"'
        ]
    ranks = _ranks(x)
    ranks = (ranks - ranks.mean()) / ranks.std()
    correlation = ranks[1:] @ ranks[:-1] / len(x)
    bound = max(CORRELATED, (SURE - 0.5) / math.sqrt(len(x)))
    from_rounding = (step / x.std()) ** 2 / 6  # a rounded moment lengthens one gap and shortens the next
    if not -bound - from_rounding <= correlation <= bound:
        sign = f"neighbouring numbers are correlated ({correlation:.2f})"
    elif _drifts(ranks):
        sign = "their level changes along the way"
    else:
        return []
    return [
        f'the data of "{name}" are not independent: {sign}, as with a daily pattern, a trend or sorted rows. A fitted '
        'law ignores that; consider dist = "replay" or, for arrivals, rates that change with the time'
    ]


def _squares_ratio(family: type[Law], found: Estimates, x: np.ndarray, step: float) -> float:
    """The data's mean square over the law's, where chance cannot explain it; else 1. It sees what is in the tail."""
    with np.errstate(all="ignore"):
        unit, (second, fourth) = scaled_moments(family, found.arguments, np.array([2.0, 4.0]))
        squares = np.mean((x / unit) ** 2) / (1 - found.stray)
        slack = SURE * np.sqrt((fourth - second**2) / len(x)) + (step / unit) ** 2 / 4
        return float(squares / second) if abs(squares - second) > slack else 1.0


def misfit(family: type[Law], found: Estimates, x: np.ndarray, step: float, name: str) -> list[str]:
    """Warnings about the family."""
    warnings, sign = [], ""
    if found.has_many_strays(len(x)):
        warnings.append(
            f'{found.stray:.0%} of the data of "{name}" are zeros that no {family.__name__} law explains. The fit '
            'keeps their mean, but not their spread; consider dist = "empirical" or, for arrivals, arrival_batch'
        )
    if found.distance > max(FAR / math.sqrt(len(x) * (1 - found.stray)), NOTICEABLE):
        sign = f"the shares below some value differ by {found.distance:.1%}"
    elif not family.discrete and abs((ratio := _squares_ratio(family, found, x, step)) - 1) > SQUARES_OFF:
        sign = f"their mean square is {ratio:.2g} times the law's, as when there are outliers"
    if sign:
        warnings.append(
            f'the {family.__name__} law fits the data of "{name}" poorly: {sign}; consider dist = "empirical"'
        )
    return warnings
