"""How much memory is free."""

import math
import os
import struct
import sys
from contextlib import suppress
from pathlib import Path

from halm_cli.system import cgroups


def available() -> float:
    """The bytes that this process may still take, as far as the system tells."""
    return max(min(cgroups.free_memory(), _free_in_system()), 0)


def _free_in_system() -> float:
    if sys.platform == "win32":
        import ctypes

        status = ctypes.create_string_buffer(struct.pack("=I60x", 64), 64)  # A MEMORYSTATUSEX starts with its size.
        return free_on_windows(status.raw) if ctypes.windll.kernel32.GlobalMemoryStatusEx(status) else math.inf
    limits = [math.inf]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(OSError, IndexError, ValueError):
        limits.append(1024 * int(Path("/proc/meminfo").read_text().split("MemAvailable:")[1].split()[0]))
    with suppress(ImportError):
        import resource

        if (limit := resource.getrlimit(resource.RLIMIT_AS)[0]) > 0:
            limits.append(limit - _mapped_pages() * resource.getpagesize())
    return min(limits)


def free_on_windows(status: bytes) -> int:
    """From a MEMORYSTATUSEX: the least of the free memory, what may still be committed, and the free address space."""
    return min(struct.unpack("=16xQ8xQ8xQ8x", status))


def _mapped_pages() -> int:
    """The address space that this process has taken already."""
    with suppress(OSError, IndexError, ValueError):
        return int(Path("/proc/self/statm").read_text().split()[0])
    return 0
