"""The memory of a compiled run: where new nodes go, and when the living ones are moved.

Nodes are allocated in chunks. A collection moves the living ones to a new chunk and lets the others go. Once many have
survived, as the records of a run do, their chunk becomes the old space. Later collections move only the young, into it,
and treat its nodes as they treat the image's, until it is full.
"""

import time
from collections.abc import Callable

import numpy as np

from . import context
from .columns import gather
from .image import Image
from .layouts import may_lead_on
from .resources import spare_memory

SMALLEST_HEAP = 1 << 19  # bytes; it should fit the processor's cache
ROOMY_HEAP = 1 << 21  # up to which a chunk grows, if it fills within...
SHORTEST_STEP = 0.002  # ...these seconds, beside which the tenth of a millisecond of a collection would count
MANY_SURVIVORS = 1 << 21  # bytes
LARGE_HEAP = 1 << 26  # bytes from which it is worth asking the system whether there is more
PATIENCE = 6  # times the length of a collection of the young, for which the program should then run
OUT_OF_MEMORY = (
    "the run has filled the memory; a queue may grow without end, or one event may make too many objects and arrays, "
    "which compiled code frees only between events"
)

Collect = Callable[
    [np.ndarray], np.ndarray
]  # given the nodes that stay, it gives the new address of each that it moves


class Memory:
    def __init__(self, image: Image, words: np.ndarray) -> None:
        self.chunks: list[np.ndarray] = []
        self._image, self._words = image, words.data
        self._chunk_size = max(SMALLEST_HEAP, 2 * image.memory.nbytes)
        self._chunks_kept = 1  # by the last collection
        self._taken = 0  # bytes in the chunks
        self._spare: np.ndarray | None = None
        self._blocks: list[np.ndarray] = []  # see heap.py
        self._new_blocks = 0  # their bytes, since the last whole collection
        self._old: np.ndarray | None = None
        self._old_top = 0
        self._roots = image.addresses  # and those nodes of the old space that may lead to young ones
        self._collected = 0.0  # when the last collection ended

    @property
    def is_full(self) -> bool:
        return len(self.chunks) > self._chunks_kept or self._new_blocks > self._chunk_size

    def add_chunk(self, needed: int) -> None:
        size = max(needed, self._chunk_size, min(self._taken // 4, LARGE_HEAP))
        if self._taken + size > LARGE_HEAP:
            size = int(min(size, spare_memory()))
            if size < max(needed, SMALLEST_HEAP):
                raise MemoryError(OUT_OF_MEMORY)
        chunk, self._spare = self._spare, None
        if chunk is None or chunk.nbytes < size:
            chunk = np.empty(size // 8 + 1, np.int64)
        self.chunks.append(chunk)
        self._taken += chunk.nbytes
        self._allocate_in(chunk.ctypes.data, chunk)

    def _allocate_in(self, top: int, chunk: np.ndarray) -> None:
        self._words[context.TOP] = top
        self._words[context.LIMIT] = chunk.ctypes.data + chunk.nbytes

    def add_block(self, words: int) -> None:
        self._new_blocks += 8 * words
        if self._new_blocks > LARGE_HEAP and 8 * words > spare_memory():
            raise MemoryError(OUT_OF_MEMORY)
        self._blocks.append(np.empty(1 + words, np.int64))
        self._words[context.ANSWER] = self._blocks[-1].ctypes.data + 8

    def collect(self, collect: Collect, whole: bool) -> np.ndarray | None:
        """Gives the addresses of all living nodes outside the image, if it has gone over them all."""
        began = time.perf_counter()
        ran = began - self._collected
        room = 0 if self._old is None else self._old.ctypes.data + self._old.nbytes - self._old_top
        is_whole = whole or room <= self._used() or self._new_blocks > self._chunk_size
        if ran < SHORTEST_STEP and self._chunk_size < ROOMY_HEAP:
            self._chunk_size *= 2
        moved = self._collect_all(collect) if is_whole else self._collect_young(collect)
        self._collected = time.perf_counter()
        if not is_whole and ran < PATIENCE * (self._collected - began) and self._chunk_size < room // 8:
            self._chunk_size *= 2
        return moved if is_whole else None

    def _used(self) -> int:
        return int(self._taken - (self._words[context.LIMIT] - self._words[context.TOP]))

    def _collect_young(self, collect: Collect) -> np.ndarray:
        assert self._old is not None
        self._allocate_in(self._old_top, self._old)
        moved = collect(self._roots)
        self._start_afresh(self.chunks, moved)
        return moved

    def _collect_all(self, collect: Collect) -> np.ndarray:
        held = self._used() + self._old_top - self._old.ctypes.data if self._old is not None else 0
        before, old = self.chunks, self._old  # they are in use until the collection is over
        self.chunks, self._taken, self._roots = [], 0, self._image.addresses
        self._set_old(None)
        for block in self._blocks:
            block[0] = 0
        self.add_chunk(int(min(8 * held, max(held, spare_memory()))) if old is not None else 0)
        moved = collect(self._roots)
        self._blocks, self._new_blocks = [block for block in self._blocks if block[0]], 0
        live = self._used()
        if live > MANY_SURVIVORS and len(self.chunks) == 1:
            self._set_old(self.chunks[0])
            self._start_afresh(before, moved)
        else:
            self._chunk_size = max(self._chunk_size, 4 * live)
            self._spare, self._chunks_kept = before[0] if before else None, len(self.chunks)
        return moved

    def _set_old(self, chunk: np.ndarray | None) -> None:
        self._old = chunk
        self._words[context.OLD_LOW] = 0 if chunk is None else chunk.ctypes.data
        self._words[context.OLD_HIGH] = 0 if chunk is None else chunk.ctypes.data + chunk.nbytes

    def _start_afresh(self, emptied: list[np.ndarray], moved: np.ndarray) -> None:
        """The nodes that were moved are old now."""
        self._old_top = self._words[context.TOP]
        leads_on = np.array(list(map(may_lead_on, self._image.unit.types.nodes)))
        self._roots = np.concatenate([self._roots, moved[leads_on[gather(moved) & 0xFFFFFFFF]]])
        self._spare, self._chunks_kept = emptied[0] if emptied else None, 1
        self.chunks, self._taken = [], 0
        self.add_chunk(0)
