"""Discrete-event simulation in plain Python at the speed of C, with every derivative from one run."""

from . import analysis, observers
from ._version import __version__ as __version__
from .analysis.estimate import Estimate
from .errors import DesimError, DesimWarning, GradientError, ModelError, SimulationError
from .experiments.api import steady_state, transient, what_if
from .experiments.result import Result
from .inputs.continuous import (
    Deterministic, Erlang, Exponential, Gamma, LogNormal, Pareto, Triangular, TruncatedNormal, Uniform, Weibull,
)  # fmt: skip
from .inputs.discrete import Bernoulli, Categorical, Geometric, Poisson
from .inputs.expressions import Param
from .inputs.fitting import fit
from .inputs.law import Law
from .inputs.measured import Empirical, Replay
from .inputs.mixture import Mixture
from .kernel.gsmp import GSMP
from .kernel.model import Model
from .kernel.observer import Observer
from .kernel.simulation import Simulation

__all__ = [
    "GSMP", "Bernoulli", "Categorical", "DesimError", "DesimWarning", "Deterministic", "Empirical", "Erlang",
    "Estimate", "Exponential", "Gamma", "Geometric", "GradientError", "Law", "LogNormal", "Mixture", "Model",
    "ModelError", "Observer", "Param", "Pareto", "Poisson", "Replay", "Result", "Simulation", "SimulationError",
    "Triangular", "TruncatedNormal", "Uniform", "Weibull", "analysis", "fit", "observers", "steady_state",
    "transient", "what_if",
]  # fmt: skip
