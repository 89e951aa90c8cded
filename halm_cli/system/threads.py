"""The threads of one run."""

import math
import os
import threading
from collections.abc import Callable, Sequence
from contextvars import copy_context
from typing import TypeVar

from halm_cli.system.cgroups import cpu_quota

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


def core_count() -> int:
    """The cores that this process may run on, or fewer if it has a quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(cores, cpu_quota()))


class Cancelled(Exception):
    """Raised in a helper thread once the run has failed or been interrupted elsewhere."""


class Threads:
    """The calling thread works too, so Ctrl-C reaches it between any two calls of the kernel."""

    def __init__(self, count: int) -> None:
        self.count = count
        self._failures: list[BaseException] = []

    def stop_if_failed(self) -> None:
        if self._failures:
            raise Cancelled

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

        helpers = [
            threading.Thread(target=copy_context().run, args=(serve,), daemon=True)
            for _ in range(min(self.count, len(items)) - 1)
        ]
        try:
            for helper in helpers:
                helper.start()
            serve()
            for helper in helpers:
                while helper.is_alive() and not self._failures:
                    helper.join(0.1)  # On Windows, Ctrl-C does not end a wait.
        except BaseException as interruption:
            self._failures.insert(0, interruption)
        if self._failures:
            raise self._failures[0]
        return [outcomes[index] for index in range(len(items))]
