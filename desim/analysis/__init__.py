"""Estimates and intervals from plain arrays, whichever simulator made them."""

from .._lazy import offer_submodules as _offer_submodules
from .arrays import mean, ratio, warmup_length
from .coverage import coverage
from .parallel import within_budget
from .planning import run_length

__all__ = ["coverage", "mean", "ratio", "run_length", "warmup_length", "within_budget"]

_offer_submodules(__name__)
