"""Run a program on an image: its heap, its calls back to Python, and its errors."""

import ast
import ctypes
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from . import context
from .intrinsics import without_cycle_collection
from .lowering.unit import Site
from .program import lay_out
from .thaw import Reader
from .types import Record

_CALL = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64, ctypes.c_int64, ctypes.c_int64)
_HOST = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64, ctypes.c_int64)
SMALLEST_HEAP = 1 << 19  # bytes; it should fit the processor's cache


class Session:
    """The objects in native memory. The Python objects are stale until `close`."""

    def __init__(self, function: Any, root: Any, key: Hashable, interrupted: Callable[[], bool]) -> None:
        with without_cycle_collection():
            self.program, self.image = lay_out(function, root, key)
        self._interrupted = interrupted
        self._entry = _CALL(self.program.entry)
        self._collect = _CALL(self.program.routines[context.ROUTINE_NAMES.index("collect")])
        self._host = _HOST(self._serve)
        self._host_error: BaseException | None = None
        self._open = True
        self._work = np.empty(1024, np.int64)
        self._chunks: list[np.ndarray] = []
        self._spare: np.ndarray | None = None
        self._chunk_size = max(SMALLEST_HEAP, 2 * self.image.memory.nbytes)

        self._words = words = np.zeros(context.SIZE, np.int64)
        self._context = words.ctypes.data
        # ctypes.cast would make a cycle, which keeps the heap until Python's next collection
        words[context.HOST] = ctypes.c_int64.from_address(ctypes.addressof(self._host)).value
        words[context.LAYOUTS] = self.program.layouts.ctypes.data
        words[context.ROOTS] = words[context.PINNED_LOW] = self.image.base
        words[context.PINNED_HIGH] = self.image.base + self.image.memory.nbytes
        words[context.RANKS] = self.image.ranks.ctypes.data
        words[context.WORK], words[context.WORK_SIZE] = self._work.ctypes.data, len(self._work)
        words[context.ROUTINES : context.ROUTINES + len(self.program.routines)] = self.program.routines

    def step(self, count: int) -> int:
        """Call the program. If it raises, the session closes first, so that the state can be read."""
        answer: int = self._entry(self._context, self.image.root, count)
        if answer < 0:
            raise self._error()
        if self._words[context.FULL]:
            self._collect_garbage()
        return answer

    def close(self) -> None:
        if self._open:
            self._thaw()

    def _thaw(self) -> Reader:
        self._open = False
        reader = Reader(self.image)
        with without_cycle_collection():
            reader.thaw()
        del self._host  # it refers to this session, which would keep the heap until Python's next collection
        return reader

    def _add_chunk(self, size: int) -> None:
        size = max(size, self._chunk_size)
        chunk, self._spare = self._spare, None
        if chunk is None or chunk.nbytes < size:
            chunk = np.empty(size // 8 + 1, np.int64)
        self._words[context.FULL] = len(self._chunks)
        self._chunks.append(chunk)
        self._words[context.TOP], self._words[context.LIMIT] = chunk.ctypes.data, chunk.ctypes.data + chunk.nbytes

    def _collect_garbage(self) -> None:
        old, self._chunks = self._chunks, []
        self._add_chunk(0)
        if self._collect(self._context, self.image.addresses.ctypes.data, len(self.image.addresses)) < 0:
            self._open = False  # half-moved nodes cannot be read back
            raise self._host_error or MemoryError()
        live = sum(chunk.nbytes for chunk in self._chunks) - int(self._words[context.LIMIT] - self._words[context.TOP])
        self._chunk_size = max(self._chunk_size, 4 * live)
        self._words[context.FULL], self._spare = 0, old[0]

    def _serve(self, request: int, argument: int) -> int:
        try:
            if request == context.MORE_HEAP:
                self._add_chunk(argument)
            elif request == context.MORE_WORK:
                self._work = np.concatenate([self._work, self._work])
                self._words[context.WORK], self._words[context.WORK_SIZE] = self._work.ctypes.data, len(self._work)
            elif request == context.POLL:
                if self._interrupted():
                    raise KeyboardInterrupt
            else:
                site = self.program.unit.sites[request]
                assert site.function is not None
                site.function(*self._message(Reader(self.image), site))
        except BaseException as error:  # it cannot pass through machine code
            self._host_error, self._words[context.SITE] = error, context.HOST_ERROR
            return 1
        return 0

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
        error = error() if isinstance(error, type) else error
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
        return eval(compile(ast.Expression(site.expression), code.co_filename, "eval"), names)
