"""What all resources have: a line of requests to put, and a line of requests to get."""

from __future__ import annotations

from types import TracebackType
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Self, TypeVar

from ..event import WAITING, Event

if TYPE_CHECKING:
    from ..core import Environment

__all__ = ["BaseResource", "Get", "Put"]

MEDDLED = "the line of a resource was changed while one of its requests was being granted"

ResourceType = TypeVar("ResourceType")
PutType = TypeVar("PutType")
GetType = TypeVar("GetType")


class Claim(Event, Generic[ResourceType]):
    """A request to a resource. Leaving its `with` block withdraws it, if it is still waiting."""

    _has_duty = True

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: Any, error: BaseException | None, traceback: TracebackType | None) -> Any:
        self.cancel()

    def cancel(self) -> None:
        raise NotImplementedError


class Put(Claim[ResourceType]):
    """A request to put something into a resource."""

    def __init__(self, resource: Any) -> None:
        self.env = resource._env
        self.resource = resource
        self.proc = self.env._active_proc
        if resource._meter is not None and resource._waits_to_put:
            self._came = resource._meter.stamp()
        if resource._is_stock and resource._meter is None and not resource.put_queue:
            resource._do_put(self)
            if self._stage == WAITING:
                resource.put_queue.append(self)
        else:
            resource.put_queue.append(self)
            resource._trigger_put(None)

    def _duty(self, event: Event) -> None:
        self.resource._trigger_get(self)

    def cancel(self) -> None:
        """Withdraw the request, unless it has been granted."""
        if self._stage == WAITING:
            self.resource.put_queue.remove(self)
            self.resource._report()


class Get(Claim[ResourceType]):
    """A request to get something out of a resource."""

    def __init__(self, resource: Any) -> None:
        self.env = resource._env
        self.resource = resource
        self.proc = self.env._active_proc
        if resource._meter is not None and not resource._waits_to_put:
            self._came = resource._meter.stamp()
        if resource._is_stock and resource._meter is None and not resource.get_queue:
            resource._do_get(self)
            if self._stage == WAITING:
                resource.get_queue.append(self)
        else:
            resource.get_queue.append(self)
            resource._trigger_get(None)

    def _duty(self, event: Event) -> None:
        self.resource._trigger_put(self)

    def cancel(self) -> None:
        """Withdraw the request, unless it has been granted."""
        if self._stage == WAITING:
            self.resource.get_queue.remove(self)
            self.resource._report()


class BaseResource(Generic[PutType, GetType]):
    """A subclass defines `_do_put` and `_do_get`. Each grants a request if it can, and says whether to try the next.

    In a `ds.Processes`, a resource with a `name` reports its own outputs.
    """

    PutQueue: ClassVar[Any] = list
    GetQueue: ClassVar[Any] = list
    _waits_to_put = False  # which of the two lines its outputs are of
    _is_stock = False  # one of desim's own classes, which never look at a line while they try its only request

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        cls._is_stock = cls.__module__.startswith("desim.")

    def __init__(self, env: Environment, capacity: Any, *, name: str | None = None) -> None:
        self._env = env
        self._capacity = capacity
        self.put_queue = self.PutQueue()
        self.get_queue = self.GetQueue()
        self._meter: Any = None
        if name is not None:
            self.name = name
            self._meter = env._meter_for(name, self._waits_to_put, capacity)

    @property
    def capacity(self) -> Any:
        """The most that it holds."""
        return self._capacity

    def put(self, *args: Any) -> Any:
        return Put(self, *args)

    def get(self, *args: Any) -> Any:
        return Get(self, *args)

    def _do_put(self, event: Any) -> bool | None:
        raise NotImplementedError(self)

    def _do_get(self, event: Any) -> bool | None:
        raise NotImplementedError(self)

    def _amount(self) -> Any:
        """How much of its capacity is taken up."""
        return 0

    def _report(self) -> None:
        if self._meter is not None:
            line = self.put_queue if self._waits_to_put else self.get_queue
            self._meter.update(len(line), self._amount(), self._capacity)

    def _trigger_put(self, get_event: Any) -> None:
        line, place = self.put_queue, 0
        while place < len(line):
            event = line[place]
            goes_on = self._do_put(event)
            if event._stage == WAITING:
                place += 1
            elif line.pop(place) is not event:
                raise RuntimeError(MEDDLED)
            elif self._meter is not None and self._waits_to_put:
                self._meter.served(event._came)
            if not goes_on:
                break
        if self._meter is not None:
            self._report()

    def _trigger_get(self, put_event: Any) -> None:
        line, place = self.get_queue, 0
        while place < len(line):
            event = line[place]
            goes_on = self._do_get(event)
            if event._stage == WAITING:
                place += 1
            elif line.pop(place) is not event:
                raise RuntimeError(MEDDLED)
            elif self._meter is not None and not self._waits_to_put:
                self._meter.served(event._came)
            if not goes_on:
                break
        if self._meter is not None:
            self._report()
