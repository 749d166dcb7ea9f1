"""Where randomness and parameters enter a model."""

from .._lazy import offer_submodules as _offer_submodules

_offer_submodules(__name__)
