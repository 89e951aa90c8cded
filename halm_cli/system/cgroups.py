"""The limits that a container or a job scheduler sets on this process, under cgroups 1 and 2."""

import math
import os
from collections.abc import Iterator

ROOT, MEMBERSHIP = "/sys/fs/cgroup", "/proc/self/cgroup"
# The files with the limit and the use, and the entries of memory.stat for the file cache, which gives way.
_MEMORY_FILES = (
    ("memory.max", "memory.current", ("active_file", "inactive_file")),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", ("total_active_file", "total_inactive_file")),
)


def _words(*path: str) -> list[str]:
    try:
        with open(os.path.join(*path)) as file:
            return file.read().split()
    except (OSError, UnicodeError):
        return []


def _folders(controller: str) -> Iterator[str]:
    """This process's group and all those above it, as the limits of each apply."""
    for line in _words(MEMBERSHIP):
        controllers, _, path = line.partition(":")[2].partition(":")
        if not controllers or controller in controllers.split(","):
            names = [name for name in path.split("/") if name]
            for depth in range(len(names) + 1):
                yield os.path.join(ROOT, controller if controllers else "", *names[:depth])


def cpu_quota() -> float:
    """In cores."""
    quotas = [math.inf]
    for folder in _folders("cpu"):
        pair = _words(folder, "cpu.max") or _words(folder, "cpu.cfs_quota_us") + _words(folder, "cpu.cfs_period_us")
        if len(pair) == 2 and all(word.isdigit() and int(word) for word in pair):
            quotas.append(int(pair[0]) / int(pair[1]))
    return min(quotas)


def free_memory() -> float:
    """The bytes left under the tightest limit."""
    free = [math.inf]
    for folder in _folders("memory"):
        for limit_file, use_file, cache_entries in _MEMORY_FILES:
            limit, use = ("".join(_words(folder, name)) for name in (limit_file, use_file))
            if limit.isdigit():
                words = _words(folder, "memory.stat")
                sizes = dict(zip(words[::2], words[1::2], strict=False))
                cache = sum(int(sizes.get(name, 0)) for name in cache_entries)
                free.append(max(int(limit) - max(int(use or 0) - cache, 0), 0))
    return min(free)
