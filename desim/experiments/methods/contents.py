"""What a model holds in its attributes and containers, as a few numbers."""

from __future__ import annotations

from collections import defaultdict, deque
from enum import Enum
from numbers import Real
from typing import Any

import numpy as np
from sortedcontainers import SortedList

from ...compiler.intrinsics import Shared, attributes
from ...inputs.dual import Dual, plain

DEEPEST = 6  # attributes within attributes; the links of a longer chain count as one place
LARGEST = 5000  # numbers and objects; a larger model would take seconds to read a thousand times
Place = tuple[str, ...]  # the names of the attributes that lead to it, with ITEMS for the inside of a container
Contents = dict[Place, float]
ITEMS, LENGTH = "[]", "len"


def contents(model: Any, seen: set[int] | None = None) -> Contents | None:
    """The sum of the numbers at each place, and the length of each container. None if the model is too large.

    Objects whose ids are in `seen` are passed over, and the others are added to it.
    """
    found: dict[Place, float] = defaultdict(float)
    waiting: deque[tuple[Place, Any]] = deque([((), model)])  # the shortest way to an object names it
    wholes: dict[Place, list[int]] = defaultdict(list)
    seen, size = set() if seen is None else seen, 0
    while waiting and size <= LARGEST:
        place, item = waiting.popleft()
        size += 1
        if type(item) is int:
            wholes[place].append(item)
        elif isinstance(item, float | Dual | Real | np.bool_):
            found[place] += plain(item) if abs(plain(item)) < 1e100 else 0.0
        elif isinstance(item, Enum):
            found[place] += list(type(item)).index(item)
        elif isinstance(item, Shared | str | type) or item is None or callable(item) or id(item) in seen:
            continue
        elif isinstance(item, np.ndarray) and item.dtype.kind in "biuf":
            seen.add(id(item))
            found[(*place, ITEMS)] += item.sum(where=np.isfinite(item), dtype=float)
            size += item.size // 256
        elif isinstance(item, list | deque | set | frozenset | dict | tuple | np.ndarray | SortedList):
            seen.add(id(item))
            found[(*place, LENGTH)] += len(item)
            inside = (*place, ITEMS)[:DEEPEST]
            waiting += [(inside, x) for x in (item.values() if isinstance(item, dict) else item)]
        else:
            seen.add(id(item))
            waiting += [((*place, name)[:DEEPEST], x) for name, x in attributes(item).items()]
    for place, numbers in wholes.items():
        found[place] += len(numbers) if _are_slots(numbers) else max(-1e100, min(sum(numbers), 1e100))
    return dict(found) if size <= LARGEST else None


def _are_slots(numbers: list[int]) -> bool:
    """Such as the numbers of spawned clocks: small and all different. Which of them are in use bears on nothing."""
    used = [x for x in numbers if x >= 0]
    return len(used) >= 4 and len(set(used)) == len(used) and max(used) < 8 * len(used) + 32


def is_in_container(place: Place) -> bool:
    return ITEMS in place or LENGTH in place


def label(place: Place) -> str:
    return "self." + ".".join(name for name in place if name not in (ITEMS, LENGTH))
