"""A process that turns the cache's quick code into tuned code.

A thread would not do: llvmlite serves one thread at a time, and a program could not end until LLVM had finished.
The process outlives a short command by a few seconds, so that the next one finds its work.
"""

import marshal
import os
import subprocess
import sys
import threading
import zlib
from pathlib import Path

from . import shelf, translation

MOST_AT_ONCE = 3
STUCK = 120  # seconds after which a claim must be that of a process that was killed
_PROGRAM = "import sys; sys.path[:] = sys.argv[2:]; from desim.compiler.tuner import tune; tune(sys.argv[1])"

_started: list[subprocess.Popen[bytes]] = []
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_started.clear)  # a fork would never learn that they have ended


def name_of(text: str) -> str:
    return shelf.digest((translation.settings() + text).encode())


def _claim_on(quick: Path) -> Path:
    return quick.with_suffix(".claim.part")


def _is_claimed(quick: Path) -> bool:
    return shelf.age(_claim_on(quick)) < STUCK


def _claim(quick: Path) -> bool:
    """So that processes which share the cache do not all tune the same code."""
    if STUCK < shelf.age(_claim_on(quick)) < float("inf"):
        shelf.remove(_claim_on(quick))
    try:
        _claim_on(quick).touch(exist_ok=False)
    except OSError:
        return False
    return True


def _can_start() -> bool:
    """Where Python is embedded or frozen, `sys.executable` is another program."""
    is_python = Path(sys.executable or "").name.lower().startswith("python") and not hasattr(sys, "frozen")
    _started[:] = [process for process in _started if process.returncode is None]
    return is_python and len(_started) < MOST_AT_ONCE


def start(quick: Path) -> subprocess.Popen[bytes] | None:
    """None if there is to be no such process now."""
    if not (_can_start() and quick.exists() and _claim(quick)):
        return None
    command = [sys.executable, "-c", _PROGRAM, os.path.abspath(quick), *map(str, sys.path)]
    nowhere = subprocess.DEVNULL  # or whoever reads this program's output would wait for that process too
    try:
        process = subprocess.Popen(command, stdin=nowhere, stdout=nowhere, stderr=nowhere, start_new_session=True)
    except (OSError, ValueError):
        shelf.remove(_claim_on(quick))
        return None
    _started.append(process)
    threading.Thread(target=process.wait, name="desim tuner", daemon=True).start()
    return process


def is_at_work(process: subprocess.Popen[bytes] | None, quick: Path) -> bool:
    return process is not None and process in _started and process.returncode is None and _is_claimed(quick)


def tune(path: str) -> None:
    """What that process does."""
    quick = Path(path)
    try:
        text = zlib.decompress(marshal.loads(shelf.read(quick) or b"")[0]).decode()
        code = translation.tuned_code(text)
        if quick.exists():  # or the cache has been deleted, and should stay so
            shelf.write(quick.with_name(name_of(text) + ".code"), code)
            shelf.remove(quick)
    finally:
        shelf.remove(_claim_on(quick))
