"""When compiled code takes a script's run over from the interpreter.

Compiling takes about a second, and handing the objects over and back takes time in proportion to their number. Either
is done only once the interpreter has spent, or is about to spend, a like time. The path is the same either way.
"""

from __future__ import annotations

import math
import os
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import islice
from time import perf_counter as clock
from typing import TYPE_CHECKING, Any
from weakref import WeakSet

import numpy as np

from ..compiler import ENGINES
from ..compiler.stopwatch import working_time
from ..compiler.types import Unsupported
from ..compiler.watch import GRACE, CutShort
from ..errors import ModelError, check_choice, warn
from .agenda import LATEST, advance

if TYPE_CHECKING:
    from ..compiler.session import Session
    from .core import Environment

TURN = 256  # events between looks at the clock
FOR_EVER = 1 << 60
# Seconds.
GLANCE = 0.2  # of a run, from which its length is foreseen; one that SimPy does in a tenth is over by then
COMPILING, LONGEST_WAIT = 1.0, 30.0  # what a script is taken to need at first, and at most after many refusals
LEAST_HANDOVER = 0.002
TRIAL = 0.2  # after which compiled code must have been the faster
SLICE = 0.05  # between looks at Ctrl-C


@dataclass
class Account:
    """Of all the runs of one script, which may make an environment for each of many replications."""

    interpreted: float = 0.0  # seconds since anything was last compiled
    compiling: float = COMPILING
    handover: float = LEAST_HANDOVER
    refusal: str = ""
    has_programs: bool = False
    slower: WeakSet[Any] = field(default_factory=WeakSet)  # programs that call back so often that they gain nothing


_accounts: dict[str | None, Account] = {}


def chosen_engine(engine: str | None) -> str:
    name = os.environ.get("DESIM_ENGINE", "auto") if engine is None else engine
    check_choice("DESIM_ENGINE" if engine is None else "engine", name, ENGINES)
    return name


def _account_of(env: Environment) -> Account:
    """Scripts are told apart by the file of a process that is waiting."""
    frames = (getattr(event._waiter, "_frame", None) for _, event in islice(env._desim_scheduled(), 64))
    function = next(filter(None, (getattr(type(frame), "desim_function", None) for frame in frames)), None)
    return _accounts.setdefault(function and function.__code__.co_filename, Account())


class Takeover:
    """For one call of `run`."""

    def __init__(self, env: Environment, plain: type[Environment], until: Any, engine: str) -> None:
        self._env, self._plain = env, plain
        self._first, self._last = env.now, until
        self._began = clock()
        self._events = 0
        self._account: Account | None = None
        self._has_looked = False  # for a program that is there already
        self._is_auto = engine == "auto"
        # Compiled code works on an image of the globals, which would undo what other runs write to them meanwhile.
        is_aside = self._is_auto and threading.current_thread() is not threading.main_thread()
        self._is_settled = engine == "python" or is_aside

    def turn(self) -> int:
        """Perhaps run compiled. Gives the number of events that the interpreter is to process next."""
        if self._is_settled:
            return FOR_EVER
        if self._events or not self._is_auto:
            self._account = self._account or _account_of(self._env)
            self._consider(self._account, clock() - self._began)
        self._events += TURN
        return TURN

    def close(self) -> None:
        if self._account:
            self._account.interpreted += clock() - self._began

    def _foreseen(self, spent: float) -> float:
        """The seconds that the interpreter would still need; as many again, if the end is not known."""
        try:
            share = float((self._env.now - self._first) / (self._last - self._first))
        except (TypeError, ArithmeticError):
            return spent
        return spent * (1 - share) / share if share > 0 else spent

    def _consider(self, account: Account, spent: float) -> None:
        if not self._is_auto:
            self._take_over(account, spent, may_compile=True)
        elif spent < account.handover or self._foreseen(spent) < account.handover:
            return
        elif self._is_worth_compiling(account, spent):
            self._take_over(account, spent, may_compile=True)
        elif account.has_programs and not self._has_looked:
            self._has_looked = True
            self._take_over(account, spent, may_compile=False)

    def _is_worth_compiling(self, account: Account, spent: float) -> bool:
        is_long = spent > GLANCE and self._foreseen(spent) > account.compiling
        return is_long or account.interpreted + spent > account.compiling

    def _check(self) -> None:
        env = self._env
        if type(env).step is not self._plain.step or vars(env).keys() & {"step", "schedule"}:
            raise Unsupported("the environment's step or schedule has been replaced", "collect in the processes")
        for moment in (env.now, *(time for time, _ in env._desim_scheduled())):
            is_exact = isinstance(moment, int | np.integer) and abs(int(moment)) <= LATEST
            if not (is_exact or isinstance(moment, float)):
                raise Unsupported(f"the time {moment!r} is no float", "count time in plain numbers")

    def _take_over(self, account: Account, spent: float, may_compile: bool) -> None:
        try:
            self._check()
            with self._env._desim_handed_over() as agenda:
                self._run(account, spent, may_compile)
        except Unsupported as obstacle:
            if may_compile:
                self._refuse(account, obstacle)
            return
        if agenda.failed is not None:
            raise agenda.failed._failure()

    def _refuse(self, account: Account, obstacle: Unsupported) -> None:
        if not self._is_auto:
            raise ModelError(f"the compiled engine cannot run this: {obstacle}") from None
        self._is_settled = True
        account.interpreted, account.compiling = 0.0, min(4 * account.compiling, LONGEST_WAIT)
        if str(obstacle) != account.refusal:
            account.refusal = str(obstacle)
            warn(f"running in the interpreter, which is far slower, because of {obstacle}")

    def _run(self, account: Account, spent: float, may_compile: bool) -> None:
        from ..compiler.session import Session
        from ..kernel import interrupts

        held, asked = interrupts.Held(), interrupts.stop_test()

        def stopping() -> bool:
            return asked() or held.error is not None

        began, working = clock(), working_time()
        try:
            with interrupts.impatient(KeyboardInterrupt):
                session = Session(advance, self._env, type(self._env).__name__, stopping, self._is_auto, may_compile)
        finally:
            handover = working_time() - working if may_compile else clock() - began
            account.handover = max(LEAST_HANDOVER, handover)
        account.has_programs = True
        if may_compile:
            account.interpreted = 0.0
        with interrupts.deferred(), held, interrupts.impatient(CutShort, stopping, 2 * GRACE):
            try:
                self._slices(session, account, spent / self._events if self._is_auto else math.inf, stopping)
            finally:
                began = clock()
                session.close()
        # What the run has made takes time to read back, but the next run need not have as much.
        account.handover = max(LEAST_HANDOVER, handover + min(clock() - began, handover))
        self._began, self._first, self._events, self._has_looked = clock(), self._env.now, 0, False

    def _slices(self, session: Session, account: Account, pace: float, stopping: Callable[[], bool]) -> None:
        """`pace` is the interpreter's, in seconds for an event."""
        began = working_time()
        budget, events = 1024, 0
        while not stopping() and not (self._is_auto and session.program in account.slower):
            before = working_time()
            done = session.step(budget)
            after = working_time()
            if not done:
                return
            events += done
            if after - began > max(TRIAL, pace * events):
                account.slower.add(session.program)
            budget = min(4 * budget, int(done * SLICE / (after - before + 1e-9)) + 1)
        self._is_settled = True
