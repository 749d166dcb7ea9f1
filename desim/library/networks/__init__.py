"""Queueing networks: a description (spec.py) is assembled into running stations made of small parts."""

from ..._lazy import offer_submodules as _offer_submodules

_offer_submodules(__name__)
