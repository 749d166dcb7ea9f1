"""What the compiler makes from the user's functions and globals, reached as if it were an attribute of those.

So a stored program can name a class that it has generated, by asking for it again. Such a name begins with "<".
"""

from typing import Any

from .generators.building import frame_class
from .source import codes_in
from .standins import closure_class, variable
from .types import Unsupported


def derived(holder: Any, name: str, default: Any) -> Any:
    kind, *words = name[1:].split(" ")
    if kind == "variable":
        return variable(holder, words[0])
    if kind == "closure":  # the position of its code within the function's, and its defaults
        code = list(codes_in(holder.__code__))[int(words[0])]
        return closure_class(code, holder.__globals__, int(words[1]), words[2:])
    try:
        return frame_class(holder)
    except Unsupported:
        return default
