"""Stochastic recursions and static systems, whose arithmetic is differentiated as it is written."""

from __future__ import annotations

import dis
import math
from collections.abc import Sequence
from types import FunctionType
from typing import TYPE_CHECKING, Any

from ..errors import ModelError
from ..inputs.continuous import Deterministic, Uniform
from ..inputs.dual import plain
from ..inputs.expressions import Param
from ..inputs.law import Law
from ..inputs.streams import Stream
from ..kernel.model import Model, declared
from ..kernel.traits import Traits, traits

if TYPE_CHECKING:
    from ..kernel.simulation import Simulation


def _numbers(state: Any) -> Any:
    return [float(plain(x)) for x in state] if isinstance(state, (tuple, list)) else float(plain(state))


def _writes(function: Any, seen: set[Any]) -> bool:
    if not isinstance(function, FunctionType) or function in seen:
        return False
    seen.add(function)
    names = function.__code__.co_names
    return (
        not {"set", "count", "record", "record_since"}.isdisjoint(names)
        or any(step.opname in ("STORE_ATTR", "STORE_SUBSCR") for step in dis.get_instructions(function))
        or any(_writes(function.__globals__.get(name), seen) for name in names)
    )


class Transition(Law):
    """Stands for a whole step, whose scores the recursion fills in from the user's density."""

    p: list[float]

    def prepare(self) -> None:
        self.scores = [0.0] * len(self.p)

    def sample(self, stream: Stream) -> float:
        return 0.0

    def score(self, x: float, arg: int) -> float:
        return self.scores[arg]


class RecursionTraits(Traits["Recursion"]):
    orderly = True

    def states_only(self) -> bool:
        """Whether no code but `observe` can write an output, or keep anything for it."""
        classes = [cls for cls in type(self.model).__mro__ if not issubclass(Recursion, cls)]
        methods = [x for cls in classes for name, x in vars(cls).items() if name not in ("__init__", "observe")]
        return not any(_writes(method, set()) for method in methods)

    def regenerative(self) -> bool:
        return any(self.overrides(name, Recursion) for name in ("restarts", "minorant", "regenerates"))

    def check(self, steady: bool, reweighted: bool = False) -> list[str]:
        if "step" not in declared(self.model).events:
            raise ModelError(f"{type(self.model).__name__}.__init__ must call super().__init__(state)")
        if steady and reweighted and self.overrides("minorant", Recursion):
            raise ModelError("splitting regenerates at these parameter values only, so its cycles cannot be reweighted")
        return []


class Recursion(Model):
    """W' = step(W, U), one step for each unit of time (Glasserman and Glynn 1992).

    Call `super().__init__(state)` with a number, or a tuple or list of them. In `step`, take U with
    `sim.sample`, and use arithmetic, min, max, abs, np.exp, np.log and np.sqrt: the derivative follows.

    If you define `log_density`, name its Params in `params`. LR then takes its scores from the states
    and not from the inputs, which lowers the variance. That holds for outputs that depend on states
    alone, so it is done only if `observe` writes them all.
    """

    _traits = RecursionTraits

    def __init__(self, state: Any, params: Sequence[Param] = ()) -> None:
        self.state, self._fresh = state, False
        self._tick = self.event("step", Deterministic(value=1))
        self._transition = self._coin = None
        if traits(self).overrides("log_density", Recursion):
            if not all(isinstance(param, Param) for param in params):
                raise ModelError("params must be the Params that log_density takes, in its order")
            self._transition = self.input("transition", Transition(p=params))
            declared(self).joint = "transition"
        if traits(self).overrides("minorant", Recursion):
            if self._transition is None:
                raise ModelError("regeneration by splitting needs log_density as well as minorant")
            self._coin = self.input("split", Uniform(low=0, high=1))

    def step(self, sim: Simulation, state: Any) -> Any:
        """The next state."""
        raise ModelError(f"{type(self).__name__} must define step(self, sim, state)")

    def observe(self, sim: Simulation, state: Any) -> None:
        """Set the levels that go with this state; their averages are then averages over steps."""

    def restarts(self, state: Any) -> bool:
        """Whether the future from this state is always the same in law. Optional; it gets plain numbers."""
        return False

    def log_density(self, before: Any, after: Any, p: list[float]) -> float:
        """log p(before, after) at the parameter values `p`. Optional; it gets plain numbers."""
        raise NotImplementedError

    def minorant(self, before: Any, after: Any) -> float:
        """s(before) phi(after), a bound below the density in which `before` only scales a fixed shape. Optional.

        The chain then regenerates by splitting: after each step, with the chance minorant / density.
        """
        raise NotImplementedError

    def start(self, sim: Simulation) -> None:
        self.observe(sim, self.state)
        sim.schedule(self._tick)

    def fire(self, sim: Simulation, event: int) -> None:
        before = None if self._transition is None else _numbers(self.state)
        self.state = self.step(sim, self.state)
        if self._transition is not None:
            self._score(sim, self._transition, before, _numbers(self.state))
        self.observe(sim, self.state)
        sim.schedule(self._tick)

    def _score(self, sim: Simulation, handle: int, before: Any, after: Any) -> None:
        law = sim._input(handle).law
        assert isinstance(law, Transition)
        p = law.p
        for k in range(len(p) if sim._on_draw else 0):
            value, step = p[k], 1e-6 * (abs(p[k]) or 1.0)
            p[k] = value + step
            above = self.log_density(before, after, p)
            p[k] = value - step
            law.scores[k], p[k] = (above - self.log_density(before, after, p)) / (2 * step), value
            if not math.isfinite(law.scores[k]):
                raise ModelError(
                    f"log_density is not finite around the step from {before} to {after}, so it has no score"
                )
        sim.draw(handle)
        if self._coin is not None:
            chance = self.minorant(before, after) / math.exp(self.log_density(before, after, p))
            if not 0 <= chance <= 1 + 1e-9:
                raise ModelError(
                    f"the minorant is {chance:g} times the density for the step from {before} to {after}; "
                    "it must lie below"
                )
            self._fresh = sim.draw(self._coin) < chance

    def regenerates(self, sim: Simulation, event: int) -> bool:
        return self.restarts(_numbers(self.state)) if self._coin is None else self._fresh


class StaticTraits(Traits[Any]):
    orderly = True

    def check(self, steady: bool, reweighted: bool = False) -> list[str]:
        if steady:
            raise ModelError(f"{type(self.model).__name__} has no time, and so no steady state; use ds.transient")
        return []


class Static(Model):
    """A system without time, such as a project network: `evaluate` is one replication of `transient`."""

    _traits = StaticTraits

    def evaluate(self, sim: Simulation) -> None:
        """Take the inputs with `sim.sample`, and give the results to tallies with `sim.record`."""
        raise ModelError(f"{type(self).__name__} must define evaluate(self, sim)")

    def start(self, sim: Simulation) -> None:
        self.evaluate(sim)
