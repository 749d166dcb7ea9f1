"""All that an experiment asks of a model beyond running it."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

from ..errors import ModelError, suggest
from ..inputs.expressions import Expression
from .seeding import repeated_seeding

if TYPE_CHECKING:
    from .model import Model

Kind = TypeVar("Kind", bound="Model")
BY_TIME = ""  # in place of the name of an event; see Traits.pacer


EVERYWHERE = -1  # every bit is set


class Reach:
    """The parts of a model, as the bits of an int. An input can affect an output only if their parts meet."""

    def of_input(self, name: str) -> int:
        """Those that it can affect."""
        return EVERYWHERE

    def of_output(self, index: int) -> int:
        """Those that can affect it."""
        return EVERYWHERE

    def commutes(self, name: str, upstream: int) -> bool:
        """Whether a theorem says that IPA holds in those of these parts that the input can affect."""
        return False


class Demand(NamedTuple):
    """A head count, and how many would be busy on average if nobody had to wait."""

    heads: Expression
    load: float


class Traits(Generic[Kind]):
    """The answers for a model of which nothing is known. A library model names a subclass as its `_traits`."""

    orderly = False  # it has one clock at most, so no two events can swap
    self_weighted = False  # it keeps a likelihood ratio as a Dual

    def __init__(self, model: Kind) -> None:
        self.model = model

    def overrides(self, method: str, base: type) -> bool:
        return getattr(type(self.model), method) is not getattr(base, method)

    def commutes(self) -> bool | str | None:
        """True if IPA is proved to hold, the reason if it is known not to, None to have it tested."""
        return None

    def reach(self) -> Reach:
        return Reach()

    def states_only(self) -> bool:
        """Whether the outputs depend on the inputs only through states whose transition density is known."""
        return False

    def shows_state(self) -> bool:
        """Whether all that it remembers shows in its levels and its pending clocks."""
        return False

    def is_copyable(self) -> bool:
        """Whether it can be copied in the midst of a run."""
        return True

    def key_draws(self) -> None:
        """Have this copy of the model name the keys of its draws, for a run on common random numbers."""

    def spare(self, read: set[int] | None) -> None:
        """Only desim's observers watch this copy of the model, and they read these outputs, or with None any."""

    def renewed_inputs(self) -> set[str]:
        """Those that `key_draws` has it draw from more often, which leaves its law as it is."""
        return set()

    def pairs_in_order(self) -> bool:
        """Whether runs that differ only in their times stay closer if each input's draws pair up in order."""
        return False

    def pacer(self) -> str | None:
        """The event that brings its jobs, BY_TIME if a timetable does, or None if that is not known."""
        return None

    def regenerative(self) -> bool:
        from .model import Model

        return self.overrides("regenerates", Model)

    def horizon(self) -> float | None:
        """The length of a replication, where the experiment gives none."""
        return None

    def closes(self) -> bool:
        """Whether it is meant for replications that end by themselves."""
        return False

    def warmup(self) -> float:
        """The time to leave out of each replication, where the experiment gives none."""
        return 0.0

    def demands(self) -> list[Demand]:
        return []

    def check(self, steady: bool, reweighted: bool = False) -> list[str]:
        """Refuse an experiment that cannot work, and give warnings for one that may not."""
        seeding = repeated_seeding(self.model)
        return [seeding] if seeding else []

    def sampling(self, name: str) -> Any:
        """A named way of importance sampling: laws or values to sample with, or a model that weighs itself."""
        owners = {"conjugate": "ds.WaitingTail", "simple": "ds.Repairable", "balanced": "ds.Repairable"}
        remedy = f"it is for {owners[name]}" if name in owners else suggest(name, [*owners, "cross_entropy"])
        raise ModelError(f'sample_with="{name}" does not apply to {type(self.model).__name__}; {remedy}')

    def in_discrete_time(self) -> Model:
        raise ModelError(
            "discrete_time=True needs a ds.MarkovChain, where each holding time is independent of the next state; "
            f"in {type(self.model).__name__} the clocks decide it"
        )

    def left_over(self) -> dict[str, Any]:
        """What a result's details should say about the state in which a run ended."""
        return {}

    def read_by_doubts(self, steady: bool, used: set[int]) -> list[Expression]:
        """What `doubts` will estimate besides those outputs. A run may drop the sums of all others."""
        return []

    def doubts(self, steady: bool, mean: Callable[[Expression], float], used: set[int]) -> list[str]:
        """Warnings about a finished run. `mean` estimates any formula; `used` holds the outputs asked for, by index."""
        return []


def traits(model: Model) -> Traits[Any]:
    return type(model)._traits(model)
