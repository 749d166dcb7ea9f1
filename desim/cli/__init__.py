"""The `desim` command."""

import gc
from collections.abc import Sequence

from .._lazy import offer_submodules as _offer_submodules

__all__ = ["main"]

_YOUNGEST = 100_000  # new objects between two looks for garbage, of which imports and lowering make little


def main(arguments: Sequence[str] | None = None) -> None:
    is_own_process = arguments is None
    if is_own_process:
        gc.set_threshold(_YOUNGEST)
    from . import app

    if is_own_process:
        gc.freeze()  # the modules need not be gone over again, not even at the exit
    app.main(arguments)


_offer_submodules(__name__)
