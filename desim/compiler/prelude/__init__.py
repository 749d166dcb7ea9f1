"""What compiled code runs in place of Python's and numpy's functions. Nothing here is interpreted.

Where the order of operations shows in the result, as in sums and heaps, it is the original's.
"""

import bisect
import heapq
import math
from typing import Any

import numpy as np

from ..types import BOOL, FLOAT, HANDLE, INT, MIXED, NONE, STR, WORD, Type
from . import arrays, keyed, numbers, ordered, sequences
from .arrays import assign_all, elementwise, update_all
from .numbers import exact_pair, exact_power, float_floordiv, float_mod, integer_abs, integer_power, power, range_length
from .sequences import (
    append,
    compare_identities,
    concatenate,
    contains,
    expect_length,
    extend,
    greater,
    greatest,
    greatest_by,
    least,
    least_by,
    lesser,
    member_with_value,
    pop,
    repeat,
    same_items,
    same_length,
    same_object,
    slice_bounds,
    sort_by,
    stepped_bounds,
    sublist,
)

__all__ = [
    "append",
    "arrays",
    "assign_all",
    "compare_identities",
    "concatenate",
    "contains",
    "elementwise",
    "exact_pair",
    "exact_power",
    "expect_length",
    "extend",
    "float_floordiv",
    "float_mod",
    "greater",
    "greatest",
    "greatest_by",
    "integer_abs",
    "integer_power",
    "keyed",
    "least",
    "least_by",
    "lesser",
    "member_with_value",
    "ordered",
    "pop",
    "power",
    "range_length",
    "repeat",
    "same_items",
    "same_length",
    "same_object",
    "slice_bounds",
    "sort_by",
    "stepped_bounds",
    "sublist",
    "update_all",
]  # fmt: skip

CLASSES: dict[Type, list[type]] = {
    NONE: [type(None)], BOOL: [bool], INT: [int], WORD: [int], FLOAT: [float], MIXED: [int, float],
    STR: [str], HANDLE: [object],
}  # fmt: skip

SEQUENCE_METHODS = {
    name: getattr(sequences, name)
    for name in "append appendleft clear copy count extend index insert pop popleft remove reverse rotate".split()
}
ARRAY_METHODS = {
    "sum": arrays.total, "mean": arrays.mean, "min": arrays.lowest, "max": arrays.highest,
    "argmin": arrays.argmin, "argmax": arrays.argmax, "any": arrays.any_of, "all": arrays.all_of,
    "fill": arrays.assign_all, "copy": arrays.copy, "dot": arrays.dot, "prod": arrays.prod, "cumsum": arrays.cumsum,
    "clip": arrays.clip, "astype": arrays.astype, "tolist": arrays.tolist,
}  # fmt: skip

ARRAY_FUNCTIONS = (
    "minimum maximum count_nonzero searchsorted array ones full zeros_like arange flatnonzero where roll".split()
)

FUNCTIONS: dict[Any, Any] = {
    sum: sequences.total, any: sequences.some, all: sequences.every,
    round: numbers.rounded, divmod: numbers.quotient_and_rest, pow: numbers.raised,
    heapq.heappush: sequences.heappush, heapq.heappop: sequences.heappop,
    bisect.bisect_left: sequences.bisect_left, bisect.bisect_right: sequences.bisect_right,
    bisect.insort: sequences.insort,
    math.pow: numbers.power, math.fabs: numbers.magnitude,
    np.floor: numbers.float_floor, np.ceil: numbers.float_ceil,
    **{getattr(np, name): getattr(arrays, name) for name in ARRAY_FUNCTIONS},
    **{getattr(np, name): ARRAY_METHODS[name] for name in ARRAY_METHODS if hasattr(np, name)},
    **{getattr(math, name): getattr(numbers, name) for name in [*numbers.SHARED, *numbers.MATH_ONLY]},
    **{getattr(np, name): getattr(numbers, name) for name in numbers.SHARED},
    np.exp: numbers.numpy_exp, np.log: numbers.numpy_log, np.sqrt: numbers.numpy_sqrt,
}  # fmt: skip
