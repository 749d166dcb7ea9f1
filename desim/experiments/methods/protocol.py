"""What a method of estimation is to the rest of desim. docs/estimators.md has a worked example."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np

from ...analysis.series import Series
from ...kernel.outputs import Key
from ...observers.accumulator import Channel, Link
from ..running.facts import Facts, Learnt
from ..running.plan import Plan, Recorder

if TYPE_CHECKING:
    from ...analysis.table import Table
    from ..driver import Review
    from ..piloting import Pilots
    from ..reading import Gradient, Reading
    from ..results.draft import Draft
    from ..study import Study

ColumnMeans = Callable[[int], np.ndarray]  # of a column of the totals, in the form of `Table.means`


class Setting(NamedTuple):
    """What the planning of a run has to go by."""

    study: Study
    facts: Facts
    units: str


@dataclass(frozen=True)
class Claim:
    """The part of one derivative that a method takes on.

    A parameter reaches the model through links, each an argument of a law, and its derivative is the sum of those
    through each link. So methods may share it out, which is L'Ecuyer's (1990) unified view.
    """

    links: tuple[Link, ...]
    refused: Mapping[Link, str] = field(default_factory=dict)  # and why; these go to the next method
    alone: bool = False  # it gives the whole derivative, whatever earlier methods have taken
    later: bool = False  # it gives it in `report`, from runs of its own
    label: str = ""  # in results, if not the method's name
    reason: str = ""


@dataclass(frozen=True)
class Choice:
    method: str  # as the result shows it
    reason: str = ""
    channels: dict[str, Channel] = field(default_factory=dict)  # by the name of each method that has a part
    later: bool = False  # see Claim


Choices = dict[str, dict[str, Choice]]  # by output, then by parameter


class Method(Recorder):
    """Every step has a default that does nothing, so a method overrides only those that it needs.

    Running is in `Recorder`: `observers`, `collect` and `find_out`.
    """

    title: ClassVar[str] = ""  # in reasons, as in "not IPA: ..."
    reduces_variance: ClassVar[bool] = False  # the result then says by how much
    is_scored: ClassVar[bool] = False  # it weighs the sums by the scores of the draws

    # What it needs of the model.

    def prepare(self, study: Study) -> Method | None:
        """Once: the method as it will serve this study, or None if it has no part. It may refuse the study."""
        return self

    def obstacle(self, setting: Setting, keys: Sequence[Key]) -> Hashable:
        """What matters to `claim` about an output that is made of these sums. Outputs that agree share its answers."""
        return None

    def claim(self, setting: Setting, param: str, links: tuple[Link, ...], obstacle: Hashable) -> Claim | None:
        """Which of these links it can follow; None if it gives no derivatives here."""
        return None

    def arrange(self, setting: Setting, plan: Plan, channels: tuple[Channel, ...]) -> Plan:
        """The plan with this method in it. `channels` holds the parameters and links that it has claimed."""
        return plan.adding(self)

    def tune(self, pilots: Pilots) -> Learnt | None:
        """Once a run is foreseen to be long: what short runs show, which then stands among the facts."""
        return None

    def reconsider(self, setting: Setting, choices: Choices) -> Choices:
        """The methods of the derivatives, in the light of what it has learnt."""
        return choices

    def whole_draws(self) -> set[int]:
        """The sources whose lifetimes its sums depend on, even where the clock is cancelled."""
        return set()

    # How it reads an estimate from its sums.

    def means(self, table: Table, values: Mapping[str, float]) -> ColumnMeans | None:
        """The means that estimates at these values of the parameters are made from, in place of the plain ones."""
        return None

    def noise(self, study: Study, table: Table) -> Series | None:
        """For each output, an estimate whose true value is 0, to be taken off it as it is."""
        return None

    def controls(self, reading: Reading) -> Series | None:
        """Estimates whose true value is 0. Every other estimate is regressed on them."""
        return None

    def amend(self, reading: Reading, gradient: Gradient) -> None:
        """Before any method differentiates: change what is to be differentiated."""

    def differentiate(self, reading: Reading, gradient: Gradient) -> None:
        """Add what it has claimed to the gradient of one output."""

    def plain_variance(self, reading: Reading) -> np.ndarray | None:
        """Of each output without this method, if the same rows cannot show it."""
        return None

    def memory(self, reading: Reading) -> float:
        """The events over which it has found a draw to act, if it has measured that."""
        return 0.0

    # What it doubts.

    def review(self, review: Review) -> None:
        """After each stage of the run: make any runs of its own, and add to the facts or to the outcome."""

    def report(self, reading: Reading, draft: Draft) -> None:
        """Add its warnings, and whatever else it has to say, to the result."""
