"""LLVM text to loaded machine code, through a cache on disk.

The key of the cache is the text itself, with the LLVM version and the processor. Every edit that
changes the meaning of a program changes that text, so a stale entry cannot be found.
"""

import atexit
import contextlib
import hashlib
import os
import sys
import tempfile
import threading
import time
from concurrent.futures import Future, wait
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm

from .types import Unsupported
from .watch import TICK

SPEED, INLINING = 2, 250
MOST_ENTRIES = 2000
ABANDONED = 3600  # seconds after which a half-written entry must be that of a process that was killed


def cache_folder() -> Path:
    if chosen := os.environ.get("DESIM_CACHE"):
        return Path(chosen)
    base = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME")
    return Path(base or os.path.expanduser("~/.cache")) / "desim"


@cache
def _processor() -> tuple[str, str, str]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()


def _target() -> Any:
    triple, cpu, features = _processor()
    return llvm.Target.from_triple(triple).create_target_machine(cpu=cpu, features=features, opt=SPEED, jit=True)


def _translate(text: str) -> bytes:
    target = _target()
    module = llvm.parse_assembly(text)
    module.triple, module.data_layout = target.triple, str(target.target_data)
    module.verify()
    options = llvm.create_pipeline_tuning_options(speed_level=SPEED)
    options.inlining_threshold = INLINING
    options.loop_unrolling = options.loop_interleaving = options.loop_vectorization = False  # loops here are short
    passes = llvm.create_pass_builder(target, options)
    passes.getModulePassManager().run(module, passes)
    return bytes(target.emit_object(module))


def _wait_at_exit(thread: threading.Thread) -> None:
    """A normal exit takes LLVM apart, which must not happen under its feet. An uncaught Ctrl-C does not."""
    if hasattr(sys, "ps1") or not isinstance(getattr(sys, "last_value", None), KeyboardInterrupt):
        thread.join()


def _translate_aside(text: str) -> bytes:
    """LLVM cannot be interrupted, so it works in a thread of its own while this one stays open to Ctrl-C."""
    work: Future[bytes] = Future()

    def translate() -> None:
        try:
            work.set_result(_translate(text))
        except BaseException as error:
            work.set_exception(error)

    thread = threading.Thread(target=translate, name="desim compiler", daemon=True)
    thread.start()
    try:
        while not wait([work], TICK).done:
            pass
    finally:
        if not work.done():
            atexit.register(_wait_at_exit, thread)
    try:
        return work.result()
    except RuntimeError as error:
        fault = " ".join(str(error).split())[:200]
        raise Unsupported(f"a fault in desim's compiler ({fault})", "please report it") from None


def _seal(path: Path, code: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + code).digest()


def _read(path: Path) -> bytes | None:
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    return stored[32:] if stored[:32] == _seal(path, stored[32:]) else None


def _write(path: Path, code: bytes) -> None:
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    handle, part = tempfile.mkstemp(dir=path.parent, suffix=".part")
    try:
        with open(handle, "wb") as file:
            file.write(_seal(path, code) + code)
        os.replace(part, path)
    finally:
        Path(part).unlink(missing_ok=True)


def _prune(folder: Path) -> None:
    for part in folder.glob("*.part"):
        if part.stat().st_mtime < time.time() - ABANDONED:
            part.unlink()
    entries = list(folder.glob("*.code"))
    if len(entries) > MOST_ENTRIES:
        for old in sorted(entries, key=lambda entry: entry.stat().st_mtime)[: MOST_ENTRIES // 2]:
            old.unlink()


class Machine:
    """Loaded code. It stays in memory as long as this object does."""

    def __init__(self, text: str) -> None:
        key = repr((llvmlite.__version__, _processor(), SPEED, INLINING)) + text
        path = cache_folder() / (hashlib.sha256(key.encode()).hexdigest()[:40] + ".code")
        code = _read(path)
        if code is None:
            code = _translate_aside(text)
            with contextlib.suppress(OSError):  # without a cache, the next run only compiles again
                _write(path, code)
                _prune(path.parent)
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target())
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        self._engine.finalize_object()

    def address(self, symbol: str) -> int:
        return int(self._engine.get_function_address(symbol))
