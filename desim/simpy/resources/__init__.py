"""What processes share: resources with a number of places, containers of an amount, and stores of items."""

from . import base, container, resource, store

__all__ = ["base", "container", "resource", "store"]
