"""The parts of a `Network`. Subclass a Discipline, a Router or Servers to add your own."""

from .disciplines import Discipline
from .jobs import Job
from .pools import Servers
from .routers import Fork, RoundRobin, Router, ShortestQueue
from .spec import Breakdowns, JobClass, Periods, Rates, Shifts
from .visits import Visits

__all__ = [
    "Breakdowns", "Discipline", "Fork", "Job", "JobClass", "Periods", "Rates", "RoundRobin", "Router",
    "Servers", "Shifts", "ShortestQueue", "Visits",
]  # fmt: skip
