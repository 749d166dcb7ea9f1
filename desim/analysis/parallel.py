"""Three ways to average what p processors produce within a time budget (Glynn and Iglehart 1988, section 2)."""

from collections.abc import Sequence

import numpy as np

RULES = ("unbiased", "completed", "truncated")


def weights_of(finished: Sequence[int], rule: str) -> list[np.ndarray]:
    """For each processor, the weights of the replications that it finished in time and of the one after.

    "truncated" averages each processor's mean of those finished in time, and stays biased towards
    short replications however many processors there are. "completed" lets each finish the one in hand,
    and divides the grand sum by the grand count; its bias vanishes as processors are added. "unbiased"
    is the first, except that a processor that has finished none completes one.
    """
    if rule == "completed":
        return [np.full(n + 1, 1 / (sum(finished) + len(finished))) for n in finished]
    return [np.append(np.full(n, 1 / max(n, 1)), float(rule == "unbiased" and n == 0)) / len(finished) for n in finished]
