"""For a method of estimation of your own, which experiments take as `methods=[...]`."""

from .analysis.table import Sums
from .experiments.methods.protocol import Claim, Method
from .observers.accumulator import Collector

__all__ = ["Claim", "Collector", "Method", "Sums"]
