"""Random numbers that belong to a key, such as a job, whatever else a run draws and in whatever order."""

import numpy as np

from ..compiler.intrinsics import MASK, Unsigned, trusted
from .streams import GOLDEN, Stream, scramble

USE_BITS = 8  # of a mark, below its key
MOST_USES = (1 << USE_BITS) - 1
LARGEST_KEY = (1 << 53) - 1


class KeyedStream(Stream):
    """A draw with a key starts SplitMix64 at a place that follows from the key and from how often that has been used.

    No place is used twice, so the draws are independent whatever the keys are. To be sure of that in bounded memory, a
    slot holds the greatest key that has fallen in it, and a lesser one counts as none. Draws without a key are those
    of a plain run or, `by_turn`, have a place for each turn, so that one that takes more words shifts no other.
    """

    _state: Unsigned
    _keys_from: Unsigned
    _turns_from: Unsigned

    def __init__(self, seed: int, name: str, slots: int, by_turn: bool) -> None:
        """`slots` is a power of two."""
        self._marks = np.zeros(slots, np.int64)
        self._slots_used, self._by_turn = 0, by_turn
        super().__init__(seed, name)

    @trusted
    def restart(self, replication: int) -> None:
        super().restart(replication)
        step = GOLDEN * replication
        self._keys_from = scramble(scramble(self._key_a + step))
        self._turns_from = scramble(scramble(self._key_b + step))
        for slot in range(self._slots_used):
            self._marks[slot] = 0
        self._slots_used = self._turns = 0
        self._state = self._turns_from
        self._has_key = False
        self.end_draw()

    @trusted
    def belongs_to(self, key: int) -> None:
        if not 0 <= key <= LARGEST_KEY:
            return
        slot = key & (len(self._marks) - 1)
        mark = max(int(self._marks[slot]), key << USE_BITS)
        if mark >> USE_BITS == key and mark & MOST_USES != MOST_USES:
            self._marks[slot] = mark + 1
            self._slots_used = max(self._slots_used, slot + 1)
            self._state = scramble(self._keys_from + GOLDEN * mark)
            self._has_key = True

    @trusted
    def end_draw(self) -> None:
        if self._by_turn:
            self._turns += not self._has_key
            self._state = scramble(self._turns_from + GOLDEN * self._turns)
        self._has_key = False

    @trusted
    def word(self) -> int:
        if not (self._has_key or self._by_turn):
            return super().word()
        self._state = (self._state + GOLDEN) & MASK
        return scramble(self._state)
