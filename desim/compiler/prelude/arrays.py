"""Operations on whole numpy arrays. A test of `ndim` is settled while compiling, so recursion over it ends there."""

from typing import Any

import numpy as np

from ..primitives import array_for, example, flat, is_nested, is_real, refuse
from .sequences import bisect_left, bisect_right, every, greater, lesser, some


def _operand(x: Any) -> Any:
    return array(x) if isinstance(x, (list, tuple)) else x


def _shape(x: Any) -> Any:
    return x.shape if isinstance(x, np.ndarray) else ()


def _joint(p: Any, q: Any) -> Any:
    """The shape that two broadcast to."""
    if len(p) == 0 or len(q) == 0:
        return p + q
    m, n = p[-1], q[-1]
    if m != n and m != 1 and n != 1:
        raise ValueError(f"operands could not be broadcast together with shapes {p} {q}")
    return (*_joint(p[:-1], q[:-1]), n if m == 1 else m)


def _along(x: Any, result: Any, i: int) -> Any:
    if not isinstance(x, np.ndarray) or x.ndim < result.ndim:
        return x
    return x[0 if len(x) == 1 else i]


def _apply(operation: Any, result: Any, a: Any, b: Any) -> None:
    for i in range(len(result)):
        if result.ndim == 1:
            result[i] = operation(_along(a, result, i), _along(b, result, i))
        else:
            _apply(operation, result[i], _along(a, result, i), _along(b, result, i))


def elementwise(operation: Any, left: Any, right: Any) -> Any:
    a, b = _operand(left), _operand(right)
    result = array_for(_joint(_shape(a), _shape(b)), operation(example(a), example(b)))
    _apply(operation, result, a, b)
    return result


def each(function: Any, values: Any) -> Any:
    result, items = array_for(values.shape, function(example(values))), flat(values)
    for i in range(len(items)):
        flat(result)[i] = function(items[i])
    return result


def _fill(target: Any, source: Any) -> None:
    for i in range(len(target)):
        if target.ndim == 1:
            target[i] = _along(source, target, i)
        else:
            _fill(target[i], _along(source, target, i))


def copy(values: Any) -> Any:
    twin = zeros_like(values)
    _fill(twin, values)
    return twin


def astype(values: Any, dtype: Any) -> Any:
    twin = np.zeros(values.shape, dtype)
    _fill(twin, values)
    return twin


def zeros_like(values: Any) -> Any:
    return array_for(values.shape, example(values))


def array(items: Any, dtype: Any = None) -> Any:
    if dtype is not None:
        return astype(array(items), dtype)
    if isinstance(items, np.ndarray):
        return copy(items)
    listed = list(items)  # so that a tuple's items have one type
    if not is_nested(listed):
        made = array_for(len(listed), example(listed))
        for i in range(len(listed)):
            made[i] = listed[i]
        return made
    first = array(listed[0])
    table = array_for((len(listed), *first.shape), example(first))
    for i in range(len(listed)):
        row = array(listed[i])
        if row.shape != first.shape:
            raise ValueError("the rows of an array must all have the same shape")
        table[i] = row
    return table


def _items(values: Any) -> Any:
    return flat(array(values) if is_nested(values) else values)


def _assign(target: Any, source: Any) -> None:
    if source.ndim > target.ndim and len(source) == 1:
        return _assign(target, source[0])
    if _joint(target.shape, source.shape) != target.shape:
        raise ValueError(f"could not broadcast an array of shape {source.shape} into shape {target.shape}")
    _fill(target, source)


def assign_all(target: Any, source: Any) -> None:
    if isinstance(source, (np.ndarray, list, tuple)):
        _assign(target, array(source))  # a copy, since they may overlap
    else:
        _fill(target, source)


def update_all(operation: Any, target: Any, operand: Any) -> None:
    result = elementwise(operation, target, operand)
    if is_real(example(result)) and not is_real(example(target)):
        raise TypeError("floats cannot be added in place to an array of integers")
    _assign(target, result)


def full(shape: Any, fill_value: Any) -> Any:
    made = array_for(shape, example(_operand(fill_value)))
    assign_all(made, fill_value)
    return made


def ones(shape: Any, dtype: Any = float) -> Any:
    made = np.zeros(shape, dtype)
    _fill(made, 1)
    return made


def arange(*bounds: int) -> Any:
    return array([i for i in range(*bounds)])


def flatnonzero(values: Any) -> Any:
    places, items, found = np.zeros(count_nonzero(values), int), _items(values), 0
    for i in range(len(items)):
        if items[i] != 0:
            places[found] = i
            found += 1
    return places


def _places(values: Any, index: Any) -> Any:
    """The rows that a mask or a list of indices picks."""
    if index.ndim > 1:
        refuse("an index of several dimensions cannot be compiled", "loop over the rows")
    if not isinstance(example(index), bool):
        return index
    if len(index) != len(values):
        raise IndexError(f"a mask of length {len(index)} does not match an array of length {len(values)}")
    return flatnonzero(index)


def picked(values: Any, index: Any) -> Any:
    places = _places(values, _operand(index))
    result = array_for((len(places), *values.shape[1:]), example(values))
    for i in range(len(places)):
        result[i] = values[places[i]]
    return result


def assign_picked(target: Any, index: Any, source: Any) -> None:
    places = copy(_places(target, _operand(index)))
    rows = picked(target, places)
    assign_all(rows, source)
    for i in range(len(places)):
        target[places[i]] = rows[i]


def _either(a: Any, b: Any) -> Any:
    """An item of the type that holds both."""
    return a if isinstance(a, bool) and isinstance(b, bool) else float(a) if is_real(a) or is_real(b) else int(a)


