"""Run a program on an image: its heap, its calls back to Python, and its errors."""

import ast
import copy
import ctypes
import sys
import time
from collections.abc import Callable, Hashable, Iterator
from contextlib import nullcontext
from typing import Any

import numpy as np

from . import context
from .intrinsics import without_cycle_collection
from .lowering.unit import Site
from .program import lay_out, lock
from .resources import spare_memory, stack_floor
from .source import mangled
from .thaw import Reader
from .types import Record
from .watch import GRACE, CutShort, Patience, watched

_CALL = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64, ctypes.c_int64, ctypes.c_int64)
_HOST = ctypes.CFUNCTYPE(ctypes.c_int64)
SMALLEST_HEAP = 1 << 19  # bytes; it should fit the processor's cache
LARGE_HEAP = 1 << 26  # bytes from which it is worth asking the system whether there is more
OUT_OF_MEMORY = (
    "the run has filled the memory; a queue may grow without end, or one event may make too many objects and arrays, "
    "which compiled code frees only between events"
)


class Session:
    """The objects in native memory. The Python objects are stale until `close`, and for good if they are `lost`."""

    def __init__(
        self, function: Any, root: Any, key: Hashable, interrupted: Callable[[], bool], hurried: bool = False
    ) -> None:
        """If `hurried`, it may begin in quick code, and change to tuned code between two steps."""
        with without_cycle_collection():
            self.program, self.image = lay_out(function, root, key, hurried)
        self.lost = False
        self._patience = Patience(interrupted)
        self._interrupted = interrupted
        server = self._server()
        next(server)
        self._host = _HOST(server.__next__)
        self._host_error: BaseException | None = None
        self._open = True
        self._knocks = 0  # during the present step
        self._work = np.empty(1024, np.int64)
        self._chunks: list[np.ndarray] = []
        self._spare: np.ndarray | None = None
        self._chunk_size = max(SMALLEST_HEAP, 2 * self.image.memory.nbytes)
        self._taken = 0  # bytes in the chunks
        self._chunks_kept = 1  # by the last collection

        self._words = words = np.zeros(context.SIZE, np.int64)
        self._context = words.ctypes.data
        # ctypes.cast would make a cycle, which keeps the heap until Python's next collection
        words[context.HOST] = ctypes.c_int64.from_address(ctypes.addressof(self._host)).value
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
            if answer >= 0 and len(self._chunks) > self._chunks_kept:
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
        del self._host  # it refers to this session, which would keep the heap until Python's next collection
        reader = Reader(self.image, self._check_reading)
        with without_cycle_collection(), lock if self.program.writes_outside else nullcontext():
            reader.thaw()
        self.lost = False
        return reader

    def _check_reading(self) -> None:
        """A runaway model makes objects far faster than Python can take them over."""
        if self._patience.is_out(1.5 * GRACE):
            cut = CutShort()
            cut.add_note("the run's state was too large to copy back in time, and is lost")
            raise cut
        if spare_memory() < 0:
            raise MemoryError(OUT_OF_MEMORY)

    def _add_chunk(self, needed: int) -> None:
        size = max(needed, self._chunk_size, min(self._taken // 4, LARGE_HEAP))
        if self._taken + size > LARGE_HEAP:
            size = int(min(size, spare_memory()))
            if size < max(needed, SMALLEST_HEAP):
                raise MemoryError(OUT_OF_MEMORY)
        chunk, self._spare = self._spare, None
        if chunk is None or chunk.nbytes < size:
            chunk = np.empty(size // 8 + 1, np.int64)
        if self._chunks:
            self._ask_back()
        self._chunks.append(chunk)
        self._taken += chunk.nbytes
        self._words[context.TOP], self._words[context.LIMIT] = chunk.ctypes.data, chunk.ctypes.data + chunk.nbytes

    def _collect_garbage(self) -> None:
        self._open, self.lost = False, True  # half-moved nodes cannot be read back
        old, self._chunks, self._taken = self._chunks, [], 0
        self._add_chunk(0)
        if self._collect(self._context, self.image.addresses.ctypes.data, len(self.image.addresses)) < 0:
            raise self._host_error or MemoryError(OUT_OF_MEMORY)
        live = self._taken - int(self._words[context.LIMIT] - self._words[context.TOP])
        self._chunk_size = max(self._chunk_size, 4 * live)
        self._spare, self._chunks_kept = old[0], len(self._chunks)
        self._open, self.lost = True, False

    def _server(self) -> Iterator[int]:
        """Answers compiled code, which no exception can pass through.

        A function could be interrupted before it reached its `try`. A generator resumes inside it.
        """
        try:
            while True:
                yield 0
                self._serve(int(self._words[context.REQUEST]), int(self._words[context.ARGUMENT]))
        except GeneratorExit:
            raise
        except BaseException as error:
            self._host_error = error
        yield 1

    def _serve(self, request: int, argument: int) -> None:
        if self._knocks > 1 and self._patience.is_out(GRACE):
            raise CutShort
        if request == context.MORE_HEAP:
            self._add_chunk(argument)
        elif request == context.MORE_WORK:
            self._work = np.concatenate([self._work, self._work])
            self._words[context.WORK], self._words[context.WORK_SIZE] = self._work.ctypes.data, len(self._work)
        elif request == context.POLL:
            self._words[context.KNOCK] = 0
        else:
            site = self.program.unit.sites[request]
            assert site.function is not None
            site.function(*self._message(Reader(self.image), site))

    def _message(self, reader: Reader, site: Site) -> tuple[Any, ...]:
        values: tuple[Any, ...] = reader.read(self._context + 8 * context.MESSAGE, Record(site.types))
        reader.finish()
        return values

    def _error(self) -> BaseException:
        reader, sites = self._thaw(), self.program.unit.sites
        if self._host_error:
            return self._host_error
        site, caller = sites[self._words[context.SITE]], self._words[context.CALLER]
        error: Any = site.error() if site.error else self._evaluate(site, self._message(reader, site))
        if isinstance(error, type) and issubclass(error, BaseException):
            error = error()
        if not isinstance(error, BaseException):
            error = TypeError("exceptions must derive from BaseException")
        error.add_note(f"raised in compiled code at {sites[caller - 1].place if caller else site.place}")
        return error

    @staticmethod
    def _evaluate(site: Site, values: tuple[Any, ...]) -> Any:
        """The value of the expression after `raise`, from the model's own source."""
        assert site.function is not None and site.expression is not None
        code = site.function.__code__
        cells = {
            n: cell.cell_contents for n, cell in zip(code.co_freevars, site.function.__closure__ or (), strict=True)
        }
        names = site.function.__globals__ | cells | dict(zip(site.names, values, strict=True))
        expression = copy.deepcopy(site.expression)
        for node in ast.walk(expression):
            if isinstance(node, ast.Attribute):
                node.attr = mangled(node.attr, code)
        return eval(compile(ast.Expression(expression), code.co_filename, "eval"), names)
