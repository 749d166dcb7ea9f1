"""What an experiment gives back: tables, warnings and files. It knows nothing of running."""

from ..._lazy import offer_submodules as _offer_submodules

_offer_submodules(__name__)
