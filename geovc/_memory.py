"""The limit on the size of a fit: the memory that this process may have."""

import os
import sys
from contextlib import suppress
from pathlib import Path

from geovc._messages import InputError

_UNKNOWN = 32 * 2**30  # bytes, where the system does not say
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available() -> int:
    """The machine's memory in bytes, or any lower limit of the container or the process."""
    if sys.platform == "win32":
        import ctypes

        kilobytes = ctypes.c_ulonglong()
        ctypes.windll.kernel32.GetPhysicallyInstalledSystemMemory(ctypes.byref(kilobytes))
        return kilobytes.value * 1024 or _UNKNOWN
    import resource

    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), resource.getrlimit(resource.RLIMIT_AS)[0]]
    for file in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(file).read_text()))
    return min((limit for limit in limits if limit > 0), default=_UNKNOWN)


def check_memory(numbers: float, cause: str, remedy: str) -> None:
    """Refuse work that would hold this many 8-byte numbers at once, if they cannot fit."""
    limit = available()
    if 8 * numbers > limit:
        raise InputError(
            f"{cause} That needs about {8 * numbers / 1e9:,.1f} GB of memory; the limit here is {limit / 1e9:,.1f} GB. "
            f"{remedy}"
        )
