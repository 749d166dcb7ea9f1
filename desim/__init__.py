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
from .library import networks
from .library.files.columns import read_column
from .library.files.loading import load
from .library.networks.network import Network
from .library.networks.spec import Station
from .experiments.comparison import compare
from .library.chains import MarkovChain
from .library.recursions import Recursion, Static
from .library.repairable import Component, Repairable
from .library.tails import WaitingTail
from .optimization.api import optimize
from .optimization.designs import sweep
from .optimization.metamodels import Metamodel

__all__ = [
    "GSMP", "Bernoulli", "Categorical", "DesimError", "DesimWarning", "Deterministic", "Empirical", "Erlang",
    "Estimate", "Exponential", "Gamma", "Geometric", "GradientError", "Law", "LogNormal", "Mixture", "Model",
    "ModelError", "Observer", "Param", "Pareto", "Poisson", "Replay", "Result", "Simulation", "SimulationError",
    "Triangular", "TruncatedNormal", "Uniform", "Weibull", "analysis", "fit", "observers", "steady_state",
    "transient", "what_if", "optimize", "sweep", "Metamodel", "compare", "MarkovChain", "Recursion", "Static", "Component", "Repairable", "WaitingTail", "networks", "read_column", "load", "Network", "Station",
]  # fmt: skip
