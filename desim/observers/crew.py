"""The checks that the model's outputs pass, for the outputs of observers."""

from __future__ import annotations

from types import FunctionType
from typing import TYPE_CHECKING, Any

from ..compiler.authorship import is_users_code, mentions
from ..compiler.intrinsics import SAME, clone, difference, seldom
from ..compiler.source import codes_in
from ..kernel.observer import HOOKS, Observer
from ..kernel.outputs import Level
from ..kernel.reporters import names_of

if TYPE_CHECKING:
    from ..kernel.simulation import Simulation

# These hooks are given no plain number that moves with a parameter, and the commuting test sees all that they do.
SAFE_HOOKS = frozenset({"on_start", "on_ready", "on_fire", "on_event"})
PLAIN_NUMBERS = frozenset({"clocks", "levels"})  # of a simulation
FIRST_CHECKS, THEN_EVERY = 256, 64  # regenerations


def _overrides(observer: Observer, hook: str) -> bool:
    return getattr(type(observer), hook) is not getattr(Observer, hook)


def words_in(item: Any) -> set[str]:
    """The attributes and globals that are named in the user's code that may run with this object."""
    functions = [x for x in mentions([item]) if isinstance(x, FunctionType) and is_users_code(x)]
    codes = (code for f in functions if f.__name__ not in ("__init__", "on_attach") for code in codes_in(f.__code__))
    return {word for code in codes for word in code.co_names}


def why_no_ipa(observer: Observer) -> str:
    """Why the commuting test cannot vouch for this observer's outputs, if it cannot."""
    name = type(observer).__name__
    if hook := next((hook for hook in HOOKS if hook not in SAFE_HOOKS and _overrides(observer, hook)), None):
        return f"{name}.{hook} may hide a dependence from IPA; on_event would not"
    used = sorted(PLAIN_NUMBERS & words_in(observer))
    return f"{name} reads sim.{used[0]}, whose plain numbers hide a dependence from IPA" if used else ""


class Members:
    def __init__(self, observers: tuple[Observer, ...]) -> None:
        self.all = observers
        self.on_fire = tuple(observer for observer in observers if _overrides(observer, "on_fire"))
        self.on_event = tuple(observer for observer in observers if _overrides(observer, "on_event"))

    def whole(self) -> Members:
        """Compiled code copies and compares only the attributes that it uses, so this uses the one that holds all."""
        self.all = self.all
        return self


class Crew:
    """The observers that have outputs, with the model, so that a copy keeps the references between them."""

    def __init__(self, model: Any, observers: tuple[Observer, ...], outputs: list[Any]) -> None:
        self.model = model
        self.members = Members(tuple(filter(names_of, observers)))
        self.outputs = [output.index for output in outputs]
        self.levels = [output.index for output in outputs if isinstance(output, Level)]

    def copy(self, model: Any) -> Crew:
        self.model, self.members = model, self.members.whole()
        return clone(self)


class Renewal(Observer):
    """A model's claim to regenerate says nothing of its observers. They must be alike at every regeneration."""

    def __init__(self, crew: Crew) -> None:
        self.crew, self._first, self._levels = crew, crew.members, [0.0] * len(crew.levels)
        self._count, self._differs = 0, False

    def on_regenerate(self, sim: Simulation) -> None:
        self._count += 1
        if not self._differs and (self._count <= FIRST_CHECKS or self._count % THEN_EVERY == 0):
            self._compare(sim)

    @seldom
    def _compare(self, sim: Simulation) -> None:
        if self._count == 1:
            self._first = clone(self.crew.members.whole())
        self._differs = difference(self._first, self.crew.members) != SAME
        for i in range(len(self._levels)):
            self._differs |= self._count > 1 and self._levels[i] != sim.levels[self.crew.levels[i]]
            self._levels[i] = sim.levels[self.crew.levels[i]]

    @property
    def objection(self) -> str:
        return "an observer with outputs keeps something from one cycle to the next" if self._differs else ""
