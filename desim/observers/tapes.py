"""Two ways to keep the derivatives of event times and of Duals: forwards, and by a backward sweep.

Both hand out slots, which never change once made, and add weighted slots to `sums`, one row for each
column of the Totals. `tidy` is given the slots still in use and gives their new numbers.
"""

import numpy as np

from ..compiler.intrinsics import add_scaled, clear, lanes, padded, prefetch, row_in, seldom, set_scaled, trusted
from ..inputs.dual import Tape

AHEAD = 4096  # nodes; a sweep first meets a weight as that of a parent, further ahead than the processor foresees
LINES = 14  # of the cache, fetched once in 16 nodes


def _longer(rows: np.ndarray, length: int) -> np.ndarray:
    more = np.zeros((length, rows.shape[1]))
    for i in range(min(len(rows), length)):
        set_scaled(more[i], 1.0, rows[i])
    return more


class Forward(Tape):
    """A slot is a row of derivatives, one for each parameter. An operation costs O(parameters)."""

    def __init__(self, channels: int, columns: int, clocks: int) -> None:
        super().__init__()
        self.sums = np.zeros((columns, padded(channels)))
        self._rows = np.zeros(((1 << 15) // padded(channels) + 8 * clocks + 64, padded(channels)))
        self._units = np.eye(padded(channels))
        self._used, self._room, self._lanes = 1, len(self._rows) // 2, lanes(padded(channels))

    @trusted
    def _new(self) -> int:
        if self._used == len(self._rows):
            self._enlarge()
        self._used += 1
        return self._used - 1

    @seldom
    def _enlarge(self) -> None:
        self._rows = _longer(self._rows, 2 * len(self._rows))

    @trusted
    def plus(self, slot: int, channel: int, partial: float) -> int:
        """The slot with `partial` added for one parameter."""
        new = self._new()
        set_scaled(row_in(self._rows, new, self._lanes), 1.0, row_in(self._rows, slot, self._lanes))
        # Storing the one number would stall the next load of the whole row.
        add_scaled(row_in(self._rows, new, self._lanes), partial, row_in(self._units, channel, self._lanes))
        return new

    @trusted
    def combine(self, a: float, left: int, b: float, right: int) -> int:
        if left == 0 and right == 0:
            return 0
        new = self._new()
        set_scaled(row_in(self._rows, new, self._lanes), a, row_in(self._rows, left, self._lanes))
        add_scaled(row_in(self._rows, new, self._lanes), b, row_in(self._rows, right, self._lanes))
        return new

    @trusted
    def credit(self, column: int, weight: float, slot: int) -> None:
        self.add_to(self.sums, column, weight, slot)

    @trusted
    def add_to(self, table: np.ndarray, row: int, weight: float, slot: int) -> None:
        """For a table as wide as `sums`."""
        add_scaled(row_in(table, row, self._lanes), weight, row_in(self._rows, slot, self._lanes))

    def is_full(self) -> bool:
        return self._used > self._room

    def is_lazy(self) -> bool:
        """Whether `sums` and `vector` are up to date only just after `tidy`."""
        return False

    def vector(self, slot: int) -> np.ndarray:
        return self._rows[slot]

    def pending_sums(self) -> np.ndarray:
        return self.sums

    def tidy(self, live: list[int]) -> list[int]:
        self._room = max(self._room, 4 * len(live))
        if len(self._rows) < 2 * self._room:
            self._rows = _longer(self._rows, 2 * self._room)
        moved = np.zeros(self._used, np.int64)
        for slot in live:
            moved[slot] = 1
        moved[0], kept = 0, 1
        for slot in range(1, self._used):
            if moved[slot]:
                set_scaled(self._rows[kept], 1.0, self._rows[slot])
                moved[slot] = kept
                kept += 1
        self._used = kept
        return [int(moved[slot]) for slot in live]


class Backward(Tape):
    """A slot is a node a * left + b * right of a graph. An operation costs O(outputs), whatever the parameters.

    `tidy` sweeps the graph backwards to find `sums`, then forwards along the ancestors of live slots
    only, to give each of those a dense row. The rest is dropped, so memory is bounded and nothing is cut off.
    """

    def __init__(self, channels: int, columns: int, clocks: int) -> None:
        super().__init__()
        self.sums = np.zeros((columns, padded(channels)))
        self._rows = np.zeros((16, padded(channels)))  # dense rows; row 0 stays zero
        self._free = list(range(15, 0, -1))
        self._dense = [0]  # the row of each of the first slots, which have no parents
        self._used = 1
        self._allocate(max(1 << 14, min(clocks * channels // 8, 1 << 21)))

    def _allocate(self, room: int) -> None:
        self._room = room
        self._left, self._right = np.zeros(2 * room, np.int32), np.zeros(2 * room, np.int32)  # right < 0: a parameter
        self._a, self._b = np.zeros(2 * room), np.zeros(2 * room)
        self._adjoint = np.zeros((2 * room, len(self.sums)))

    @seldom
    def _enlarge(self) -> None:
        left, right, a, b, adjoint = self._left, self._right, self._a, self._b, self._adjoint
        self._allocate(2 * self._room)
        for i in range(self._used):
            self._left[i], self._right[i], self._a[i], self._b[i] = left[i], right[i], a[i], b[i]
            set_scaled(self._adjoint[i], 1.0, adjoint[i])

    @trusted
    def _node(self, a: float, left: int, b: float, right: int) -> int:
        new = self._used
        if new == len(self._a):
            self._enlarge()
        self._left[new], self._right[new], self._a[new], self._b[new] = left, right, a, b
        self._used = new + 1
        return new

    def plus(self, slot: int, channel: int, partial: float) -> int:
        return self._node(1.0, slot, partial, -1 - channel)

    def combine(self, a: float, left: int, b: float, right: int) -> int:
        return 0 if left == 0 and right == 0 else self._node(a, left, b, right)

    @trusted
    def credit(self, column: int, weight: float, slot: int) -> None:
        self._adjoint[slot, column] += weight

    def add_to(self, table: np.ndarray, row: int, weight: float, slot: int) -> None:
        add_scaled(table[row], weight, self.vector(slot))

    def is_full(self) -> bool:
        return self._used > self._room

    def is_lazy(self) -> bool:
        return True

    def vector(self, slot: int) -> np.ndarray:
        return self._rows[self._dense[slot]]

    def pending_sums(self) -> np.ndarray:
        self._sweep(np.zeros(self._used, np.int32))
        return self.sums

    @trusted
    def _sweep(self, users: np.ndarray) -> None:
        """Push the weights back to the parameters, and count the users of each node that is still needed."""
        direct = np.zeros((self.sums.shape[1], len(self.sums)))
        for node in range(self._used - 1, len(self._dense) - 1, -1):
            if node & 15 == 0 and node > AHEAD:
                prefetch(self._adjoint[node - AHEAD], LINES)
            left, right, weights = int(self._left[node]), int(self._right[node]), self._adjoint[node]
            add_scaled(self._adjoint[left], self._a[node], weights)
            add_scaled(direct[-1 - right] if right < 0 else self._adjoint[right], self._b[node], weights)
            clear(weights)
            needed = users[node] > 0
            users[left] += needed
            users[max(right, 0)] += needed
        for column in range(len(self.sums)):
            for channel in range(len(direct)):
                self.sums[column, channel] += direct[channel, column]
            for node in range(1, len(self._dense)):
                if self._adjoint[node, column] != 0:
                    add_scaled(self.sums[column], self._adjoint[node, column], self.vector(node))
        self._adjoint[: len(self._dense)] = 0.0

    def _spare_row(self) -> int:
        if not self._free:
            self._free.extend(range(2 * len(self._rows) - 1, len(self._rows) - 1, -1))
            self._rows = _longer(self._rows, 2 * len(self._rows))
        return self._free.pop()

    @trusted
    def _evaluate(self, node: int, row_of: np.ndarray, users: np.ndarray) -> None:
        """A node takes over the row of a parent that nothing else needs, so a chain costs O(1) a link."""
        left, right, a = int(self._left[node]), int(self._right[node]), self._a[node]
        users[left] -= 1
        inherits = left > 0 and users[left] == 0
        row = int(row_of[left]) if inherits else self._spare_row()
        if a != 1 or not inherits:
            set_scaled(self._rows[row], a, self._rows[row_of[left]])
        if right < 0:
            self._rows[row, -1 - right] += self._b[node]
        elif right > 0:
            add_scaled(self._rows[row], self._b[node], self._rows[row_of[right]])
            users[right] -= 1
            if users[right] == 0:
                self._free.append(int(row_of[right]))
        row_of[node] = row

    @trusted
    def tidy(self, live: list[int]) -> list[int]:
        users, row_of = np.zeros(self._used, np.int32), np.zeros(self._used, np.int32)
        for slot in live:
            users[slot] += 1
        self._sweep(users)
        for node in range(1, self._used):
            if node < len(self._dense):
                row_of[node] = self._dense[node]
                if users[node] == 0:
                    self._free.append(self._dense[node])
            elif users[node] > 0:
                self._evaluate(node, row_of, users)
        renumbered = [0 for _ in live]
        self._dense.clear()
        self._dense.append(0)
        for i in range(len(live)):
            slot = live[i]
            if slot > 0 and users[slot] > 0:  # from here on, a negative count is the new number
                users[slot] = -len(self._dense)
                self._dense.append(int(row_of[slot]))
            renumbered[i] = -int(users[slot]) if slot > 0 else 0
        self._used = len(self._dense)
        room = max(4 * self._used, min(self._used * self.sums.shape[1] // 8, 1 << 21))
        if room > 2 * self._room:
            self._allocate(room)
        return renumbered
