"""Experiments: `methods` estimate, `running` carries out their plan, and `results` holds what comes of it."""

from .._lazy import offer_submodules as _offer_submodules

_offer_submodules(__name__)
