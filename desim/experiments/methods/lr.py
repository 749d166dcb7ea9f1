"""Likelihood ratios over cycles or replications: (E Y)' = E[Y S], with S the score of the unit's draws (Glynn 1987).

It holds if the parameter moves no support, and if no draw of one unit bears on the next. In steady state the estimate
is a ratio, so it comes out centred, as in Glynn's Algorithms A and B.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ...analysis.series import Series
from ...analysis.table import Sums
from ...kernel.model import declared
from ...kernel.observer import Observer
from ...kernel.traits import traits
from ...observers.accumulator import Channel, Link
from ...observers.crew import words_in
from ..running.facts import Facts, Seen
from ..running.plan import BATCHES, CYCLES, Plan
from .protocol import Claim, Method, Setting
from .scorers import lags, scorers

if TYPE_CHECKING:
    from ..reading import Gradient, Reading
    from ..results.draft import Draft
    from ..running.rig import Rig
    from ..study import Study

FEWEST_ROWS = 32  # for a regression, or a test, on the rows
LAGGED = 5.5  # standard errors, at which the draws of one cycle bear on the next
CERTAIN = 1 - 1e-7  # the confidence at which a mean score is not 0


@dataclass(frozen=True)
class ScoreSums(Sums):
    products: np.ndarray  # of sums and scores: by row, block, column and channel
    scores: np.ndarray  # by row and channel


@dataclass(frozen=True)
class Scores(Method):
    """What both forms of LR share."""

    name, title = "lr", "LR"
    is_scored = True
    channels: tuple[Channel, ...] = ()
    first_release: bool = field(default=False, compare=False)
    censors: bool = field(default=False, compare=False)  # see Scoring

    def prepare(self, study: Study) -> Method | None:
        """An observer with outputs is told every lifetime, and a model may read one in `sim.clocks`."""
        if not study.params_followed:
            return None
        reads_clocks = not traits(study.model).shows_state() and "clocks" in words_in(study.model)
        sees_lifetimes = study.reported or study.weighs or reads_clocks
        return replace(self, first_release=study.first_release, censors=not (study.first_release or sees_lifetimes))

    def _censored(self, rig: Rig) -> set[int]:
        whole = set[int]().union(*(method.whole_draws() for method in rig.plan.methods))
        return set(range(len(rig.sim.sources))) - whole if self.censors else set()

    def serves(self, units: str) -> bool:
        raise NotImplementedError

    def claim(self, setting: Setting, param: str, links: tuple[Link, ...], obstacle: Any) -> Claim | None:
        study = setting.study
        if not (self.serves(setting.units) and study.allows("lr")):
            return None
        if blind := setting.facts.seen.ruled_out.get(self.name):
            return Claim((), dict.fromkeys(links, blind))
        joint = tuple(link for link in study.links[param] if link.input == declared(study.model).joint)
        if joint and traits(study.model).states_only():
            return Claim(joint, alone=True, reason="from the transition density")
        refused = {link: f'in "{link.input}", {link.no_score}' for link in links if link.no_score}
        return Claim(tuple(link for link in links if link not in refused), refused)

    def arrange(self, setting: Setting, plan: Plan, channels: tuple[Channel, ...]) -> Plan:
        if not (channels and self.serves(plan.units)):
            return plan
        return plan.adding(replace(self, channels=channels), cycle_work=plan.cycle_work + len(channels))

    def signature(self) -> dict[str, Any]:
        return {"scores": [channel.signature() for channel in self.channels]}

    def _unpacked(self, rows: np.ndarray, blocks: int, followed: int) -> tuple[np.ndarray, np.ndarray]:
        """The products, and the rest of each row."""
        products, rest = np.split(rows, [blocks * len(self.channels) * followed], axis=1)
        return products.reshape(len(rows), blocks, len(self.channels), followed).transpose(0, 1, 3, 2), rest

    def _sums(self, reading: Reading) -> Any:
        return reading.table.of(self.sums or ScoreSums)

    def _columns(self, reading: Reading, gradient: Gradient) -> np.ndarray:
        columns, seen = gradient.columns(self, self.channels), reading.facts.seen
        unused = [not any(x.source in seen.plain for x in channel.links) for channel in self.channels]
        gradient.note_unreached(columns, unused & ~self._sums(reading).scores.any(axis=0))
        gradient.is_scored |= columns >= 0
        return columns

    def controls(self, reading: Reading) -> Series | None:
        return reading.table.mean(self._sums(reading).scores) if reading.study.controls is True else None

    def report(self, reading: Reading, draft: Draft) -> None:
        series = reading.table.mean(self._sums(reading).scores)
        found, far = (reading.intervals(series, confidence=level, plain=True) for level in (None, CERTAIN))
        draft.mean_scores = {channel.param: found.estimate(i, self.name) for i, channel in enumerate(self.channels)}
        is_wrong = (far.low * far.high > 0) & (len(reading.table) >= FEWEST_ROWS / 2)
        draft.warn(
            [channel.param for channel, wrong in zip(self.channels, is_wrong, strict=True) if wrong],
            "the mean score of {} is not 0, so LR is biased: an outcome is too rare to have been drawn, a "
            "law's score is wrong, or its support moves",
        )


@dataclass(frozen=True)
class UnitScores(Scores):
    sums = ScoreSums

    def serves(self, units: str) -> bool:
        return units != BATCHES

    def width(self) -> int:
        return len(self.channels)

    def observers(self, rig: Rig) -> list[Observer]:
        return scorers(rig, self.channels, self._censored(rig), self.first_release)

    def find_out(self, rig: Rig, *observers: Any) -> Facts:
        tally = rig.straddled()
        return Facts(Seen(rather_no_cycles=f'"{tally}" reaches back across regenerations' if tally else ""))

    def collect(self, rig: Rig, *observers: Any) -> ScoreSums:
        products, rest = self._unpacked(rig.rows(observers[0]), 1 + lags(rig.plan), rig.totals.followed)
        return ScoreSums(products, rest[:, : len(self.channels)])

    def differentiate(self, reading: Reading, gradient: Gradient) -> None:
        sums, columns = self._sums(reading), self._columns(reading, gradient)
        gradient.series += gradient.through(sums.products[:, 0], columns)
        if len(reading.table) < FEWEST_ROWS:
            return
        if lags(reading.plan):
            missed = gradient.through(sums.products[:, 1], columns)
            gradient.doubt(
                np.abs(missed.value) > LAGGED * missed.stderr + 1e-9 * np.abs(gradient.series.value),
                "a draw made in one cycle bears on the next, so the claimed regenerations are none and {} is biased; "
                'use method="batch_means"',
            )
        elif not reading.study.steady:
            gradient.zeros |= {k: self._zeros(reading, channel) for k, channel in enumerate(columns) if channel >= 0}

    def _zeros(self, reading: Reading, channel: int) -> Series:
        """A score has mean 0, so taking a multiple of it off the estimate lowers the variance and adds no bias."""
        sums = self._sums(reading)
        zeros = [sums.scores[:, channel]]
        if not reading.outcome.stopped and reading.study.until:  # the time then has derivative 0, too
            zeros.append(sums.products[:, 0, 0, channel])
        return reading.table.mean(np.stack(zeros, axis=1))

    def report(self, reading: Reading, draft: Draft) -> None:
        super().report(reading, draft)
        warn_of_straddling(reading, draft)


def warn_of_straddling(reading: Reading, draft: Draft) -> None:
    straddled = reading.facts.seen.straddled if reading.plan.units == CYCLES else ""
    message = "{} reaches back across regenerations, so its LR and reweighted estimates may be biased"
    draft.warn(filter(None, [straddled]), message)
