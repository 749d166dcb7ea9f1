"""Readers of the files that people write: networks in TOML, and measurements in CSV."""

from ..._lazy import offer_submodules as _offer_submodules

_offer_submodules(__name__)
