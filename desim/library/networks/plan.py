"""What is known of a network before it runs."""

from __future__ import annotations

import copy
from dataclasses import dataclass, field
from typing import Any

from ...compiler.intrinsics import Shared
from ...errors import ModelError
from ...inputs.expressions import NEW_VALUES, Expression, value_of
from ...kernel.outputs import Level
from .calendar import Arrivals
from .routers import Itinerary
from .spec import JobClass, Periods, Resource, Slots, Station, counted, whole


@dataclass
class Plan(Shared):
    """The description, and what was worked out from it. Runs share it."""

    stations: dict[str, Station]
    classes: dict[str, JobClass]
    named: bool  # whether the classes are the user's
    resources: dict[str, Resource]
    keywords: dict[str, Any]  # the others that the network was made with
    periods: dict[str, Level] = field(default_factory=dict)
    day: Periods | None = None
    itineraries: dict[str, Itinerary] = field(default_factory=dict)
    arrivals: list[Arrivals] = field(default_factory=list)
    most_servers: list[int] = field(default_factory=list)
    inputs: list[list[str]] = field(default_factory=list)  # the names of each station's inputs and events
    services: dict[int, list[list[int]]] = field(default_factory=dict)  # of stations whose laws go by period
    slots: dict[int, Slots] = field(default_factory=dict)
    overflowed: set[str] = field(default_factory=set)  # the stations that overflow leads to
    labels: dict[str, int] = field(default_factory=lambda: {"": 0})  # for Visits: the resources of a service
    counted: list[Expression] = field(default_factory=list)  # the formulas that stand for whole numbers
    has_feedback: bool = False
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.station_index = {name: i for i, name in enumerate(self.stations)}
        self.class_index = {name: i for i, name in enumerate(self.classes)} if self.named else {}

    def count(self, given: Any, least: int = 0, endless: bool = False, most: int = 10**7) -> int:
        """A whole number, for which a parameter may stand."""
        if isinstance(given, list):
            raise ModelError("it must be one whole number; shifts are written as { servers = [3, 1], every = 8 }")
        if not isinstance(given, Expression):
            return whole(given, least, endless, most)
        self.counted.append(given)
        return counted(given, least, most)

    @property
    def open_until(self) -> float | None:
        """The time up to which jobs come in a replication."""
        ends = [value_of(self.keywords[name]) for name in ("closes", "horizon") if self.keywords[name] is not None]
        return min(ends, default=0.0) or None

    def __deepcopy__(self, memo: dict[Any, Any]) -> Any:
        if NEW_VALUES not in memo:
            return self
        twin = copy.copy(self)
        for name in ("stations", "day", "resources", "keywords", "slots"):
            setattr(twin, name, copy.deepcopy(getattr(self, name), memo))
        return twin
