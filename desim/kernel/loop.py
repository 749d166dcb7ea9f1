"""The event loop, which both engines run."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..compiler.intrinsics import clone, heap_is_full, pause, seldom, set_pause, trusted
from ..errors import SimulationError
from .event_lists import NEVER
from .hooks import MODEL, MODEL_IN_START, NOBODY
from .model import Model
from .verbs import Verbs

STRIDE = 1024  # events between looks at anything but the next event
MOST_AT_ONE_INSTANT = 1_000_000
MOST_WITHOUT_END = 200_000_000  # events in a replication that has no horizon
GOING, DONE = 0, 1


class Loop(Verbs):
    def __init__(self, model: Any, seed: int) -> None:
        super().__init__(model, seed)
        self.model = model
        self.events = 0
        self.replication = 0
        self.stopped = False  # whether the last run or replication was ended by `stop`
        self.at_horizon = False  # or by reaching `until`
        self._first_order = 0  # clocks of a higher order were set by the present event
        self._started = False
        self._until, self._last_event = math.inf, -1
        self._initial: Model | None = None  # the model at time 0, while replications are run
        self._replications_left, self._events_before = 0, 0
        self._instant, self._instant_since = -1.0, 0
        self._gauge = np.zeros(3)  # the time, the events and the replication, readable during a compiled run

    def regenerate(self) -> None:
        """For detectors: tell every observer that the process starts afresh here."""
        if self._on_regenerate:
            self._tell(self._on_regenerate, "on_regenerate", (self,))

    def _desim_now(self) -> float:
        """The time, for a library's model that lets no output depend on it."""
        return self._now

    def _desim_tied_clock(self) -> int:
        """The clock that will fire next if it is due at this very instant, or else -1."""
        if self._now > self._agenda.last_tie:
            return -1
        number, due = self._agenda.first()
        return number if due == self._now else -1

    @seldom
    def _start(self) -> None:
        self._started, self._events_before = True, self.events
        self._instant, self._instant_since = -1.0, self.events
        for source in self.sources:
            source.stream.restart(self.replication)
            source.law.restart()
        if self._on_start:
            self._tell(self._on_start, "on_start", (self,))
        self._reader = MODEL_IN_START
        self.model._desim_start(self)
        self._reader = MODEL
        if self._on_ready:
            self._tell(self._on_ready, "on_ready", (self,))

    @seldom
    def _rewind(self) -> None:
        if self._initial is not None:
            self.model = clone(self._initial)
        self._agenda.first()
        for clock in self.clocks:
            if clock.pending:
                self._agenda.remove(clock.number)
            clock.pending, clock.speed = False, 1.0
        self._spare.clear()
        for number in range(len(self.clocks) - 1, self._event_count - 1, -1):
            self._spare.append(number)
        for i in range(len(self.levels)):
            self.levels[i] = 0.0
        self._now = self._slip = 0.0
        self._started, self.clock = False, -1
        self.replication += 1

    @trusted
    def _fire(self, number: int, due: float) -> None:
        clock = self.clocks[number]
        event = number if self._has_spawned is None else clock.event  # the model need not wait for the clock to load
        if self._on_advance:
            self._tell(self._on_advance, "on_advance", (self, due - self._now))
        self._agenda.take(number)
        clock.pending = False
        self._now, self._slip, self.clock, self._first_order = due, clock._slip, number, self._order
        self.events += 1
        if self._on_fire:
            self._tell(self._on_fire, "on_fire", (self, event))
        self.model.fire(self, event)
        if self._on_event:
            self._tell(self._on_event, "on_event", (self, event))
        if number != event and not clock.pending:
            self._spare.append(number)

    @trusted
    def _stride(self, last: int) -> bool:
        """Fire events up to the count `last`. True if the run has come to its end."""
        until = min(self._until, NEVER / 2)
        set_pause(last)
        while not self._stopping:
            if self.events >= pause(last):
                return False
            number, due = self._agenda.first()
            if due > until:
                return True
            self._fire(number, due)
        return True

    @seldom
    def _end(self, exhausted: bool) -> None:
        self.stopped, self._stopping = self._stopping, False
        self.at_horizon = exhausted and not self.stopped and self._until < math.inf
        if self.at_horizon and self._until > self._now:
            if self._on_advance:
                self._tell(self._on_advance, "on_advance", (self, self._until - self._now))
            self._now, self._slip = self._until, 0.0
        if self._on_stop:
            self._tell(self._on_stop, "on_stop", (self,))
        self._stopping = False

    def _guard(self) -> None:
        if self._now != self._instant:
            self._instant, self._instant_since = self._now, self.events
        elif self.events - self._instant_since > MOST_AT_ONE_INSTANT + 10 * len(self.clocks):
            raise self._error(
                self.clocks[self.clock], "events go on without end at this instant; a lifetime must be positive"
            )
        if (
            self._initial is not None
            and self._until == math.inf
            and self.events - self._events_before > MOST_WITHOUT_END
        ):
            raise SimulationError(
                f"a replication has not ended after {MOST_WITHOUT_END:,} events; give until=, or call "
                "sim.stop() in the model"
            )

    def _advance(self, budget: int) -> int:
        """Do about `budget` events' worth of the run that has been set up."""
        status = GOING
        self._reader = MODEL
        while budget > 0 and status == GOING and not heap_is_full():
            if not self._started:
                self._start()
            before, last = self.events, self.events + min(budget, STRIDE)
            ended = self._stride(last if self._last_event < 0 else min(last, self._last_event))
            budget -= self.events - before + 1
            if ended or self.events == self._last_event:
                self._end(ended)
                self._replications_left -= 1
                if self._initial is not None:
                    self._rewind()
                status = GOING if self._replications_left > 0 else DONE
            else:
                self._guard()
        self._reader = NOBODY
        self._gauge[0], self._gauge[1], self._gauge[2] = self._now, self.events, self.replication
        return status
