"""The GSMP kernel: models, clocks, the event list and the loop. It knows nothing of gradients or statistics."""

from .._lazy import offer_submodules as _offer_submodules

_offer_submodules(__name__)
