"""Clocks, and the sources that their lifetimes and other draws come from."""

import copy
import math
from typing import NamedTuple

from ..inputs.law import Law
from ..inputs.streams import Stream


class Source:
    """One random input of a run: a law with a stream of its own."""

    def __init__(self, index: int, name: str, law: Law, stream: Stream) -> None:
        self.index, self.name, self.law, self.stream = index, name, copy.deepcopy(law), stream
        self.for_clock = False  # whether the last draw was a lifetime
        self.timed = self.drawn_plain = False  # whether any was, and whether any went to the model as a plain number
        self.keyed = False  # whether the model has named a key for any


class Upcoming(NamedTuple):
    """A pending event."""

    time: float  # at which it is due at its clock's present speed; infinite while that is paused
    event: int
    clock: int  # as `sim.clock` will be; it differs from the event for a clock made by `spawn`


class Clock:
    """What observers may read of a clock."""

    def __init__(self, number: int, event: int, own: Source | None) -> None:
        self.number, self.event = number, event  # they differ for a clock made by `spawn`
        self.own = own  # the event's law
        self.source = own  # where the lifetime came from; None if the model gave it
        self.pending = False
        self.life = 0.0  # the work that it was set to
        self.speed = 1.0
        self.due = math.inf
        self.order = 0  # counts schedulings; it breaks ties
        self._work = 0.0  # left when the speed was last set
        self._slip = 0.0  # what rounding took from `due`

    def remaining(self, now: float) -> float:
        """The work that is left."""
        return (self.due - now) * self.speed if self.speed > 0 else self._work
