"""Two helpers for processes."""

from collections.abc import Generator
from typing import Any

from ..compiler.generators.building import frame_of
from .core import Environment
from .events import Event, Process

__all__ = ["start_delayed", "subscribe_at"]


def start_delayed(env: Environment, generator: Any, delay: float) -> Process:
    """Start the generator's process after a delay. The process that is returned has that process as its value."""
    if delay <= 0:
        raise ValueError(f"delay(={delay}) must be > 0.")
    return env.process(starter(env, frame_of(generator), delay))


def starter(env: Environment, generator: Any, delay: float) -> Generator[Event, Any, Process]:
    yield env.timeout(delay)
    return env.process(generator)


def subscribe_at(event: Event) -> None:
    """Have the active process interrupted when the event happens. The cause is the event and its value."""
    subscriber = event.env.active_process
    assert subscriber is not None, "only a process can subscribe"
    if event.processed:
        raise RuntimeError(f"{event} has already terminated.")
    event.env.process(signaller(event, subscriber))


def signaller(event: Event, subscriber: Process) -> Generator[Event, Any, None]:
    value = yield event
    if subscriber.is_alive:
        subscriber.interrupt((event, value))
