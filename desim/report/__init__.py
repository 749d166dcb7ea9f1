"""Pictures and the HTML page."""

from .._lazy import offer_submodules as _offer_submodules

_offer_submodules(__name__)
