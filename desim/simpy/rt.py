"""Real-time environments are left out."""

from typing import Any

from .core import Environment

__all__ = ["RealtimeEnvironment"]


class RealtimeEnvironment(Environment):
    """Refuses to be made."""

    def __init__(self, *args: Any, **keywords: Any) -> None:
        raise NotImplementedError(
            "desim.simpy has no real-time environment, as a run that keeps pace with the wall clock gains nothing "
            "from a compiler; use SimPy's own for it, or Environment() to run as fast as possible"
        )
