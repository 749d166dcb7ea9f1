"""A deep copy that needs no recursion, so that a chain of objects may be of any length.

It goes by the protocols of `copy.deepcopy`, in the same order. Each copier is a generator that yields a part and is
sent the part's copy.
"""

import copy
import copyreg
import gc
from collections import deque
from collections.abc import Generator
from functools import lru_cache, partial
from types import BuiltinMethodType, CellType, FunctionType, MethodType, SimpleNamespace
from typing import Any

from .classes import class_attribute, copying_hook, holds_processes, is_nested, is_plain
from .sorted_lists import SORTED

Memo = dict[Any, Any]
Copier = Generator[Any, Any, Any]
ATOMS = frozenset({int, float, bool, str, type(None)})


def _list(item: list[Any], memo: Memo) -> Copier:
    twin = memo[id(item)] = item.copy()
    for i, part in enumerate(item):
        if type(part) not in ATOMS:
            twin[i] = yield part
    return twin


def _deque(item: deque[Any], memo: Memo) -> Copier:
    twin: deque[Any] = deque(maxlen=item.maxlen)
    memo[id(item)] = twin
    for part in item:
        twin.append(part if type(part) in ATOMS else (yield part))
    return twin


def _tuple(item: tuple[Any, ...], memo: Memo) -> Copier:
    parts = []
    for part in item:
        parts.append(part if type(part) in ATOMS else (yield part))
    if id(item) in memo:  # it leads back to itself
        return memo[id(item)]
    return item if all(a is b for a, b in zip(parts, item, strict=True)) else tuple(parts)


def _dict(item: dict[Any, Any], memo: Memo) -> Copier:
    twin = memo[id(item)] = {}
    for key, part in item.items():
        value = part if type(part) in ATOMS else (yield part)
        twin[key if type(key) in ATOMS else (yield key)] = value
    return twin


def _bare(item: Any, memo: Memo) -> Copier:
    twin = memo[id(item)] = object.__new__(type(item))
    held = vars(twin)
    for name, part in vars(item).items():
        held[name] = part if type(part) in ATOMS else (yield part)
    return twin


def _cell(item: CellType, memo: Memo) -> Copier:
    twin = memo[id(item)] = CellType()
    for part in gc.get_referents(item):  # none if it is empty
        twin.cell_contents = yield part
    return twin


def _closure(item: FunctionType, memo: Memo) -> Copier:
    """The cells are made first and filled last, since they may lead back to the function."""
    cells = item.__closure__ or ()
    new = [cell for cell in cells if id(cell) not in memo]
    memo.update({id(cell): CellType() for cell in new})
    closure = tuple(memo[id(cell)] for cell in cells)
    twin = memo[id(item)] = FunctionType(item.__code__, item.__globals__, item.__name__, None, closure)
    twin.__defaults__ = yield item.__defaults__
    twin.__kwdefaults__ = yield item.__kwdefaults__
    vars(twin).update(vars(item))
    for cell in new:
        for part in gc.get_referents(cell):
            memo[id(cell)].cell_contents = yield part
    return twin


def _method(item: MethodType, memo: Memo) -> Copier:
    return MethodType(item.__func__, (yield item.__self__))


def _container_method(item: BuiltinMethodType, memo: Memo) -> Copier:
    return getattr((yield item.__self__), item.__name__)


def _in_process(item: Any) -> Any:
    """`copy.deepcopy` shares functions. A process's belong to its state, and must lead to the copy's own objects."""
    if isinstance(item, FunctionType) and is_nested(item):
        return _closure
    if isinstance(item, BuiltinMethodType) and isinstance(item.__self__, list | deque | dict | set):
        return _container_method
    return _method if isinstance(item, MethodType) else None


def _reduced(item: Any, memo: Memo) -> Copier:
    reducer = copyreg.dispatch_table.get(type(item))  # type: ignore[attr-defined]
    recipe = reducer(item) if reducer else item.__reduce_ex__(4)
    if isinstance(recipe, str):
        return item
    make, arguments = recipe[:2]
    state, items, pairs = [*recipe[2:], None, None, None][:3]
    twin = memo[id(item)] = make(*(yield arguments))
    if state is not None:
        _restore(twin, (yield state))
    for part in items or ():
        twin.append((yield part))
    for key, part in pairs or ():
        new_key = yield key
        twin[new_key] = yield part
    return twin


def _restore(twin: Any, state: Any) -> None:
    if class_attribute(type(twin), "__setstate__", None):
        twin.__setstate__(state)
        return
    held, slots = state if isinstance(state, tuple) and len(state) == 2 else (state, None)
    if held:
        vars(twin).update(held)
    for name, value in (slots or {}).items():
        setattr(twin, name, value)


@lru_cache(maxsize=1024)
def _copier(cls: Any) -> Any:
    """None where `copy.deepcopy` is to do it."""
    if cls in (list, deque, tuple, dict, CellType):
        return {list: _list, deque: _deque, tuple: _tuple, dict: _dict, CellType: _cell}[cls]
    if cls is partial or issubclass(cls, BaseException) or cls.__name__.endswith("_iterator"):
        return None if class_attribute(cls, "__deepcopy__", None) else _reduced
    if cls in SORTED:  # its own way would sort again, by items that may be half copied
        return _bare
    if class_attribute(cls, "__deepcopy__", None) or issubclass(cls, type):
        return None
    if not is_plain(cls):
        is_container = issubclass(cls, list | tuple | dict | set | frozenset | deque)
        return _reduced if is_container or cls is SimpleNamespace else None
    has_slots = any("__slots__" in vars(base) for base in cls.__mro__)
    return _reduced if has_slots or copying_hook(cls) or cls is object else _bare


def deep_copy(root: Any, memo: Memo | None = None) -> Any:
    memo = {} if memo is None else memo
    originals = memo.setdefault(id(memo), [])  # kept alive, as their ids are the memo's keys
    open_copiers: list[tuple[Copier, Any]] = []
    item, has_processes = root, False
    while True:
        twin = None
        if id(item) in memo:
            twin = memo[id(item)]
        elif type(item) in (list, tuple) and ATOMS.issuperset(map(type, item)):  # common, and needs no generator
            originals.append(item)
            twin = memo[id(item)] = item[:]
        elif copier := _copier(type(item)) or (has_processes and _in_process(item)):  # type: ignore[arg-type]
            has_processes = has_processes or holds_processes(type(item))
            originals.append(item)
            open_copiers.append((copier(item, memo), item))
        else:
            twin = copy.deepcopy(item, memo)
        while open_copiers:
            try:
                item = open_copiers[-1][0].send(twin)
                break
            except StopIteration as done:
                twin = memo[id(open_copiers.pop()[1])] = done.value
        else:
            return twin
