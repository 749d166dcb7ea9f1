"""LLVM text to loaded machine code, through a cache on disk.

The key of the cache is the text itself, with the LLVM version and the processor. Every edit that
changes the meaning of a program changes that text, so a stale entry cannot be found.
"""

import contextlib
import hashlib
import os
import sys
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm

SPEED, INLINING = 2, 250
MOST_ENTRIES = 2000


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


def _seal(path: Path, code: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + code).digest()


def _read(path: Path) -> bytes | None:
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    return stored[32:] if stored[:32] == _seal(path, stored[32:]) else None


def _write(path: Path, code: bytes) -> None:
    with contextlib.suppress(OSError):  # without a cache, the next run only compiles again
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=path.parent, suffix=".part", delete=False) as part:
            part.write(_seal(path, code) + code)
        os.replace(part.name, path)
        entries = list(path.parent.glob("*.code"))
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
            code = _translate(text)
            _write(path, code)
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target())
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        self._engine.finalize_object()

    def address(self, symbol: str) -> int:
        return int(self._engine.get_function_address(symbol))
