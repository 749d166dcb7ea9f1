"""Resources with a number of places, which processes request and release."""

from __future__ import annotations

from operator import attrgetter
from types import TracebackType
from typing import TYPE_CHECKING, Any

from ...compiler.intrinsics import COMPILED
from ..event import WAITING
from .base import BaseResource, Get, Put

if TYPE_CHECKING:
    from ..core import Environment

__all__ = [
    "Preempted",
    "PreemptiveResource",
    "PriorityRequest",
    "PriorityResource",
    "Release",
    "Request",
    "Resource",
    "SortedQueue",
]


class Preempted:
    """The cause of the interrupt that a process gets when it loses its place."""

    def __init__(self, by: Any, usage_since: Any, resource: Resource) -> None:
        self.by = by
        self.resource = resource
        self._since = usage_since

    @property
    def usage_since(self) -> Any:
        """The time at which it had got the place."""
        return self.resource._env._shown(self._since)


class Request(Put["Resource"]):
    """A request for a place. Leaving its `with` block gives the place back."""

    _since: Any = None

    @property
    def usage_since(self) -> Any:
        """The time at which it was granted, or None."""
        return self.env._shown(self._since)

    @usage_since.setter
    def usage_since(self, time: Any) -> None:
        self._since = time

    def __exit__(self, kind: Any, error: BaseException | None, traceback: TracebackType | None) -> Any:
        if self._stage == WAITING:
            self.cancel()
        if COMPILED or kind is not GeneratorExit:  # with that, Python is only clearing the generator away
            self.resource.release(self)


class Release(Get["Resource"]):
    """Gives back the place of a request. It happens at once."""

    def __init__(self, resource: Resource, request: Request) -> None:
        self.request = request
        super().__init__(resource)


class PriorityRequest(Request):
    """The lower its priority, the sooner it is served. Among equals the earlier goes first."""

    def __init__(self, resource: Resource, priority: Any = 0, preempt: bool = True) -> None:
        self.priority = priority
        self.preempt = preempt
        self._time = resource._env._now
        self._key = (priority, self._time, not preempt)
        super().__init__(resource)

    @property
    def time(self) -> Any:
        """When it was made."""
        return self.env._shown(self._time)

    @time.setter
    def time(self, time: Any) -> None:
        self._time = time

    @property
    def key(self) -> Any:
        """What requests are sorted by."""
        return self.env._shown(self._key)

    @key.setter
    def key(self, key: Any) -> None:
        self._key = key


def _key(request: Any) -> Any:
    return request._key if isinstance(request, PriorityRequest) else request.key


class SortedQueue(list[Any]):
    """A line that is sorted by its requests' `key` whenever one joins it."""

    _desim_is_list = True
    maxlen: int | None = None

    def __init__(self, maxlen: int | None = None) -> None:
        super().__init__()
        if maxlen is not None:  # compiled code takes only a list without attributes
            self.maxlen = maxlen

    def append(self, item: Any) -> None:
        if COMPILED:
            self.insert(len(self), item)
            _sort_nearly_sorted(self)
            return
        if self.maxlen is not None and len(self) >= self.maxlen:
            raise RuntimeError("Cannot append event. Queue is full.")
        super().append(item)
        self.sort(key=_plain_key if isinstance(item, PriorityRequest) else _key)


_plain_key = attrgetter("_key")


def _sort_nearly_sorted(line: list[Any]) -> None:
    for start in range(1, len(line)):
        item, place = line[start], start
        while place > 0 and _key(item) < _key(line[place - 1]):
            line[place] = line[place - 1]
            place -= 1
        line[place] = item


class Resource(BaseResource[Request, Release]):
    """So many places, given out first come, first served. `users` has the requests that hold one, `queue` the rest."""

    _waits_to_put = True

    def __init__(self, env: Environment, capacity: int = 1, *, name: str | None = None) -> None:
        if capacity <= 0:
            raise ValueError('"capacity" must be > 0.')
        super().__init__(env, capacity, name=name)
        self.users: list[Request] = []
        self.queue = self.put_queue

    @property
    def count(self) -> int:
        """The number of places in use."""
        return len(self.users)

    def request(self) -> Request:
        """Ask for a place."""
        return Request(self)

    def release(self, request: Request) -> Release:
        """Give back the place that the request holds."""
        return Release(self, request)

    def _amount(self) -> int:
        return len(self.users)

    def _do_put(self, event: Request) -> None:
        if len(self.users) < self.capacity:
            self.users.append(event)
            event._since = self._env._now
            event.succeed()

    def _do_get(self, event: Release) -> None:
        if event.request in self.users:
            self.users.remove(event.request)
        event.succeed()


class PriorityResource(Resource):
    """Gives its places to the requests of the lowest priority first."""

    PutQueue = SortedQueue

    def request(self, priority: Any = 0, preempt: bool = True) -> PriorityRequest:
        """Ask for a place."""
        return PriorityRequest(self, priority, preempt)


class PreemptiveResource(PriorityResource):
    """Lets a request take the place of a less urgent one, whose process is interrupted with `Preempted`."""

    def _do_put(self, event: Any) -> None:
        if len(self.users) >= self.capacity and event.preempt:
            victim = self.users[0]
            for user in self.users:
                victim = user if _key(user) > _key(victim) else victim
            if _key(victim) > _key(event):
                self.users.remove(victim)
                victim.proc.interrupt(Preempted(event.proc, victim._since, self))
        super()._do_put(event)
