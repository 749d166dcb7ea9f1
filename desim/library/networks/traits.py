"""What a network tells an experiment about itself."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from ...errors import ModelError
from ...inputs.expressions import Expression
from ...inputs.measured import Replay
from ...kernel.model import declared
from ...kernel.traits import BY_TIME, Demand, Reach, Traits
from . import theory, traffic
from .calendar import Timetable
from .demands import demands
from .flow import Flow
from .keys import key_draws, renewing
from .modulation import Phases
from .reach import NetworkReach
from .sparing import report_only
from .unfinished import cut_off, read_by_census

if TYPE_CHECKING:
    from .network import Network  # noqa: F401 (it is named in quotes)

MANY_STATIONS, MOST_LOAD = 20, 12  # in all; a network with more of both is never empty


class NetworkTraits(Traits["Network"]):
    def _is_as_built(self) -> bool:
        return not (self.overrides("fire", Flow) or self.overrides("start", Flow))

    def commutes(self) -> bool | str | None:
        return theory.commutes(self.model) if self._is_as_built() else None

    def _has_only_our_parts(self) -> bool:
        parts = (x for node in self.model.nodes for x in (node.servers, *node.lines, *node.routers))
        overflow = self.model.overflow.routers if self.model.overflow else []
        routers = (router for by_outcome in overflow for by_class in by_outcome for router in by_class if router)
        return all(type(part).__module__.startswith(__package__) for part in (*parts, *routers))

    def shows_state(self) -> bool:
        """A router, a discipline or a pool of the user's own may keep anything."""
        remembers = any(spec.setup is not None for spec in self.model.plan.stations.values())
        return self._is_as_built() and self._has_only_our_parts() and not remembers

    def spare(self, read: set[int] | None) -> None:
        """The user's own code may read any level, and ask a job for its stamps."""
        if type(self.model).__module__.startswith(__package__) and self._has_only_our_parts():
            self.model.bare_numbers = True
            if read is not None:
                report_only(self.model, read)

    def reach(self) -> Reach:
        """Stations may be tied by more than their routes: by a limit on the whole network, a replayed log and so on."""
        net = self.model
        ties = net.capacity, net.rows, net.dispatcher, net.overflow, net.closing
        is_known = self.shows_state() and all(tie is None for tie in ties)
        return NetworkReach(self.model) if is_known else Reach()

    def key_draws(self) -> None:
        key_draws(self.model)

    def renewed_inputs(self) -> set[str]:
        return {f"{node.name}.uptime" for node in renewing(self.model)}

    def pairs_in_order(self) -> bool:
        """Where IPA holds, paths in order change smoothly. Keys would make a jump of every swap of two jobs."""
        return self.commutes() is True

    def pacer(self) -> str | None:
        net = self.model
        if any(isinstance(part, Timetable | Phases) for part in net.starters):
            return BY_TIME
        events = list(declared(net).events.items())
        gaps = {name: law.moments()[0] for name, law in (events[x.event] for x in net.plan.arrivals) if law}
        return min(gaps, key=gaps.__getitem__, default=None)

    def regenerative(self) -> bool:
        net = self.model
        if self.overrides("regenerates", Flow):
            return True
        if theory.renewal(net) is None:
            return False
        return len(net.nodes) < MANY_STATIONS or bool(np.nansum(traffic.Graph(net).loads()) < MOST_LOAD)

    def horizon(self) -> float | None:
        return self.model.horizon

    def closes(self) -> bool:
        return self.model.closing is not None

    def warmup(self) -> float:
        return self.model.warmup

    def demands(self) -> list[Demand]:
        return list(demands(self.model))

    def check(self, steady: bool, reweighted: bool = False) -> list[str]:
        notes = list(self.model.plan.notes)
        if steady and self.model.closing is not None:
            raise ModelError("a network that closes has no steady state; ask for replications, or leave out closes")
        if steady and self.model.horizon is not None:
            notes.append(
                f"the network has a horizon of {self.model.horizon:g}, but these are long-run averages, which ignore "
                "it; to keep to it, ask for replications"
            )
        return notes + (traffic.Graph(self.model).stability() if steady else [])

    def ends(self) -> bool:
        """Whether every clock runs out in the end, as when a log is replayed once."""
        net = self.model
        laws = list(declared(net).events.values())
        streams = [laws[arrivals.event] for arrivals in net.plan.arrivals]
        once = all(isinstance(law, Replay) and law.then == "stop" for law in streams)
        return once and bool(streams) and len(net.starters) == len(streams) and traffic.Graph(net).drains()

    def _has_cut_off(self, steady: bool) -> bool:
        return not (steady or (self.model.closing and not self.model.horizon))

    def read_by_doubts(self, steady: bool, used: set[int]) -> list[Expression]:
        return read_by_census(self.model, used) if self._has_cut_off(steady) else []

    def doubts(self, steady: bool, mean: Callable[[Expression], float], used: set[int]) -> list[str]:
        return cut_off(self.model, mean, used) if self._has_cut_off(steady) else []

    def left_over(self) -> dict[str, Any]:
        return {"unfinished": {node.name: node.present for node in self.model.nodes if node.present}}
