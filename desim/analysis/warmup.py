"""How many rows at the start of a run to leave out."""

import numpy as np

RULES = ("mser", "conway")


def mser(rows: np.ndarray) -> np.ndarray:
    """For each column, the cut in the first half that gives the rest the least standard error (White 1997)."""
    left = np.arange(len(rows), 0, -1)[:, None]
    rows = rows - rows[len(rows) // 2 :].mean(axis=0)
    sums, squares = rows[::-1].cumsum(axis=0)[::-1], (rows**2)[::-1].cumsum(axis=0)[::-1]
    return ((squares - sums**2 / left) / left**2)[: len(rows) // 2 + 1].argmin(axis=0)


def conway(rows: np.ndarray) -> np.ndarray:
    """For each column, the first row that is neither the greatest nor the least of the rest (Conway 1963)."""
    greatest, least = (f.accumulate(rows[::-1], axis=0)[::-1] for f in (np.maximum, np.minimum))
    inside = ((least < rows) & (rows < greatest)) | (least == greatest)
    return np.minimum(inside.argmax(axis=0), len(rows) // 2)


def warm_up(rows: np.ndarray, rule: str = "mser") -> tuple[int, np.ndarray]:
    """The rows to drop, and for each column whether it was still drifting half-way through the run.

    MSER also cuts a large excursion that has nothing to do with the start, which biases a queue
    downwards. So its cut goes no further than twice the first crossing of the later mean.
    """
    count, rows = len(rows), np.nan_to_num(rows)
    if count < 8:
        return 0, np.zeros(rows.shape[1], bool)
    side = np.sign(rows - rows[count // 2 :].mean(axis=0))
    crossing = ((side != side[0]) | (side == 0)).argmax(axis=0)
    best = mser(rows)
    cuts = conway(rows) if rule == "conway" else np.minimum(best, 2 * crossing)
    drifting = (best >= 0.45 * count) & (crossing >= 0.4 * count) & (count >= 16)
    return int(max(cuts.max(initial=0), count >= 32)), drifting
