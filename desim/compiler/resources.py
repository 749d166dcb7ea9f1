"""How much stack and memory are left. Running out of either would end the process, so a run raises first."""

import contextlib
import ctypes
import math
import re
import sys
import threading
from pathlib import Path

STACK_MARGIN = 1 << 18  # bytes kept for the frames below a recursive call, and for calls back into Python
MOST_STACK = 1 << 30  # where the system sets no limit
SPARED_SHARE = 0.1  # of the memory, which is left to everything else

_thread = threading.local()


def _stack() -> tuple[int, int]:
    """The lowest address of this thread's stack, and its size; zeros where the system does not tell."""
    if sys.platform != "linux":
        return 0, 0
    libc = ctypes.CDLL(None)
    libc.pthread_self.restype = ctypes.c_void_p
    settings = (ctypes.c_int64 * 32)()  # larger than any pthread_attr_t
    if libc.pthread_getattr_np(ctypes.c_void_p(libc.pthread_self()), settings):
        return 0, 0
    low, size = ctypes.c_size_t(), ctypes.c_size_t()
    libc.pthread_attr_getstack(settings, ctypes.byref(low), ctypes.byref(size))
    libc.pthread_attr_destroy(settings)
    return low.value, size.value


def stack_floor() -> int:
    """The address below which this thread must not recurse, or 0 if it is not known."""
    if not hasattr(_thread, "floor"):
        low, size = _stack()
        _thread.floor = low + max(size - MOST_STACK, min(STACK_MARGIN, size // 2))
    return int(_thread.floor)


def _figure(path: str, pattern: str) -> int:
    found = re.search(pattern, Path(path).read_text("ascii"), re.MULTILINE)
    if not found:
        raise ValueError(path)
    return int(found[1])


def spare_memory() -> float:
    """The bytes that a run may still take, on this machine and in this container; infinite if that is not known."""
    spare = math.inf
    with contextlib.suppress(OSError, ValueError):
        total, free = (1024 * _figure("/proc/meminfo", rf"^{name}: *(\d+)") for name in ("MemTotal", "MemAvailable"))
        spare = free - SPARED_SHARE * total
    with contextlib.suppress(OSError, ValueError):
        total = _figure("/sys/fs/cgroup/memory.max", r"^(\d+)")
        used = _figure("/sys/fs/cgroup/memory.stat", r"^anon (\d+)")
        spare = min(spare, (1 - SPARED_SHARE) * total - used)
    return spare
