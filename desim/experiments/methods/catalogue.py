"""The one list of desim's methods. Of those that give derivatives, the earlier is preferred."""

from ..running.plan import Plan
from .antithetic import Antithetic
from .controls import Controls
from .conversions import DiscreteTime, Indirect
from .differences import Differences
from .each import EachReplication
from .effects import Effects
from .ipa import Ipa
from .keys import Keys
from .learned import LearnedControls
from .lr import UnitScores
from .quasi import Quasi
from .reweighting import Reweighting
from .strata import Strata
from .uncertainty import InputUncertainty
from .windows import WindowedScores

METHODS = (
    DiscreteTime(),
    Indirect(),
    Antithetic(),
    Quasi(),
    Keys(),
    Strata(),
    Controls(),
    Reweighting(),
    Ipa(),
    UnitScores(),
    WindowedScores(),
    LearnedControls(),
    Differences(),
    Effects(),
    InputUncertainty(),
    EachReplication(),
)


def has_plain_path(plan: Plan) -> bool:
    """Whether a run of the plan is known to take the same path as one of `plan.plain()`."""
    only_watching = (Ipa, UnitScores, WindowedScores, LearnedControls, Controls)
    running_apart = (Differences, Effects, InputUncertainty)
    return all(method.shapes_draws or type(method) in (*only_watching, *running_apart) for method in plan.methods)
