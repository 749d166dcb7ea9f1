"""A result's commonest warnings in a planner's words, each with the flag that mends it."""

from __future__ import annotations

import math
import re

from ..experiments.results.result import Result
from .glance import Glance, is_steady

SLOPE = re.compile(r"d\((.*?)\)/d\((.*?)\)(?=[ ,;:]|$)")
LONGER, UNSEEN_LONGER = 4, 10  # times, where the warning does not say


def _longer(result: Result, times: float) -> str:
    if is_steady(result):
        return f"--until {result.time * times:.1g}".replace("e+0", "e").replace("e+", "e")
    return f"--replications {math.ceil(result.details['replications'] * times)}"


def _reworded(warning: str, result: Result) -> str:
    def times(text: str) -> float:
        return float(text.replace(",", ""))

    if found := re.match(
        r"the run is too short to trust the interval of (.*); make it about (\S+) times longer", warning
    ):
        return f"the run was too short to be sure of {found[1]}; run it again with {_longer(result, times(found[2]))}"
    if found := re.match(r"the budget ran out before (.*) reached the precision; (?:about (\S+) times)?", warning):
        remedy = f"for a closer answer, run with {_longer(result, times(found[2]))}" if found[2] else "it may well be 0"
        return f"the budget ran out, so {found[1]} is less precise than was aimed for; {remedy}"
    if found := re.match(r"no steady state was reached: (.*) kept drifting", warning):
        return (
            f"{found[1]} never settled, so the long-run figures mean nothing. Most likely work comes faster than it is "
            f"done: add servers, or look at one day with a horizon. Otherwise run with {_longer(result, UNSEEN_LONGER)}"
        )
    if found := re.match(r"the window of LR may be shorter than the model's memory, so (.*?) may be biased", warning):
        return f"{found[1]} may be off, since a change takes so long to show; run with {_longer(result, LONGER)}"
    if found := re.match(
        r"never observed, or never seen to change, so there is no interval: (.*); run longer", warning
    ):
        return f"{found[1]} never changed in this run; if it is only rare, run with {_longer(result, UNSEEN_LONGER)}"
    return warning.replace("ds.transient", "--transient")


def advice(glance: Glance, result: Result) -> list[str]:
    """A share that was never seen says so in its own place."""
    unseen = {name for name, estimate in result.items() if math.isnan(estimate.stderr)}
    is_plain = unseen <= glance.shares and all(result[name].value == 0 for name in unseen)
    kept = (warning for warning in result.warnings if not (is_plain and warning.startswith("never observed")))
    return [SLOPE.sub(r'the effect of \2 on "\1"', _reworded(warning, result)) for warning in kept]
