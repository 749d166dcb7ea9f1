"""Operations on whole numpy arrays."""

from typing import Any

import numpy as np

from ..primitives import array_for, example, expect_rank, flat, is_real
from .sequences import bisect_left, bisect_right, greater, lesser


def _item(operand: Any, i: int) -> Any:
    return flat(operand)[i] if isinstance(operand, np.ndarray) else operand


def _expect_shape(array: Any, operand: Any) -> None:
    expect_rank(array, operand)
    if isinstance(operand, np.ndarray) and operand.shape != array.shape:
        raise ValueError(f"shapes {array.shape} and {operand.shape} differ; only engine='python' broadcasts arrays")


def elementwise(operation: Any, a: Any, b: Any) -> Any:
    shaped = a if isinstance(a, np.ndarray) else b
    _expect_shape(shaped, b)
    result = array_for(shaped.shape, operation(example(a), example(b)))
    items = flat(result)
    for i in range(len(items)):
        items[i] = operation(_item(a, i), _item(b, i))
    return result


def copy(array: Any) -> Any:
    twin = array_for(array.shape, example(array))
    items, originals = flat(twin), flat(array)
    for i in range(len(items)):
        items[i] = originals[i]
    return twin


def array(items: Any) -> Any:
    listed = list(items)  # so that a tuple's items have one type
    made = array_for(len(items), listed[0])
    for i in range(len(items)):
        made[i] = items[i]
    return made


def assign_all(target: Any, source: Any) -> None:
    items = flat(target)
    if isinstance(source, (np.ndarray, list, tuple)):
        originals = copy(source) if isinstance(source, np.ndarray) else array(source)  # they may overlap
        _expect_shape(target, originals)
        for i in range(len(items)):
            items[i] = _item(originals, i)
    else:
        for i in range(len(items)):
            items[i] = source


def update_all(operation: Any, target: Any, operand: Any) -> None:
    result = flat(elementwise(operation, target, operand))
    if is_real(example(result)) and not is_real(example(target)):
        raise TypeError("floats cannot be added in place to an array of integers")
    items = flat(target)
    for i in range(len(items)):
        items[i] = result[i]


def full(shape: Any, fill_value: Any) -> Any:
    made = array_for(shape, fill_value)
    assign_all(made, fill_value)
    return made


def ones(shape: Any) -> Any:
    return full(shape, 1.0)


def _pairwise(items: Any, start: int, length: int) -> Any:
    """numpy's order: halves, down to blocks of 128 that are added in eight strands."""
    if length > 128:
        half = length // 2 - length // 2 % 8
        return _pairwise(items, start, half) + _pairwise(items, start + half, length - half)
    result, whole = 0.0, length - length % 8
    if whole:
        quarters = [_strand(items, start + k, whole) + _strand(items, start + k + 1, whole) for k in (0, 2, 4, 6)]
        result = (quarters[0] + quarters[1]) + (quarters[2] + quarters[3])
    for i in range(start + whole, start + length):
        result += items[i]
    return result


def _strand(items: Any, start: int, length: int) -> Any:
    result = items[start]
    for i in range(start + 8, start + length, 8):
        result += items[i]
    return result


def total(array: Any) -> Any:
    items = flat(array)
    if len(items) > 0 and is_real(items[0]):
        return _pairwise(items, 0, len(items))
    return sum(items)


def mean(array: Any) -> Any:
    return total(array) / len(flat(array))


def dot(a: Any, b: Any) -> Any:
    result = 0
    for x, y in zip(a, b, strict=True):
        result += float(x) * y if is_real(x) else int(x) * y
    return result


def count_nonzero(array: Any) -> int:
    found = 0
    for item in flat(array):
        found += item != 0
    return found


def _extreme(array: Any, sign: int) -> int:
    items, best = flat(array), 0
    if len(items) == 0:
        raise ValueError("an empty array has no least or greatest item")
    for i in range(len(items)):
        if items[i] != items[i]:
            return i
        if items[i] < items[best] if sign < 0 else items[i] > items[best]:
            best = i
    return best


def argmin(array: Any) -> int:
    return _extreme(array, -1)


def argmax(array: Any) -> int:
    return _extreme(array, 1)


def lowest(array: Any) -> Any:
    return flat(array)[argmin(array)]


def highest(array: Any) -> Any:
    return flat(array)[argmax(array)]


def minimum(a: Any, b: Any) -> Any:
    if isinstance(a, np.ndarray) or isinstance(b, np.ndarray):
        return elementwise(minimum, a, b)
    if isinstance(a, (tuple, list)):
        raise TypeError("compiled np.minimum takes numbers and arrays; use np.array on the sequence first")
    return b if is_real(b) and b != b else lesser(a, b)


def maximum(a: Any, b: Any) -> Any:
    if isinstance(a, np.ndarray) or isinstance(b, np.ndarray):
        return elementwise(maximum, a, b)
    if isinstance(a, (tuple, list)):
        raise TypeError("compiled np.maximum takes numbers and arrays; use np.array on the sequence first")
    return b if is_real(b) and b != b else greater(a, b)


def searchsorted(items: Any, x: Any, side: str = "left") -> int:
    return bisect_left(items, x) if side == "left" else bisect_right(items, x)
