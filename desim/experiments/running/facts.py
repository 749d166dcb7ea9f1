"""What runs have shown about a model. Facts only accumulate, so the choice of methods only gets more careful."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, Self, TypeVar


def _either(mine: Any, theirs: Any) -> Any:
    if isinstance(mine, frozenset | dict):
        return theirs | mine
    return min(mine, theirs) if type(mine) is int and mine and theirs else mine or theirs


@dataclass(frozen=True)
class Evidence:
    """One method's facts: flags, reasons, sets, and dicts of reasons. Of two limits that are set, the lower holds."""

    lasting: ClassVar[tuple[str, ...]] = ()  # what is taken to hold at other values of the parameters too

    def __or__(self, other: Self) -> Self:
        return type(self)(**{f.name: _either(getattr(self, f.name), getattr(other, f.name)) for f in fields(self)})


@dataclass(frozen=True)
class Seen(Evidence):
    """What any run shows."""

    lasting = ("plain", "keyed", "read_now", "ruled_out")

    timed: frozenset[int] = frozenset()  # sources that have set clocks
    plain: frozenset[int] = frozenset()  # sources that the model has drawn plain numbers from
    keyed: bool = False  # whether it has named the key of a draw
    fixed_clock: bool = False  # see Bench
    read_now: bool = False
    observer_read_now: bool = False  # one that has outputs
    carried_over: bool = False  # derivatives are handed from cycle to cycle, so their rows are not independent
    ruled_out: dict[str, str] = field(default_factory=dict)  # by the name of a method, how a check contradicted it
    no_cycles: str = ""  # why the regenerative method cannot be used
    rather_no_cycles: str = ""  # why it should not be, if another will do
    detector_can_stay: bool = False  # it compiles, and is no subclass, which might not stay idle
    objection: str = ""  # to some of the claimed regenerations
    straddled: str = ""  # a tally that depends on the cycle before its own
    stalled: bool = False  # a steady-state run was left without a running clock
    excused: bool = False  # an error came from a method's own trial, and not from the run
    longest_unit: int = 0  # see Plan


@dataclass(frozen=True)
class Learnt(Evidence):
    """What a method has learnt from pilots. It only saves time, and is dropped if the plan changes."""


Kind = TypeVar("Kind", bound=Evidence)


class Facts:
    def __init__(self, *evidence: Evidence) -> None:
        self._by_kind: dict[type, Any] = {}
        for one in evidence:
            self._by_kind[type(one)] = self.of(type(one)) | one

    def of(self, kind: type[Kind]) -> Kind:
        found: Kind = self._by_kind.get(kind) or kind()
        return found

    @property
    def seen(self) -> Seen:
        return self.of(Seen)

    def evidence(self) -> list[Evidence]:
        return list(self._by_kind.values())

    def lasting(self) -> Facts:
        return Facts(
            *(type(one)(**{name: getattr(one, name) for name in one.lasting}) for one in self.unlearnt().evidence())
        )

    def learnt(self) -> Facts:
        return Facts(*(one for one in self.evidence() if isinstance(one, Learnt)))

    def unlearnt(self) -> Facts:
        return Facts(*(one for one in self.evidence() if not isinstance(one, Learnt)))

    def __or__(self, other: Facts | Evidence) -> Facts:
        more = other.evidence() if isinstance(other, Facts) else [other]
        return Facts(*self.evidence(), *more)

    def __eq__(self, other: object) -> bool:
        if self is other or not isinstance(other, Facts):
            return self is other
        kinds = {type(one) for one in [*self.evidence(), *other.evidence()]}
        return all(self.of(kind) == other.of(kind) for kind in kinds)
