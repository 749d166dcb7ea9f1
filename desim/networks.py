"""The parts of a `Network`. Subclass a Discipline, a Router or Servers to add your own."""

from .library.networks.disciplines import Discipline
from .library.networks.jobs import Job
from .library.networks.pools import Servers
from .library.networks.routers import Fork, RoundRobin, Router, ShortestQueue
from .library.networks.spec import Breakdowns, JobClass, Modulated, Periods, Rates, Resource, Shifts, Slots
from .library.networks.visits import Visits

__all__ = [
    "Breakdowns",
    "Discipline",
    "Fork",
    "Job",
    "JobClass",
    "Modulated",
    "Periods",
    "Rates",
    "Resource",
    "RoundRobin",
    "Router",
    "Servers",
    "Shifts",
    "ShortestQueue",
    "Slots",
    "Visits",
]
