"""When compiled code takes a script's run over from the interpreter.

Compiling takes seconds, and handing the objects over and back takes time in proportion to their number. Either is done
only once the interpreter has spent, or is about to spend, a like time. The path does not depend on when that is.
"""

from __future__ import annotations

import math
import os
import threading
from dataclasses import dataclass, field
from time import perf_counter as clock
from typing import TYPE_CHECKING, Any
from weakref import WeakSet

import numpy as np

from ..compiler.stopwatch import working_time
from ..compiler.types import Unsupported
from ..errors import ModelError, suggest, warn
from .agenda import LATEST, Agenda, advance

if TYPE_CHECKING:
    from .core import Environment

ENGINES = ("auto", "compiled", "python")
TURN = 256  # events between looks at the clock
FOR_EVER = 1 << 60
GLANCE = 0.25  # seconds of a run from which its length is foreseen
COMPILING = 1.0  # seconds that a script is taken to need
LEAST_HANDOVER = 0.002  # seconds
TRIAL = 0.2  # seconds after which compiled code must have been the faster
SLICE = 0.05  # seconds between looks at Ctrl-C


@dataclass
class Account:
    """Of all the runs of one script. A script may make an environment for each of many replications."""

    interpreted: float = 0.0  # seconds since anything was last compiled
    compiling: float = COMPILING
    handover: float = LEAST_HANDOVER
    has_program: bool = False
    refusal: str = ""
    is_slower: bool = False  # compiled, as it calls back so often
    programs: WeakSet[Any] = field(default_factory=WeakSet)

    def note_program(self, program: Any, seconds: float) -> bool:
        """Whether it is new. A script that needs a new program for each run must earn each."""
        is_new = program not in self.programs
        self.has_program = not is_new or not self.programs
        if is_new:
            self.programs.add(program)
            self.interpreted, self.compiling = 0.0, max(COMPILING, seconds)
        return is_new


_accounts: dict[Any, Account] = {}


def chosen_engine(engine: str | None) -> str:
    name = os.environ.get("DESIM_ENGINE", "auto") if engine is None else engine
    if name not in ENGINES:
        raise ModelError(
            f"{'DESIM_ENGINE' if engine is None else 'engine'} cannot be {name!r}; {suggest(name, ENGINES)}"
        )
    return name


class Takeover:
    """For one call of `run`."""

    def __init__(self, env: Environment, plain: type[Environment], until: Any) -> None:
        self._env, self._plain = env, plain
        self._first, self._last = env.now, until
        self._began = clock()
        self._events = 0
        self._account: Account | None = None
        # Compiled code works on an image of the globals, which would undo what other runs write to them meanwhile.
        is_aside = env._asked == "auto" and threading.current_thread() is not threading.main_thread()
        self._is_settled = env._asked == "python" or is_aside

    def turn(self) -> int:
        """Perhaps run compiled. Gives the number of events that the interpreter is to process next."""
        if self._is_settled:
            return FOR_EVER
        if self._env._asked == "compiled" or (self._events and self._is_time()):
            self._take_over()
            return TURN
        self._events += TURN
        return TURN

    def close(self) -> None:
        if self._account:
            self._account.interpreted += clock() - self._began

    def _script(self) -> Account:
        """Scripts are told apart by the file of a process that is waiting."""
        if self._account is None:
            waiters = (entry[3]._waiter for entry in self._env._queue[:64])
            frames = (getattr(waiter, "_frame", None) for waiter in waiters)
            function = next(filter(None, (getattr(type(frame), "desim_function", None) for frame in frames)), None)
            self._account = _accounts.setdefault(function and function.__code__.co_filename, Account())
        return self._account

    def _foreseen(self, spent: float) -> float:
        """The seconds that the interpreter would still need; as many again, if the end is not known."""
        try:
            share = float((self._env.now - self._first) / (self._last - self._first))
        except (TypeError, ArithmeticError):
            return spent
        return spent * (1 - share) / share if share > 0 else spent

    def _is_time(self) -> bool:
        account = self._script()
        spent = clock() - self._began
        if account.is_slower or spent < account.handover or self._foreseen(spent) < account.handover:
            return False
        return account.has_program or self._is_worth_compiling(account, spent)

    def _is_worth_compiling(self, account: Account, spent: float) -> bool:
        if account.interpreted + spent > account.compiling:
            return True
        return spent > GLANCE and self._foreseen(spent) > account.compiling

    def _check(self) -> None:
        env = self._env
        for name in ("step", "schedule"):
            if name in vars(env) or (name == "step" and type(env).step is not self._plain.step):
                raise Unsupported(
                    f"the environment's {name} has been replaced", "collect what you need in the processes"
                )
        for moment in (env.now, *(entry[0] for entry in env._queue)):
            is_number = isinstance(moment, int | float | np.integer)
            if not is_number or (not isinstance(moment, float) and abs(moment) > LATEST):
                raise Unsupported(f"the time {moment!r} is no float", "count time in plain numbers")

    def _take_over(self) -> None:
        account, env = self._script(), self._env
        spent = clock() - self._began
        account.interpreted += spent
        try:
            self._check()
            agenda = env._agenda = Agenda(env._queue, next(env._eid), env.now)
            try:
                self._run(account, spent)
            finally:
                env._agenda = None
                env._queue[:] = agenda.queue()
                env._eid = type(env._eid)(agenda.scheduled)
                env._compiled_events += agenda.processed
        except Unsupported as obstacle:
            self._refuse(account, obstacle)
        else:
            if agenda.failed is not None:
                raise agenda.failed._failure()
        finally:
            self._began, self._first, self._events = clock(), env.now, 0

    def _refuse(self, account: Account, obstacle: Unsupported) -> None:
        if self._env._asked == "compiled":
            raise ModelError(f"the compiled engine cannot run this: {obstacle}") from None
        self._is_settled = True
        account.has_program = False
        account.interpreted, account.compiling = 0.0, 4 * account.compiling
        if str(obstacle) != account.refusal:
            account.refusal = str(obstacle)
            warn(f"running in the interpreter, which is far slower, because of {obstacle}")

    def _run(self, account: Account, spent: float) -> None:
        from ..compiler.session import Session
        from ..compiler.watch import GRACE, CutShort
        from ..kernel import interrupts

        held, asked = interrupts.Held(), interrupts.stop_test()

        def stopping() -> bool:
            return asked() or held.error is not None

        began = clock()
        with interrupts.impatient(KeyboardInterrupt):
            session = Session(advance, self._env, type(self._env).__qualname__, stopping, self._env._asked == "auto")
        handover = clock() - began
        is_new = account.note_program(session.program, handover)
        pace = spent / self._events if self._events else math.inf
        with interrupts.deferred(), held, interrupts.impatient(CutShort, stopping, 2 * GRACE):
            try:
                self._slices(session, account, pace, stopping)
            finally:
                began = clock()
                session.close()
        handover += clock() - began
        if not is_new:
            account.handover = max(LEAST_HANDOVER, min(handover, 2 * account.handover + spent))

    def _slices(self, session: Any, account: Account, pace: float, stopping: Any) -> None:
        began = working_time()
        budget, events = 1024, 0
        while not stopping():
            before = working_time()
            done = session.step(budget)
            after = working_time()
            events += done
            if not done:
                break
            if after - began > max(TRIAL, pace * events):
                account.is_slower = True
                break
            budget = min(4 * budget, int(done * SLICE / (after - before + 1e-9)) + 1)
