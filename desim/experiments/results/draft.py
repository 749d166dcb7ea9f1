"""A result in the making, to which each method adds its estimates and its warnings."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from ...analysis.estimate import Estimate
from ...analysis.intervals import Intervals, roughly

Target = str | tuple[str, str]  # an output, or its derivative in a parameter
MOST_LISTED = 4
HOPELESS = 1e4  # times the events, which suggests a relative precision at a true value of 0


def listed(targets: Iterable[Target]) -> str:
    names = [f'"{t}"' if isinstance(t, str) else f"d({t[0]})/d({t[1]})" for t in dict.fromkeys(targets)]
    more = len(names) - MOST_LISTED
    return ", ".join(names[:MOST_LISTED]) + (f" and {more:,} more" if more > 0 else "")


def unknown(method: str, reason: str = "", value: float = math.nan) -> Estimate:
    return Estimate(value if math.isfinite(value) else math.nan, math.nan, math.nan, math.nan, method, reason)


@dataclass
class Draft:
    """The first fields are those of a Result."""

    warnings: list[str] = field(default_factory=list)
    estimates: dict[str, Estimate] = field(default_factory=dict)
    gradients: dict[str, dict[str, Estimate]] = field(default_factory=dict)
    effects: dict[str, dict[str, dict[str, Estimate]]] = field(default_factory=dict)
    hessians: dict[str, dict[str, dict[str, Estimate]]] = field(default_factory=dict)
    overall: dict[str, Estimate] = field(default_factory=dict)
    mean_scores: dict[str, Estimate] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)
    short: dict[Target, float] = field(default_factory=dict)  # how many times longer a run its interval needs
    unmet: dict[Target, float] = field(default_factory=dict)  # and its precision

    def warn(self, targets: Iterable[Target], message: str) -> None:
        """If there are any targets. They take the place of {} in the message."""
        if names := listed(targets):
            self.warnings.append(message.replace("{}", names, 1))

    def take(self, target: Target, found: Intervals, i: int, method: str, reason: str = "") -> Estimate:
        """One of the estimates, with a note if its run was too short."""
        if found.shortfall[i] > 1 and math.isfinite(found.value[i]):
            self.short[target] = found.shortfall[i]
        return found.estimate(i, method, reason)

    def warn_of_length(self, drifting: list[str], interrupted: bool) -> None:
        self.warn(
            drifting, "no steady state was reached: {} kept drifting. The system is unstable, or the run far too short"
        )
        if short := {target: factor for target, factor in self.short.items() if target not in drifting}:
            times = roughly(max(short.values()))
            self.warn(short, f"the run is too short to trust the interval of {{}}; make it about {times} times longer")
        if self.unmet and not interrupted:
            worst = max(self.unmet.values())
            remedy = "if its true value is 0, give tolerance="
            if worst < HOPELESS:
                remedy = f"about {roughly(worst)} times the events are needed"
            self.warn(self.unmet, f"the budget ran out before {{}} reached the precision; {remedy}")
