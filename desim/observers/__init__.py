"""The built-in observers. `steady_state` and `transient` are made of them, and so can your own estimator be."""

from .._lazy import offer_submodules as _offer_submodules
from .grouping import Batches, Cycles, Replications
from .histogram import Histogram
from .perturbation import Perturbation
from .regeneration import Regeneration
from .score import Score
from .totals import Totals
from .trace import Trace

__all__ = [
    "Batches", "Cycles", "Histogram", "Perturbation", "Regeneration", "Replications", "Score", "Totals", "Trace",
]  # fmt: skip

_offer_submodules(__name__)
