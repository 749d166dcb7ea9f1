"""One run of one model, on either engine."""

from __future__ import annotations

import math
import numbers
import secrets
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, nullcontext
from typing import TYPE_CHECKING, Any, TypeVar
from weakref import WeakSet

import numpy as np

from ..compiler import ENGINES
from ..compiler.intrinsics import clone, without_cycle_collection
from ..compiler.stopwatch import working_time
from ..compiler.types import Unsupported
from ..compiler.watch import GRACE, TICK, CutShort
from ..errors import ModelError, SimulationError, check_choice, suggest, warn
from ..inputs.expressions import is_number
from ..inputs.running import running
from . import interrupts
from .admission import check_model, own_copy
from .event_lists import HeapEvents, WinnerTree
from .hooks import NOBODY
from .loop import GOING, Loop
from .model import Model, declared
from .observer import HOOKS, Observer
from .reporters import declared_with

if TYPE_CHECKING:
    from ..compiler.session import Session

SLICE = 0.05  # seconds between looks at Ctrl-C
Watcher = TypeVar("Watcher", bound=Observer)

_outside_writers: WeakSet[object] = WeakSet()  # the declarations, which a model's copies share
_outside = threading.RLock()  # held by the one run that may write to such state


def writes_outside(model: Model) -> bool:
    """Whether a compiled run of this model has been found to change state outside its own copy, such as a global."""
    return declared(model) in _outside_writers


def check_count(name: str, given: Any, least: int = 0) -> int:
    if not is_number(given) or not least <= given < 2**62 or given != int(given):
        raise ModelError(f"{name} must be a whole number of at least {least}, not {given!r}")
    return int(given)


def choose_seed(seed: int | None) -> int:
    if seed is None:
        return secrets.randbits(32)
    if not isinstance(seed, numbers.Integral) or seed < 0:
        raise ModelError(f"seed must be a whole number that is not negative, not {seed!r}")
    return int(seed)


