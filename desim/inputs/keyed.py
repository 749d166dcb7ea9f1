"""Random numbers that belong to a key, such as a job, whatever else a run draws and in whatever order."""

import numpy as np

from ..compiler.intrinsics import MASK, Unsigned, trusted
from .streams import GOLDEN, Stream, scramble

USE_BITS = 8  # of a mark, below its key
MOST_USES = (1 << USE_BITS) - 1
LARGEST_KEY = (1 << 53) - 1


class KeyedStream(Stream):
    """Each draw starts SplitMix64 at a place of its own, so one that takes more words than usual shifts no other.

    The place of a draw with a key follows from the key and from how often that has been used. Any other draw is placed
    by its turn. No place is used twice, so the draws are independent whatever the keys are. To be sure of that in
    bounded memory, a slot holds the greatest key that has fallen in it, and a lesser one is drawn in its turn.
    """

    _state: Unsigned
    _keys_from: Unsigned
    _turns_from: Unsigned

    def __init__(self, seed: int, name: str, slots: int) -> None:
        """`slots` is a power of two."""
        self._marks = np.zeros(slots, np.int64)
        self._slots_used = 0
        super().__init__(seed, name)

    @trusted
    def restart(self, replication: int) -> None:
        step = GOLDEN * replication
        self._keys_from = scramble(self._key_a + step)
        self._turns_from = scramble(self._key_b + step)
        for slot in range(self._slots_used):
            self._marks[slot] = 0
        self._slots_used = self._turns = 0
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
        self._turns += not self._has_key
        self._has_key = False
        self._state = scramble(self._turns_from + GOLDEN * self._turns)

    @trusted
    def word(self) -> int:
        self._state = (self._state + GOLDEN) & MASK
        return scramble(self._state)
