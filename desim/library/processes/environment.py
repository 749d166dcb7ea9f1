"""The environment that a model of processes gets: SimPy's, with the verbs for randomness and outputs.

Each timeout is a clock of the kernel. All else that happens at its instant is part of that clock's event, so observers
see a model of the usual kind, whose state is the frames of its processes.
"""

from __future__ import annotations

from collections import deque
from typing import TYPE_CHECKING, Any

from ...compiler.generators.frames import Timing
from ...compiler.intrinsics import seldom, trusted
from ...errors import ModelError, SimulationError
from ...inputs.dual import Dual, plain
from ...kernel.loop import MOST_AT_ONE_INSTANT
from ...kernel.model import FIRST_INPUT
from ...simpy.core import Environment
from ...simpy.event import NORMAL, TRIGGERED, URGENT, Event, Timeout

if TYPE_CHECKING:
    from ...kernel.outputs import Counter, Level, Tally
    from .model import Processes

ANY_TIMEOUT = 0  # the kernel's event for a timeout; that of one from an input is the input's number after it


class Mark(Event):
    """Keeps the turn of a clock that is due at the instant at which it was set."""

    def __init__(self, env: Environment, clock: int) -> None:
        self.env = env
        self.clock = clock


class ModelEnvironment(Environment, Timing):
    """It has `env.sample`, `env.stamp`, `env.record` and the other verbs of a Simulation that concern no clock."""

    _desim_is_exact = False

    def __init__(self, model: Processes, keys: Any) -> None:
        self._model, self._keys = model, keys
        self._active_proc = None
        self._has_plain_times = False
        self._sim: Any = None  # only while an event is handled, so that a copy of the model leads to no simulation
        self._timers: list[Event | None] = []  # by the number of the clock
        self._urgent: deque[Event] = deque()
        self._normal: deque[Event] = deque()

    @property
    def _simulation(self) -> Any:
        if self._sim is None:
            raise ModelError("the environment serves the model's processes alone; elsewhere, use the Simulation")
        return self._sim

    @property
    def now(self) -> Any:
        """The time. A model that reads it hides a dependence from IPA; `stamp` does not."""
        return self._simulation.now

    @property
    def _now(self) -> Any:  # type: ignore[override]
        return self._simulation._desim_now()

    def _shown(self, time: Any) -> Any:
        self._simulation.now  # noqa: B018 (the kernel notes that a time has been read)
        return time

    def _meter_for(self, name: str, has_places: bool, capacity: Any) -> Any:
        return self._model._desim_meter(self, name, has_places, capacity)

    def _key(self, handle: int, key: int | None) -> int | None:
        if key is not None or self._keys is None or self._active_proc is None:
            return key
        return self._keys.of(self._active_proc, handle - FIRST_INPUT)  # type: ignore[no-any-return]

    def sample(self, handle: int, *, key: int | None = None) -> Dual:
        """A number from an input that carries its derivative, for use as a delay, an amount or an output."""
        return self._simulation.sample(handle, key=self._key(handle, key))  # type: ignore[no-any-return]

    def draw(self, handle: int, *, key: int | None = None) -> Any:
        """A plain number from an input: an int if the law is on the integers."""
        return self._simulation.draw(handle, key=self._key(handle, key))

    def stamp(self) -> Dual:
        """The present moment, as a number that can be kept and carries its derivative."""
        return self._simulation.stamp()  # type: ignore[no-any-return]

    def set(self, level: Level, value: Any) -> None:
        """Give a level its new value."""
        self._simulation.set(level, value)

    def count(self, counter: Counter, amount: Any = 1) -> None:
        """Add one occurrence to a counter, or `amount`."""
        self._simulation.count(counter, amount)

    def record(self, tally: Tally, value: Any) -> None:
        """Give a tally one observation."""
        self._simulation.record(tally, value)

    def record_since(self, tally: Tally, stamp: Any) -> None:
        """Record the time that has passed since the stamp."""
        self._simulation.record_since(tally, stamp)

    def stop(self) -> None:
        """End the run, or the replication, once all that is due at this instant has been done."""
        self._simulation.stop()

    def timeout_from(self, handle: int) -> Timeout:
        """The same as `timeout(sample(handle))`. The draw is the clock's lifetime, of which estimators can make use."""
        sim = self._simulation
        if isinstance(handle, (str, float)) or not FIRST_INPUT <= handle < FIRST_INPUT + self._model._desim_inputs:
            sim.sample(handle)  # it knows what to say
        timeout = Drawn(self)
        number = sim._desim_respawn(1 + handle - FIRST_INPUT, handle, None, self._key(handle, None))
        self._wind(timeout, number, sim.clocks[number].life)
        return timeout

    @trusted
    def schedule(self, event: Event, priority: int = NORMAL, delay: Any = 0) -> None:
        if plain(delay) != 0:
            self._set_clock(event, priority, delay)
            return
        if isinstance(delay, Dual):
            max(delay, 0.0)  # the tie is noted, if a change in a parameter would make this delay positive
        if priority == NORMAL:
            self._normal.append(event)
        elif priority == URGENT:
            self._urgent.append(event)
        else:
            raise ModelError(f"in a model, an event's priority is URGENT or NORMAL, not {priority}")

    def _set_clock(self, event: Event, priority: int, delay: Any) -> None:
        if plain(delay) < 0:
            raise ValueError(f"Negative delay {plain(delay)}")
        if priority != NORMAL:
            raise ModelError("in a model, an event with a delay has the priority NORMAL")
        self._wind(event, self._simulation._desim_respawn(ANY_TIMEOUT, None, delay, None), plain(delay))

    @trusted
    def _wind(self, event: Event, number: int, life: float) -> None:
        if len(self._timers) <= number:
            self._make_room(number)
        self._timers[number] = event
        if life == 0:
            self._keep_turn(number)

    @seldom
    def _make_room(self, number: int) -> None:
        while len(self._timers) <= number:
            self._timers.append(None)

    @seldom
    def _keep_turn(self, number: int) -> None:
        self._normal.append(Mark(self, number))

    def is_in_use(self) -> bool:
        return self._sim is not None

    def enter(self, sim: Any) -> None:
        self._sim = sim

    @trusted
    def ring(self, sim: Any) -> None:
        """A clock has run down."""
        self._sim = sim
        event = self._timers[sim.clock]
        self._timers[sim.clock] = None
        if self._normal and _is_mark_of(self._normal[0], sim.clock):
            self._normal.popleft()
        self.work_off(event)

    @trusted
    def work_off(self, event: Event | None) -> None:
        """Process the event, and then all of this instant that SimPy would process before the next clock's."""
        sim = self._sim
        waits = _is_set_before(sim, sim._desim_tied_clock())
        for _ in range(MOST_AT_ONE_INSTANT + 10 * len(self._timers)):
            if event is not None:
                event._happen()
                if not event._ok and not event._defused:
                    raise event._failure()
            if self._urgent:
                event = self._urgent.popleft()
            elif self._normal and not waits and not isinstance(self._normal[0], Mark):
                event = self._normal.popleft()
            else:
                self._sim = None
                return
        raise SimulationError(f"at time {sim._desim_now():g}, events go on without end; a process must let time pass")

    def renumber(self, old_numbers: list[int], first: int) -> None:
        """The clocks that had these numbers now have those from `first` on."""
        timers: list[Event | None] = [None for _ in range(first)]
        for number in old_numbers:
            timers.append(self._timers[number])
        self._timers = timers

    def peek(self) -> Any:
        if self._urgent or self._normal:
            return self.now
        upcoming = self._simulation.upcoming()
        return upcoming[0].time if upcoming else float("inf")

    def step(self) -> None:
        self.run()

    def run(self, until: Any = None) -> Any:
        raise ModelError(
            "a model does not run its environment; give it to ds.steady_state, ds.transient or ds.Simulation"
        )


class Drawn(Timeout):
    """A timeout whose delay only its clock knows."""

    def __init__(self, env: Environment) -> None:
        self.env = env
        self._stage = TRIGGERED

    def _desc(self) -> str:
        return "Timeout()"


def _is_mark_of(event: Event, clock: int) -> bool:
    return isinstance(event, Mark) and event.clock == clock


def _is_set_before(sim: Any, clock: int) -> bool:
    """Whether this is a clock from an earlier instant, whose event goes ahead of those that are triggered now."""
    return clock >= 0 and bool(sim.clocks[clock].life > 0)
