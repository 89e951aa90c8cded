"""Refusing, before any work, a picture that the paper's solver cannot hold."""

import math
import os
import struct
import sys
from contextlib import suppress
from pathlib import Path

from halm_cli.engine import cgroups
from halm_cli.errors import HalmError
from halm_cli.image.frame import Frame
from halm_cli.kernel import uses_kernel

# Bytes for each pixel of each plane that is being solved, and of each that waits or is done.
SOLVING = {"native": 44, "numpy": 190}
WAITING = {"native": 16, "numpy": 32}
IN_VOLUME = 1.4  # A factor on SOLVING, as each field has a third part.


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

        limits += [limit - _mapped() for limit in resource.getrlimit(resource.RLIMIT_AS)[:1] if limit > 0]
    return min(limits)


def free_on_windows(status: bytes) -> int:
    """From a MEMORYSTATUSEX: the least of the free memory, what may still be committed, and the free address space."""
    return min(struct.unpack("=16xQ8xQ8xQ8x", status))


def _mapped() -> int:
    """The bytes of address space that this process has taken already."""
    import mmap

    with suppress(OSError, IndexError, ValueError):
        return int(Path("/proc/self/statm").read_text().split()[0]) * mmap.PAGESIZE
    return 0


def threads_that_fit(frame: Frame, threads: int, depth: int = 1) -> int:
    """How many planes of `frame`, `depth` deep, the paper's solver may work on at once. Raises if not even one."""
    backend = "native" if uses_kernel() else "numpy"
    pixels = depth * frame.shape[0] * frame.shape[1]
    base = depth * math.prod(frame.shape) * (WAITING[backend] + 2 * frame.dtype.itemsize)
    each, free = pixels * SOLVING[backend] * (1 if depth == 1 else IN_VOLUME), available()
    if base + each > free:
        planes = f" in {depth} planes" if depth > 1 else ""
        raise HalmError(
            f"The paper solver needs about {(base + each) / 1e9:.1f} GB for {frame.shape[1]}×{frame.shape[0]} "
            f"pixels{planes}, and {free / 1e9:.1f} GB is available. Pass --solver fast, which works in tiles."
        )
    return int(min(threads, (free - base) / each))
