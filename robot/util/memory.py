"""How much more memory this process can take, and giving back what it has freed."""

import ctypes
import math
import re
import resource
from contextlib import suppress
from pathlib import Path

PROC, CGROUPS = Path("/proc"), Path("/sys/fs/cgroup")


def available_bytes() -> float:
    """The least that the machine, the process's control groups and its own limit allow. Swap is no use."""
    room = [math.inf]
    with suppress(OSError, LookupError):
        room.append(1024 * _numbers(PROC / "meminfo")["MemAvailable"])
    with suppress(OSError, LookupError):
        if (limit := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            room.append(limit - 1024 * _numbers(PROC / "self/status")["VmSize"])
    with suppress(OSError, LookupError):
        own = Path(re.findall(r"^0::/(.*)", (PROC / "self/cgroup").read_text(), re.MULTILINE)[0])
        for group in (CGROUPS / path for path in (own, *own.parents)):
            with suppress(OSError, LookupError, ValueError):  # "max" is no limit.
                room.append(int((group / "memory.max").read_text()) - _numbers(group / "memory.stat")["anon"])
    return min(room)


def return_freed_memory() -> None:
    """glibc keeps freed blocks for later, where a larger array cannot use them."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(ctypes.c_size_t(0))


def _numbers(path: Path) -> dict[str, int]:
    return {
        name: int(value) for name, value in re.findall(r"^(\w+):?\s+(\d+)", path.read_text(), re.MULTILINE)
    }
