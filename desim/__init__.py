"""Discrete-event simulation in plain Python at the speed of C, with every derivative from one run."""

import typing as _typing
from importlib import import_module as _import_module

from ._lazy import submodule as _submodule
from ._version import __version__ as __version__

if _typing.TYPE_CHECKING:
    from . import analysis, methods, networks, observers, plot
    from . import simpy as simpy  # not in __all__, where a star would put it in the place of SimPy itself
    from .analysis.estimate import Estimate
    from .errors import DesimError, DesimWarning, GradientError, ModelError, SimulationError
    from .experiments.api import steady_state, transient, what_if
    from .experiments.comparison import compare
    from .experiments.results.result import Result
    from .inputs.continuous import (
        Deterministic,
        Erlang,
        Exponential,
        Gamma,
        LogNormal,
        Pareto,
        Triangular,
        TruncatedNormal,
        Uniform,
        Weibull,
    )
    from .inputs.discrete import Bernoulli, Categorical, Geometric, Poisson
    from .inputs.expressions import Param
    from .inputs.fitting import fit
    from .inputs.law import Law
    from .inputs.measured import Empirical, Replay
    from .inputs.mixture import Mixture
    from .inputs.shaped import Beta, Normal, Pert, PhaseType
    from .kernel.gsmp import GSMP
    from .kernel.model import Model
    from .kernel.observer import Observer
    from .kernel.simulation import Simulation
    from .library.chains import MarkovChain
    from .library.files.columns import read_column
    from .library.files.loading import load
    from .library.files.rates import read_rates
    from .library.networks.network import Network
    from .library.networks.spec import Station
    from .library.processes.model import Processes
    from .library.recursions import Recursion, Static
    from .library.repairable import Component, Repairable
    from .library.tails import WaitingTail
    from .optimization.api import optimize
    from .optimization.designs import sweep
    from .optimization.metamodels import Metamodel

__all__ = [
    "GSMP",
    "Bernoulli",
    "Beta",
    "Categorical",
    "Component",
    "DesimError",
    "DesimWarning",
    "Deterministic",
    "Empirical",
    "Erlang",
    "Estimate",
    "Exponential",
    "Gamma",
    "Geometric",
    "GradientError",
    "Law",
    "LogNormal",
    "MarkovChain",
    "Metamodel",
    "Mixture",
    "Model",
    "ModelError",
    "Network",
    "Normal",
    "Observer",
    "Param",
    "Pareto",
    "Pert",
    "PhaseType",
    "Poisson",
    "Processes",
    "Recursion",
    "Repairable",
    "Replay",
    "Result",
    "Simulation",
    "SimulationError",
    "Static",
    "Station",
    "Triangular",
    "TruncatedNormal",
    "Uniform",
    "WaitingTail",
    "Weibull",
    "analysis",
    "compare",
    "fit",
    "load",
    "methods",
    "networks",
    "observers",
    "optimize",
    "plot",
    "read_column",
    "read_rates",
    "steady_state",
    "sweep",
    "transient",
    "what_if",
]

# The same imports, to be made when a name is first used.
_NAMES_IN = {
    "analysis.estimate": "Estimate",
    "errors": "DesimError DesimWarning GradientError ModelError SimulationError",
    "experiments.api": "steady_state transient what_if",
    "experiments.comparison": "compare",
    "experiments.results.result": "Result",
    "inputs.continuous": (
        "Deterministic Erlang Exponential Gamma LogNormal Pareto Triangular TruncatedNormal Uniform Weibull"
    ),
    "inputs.discrete": "Bernoulli Categorical Geometric Poisson",
    "inputs.expressions": "Param",
    "inputs.fitting": "fit",
    "inputs.law": "Law",
    "inputs.measured": "Empirical Replay",
    "inputs.mixture": "Mixture",
    "inputs.shaped": "Beta Normal Pert PhaseType",
    "kernel.gsmp": "GSMP",
    "kernel.model": "Model",
    "kernel.observer": "Observer",
    "kernel.simulation": "Simulation",
    "library.chains": "MarkovChain",
    "library.files.columns": "read_column",
    "library.files.loading": "load",
    "library.files.rates": "read_rates",
    "library.networks.network": "Network",
    "library.networks.spec": "Station",
    "library.processes.model": "Processes",
    "library.recursions": "Recursion Static",
    "library.repairable": "Component Repairable",
    "library.tails": "WaitingTail",
    "optimization.api": "optimize",
    "optimization.designs": "sweep",
    "optimization.metamodels": "Metamodel",
}
_HOMES = {name: module for module, names in _NAMES_IN.items() for name in names.split()}

if not _typing.TYPE_CHECKING:  # a type checker would take every name for valid

    def __getattr__(name: str) -> object:
        if name in _HOMES:
            globals()[name] = getattr(_import_module(f"{__name__}.{_HOMES[name]}"), name)
            return globals()[name]
        if module := _submodule(__name__, name):
            return module
        from .errors import suggest

        raise AttributeError(f"module 'desim' has no attribute '{name}'; {suggest(name, __all__)}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
