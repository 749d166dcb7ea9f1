"""Run a program on an image: its heap, its calls back to Python, and its errors."""

import ctypes
import sys
import time
from collections.abc import Callable, Hashable, Iterator
from contextlib import nullcontext
from typing import Any

import numpy as np

from . import context
from .host import Host
from .intrinsics import without_cycle_collection
from .memory import OUT_OF_MEMORY, Memory
from .program import lay_out, lock
from .resources import spare_memory, stack_floor
from .thaw import Reader
from .watch import GRACE, CutShort, Patience, watched

_CALL = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64, ctypes.c_int64, ctypes.c_int64)
_HOST = ctypes.CFUNCTYPE(ctypes.c_int64)
SWEEP_GAP = 0.02  # seconds, at least, between collections for the sake of objects that the interpreter holds


class Session:
    """The objects in native memory. The Python objects are stale until `close`, and for good if they are `lost`."""

    def __init__(
        self,
        function: Any,
        root: Any,
        key: Hashable,
        interrupted: Callable[[], bool],
        hurried: bool = False,
        may_compile: bool = True,
    ) -> None:
        """If `hurried`, it may begin in quick code, and change to tuned code between two steps."""
        with without_cycle_collection():
            self.program, self.image = lay_out(function, root, key, hurried, may_compile)
        self.lost = False
        self._patience = Patience(interrupted)
        self._interrupted = interrupted
        server = self._server()
        next(server)
        self._callback = _HOST(server.__next__)
        self._host_error: BaseException | None = None
        self._open = True
        self._knocks = 0  # during the present step
        self._work = np.empty(1024, np.int64)

        self._words = words = np.zeros(context.SIZE, np.int64)
        self._context, self._view = words.ctypes.data, words.data
        self.memory = Memory(self.image, words)
        self._host = Host(self.image, words)
        self._next_sweep, self._is_sweep_due = time.perf_counter() + SWEEP_GAP, False
        # ctypes.cast would make a cycle, which keeps the heap until Python's next collection
        words[context.HOST] = ctypes.c_int64.from_address(ctypes.addressof(self._callback)).value
        words[context.LAYOUTS] = self.program.layouts.ctypes.data
        words[context.ROOTS] = words[context.PINNED_LOW] = self.image.base
        words[context.PINNED_HIGH] = self.image.base + self.image.memory.nbytes
        words[context.RANKS] = self.image.ranks.ctypes.data
        words[context.WORK], words[context.WORK_SIZE] = self._work.ctypes.data, len(self._work)
        words[context.CALLS_LEFT], words[context.STACK_FLOOR] = sys.getrecursionlimit(), stack_floor()
        self._link()

    def _link(self) -> None:
        self._is_tuned = self.program.is_tuned
        routines = self.program.routines
        self._entry = _CALL(self.program.entry)
        self._collect = _CALL(routines[context.ROUTINE_NAMES.index("collect")])
        self._words[context.ROUTINES : context.ROUTINES + len(routines)] = routines

    def step(self, count: int) -> int:
        """Call the program. If it raises, the session closes first, so that the state can be read."""
        if self._is_tuned:
            return self._step(count)
        self.program.catch_up(self._interrupted)
        self._link()
        began = time.perf_counter()
        answer = self._step(count)
        self.program.charge(time.perf_counter() - began)
        return answer

    def _step(self, count: int) -> int:
        self._knocks = self._words[context.KNOCK] = self._words[context.FULL] = 0
        with watched(self._knock):
            answer: int = self._entry(self._context, self.image.root, count)
            if answer >= 0:
                self._host.flush()
            if answer >= 0 and (self.memory.is_full or self._is_sweep_due):
                self._collect_garbage()
        if answer < 0:
            raise self._error()
        return answer

    def close(self) -> None:
        if self._open:
            self._thaw()

    def _knock(self) -> None:
        """From another thread. A step that lasts is asked to return after its event, and to call back until then."""
        self._knocks += 1
        if self._knocks > 1:
            self._words[context.KNOCK] = 1
            self._ask_back()

    def _ask_back(self) -> None:
        self._words[context.FULL], self._words[context.PAUSE] = 1, 0

    def _thaw(self) -> Reader:
        self._open, self.lost = False, True
        del self._callback  # it refers to this session, which would keep the heap until Python's next collection
        reader = Reader(self.image, self._check_reading)
        try:
            with without_cycle_collection(), lock if self.program.writes_outside else nullcontext():
                reader.thaw()
        except CutShort as cut:  # by `_check_reading`, or from outside between two of its calls
            cut.add_note("the run's state was too large to copy back in time, and is lost")
            raise
        self.lost = False
        return reader

    def _check_reading(self) -> None:
        """A runaway model makes objects far faster than Python can take them over."""
        if self._patience.is_out(1.5 * GRACE):
            raise CutShort
        if spare_memory() < 0:
            raise MemoryError(OUT_OF_MEMORY)

    def _collect_garbage(self) -> None:
        self._open, self.lost = False, True  # half-moved nodes cannot be read back
        began = time.perf_counter()
        living = self.memory.collect(self._move_living, whole=self._is_sweep_due)
        if living is not None:
            if self.image.held.added:
                self._host.sweep(living)
            ended = time.perf_counter()
            self._next_sweep, self._is_sweep_due = ended + max(SWEEP_GAP, 20 * (ended - began)), False
        self._open, self.lost = True, False

    def _move_living(self, roots: np.ndarray) -> np.ndarray:
        count = self._collect(self._context, roots.ctypes.data, len(roots))
        if count < 0:
            raise self._host_error or MemoryError(OUT_OF_MEMORY)
        return self._work[:count]

    def _server(self) -> Iterator[int]:
        """Answers compiled code, which no exception can pass through.

        A function could be interrupted before it reached its `try`. A generator resumes inside it.
        """
        has_failed = 0
        while True:
            try:
                while True:
                    yield has_failed
                    has_failed = 0
                    self._serve(self._view[context.REQUEST], self._view[context.ARGUMENT])
            except GeneratorExit:
                raise
            except BaseException as error:
                self._host_error, has_failed = error, 1

    def _serve(self, request: int, argument: int) -> None:
        if self._knocks > 1 and self._patience.is_out(GRACE):
            raise CutShort
        if request in (context.MORE_HEAP, context.MORE_BLOCK):
            (self.memory.add_chunk if request == context.MORE_HEAP else self.memory.add_block)(argument)
            if self.memory.is_full:
                self._ask_back()
        elif request == context.MORE_WORK:
            self._work = np.concatenate([self._work, self._work])
            self._words[context.WORK], self._words[context.WORK_SIZE] = self._work.ctypes.data, len(self._work)
        elif request == context.POLL:
            self._words[context.KNOCK] = 0
        elif request == context.CATCH:
            error, self._host_error = self._host_error, None
            if isinstance(error, CutShort | KeyboardInterrupt | MemoryError):  # the state may not be whole
                raise error
            self._host.catch(error)
        else:
            self._host.serve(request, argument)
            if self.image.held.added and time.perf_counter() > self._next_sweep:
                self._is_sweep_due = True  # the objects may be large, however small their slips are
                self._ask_back()

    def _error(self) -> BaseException:
        error = self._host_error
        self._host.flush()
        reader = self._thaw()
        return error or self._host.pending_error(reader)
