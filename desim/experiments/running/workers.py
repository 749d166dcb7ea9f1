"""Where the pieces of a run are carried out. Their numbers do not depend on it."""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack
from functools import lru_cache
from pickle import PicklingError
from types import FunctionType, ModuleType
from typing import Any

from ...compiler import source
from ...compiler.authorship import home_of, is_users_code, mentions
from ...errors import ModelError
from ...kernel import interrupts
from ...kernel.admission import GENERATORS, OWN_GENERATOR
from ...kernel.model import Model, declared
from ...kernel.simulation import check_count, writes_outside


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def as_workers(workers: Any) -> int | Executor:
    if hasattr(workers, "get_executor"):  # a Dask client
        return workers.get_executor(pure=False)
    if isinstance(workers, Executor):
        return workers
    return cores() if workers is None else check_count("workers", workers, 1)


def _users_code(model: Model, tasks: Sequence[Any]) -> tuple[set[ModuleType], set[str]]:
    """The user's modules that the model and its tasks draw on, and the files and cells that hold their functions."""
    found = list(mentions([model, *tasks[:1], *(law for _, law in declared(model).laws())]))
    if any(isinstance(item, GENERATORS) for item in found):  # a global, of which each process would get the same copy
        raise ModelError(OWN_GENERATOR)
    own = list(filter(is_users_code, found))
    files = {item.__code__.co_filename for item in own if isinstance(item, FunctionType)}
    return {module for module in map(home_of, own) if module}, files


def _pack(tasks: Sequence[Any], model: Model) -> bytes:
    """The tasks, with the user's classes by value and with their source, so that workers can compile them."""
    import cloudpickle

    modules, files = _users_code(model, tasks)
    new = [module for module in modules if module.__name__ not in cloudpickle.list_registry_pickle_by_value()]
    with ExitStack() as undo:
        for module in new:
            cloudpickle.register_pickle_by_value(module)
            undo.callback(cloudpickle.unregister_pickle_by_value, module)
        try:
            return bytes(cloudpickle.dumps(({name: list(set(source.texts(name))) for name in files}, tasks)))
        except (TypeError, PicklingError) as error:
            raise ModelError(f"the model cannot be sent to workers: {error}; use workers=1") from None


@lru_cache(maxsize=2)
def _unpack(packed: bytes) -> Any:
    import cloudpickle

    texts, tasks = cloudpickle.loads(packed)
    source.shipped.update(texts)
    return tasks


def _carry_out(packed: bytes, index: int, sender: int) -> Any:
    if os.getpid() != sender and "numpy.random" in sys.modules:
        sys.modules["numpy.random"].seed()  # a forked worker would repeat the numbers of its siblings
    return _unpack(packed)[index]()


def _call_off(futures: list[Future[Any]], called_off: threading.Event, own_processes: Any) -> None:
    """Stop whatever still runs, so that neither the pool nor Python's exit waits for it."""
    called_off.set()
    if own_processes is None:
        for future in futures:
            future.cancel()
    elif not all(future.done() for future in futures):
        own_processes.shutdown(wait=True, kill_workers=True)


def run_all(
    tasks: Sequence[Callable[[], Any]], model: Model, workers: int | Executor, compiled: bool
) -> Iterator[tuple[int, Any]]:
    """Each task's index and result, as it finishes. Compiled code frees the interpreter's lock, so threads serve."""
    if compiled and writes_outside(model) and isinstance(workers, int | ThreadPoolExecutor):
        workers = 1  # in their order, since each piece may read what the one before has written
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
        called_off = threading.Event()
        futures: dict[Future[Any], int] = {
            pool.submit(interrupts.unless, called_off, task)
            if local
            else pool.submit(_carry_out, packed, i, os.getpid()): i
            for i, task in enumerate(tasks)
        }
        stack.callback(_call_off, list(futures), called_off, pool if isinstance(workers, int) and not local else None)
        while futures:
            for future in wait(futures, 0.1, FIRST_COMPLETED).done:
                yield futures.pop(future), future.result()
            if interrupts.pressed.is_set():  # threads stop by themselves, and hand in what they have
                for future in [future for future in futures if not local or future.cancel()]:
                    del futures[future]
