"""Where the pieces of a run are carried out. Their numbers do not depend on it."""

from __future__ import annotations

import os
import sys
import sysconfig
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack
from functools import lru_cache
from types import FunctionType, ModuleType
from typing import Any

from ..compiler import source
from ..compiler.intrinsics import attributes, reachable
from ..errors import ModelError
from ..kernel import interrupts
from ..kernel.admission import GENERATORS, OWN_GENERATOR
from ..kernel.model import Model, declared
from ..kernel.simulation import check_count


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def as_workers(workers: Any) -> int | Executor:
    if hasattr(workers, "get_executor"):  # a Dask client
        return workers.get_executor(pure=False)
    if isinstance(workers, Executor):
        return workers
    return cores() if workers is None else check_count("workers", workers, 1)


def _is_users(module: ModuleType | None) -> bool:
    """Whether workers may lack this module: it is neither installed nor part of desim."""
    path = getattr(module, "__file__", None) or ""
    installed = (source.PACKAGE, *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")))
    return module is not None and (module.__name__ == "__main__" or (bool(path) and not path.startswith(installed)))


def _users_code(model: Model) -> tuple[set[ModuleType], set[str]]:
    """The user's modules that the model draws on, and the files and cells that hold their functions."""
    held = [item for root in (model, *(law for _, law in declared(model).laws())) for item in reachable(root)]
    waiting: list[Any] = [*map(type, held), *(x for item in held for x in attributes(item).values() if callable(x))]
    seen, modules, files = set[int](), set[ModuleType](), set[str]()
    while waiting:
        item = waiting.pop()
        if isinstance(item, GENERATORS):  # a global, of which each process would get the same copy
            raise ModelError(OWN_GENERATOR)
        item = getattr(item, "fget", None) or getattr(item, "__func__", item)
        home = item if isinstance(item, ModuleType) else sys.modules.get(getattr(item, "__module__", None) or "")
        if id(item) in seen or not isinstance(item, type | FunctionType | ModuleType) or not _is_users(home):
            continue
        seen.add(id(item))
        modules.add(home)  # type: ignore[arg-type]
        if isinstance(item, FunctionType):
            files.add(item.__code__.co_filename)
            waiting += [item.__globals__.get(name) for name in item.__code__.co_names]
        else:
            waiting += [*vars(item).values(), *getattr(item, "__bases__", ())]
    return modules, files


def _pack(tasks: Sequence[Any], model: Model) -> bytes:
    """The tasks, with the user's classes by value and with their source, so that workers can compile them."""
    import cloudpickle

    modules, files = _users_code(model)
    new = [module for module in modules if module.__name__ not in cloudpickle.list_registry_pickle_by_value()]
    with ExitStack() as undo:
        for module in new:
            cloudpickle.register_pickle_by_value(module)
            undo.callback(cloudpickle.unregister_pickle_by_value, module)
        try:
            return bytes(cloudpickle.dumps(({name: list(set(source.texts(name))) for name in files}, tasks)))
        except TypeError as error:
            raise ModelError(f"the model cannot be sent to workers: {error}; use workers=1") from None


@lru_cache(maxsize=2)
def _unpack(packed: bytes) -> Any:
    import cloudpickle

    texts, tasks = cloudpickle.loads(packed)
    source.shipped.update(texts)
    return tasks


def _carry_out(packed: bytes, index: int) -> Any:
    return _unpack(packed)[index]()


def run_all(
    tasks: Sequence[Callable[[], Any]], model: Model, workers: int | Executor, compiled: bool
) -> Iterator[tuple[int, Any]]:
    """Each task's index and result, as it finishes. Compiled code frees the interpreter's lock, so threads serve."""
    if isinstance(workers, int) and min(workers, len(tasks)) <= 1:
        yield from ((i, task()) for i, task in enumerate(tasks) if not interrupts.pressed.is_set())
        return
    with ExitStack() as stack:
        pool = workers
        if isinstance(workers, int) and compiled:
            pool = stack.enter_context(ThreadPoolExecutor(workers))
        elif isinstance(workers, int):
            import loky

            pool = loky.get_reusable_executor(workers)
        assert isinstance(pool, Executor)
        local = isinstance(pool, ThreadPoolExecutor)
        packed = b"" if local else _pack(tasks, model)
        futures: dict[Future[Any], int] = {
            pool.submit(task) if local else pool.submit(_carry_out, packed, i): i for i, task in enumerate(tasks)
        }
        stack.callback(lambda: [future.cancel() for future in futures])
        while futures:
            for future in wait(futures, 0.1, FIRST_COMPLETED).done:
                yield futures.pop(future), future.result()
            if interrupts.pressed.is_set():  # threads stop by themselves, and hand in what they have
                for future in [future for future in futures if future.cancel() or not local]:
                    del futures[future]
