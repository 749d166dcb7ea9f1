"""What an optimisation gives back."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from typing import Any

from ..analysis.display import Section, Shown, frame
from ..analysis.estimate import Estimate, cells
from ..errors import ModelError
from ..experiments.results.storage import to_json
from ..kernel.model import Model
from .constraints import Standing


@dataclass(repr=False, eq=False)
class Optimum(Shown):
    """`params` is the solution, and `intervals` says where the true optimum may be.

    `objective` and `constraints` (each as its left side less its right) come from a fresh run at the solution.
    """

    params: dict[str, float]
    intervals: dict[str, Estimate]
    objective: Estimate
    constraints: dict[str, Estimate]
    feasible: bool
    stopped: str  # why
    method: str
    history: list[dict[str, Any]]  # for each step: the params, the objective there, and the events so far
    events: int
    seed: int
    model: Model  # at the solution
    confidence: float = 0.95
    warnings: list[str] = field(default_factory=list)
    choices: dict[str, Any] = field(default_factory=dict)  # the structural values that were chosen
    _again: Callable[[str], Optimum] | None = None
    _standings: list[Standing] = field(default_factory=list)
    _overall: Estimate | None = None  # the objective, with the uncertainty of fitted laws
    tolerance: float | None = None  # with whole numbers: by how much a constraint may be missed, at the confidence

    def for_objective(self, objective: str) -> Optimum:
        """Solve for another cost from the same run, moving the reference only if the weights demand it."""
        if self._again is None:
            raise ModelError('only the stochastic counterpart can be reused; optimize with method="counterpart"')
        return self._again(objective)

    def to_json(self) -> str:
        plain = {
            name: getattr(self, name)
            for name in "params feasible stopped method history events seed confidence warnings choices".split()
        }
        estimates = {
            name: {k: asdict(e) for k, e in getattr(self, name).items()} for name in ("intervals", "constraints")
        }
        plain |= {} if self.tolerance is None else {"tolerance": self.tolerance}
        return to_json({"format": 1, "kind": "optimum", "objective": asdict(self.objective), **estimates, **plain})

    def to_frame(self) -> Any:
        """A pandas DataFrame with a row for each parameter, for the objective and for each constraint."""
        kinds = {
            "parameter": self.intervals,
            "objective": {"objective": self.objective},
            "constraint": self.constraints,
        }
        return frame([{"kind": kind, "name": name, **asdict(e)} for kind, x in kinds.items() for name, e in x.items()])

    def _heading(self) -> str:
        chosen = "".join(f"\nchosen: {name} = {value}" for name, value in self.choices.items())
        steps = f"{len(self.history)} steps by {self.method}, " if self.history else ""
        effort = f"{self.events:,} events, {steps}seed {self.seed}"
        return f"{effort}\nstopped: {self.stopped}{chosen}"

    def _row(self, name: str) -> list[str]:
        found = self.intervals[name]
        if found.method != "lattice":
            return [name, *cells(found)]
        return [name, f"{found.value:g}", f"[{found.low:g}, {found.high:g}]"]

    def _sections(self) -> list[Section]:
        interval = f"{100 * self.confidence:g}% interval"
        fresh = {"objective": self.objective} | ({"with input uncertainty": self._overall} if self._overall else {})
        return [
            Section(["parameter", "estimate", interval], [self._row(name) for name in self.intervals]),
            Section(["from a fresh run", "estimate", interval], [[name, *cells(e)] for name, e in fresh.items()]),
            Section(["constraint", "estimate", interval, "bound", "margin"], [s.cells() for s in self._standings]),
        ]
