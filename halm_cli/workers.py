"""The threads of one run, and how much of the machine it may take."""

import os
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TypeVar

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _current_core() -> int | None:
    try:
        with open("/proc/thread-self/stat", "rb") as status:
            return int(status.read().rpartition(b")")[2].split()[36])
    except (OSError, IndexError, ValueError):
        return None


def _move_off(core: int | None) -> None:
    """Move this thread to another core, and leave it free to move on.

    In a virtual machine, Linux may keep a new thread on its parent's core for longer than a small picture takes.
    """
    if core is not None and hasattr(os, "sched_setaffinity"):
        with suppress(OSError):
            allowed = os.sched_getaffinity(0)
            os.sched_setaffinity(0, allowed - {core})
            os.sched_setaffinity(0, allowed)


class Abandoned(Exception):
    """Raised in a helper thread once the run has failed or been interrupted elsewhere."""


class Workers:
    """The calling thread works too, so Ctrl-C reaches it between any two calls of the kernel."""

    def __init__(self, threads: int) -> None:
        self.threads = threads
        self._failures: list[BaseException] = []

    def check(self) -> None:
        if self._failures:
            raise Abandoned

    def map(self, work: Callable[[Item], Outcome], items: Sequence[Item]) -> list[Outcome]:
        outcomes: dict[int, Outcome] = {}
        waiting, lock = iter(enumerate(items)), threading.Lock()

        def take() -> tuple[int, Item] | None:
            with lock:
                return None if self._failures else next(waiting, None)

        def serve() -> None:
            try:
                for index, item in iter(take, None):
                    outcomes[index] = work(item)
            except BaseException as failure:
                self._failures.append(failure)

        def help_out(callers_core: int | None) -> None:
            _move_off(callers_core)
            serve()

        count = min(self.threads, len(items)) - 1
        core = _current_core() if count else None
        helpers = [threading.Thread(target=help_out, args=(core,), daemon=True) for _ in range(count)]
        try:
            for helper in helpers:
                helper.start()
            serve()
            for helper in helpers:
                if not self._failures:
                    helper.join()
        except BaseException as interruption:
            self._failures.insert(0, interruption)
        if self._failures:
            raise self._failures[0]
        return [outcomes[index] for index in range(len(items))]
