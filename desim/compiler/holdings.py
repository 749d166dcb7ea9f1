"""The objects that the interpreter holds on behalf of compiled code.

Compiled code has a slip for each: a node with the object's index here, a code for its class, and some bits. A number's
bits are the number, so it needs no index. A string's are its place in the program's table if it has one, and a negative
hash otherwise, so that it can be compared and looked up without a call.
"""

import struct
from typing import Any

import numpy as np

from .types import BOOL, FLOAT, HEADER, INT, Numpy, Type

INDEX, CODE, BITS, ARGUMENTS = range(HEADER, HEADER + 4)  # the words of a slip
UNSPELT, OTHER, STRING = range(3)  # the first is a text that has not been formatted yet
NO_OBJECT = -1  # the code that answers a call with None
NUMBER_TYPES: dict[int, Type] = dict(enumerate([FLOAT, INT, BOOL, Numpy(FLOAT), Numpy(INT), Numpy(BOOL)], 3))
_CLASSES: dict[int, Any] = dict(enumerate([float, int, bool, np.float64, np.int64, np.bool_], 3))
_CODES = {cls: code for code, cls in _CLASSES.items()}
_REAL, _WORD = struct.Struct("d"), struct.Struct("q")


class Slip:
    """Only gives the shapes of slips a class."""


def bits_of(number: float) -> int:
    return _WORD.unpack(_REAL.pack(number))[0]  # type: ignore[no-any-return]


class Holdings:
    def __init__(self, strings: dict[str, int]) -> None:
        self.items: list[Any] = []
        self.added = 0  # since the last sweep
        self._strings = strings
        self._free: list[int] = []
        self._pinned = 0

    def add(self, item: Any) -> tuple[int, int, int]:
        """The words of its slip."""
        code = _CODES.get(type(item))
        if code and isinstance(item, float):
            return -1, code, bits_of(item)
        if code and -(2**63) <= int(item) < 2**63:
            return -1, code, int(item)
        index = self._free.pop() if self._free else len(self.items)
        self.items[index : index + 1] = [item]
        self.added += 1
        if isinstance(item, str):
            return index, STRING, self._strings.get(item, -1 - (hash(item) & (2**62 - 1)))
        return index, OTHER, 0

    def item(self, index: int, code: int, bits: int) -> Any:
        if index >= 0:
            return self.items[index]
        cls = _CLASSES[code]
        return cls(_REAL.unpack(_WORD.pack(bits))[0] if issubclass(cls, float) else bits)

    def pin(self) -> None:
        """What is here now stays for the whole run."""
        self._pinned, self.added = len(self.items), 0

    def sweep(self, alive: np.ndarray) -> None:
        """Let go of all but these."""
        is_dead = np.ones(len(self.items), bool)
        is_dead[: self._pinned] = is_dead[alive[alive >= 0]] = False
        self._free, self.added = np.flatnonzero(is_dead).tolist(), 0
        for index in self._free:
            self.items[index] = None