class Simulation(Loop):
    """A model's path from time 0, to be run in one piece or many while observers watch.

    `sim.model` is the run's own copy of the model. `now`, `events` and every attached observer are
    current whenever `run` returns or raises.
    """

    def __init__(self, model: Model, *, seed: int | None = None, engine: str = "auto") -> None:
        check_model(model)
        check_choice("engine", engine, ENGINES)
        self.seed = choose_seed(seed)
        with without_cycle_collection(), interrupts.impatient(KeyboardInterrupt):
            super().__init__(own_copy(model), self.seed)
        self._observers: list[Observer] = []
        self._asked, self._engine = engine, "python" if engine == "python" else None
        self._refusal = ""  # why the interpreter is in use, if it was not asked for
        self._quiet = False
        self._lost = False  # a compiled run ended, and its state could not be copied back
        self._report: Callable[[np.ndarray], None] | None = None  # shown the gauge between slices

    @property
    def engine(self) -> str:
        """ "compiled" or "python"."""
        if self._engine is None and (session := self._open(interrupts.stop_test())):
            session.close()
        return str(self._engine)

    def attach(self, observer: Watcher) -> Watcher:
        """Have the observer watch from now on. Returns it."""
        if not isinstance(observer, Observer):
            raise ModelError(f"expected an instance of ds.Observer, not {observer!r}")
        if any(other is observer for other in self._observers):
            raise ModelError(f"this {type(observer).__name__} is already attached")
        for name in (name for base in type(observer).__mro__[:-1] for name in vars(base) if name[:3] == "on_"):
            if not hasattr(Observer, name):
                raise ModelError(f"{type(observer).__name__}.{name} is not a hook; {suggest(name, HOOKS)}")
        self._declared = declared_with(observer, self._declared, self._observers)
        self.levels += [0.0] * (len(self._declared.outputs) - len(self.levels))
        with without_cycle_collection():
            observer.on_attach(self)
        self._watch([*self._observers, observer])
        return observer

    def detach(self, observer: Observer) -> None:
        """Stop the observer from watching. It keeps what it has collected."""
        if not any(other is observer for other in self._observers):
            raise ModelError(f"this {type(observer).__name__} is not attached")
        observer.on_detach(self)
        self._watch([other for other in self._observers if other is not observer])

    def _watch(self, observers: list[Observer]) -> None:
        self._observers = observers
        for hook in HOOKS:
            default = getattr(Observer, hook)
            setattr(self, "_" + hook, tuple(o for o in observers if getattr(type(o), hook) is not default))
        self._engine = "python" if self._asked == "python" else None

    def run(self, until: float | None = None, *, events: int | None = None) -> None:
        """Go on until the time `until`, for `events` more events, until `stop`, or until no clock is left."""
        self._initial, self._replications_left = None, 1
        self._last_event = -1 if events is None else self.events + check_count("events", events)
        self._drive(until)

    def replicate(self, replications: int, until: float | None = None) -> None:
        """Run the model from time 0 this many times, each on its own streams, with the observers watching all."""
        if self._started:
            raise ModelError("this Simulation has begun a path; replications need a new one")
        self._replications_left, self._last_event = check_count("replications", replications, 1), -1
        self._initial = self._initial or clone(self.model)
        self._drive(until)

    def _use(self, agenda: type[HeapEvents | WinnerTree]) -> None:
        if not isinstance(self._agenda, agenda):
            self._agenda = WinnerTree(len(self.clocks)) if agenda is WinnerTree else HeapEvents()
            for clock in self.clocks:
                if clock.pending and clock.speed > 0:
                    self._agenda.put(clock.number, clock.due, clock.order)

    def _compile(self, stopping: Callable[[], bool]) -> Session:
        with working_time.stopped():
            from ..compiler.session import Session

        hurried = self._asked == "auto" and not working_time.is_scarce
        self._use(WinnerTree)
        kinds = (type(self), type(self.model), self._initial is None, *map(type, self._observers))
        with interrupts.impatient(KeyboardInterrupt):
            return Session(Loop._advance, self, kinds, stopping, hurried)

    def _open(self, stopping: Callable[[], bool]) -> Session | None:
        """The compiled form of this simulation, or None if the interpreter is to run it."""
        if self._engine != "python":
            try:
                session = self._compile(stopping)
            except Unsupported as refusal:
                if self._asked == "compiled":
                    raise ModelError(f"the compiled engine cannot run this: {refusal}") from None
                self._fall_back(f"running in the interpreter, which is far slower, because of {refusal}")
            else:
                self._engine = "compiled"
                if session.program.writes_outside:
                    _outside_writers.add(declared(self.model))
                return session
        self._use(HeapEvents)
        return None

    def _fall_back(self, reason: str) -> None:
        if reason != self._refusal and not self._quiet:
            warn(reason)
        self._engine, self._refusal = "python", reason

    def _drive(self, until: float | None) -> None:
        if until is not None and not (is_number(until) and until >= self._now):
            raise ModelError(f"until must be a time from {self._now:g} on, not {until!r}")
        if self._lost:
            raise SimulationError("this Simulation lost its state when it was stopped; make a new one")
        self._until = math.inf if until is None else float(until)
        held, asked = interrupts.Held(), interrupts.stop_test()

        def stopping() -> bool:
            return asked() or held.error is not None

        with ExitStack() as stack:
            session = self._open(stopping)
            if session and session.program.writes_outside:
                session.close()
                self._take_turn(stack)
                session = self._open(stopping)  # on the state as the run before has left it
            stack.enter_context(interrupts.deferred())
            stack.enter_context(held if session else nullcontext())
            if self._go(session, stopping) == GOING and held.error is None:
                raise KeyboardInterrupt

    def _take_turn(self, stack: ExitStack) -> None:
        """A compiled run works on its own image of a global, so two at once would undo each other's writes."""
        while not _outside.acquire(timeout=TICK):
            if interrupts.stop_test()():
                raise KeyboardInterrupt
        stack.callback(_outside.release)

    def _go(self, session: Session | None, stopping: Callable[[], bool]) -> int:
        step, budget = (session.step, 4096) if session else (self._advance, 1)
        grace = 2 * GRACE if session else GRACE  # compiled code stops by itself, unless it has called into Python
        status = GOING
        try:
            with running(self.model), interrupts.impatient(CutShort, stopping, grace):
                while status == GOING and not stopping():
                    began = time.perf_counter()
                    status = step(budget)
                    took = time.perf_counter() - began
                    budget = min(4 * budget, 1 << 24, int(budget * SLICE / (took + 1e-9)) + 1)
                    if self._report:
                        self._report(self._gauge)
        finally:
            if session:
                self._lost = True
                session.close()
                self._lost = session.lost
            self._reader = NOBODY  # an error leaves it as it was
            if status == GOING and self._initial is None and not self._lost:  # cut short: observers may still be read
                self._end(False)
        return status
