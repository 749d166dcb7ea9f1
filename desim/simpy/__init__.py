"""SimPy 4.1's interface on desim's compiler: write `from desim import simpy`, and change nothing else."""

from . import core as core
from . import events as events
from . import exceptions as exceptions
from . import resources as resources
from . import rt as rt
from . import util as util
from .core import Environment
from .events import AllOf, AnyOf, Event, Process, Timeout
from .exceptions import Interrupt, SimPyException
from .resources.container import Container
from .resources.resource import PreemptiveResource, PriorityResource, Resource
from .resources.store import FilterStore, PriorityItem, PriorityStore, Store
from .rt import RealtimeEnvironment

__version__ = "4.1.2"  # of the SimPy that it stands for

__all__ = [
    "AllOf",
    "AnyOf",
    "Container",
    "Environment",
    "Event",
    "FilterStore",
    "Interrupt",
    "PreemptiveResource",
    "PriorityItem",
    "PriorityResource",
    "PriorityStore",
    "Process",
    "RealtimeEnvironment",
    "Resource",
    "SimPyException",
    "Store",
    "Timeout",
]
