"""The parameters of a function, read from its code.

`inspect.signature` would believe `__signature__`, and from Python 3.14 on it evaluates annotations, which may name
what was imported for type checkers only.
"""

from inspect import CO_VARARGS, CO_VARKEYWORDS, Parameter, Signature
from typing import Any


def signature_of(function: Any) -> Signature:
    code = function.__code__
    names, count = code.co_varnames, code.co_argcount
    defaults = dict(zip(reversed(names[:count]), reversed(function.__defaults__ or ()), strict=False))
    defaults |= function.__kwdefaults__ or {}
    kinds: dict[str, Any] = dict.fromkeys(names[:count], Parameter.POSITIONAL_OR_KEYWORD)
    kinds |= dict.fromkeys(names[: code.co_posonlyargcount], Parameter.POSITIONAL_ONLY)
    starred = iter(names[count + code.co_kwonlyargcount :])
    if code.co_flags & CO_VARARGS:
        kinds[next(starred)] = Parameter.VAR_POSITIONAL
    kinds |= dict.fromkeys(names[count : count + code.co_kwonlyargcount], Parameter.KEYWORD_ONLY)
    if code.co_flags & CO_VARKEYWORDS:
        kinds[next(starred)] = Parameter.VAR_KEYWORD
    return Signature([Parameter(n, kind, default=defaults.get(n, Parameter.empty)) for n, kind in kinds.items()])
