"""Stand-ins for the generators of `random` and NumPy, which give the same numbers, bit for bit.

Compiled code works on the state inside the Python object itself, so the interpreter can go on from it at any moment.
NumPy's Generator is served by NumPy's own C functions. Each of these facts about another library is tried before it is
relied on; where one fails, or a method is not here, the draw is a call back to the interpreter.
"""

import itertools
import random
from typing import Any

from ..standins import Count


def stand_in_for(item: Any) -> type | None:
    """The stand-in for a generator or a count, or None."""
    cls = type(item)
    if cls is itertools.count:
        return Count if all(type(x) is int and abs(x) < 2**62 for x in Count.state(item)) else None
    if cls is random.Random:
        from . import twister

        return twister.Twister if twister.is_as_expected() else None
    if cls.__module__.startswith("numpy.random") and cls.__name__ in ("Generator", "RandomState"):
        from . import of_numpy

        return of_numpy.stand_ins().get(cls)
    return None