def _choose(result: Any, condition: Any, yes: Any, no: Any) -> None:
    for i in range(len(result)):
        test, a, b = _along(condition, result, i), _along(yes, result, i), _along(no, result, i)
        if result.ndim == 1:
            result[i] = a if test else b
        else:
            _choose(result[i], test, a, b)


def where(condition: Any, x: Any = None, y: Any = None) -> Any:
    if x is None:
        if _operand(condition).ndim > 1:
            refuse("np.where of a condition alone is compiled for one dimension only", "loop over the rows")
        return (flatnonzero(condition),)
    test, yes, no = _operand(condition), _operand(x), _operand(y)
    shape = _joint(_shape(test), _joint(_shape(yes), _shape(no)))
    if len(shape) == 0:
        return yes if test else no
    result = array_for(shape, _either(example(yes), example(no)))
    _choose(result, test, yes, no)
    return result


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


def _by_axis(reduction: Any, table: Any, axis: int) -> Any:
    if not isinstance(table, np.ndarray) or table.ndim != 2:
        refuse("axis= is compiled for arrays of two dimensions only", "write it as a loop")
    if not -2 <= axis < 2:
        raise IndexError(f"axis {axis} is out of bounds for an array of dimension 2")
    lines = table.T if axis % 2 == 0 else table
    result = array_for(len(lines), reduction(full(1, example(table))))
    for i in range(len(lines)):
        result[i] = reduction(lines[i])
    return result


def total(values: Any, axis: Any = None) -> Any:
    if axis is not None:
        return _by_axis(total, values, axis)
    items = _items(values)
    if len(items) > 0 and is_real(items[0]):
        return _pairwise(items, 0, len(items))
    return sum(items)


def mean(values: Any, axis: Any = None) -> Any:
    return total(values) / len(_items(values)) if axis is None else _by_axis(mean, values, axis)


def prod(values: Any, axis: Any = None) -> Any:
    if axis is not None:
        return _by_axis(prod, values, axis)
    result = 1
    for item in _items(values):
        result *= item
    return result


def any_of(values: Any, axis: Any = None) -> Any:
    return some(_items(values)) if axis is None else _by_axis(any_of, values, axis)


def all_of(values: Any, axis: Any = None) -> Any:
    return every(_items(values)) if axis is None else _by_axis(all_of, values, axis)


def cumsum(values: Any) -> Any:
    items = flat(_operand(values))
    result = array_for(len(items), _either(example(items), 0))
    for i in range(len(items)):
        result[i] = items[i] + (result[i - 1] if i else 0)
    return result


def roll(values: Any, shift: int) -> Any:
    result, items = zeros_like(_operand(values)), flat(_operand(values))
    for i in range(len(items)):
        flat(result)[(i + shift) % len(items)] = items[i]
    return result


def _inner(a: Any, b: Any) -> Any:
    result = _either(example(a), example(b)) * 0
    for x, y in zip(a, b, strict=True):
        result += x * y
    return result


def dot(left: Any, right: Any) -> Any:
    a, b = _operand(left), _operand(right)
    if not (isinstance(a, np.ndarray) and isinstance(b, np.ndarray)) or a.ndim > 2 or b.ndim > 2:
        refuse("only products of vectors and matrices can be compiled", "write it as a loop")
    if isinstance(example(a), bool) and isinstance(example(b), bool):
        refuse("a product of two arrays of bools is logic", "convert one with .astype(int)")
    if a.ndim == 1 and b.ndim == 1:
        return _inner(a, b)
    result = array_for(a.shape[:-1] + b.shape[1:], _either(example(a), example(b)))
    for i in range(len(result)):
        result[i] = dot(a[i], b) if a.ndim == 2 else _inner(a, b[:, i])
    return result


def count_nonzero(values: Any) -> int:
    found = 0
    for item in _items(values):
        found += item != 0
    return found


def _extreme(values: Any, sign: int) -> int:
    items, best = _items(values), 0
    if len(items) == 0:
        raise ValueError("an empty array has no least or greatest item")
    for i in range(len(items)):
        if items[i] != items[i]:
            return i
        if items[i] < items[best] if sign < 0 else items[i] > items[best]:
            best = i
    return best


def argmin(values: Any, axis: Any = None) -> Any:
    return _extreme(values, -1) if axis is None else _by_axis(argmin, values, axis)


def argmax(values: Any, axis: Any = None) -> Any:
    return _extreme(values, 1) if axis is None else _by_axis(argmax, values, axis)


def lowest(values: Any, axis: Any = None) -> Any:
    return _items(values)[argmin(values)] if axis is None else _by_axis(lowest, values, axis)


def highest(values: Any, axis: Any = None) -> Any:
    return _items(values)[argmax(values)] if axis is None else _by_axis(highest, values, axis)


def minimum(a: Any, b: Any) -> Any:
    if isinstance(a, (np.ndarray, list, tuple)) or isinstance(b, (np.ndarray, list, tuple)):
        return elementwise(minimum, a, b)
    return b if is_real(b) and b != b else lesser(a, b)


def maximum(a: Any, b: Any) -> Any:
    if isinstance(a, (np.ndarray, list, tuple)) or isinstance(b, (np.ndarray, list, tuple)):
        return elementwise(maximum, a, b)
    return b if is_real(b) and b != b else greater(a, b)


def clip(values: Any, low: Any, high: Any) -> Any:
    raised = values if low is None else maximum(values, low)
    return raised if high is None else minimum(raised, high)


def tolist(values: Any) -> Any:
    return list(values) if values.ndim == 1 else [tolist(row) for row in values]


def searchsorted(items: Any, x: Any, side: str = "left") -> int:
    return bisect_left(items, x) if side == "left" else bisect_right(items, x)
