"""Resources that hold items."""

from __future__ import annotations

import math
from collections.abc import Callable
from heapq import heappop, heappush
from typing import TYPE_CHECKING, Any, NamedTuple

from .base import BaseResource, Get, Put

if TYPE_CHECKING:
    from ..core import Environment

__all__ = ["FilterStore", "FilterStoreGet", "PriorityItem", "PriorityStore", "Store", "StoreGet", "StorePut"]


def _any_item(item: Any) -> bool:
    return True


class StorePut(Put["Store"]):
    """Waits until there is room for the item."""

    def __init__(self, store: Store, item: Any) -> None:
        self.item = item
        super().__init__(store)


class StoreGet(Get["Store"]):
    """Waits for an item, which is its value."""


class FilterStoreGet(StoreGet):
    """Waits for an item for which `filter` is true."""

    def __init__(self, resource: FilterStore, filter: Callable[[Any], bool] = _any_item) -> None:
        self.filter = filter
        super().__init__(resource)


class Store(BaseResource[StorePut, StoreGet]):
    """Holds up to `capacity` items, in the list `items`, and gives them out in the order in which they came."""

    def __init__(self, env: Environment, capacity: Any = math.inf, *, name: str | None = None) -> None:
        if capacity <= 0:
            raise ValueError('"capacity" must be > 0.')
        super().__init__(env, capacity, name=name)
        self.items: list[Any] = []

    def put(self, item: Any) -> StorePut:  # type: ignore[override]
        """Add the item."""
        return StorePut(self, item)

    def get(self) -> StoreGet:  # type: ignore[override]
        """Take an item."""
        return StoreGet(self)

    def _amount(self) -> int:
        return len(self.items)

    def _do_put(self, event: StorePut) -> bool | None:
        if len(self.items) < self._capacity:
            self.items.append(event.item)
            event.succeed()
        return None

    def _do_get(self, event: Any) -> bool | None:
        if self.items:
            event.succeed(self.items.pop(0))
        return None


class PriorityItem(NamedTuple):
    """An item for a PriorityStore that is ordered by its priority alone."""

    priority: Any
    item: Any

    def __lt__(self, other: Any) -> bool:
        return self.priority < other.priority  # type: ignore[no-any-return]


class PriorityStore(Store):
    """Gives out its least item first."""

    def _do_put(self, event: StorePut) -> bool | None:
        if len(self.items) < self._capacity:
            heappush(self.items, event.item)
            event.succeed()
        return None

    def _do_get(self, event: Any) -> bool | None:
        if self.items:
            event.succeed(heappop(self.items))
        return None


class FilterStore(Store):
    """Gives each request the first item that it accepts. A request that finds none holds up no other."""

    def get(self, filter: Callable[[Any], bool] = _any_item) -> FilterStoreGet:
        """Take an item for which `filter` is true."""
        return FilterStoreGet(self, filter)

    def _do_get(self, event: Any) -> bool | None:
        for item in self.items:
            if event.filter(item):
                self.items.remove(item)
                event.succeed(item)
                break
        return True
