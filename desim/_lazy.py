"""Packages whose names are imported when they are first used, so that a program pays only for what it needs."""

import sys
import time
from importlib import import_module

IMPORTED = time.time()  # no other module of desim's was read before this


def submodule(package: str, name: str) -> object:
    """The module of this name in the package, or None if there is none."""
    if name.startswith("__") or not name.isidentifier():
        return None
    try:
        return import_module(f"{package}.{name}")
    except ModuleNotFoundError as error:
        if error.name != f"{package}.{name}":
            raise
        return None


def offer_submodules(package: str) -> None:
    """Let `package.module` work without an import of that module. Type checkers do not see this."""

    def find(name: str) -> object:
        if module := submodule(package, name):
            return module
        raise AttributeError(f"module '{package}' has no attribute '{name}'")

    vars(sys.modules[package])["__getattr__"] = find
