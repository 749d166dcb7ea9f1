"""The methods of estimation, one to a module. Beside them lie their helpers, which `protocol` does not mention."""

from ..._lazy import offer_submodules as _offer_submodules

_offer_submodules(__name__)
