"""Two questions about a directed graph. SciPy answers both, but takes longer to import than a short run takes."""

from collections.abc import Collection, Sequence

import numpy as np

MOST_DENSE = 150  # vertices, for which elimination takes a few milliseconds


def strong_components(following: Sequence[Collection[int]]) -> tuple[int, list[int]]:
    """How many there are, and that of each vertex (Tarjan 1972, without recursion)."""
    size, count = len(following), 0
    component, lowest = [-1] * size, [-1] * size
    waiting: list[int] = []  # vertices that have no component yet; each is known by its place here

    def enter(vertex: int) -> None:
        lowest[vertex] = len(waiting)
        path.append((vertex, len(waiting), list(following[vertex])))
        waiting.append(vertex)

    path: list[tuple[int, int, list[int]]] = []
    for start in range(size):
        if lowest[start] < 0:
            enter(start)
        while path:
            vertex, place, targets = path[-1]
            if targets and lowest[targets[-1]] < 0:
                enter(targets[-1])
            elif targets:
                target = targets.pop()
                if component[target] < 0:
                    lowest[vertex] = min(lowest[vertex], lowest[target])
            else:
                path.pop()
                if lowest[vertex] == place:
                    while len(waiting) > place:
                        component[waiting.pop()] = count
                    count += 1
    return count, component


def _eliminated(rows: np.ndarray, columns: np.ndarray, weights: np.ndarray, right: np.ndarray) -> np.ndarray | None:
    """Rows are never exchanged, so a vertex that nothing reaches gets exactly 0. None if that does not work."""
    size = len(right)
    system = np.column_stack([np.eye(size), right])
    np.subtract.at(system, (rows, columns), weights)
    if not np.isfinite(system).all():
        return None
    for k in range(size):
        if not system[k, k] > 0:
            return None
        system[k] /= system[k, k]
        factors = system[:, k].copy()
        factors[k] = 0.0
        system -= factors[:, None] * system[k]
    return system[:, size].copy()


def balance(rows: np.ndarray, columns: np.ndarray, weights: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The x with x = right + W x, where W is given by its entries."""
    size = len(right)
    with np.errstate(all="ignore"):
        found = _eliminated(rows, columns, weights, right) if size <= MOST_DENSE else None
    if found is not None and np.isfinite(found).all():
        return found
    from scipy.sparse import coo_array, eye_array
    from scipy.sparse.linalg import spsolve

    onward = coo_array((weights, (rows, columns)), shape=(size, size))
    return np.atleast_1d(spsolve((eye_array(size) - onward).tocsc(), right))
