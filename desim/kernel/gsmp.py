"""A model in the textbook form."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from ..errors import ModelError
from .model import Model

if TYPE_CHECKING:
    from .simulation import Simulation


class GSMP(Model):
    """A generalised semi-Markov process (Glynn 1987, section 6). Clocks are set, kept and cancelled for you.

    Declare events and outputs in `__init__`, and set `self.state`: a number, an enum or a tuple.
    """

    state: Any

    def active(self, state: Any) -> Sequence[int]:
        """E(s): the events whose clocks exist in this state."""
        raise ModelError(f"{type(self).__name__} must define active(self, state)")

    def transition(self, sim: Simulation, state: Any, event: int) -> Any:
        """The next state. Where p(s'; s, e) is random, choose with `sim.draw`. Counts and records go here too."""
        raise ModelError(f"{type(self).__name__} must define transition(self, sim, state, event)")

    def speed(self, state: Any, event: int) -> Any:
        """r(s, e): how fast the clock runs down."""
        return 1.0

    def law(self, state: Any, event: int, before: Any, trigger: int) -> int | None:
        """F(.; s', e', s, e): an input to set a new clock from, or None for the event's own law.

        At time 0, `before` is the first state and `trigger` is -1.
        """
        return None

    def observe(self, sim: Simulation, state: Any) -> None:
        """Set the levels that go with this state."""

    def start(self, sim: Simulation) -> None:
        self._clocks: list[int] = []
        self._wanted = [False] * len(sim.clocks)
        self._enter(sim, self.state, -1)

    def fire(self, sim: Simulation, event: int) -> None:
        before = self.state
        self.state = self.transition(sim, before, event)
        self._enter(sim, before, event)

    def _enter(self, sim: Simulation, before: Any, trigger: int) -> None:
        active = self.active(self.state)
        for event in active:
            self._wanted[event] = True
        for event in self._clocks:
            if not self._wanted[event]:
                sim.cancel(event)
        self._clocks.clear()
        for event in active:
            self._wanted[event] = False
            self._clocks.append(event)
            sim.set_speed(event, self.speed(self.state, event))
            if not sim.pending(event):
                sim.schedule(event, self.law(self.state, event, before, trigger))
        self.observe(sim, self.state)
