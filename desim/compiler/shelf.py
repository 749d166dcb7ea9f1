"""The cache's folder. Each file is written in one step and carries a seal, so a damaged one is simply not found."""

import contextlib
import hashlib
import os
import sys
import time
from pathlib import Path

MOST_ENTRIES = 2000  # of each kind
KINDS = (".code", ".quick", ".program")
ABANDONED = 3600  # seconds after which a half-written entry must be that of a process that was killed
SEAL = 32  # bytes


def cache_folder() -> Path:
    if chosen := os.environ.get("DESIM_CACHE"):
        return Path(chosen)
    base = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME")
    return Path(base or os.path.expanduser("~/.cache")) / "desim"


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:40]


def _seal(path: Path, data: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + data).digest()


def read(path: Path) -> bytes | None:
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    return stored[SEAL:] if stored[:SEAL] == _seal(path, stored[SEAL:]) else None


def write(path: Path, data: bytes) -> None:
    """It does not fail: without a cache, the next run only compiles again."""
    import tempfile

    with contextlib.suppress(OSError):
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        handle, part = tempfile.mkstemp(dir=path.parent, suffix=".part")
        try:
            with open(handle, "wb") as file:
                file.write(_seal(path, data) + data)
            os.replace(part, path)
        finally:
            remove(Path(part))
        _prune(path.parent)


def remove(path: Path) -> None:
    with contextlib.suppress(OSError):
        path.unlink()


def touch(path: Path) -> None:
    """Mark it as used, so that it is found first and pruned last."""
    with contextlib.suppress(OSError):
        os.utime(path)


def age(path: Path) -> float:
    """In seconds; infinite if it is gone."""
    try:
        return time.time() - path.stat().st_mtime
    except OSError:
        return float("inf")


def newest_first(prefix: str) -> list[Path]:
    folder = cache_folder()
    try:
        return sorted((folder / name for name in os.listdir(folder) if name.startswith(prefix)), key=age)
    except OSError:
        return []


def _prune(folder: Path) -> None:
    names = os.listdir(folder)
    for name in names:
        if name.endswith(".part") and age(folder / name) > ABANDONED:
            remove(folder / name)
    for kind in KINDS:
        entries = [name for name in names if name.endswith(kind)]
        if len(entries) > MOST_ENTRIES:
            for old in sorted((folder / name for name in entries), key=age)[MOST_ENTRIES // 2 :]:
                remove(old)
