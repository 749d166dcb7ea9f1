"""What runs have shown about a model. Facts only accumulate, so the choice of methods only gets more careful."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from typing import Any

LASTING = ("plain", "read_now", "leaked", "lr_is_blind", "disorder", "spoilt")


@dataclass(frozen=True)
class Facts:
    timed: frozenset[int] = frozenset()  # sources that have set clocks
    plain: frozenset[int] = frozenset()  # sources that the model has drawn plain numbers from
    drawn: frozenset[int] = frozenset()  # sources that a run with IPA or LR has used in any way
    read_now: bool = False
    leaked: bool = False
    tied: bool = False
    moved_time: bool = False
    carried_over: bool = False
    final_spoilt: bool = False
    lingers: bool = False  # see Commuting
    may_magnify: bool = False  # clocks are slowed, and the run could not see what that does to a perturbation
    lr_is_blind: str = ""  # how differences have contradicted LR
    disorder: str = ""  # why the order of events matters to every output
    spoilt: dict[int, str] = field(default_factory=dict)  # or to one, by its index
    discredited: dict[str, str] = field(default_factory=dict)  # why IPA fails in a parameter
    no_cycles: str = ""  # why the regenerative method cannot be used
    objection: str = ""  # to some of the claimed regenerations
    straddled: str = ""  # a tally that depends on the cycle before its own
    stalled: bool = False  # a steady-state run was left without a running clock
    trials: int = 0
    longest_unit: int = 0  # see Plan

    def lasting(self) -> Facts:
        """What is taken to hold at other values of the parameters too."""
        return Facts(**{name: getattr(self, name) for name in LASTING})

    def __or__(self, other: Facts) -> Facts:
        merged: dict[str, Any] = {}
        for name in (f.name for f in fields(self)):
            a, b = getattr(self, name), getattr(other, name)
            merged[name] = a + b if name == "trials" else a or b if isinstance(a, str | int) else b | a
        return Facts(**merged)
