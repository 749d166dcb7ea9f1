"""From gradients to decisions: optimisers, designed experiments and metamodels."""

from .._lazy import offer_submodules as _offer_submodules

_offer_submodules(__name__)
