"""Carries out a plan: in pieces, on workers, with checkpoints, until it is told to stop. It knows no statistics."""

from ..._lazy import offer_submodules as _offer_submodules

_offer_submodules(__name__)
