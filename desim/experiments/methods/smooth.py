"""Finite differences in a parameter that LR could follow too, so that the outputs are known to be smooth in it.

Richardson's formula is the central difference D(h) plus a correction for its bias, which has far less variance. So the
five points are run for a quarter of the length, and only the two of D(h) for the rest (a two-level estimator).
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ...analysis.series import Series
from .neighbours import Neighbours
from .steps import CENTRAL, MOST_HALVINGS, Difference, Trial, run_ahead

if TYPE_CHECKING:
    from ..reading import Reading
    from .contest import Entry

FIRST = 1 << 47  # the replication whose streams the long runs begin with
SHORT = 4  # the whole length, over that of the runs at all five points


def _tested(runs: Neighbours, param: str, step: float, wanted: np.ndarray) -> Trial:
    trial = Trial(runs, param, step)
    for _ in range(MOST_HALVINGS):
        if not (trial.is_biased() & wanted).any():
            break
        trial = Trial(runs, param, trial.step / 2)
    return trial


def _central(runs: Neighbours, param: str, step: float) -> tuple[Series, np.ndarray]:
    value = runs.study.values[param]
    (above, below), astray = runs.paired([{param: value + step}, {param: value - step}])
    return (above - below) * (0.5 / step), astray


def _sharpened(trial: Trial, short: Neighbours, long: Neighbours, param: str) -> tuple[Series, np.ndarray]:
    """The trial's estimate, with its D(h) replaced by the mean over both lengths."""
    share = long.length / (long.length + short.length)
    first = trial.series - (trial.at[1] - trial.at[-1]) * (0.5 * share / trial.step)
    rest, astray = _central(long, param, trial.step)
    return Series.independent_sum([first, rest * share]), astray


@np.errstate(invalid="ignore", over="ignore")
def smooth_differences(reading: Reading, entries: dict[str, Entry], memory: float) -> dict[str, Difference]:
    """Parameters of the same length share the run at the centre."""
    found = {}
    for length in {entry.length for entry in entries.values()}:
        these = {param: entry for param, entry in entries.items() if entry.length == length}
        short = Neighbours(reading, max(length // SHORT, 1), these, settling=memory)
        long = Neighbours(reading, max(length - short.length, 1), these, FIRST, memory)
        run_ahead(short, {param: entry.step for param, entry in these.items()})
        trials = {
            param: _tested(short.controlled(x.controls), param, x.step, np.isin(reading.names, list(x.weights)))
            for param, x in these.items()
        }
        central = {param: trial for param, trial in trials.items() if trial.stencil is CENTRAL}
        long.run({p: reading.study.values[p] + k * trial.step} for p, trial in central.items() for k in (1, -1))
        for param, trial in trials.items():
            series, curved = trial.series, trial.is_biased()
            if param in central:
                series, astray = _sharpened(trial, short, long.controlled(these[param].controls), param)
                curved |= astray
            intervals, labels = trial.with_bias(short.intervals(series)), [trial.label] * len(curved)
            found[param] = Difference(
                series, intervals, labels, curved, trial.step, (short.events + long.events) // len(these)
            )
    return found
