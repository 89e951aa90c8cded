"""The threads of one run."""

import math
import os
import threading
from collections.abc import Callable, Sequence
from contextvars import ContextVar, copy_context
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
    """The calling thread works too, so Ctrl-C reaches it between any two calls of the kernel.

    `map` returns or raises only once its helpers have ended. A failure also stops any `Threads` inside their work.
    """

    def __init__(self, count: int) -> None:
        self.count, self._outer = count, _serving.get()
        self._failures: list[BaseException] = []
        self.for_each = 1  # How many threads each item of the current `map` may use.

    def stop_if_failed(self) -> None:
        if self._failures:
            raise Cancelled
        if self._outer:
            self._outer.stop_if_failed()

    def map(self, work: Callable[[Item], Outcome], items: Sequence[Item]) -> list[Outcome]:
        outcomes: dict[int, Outcome] = {}
        waiting, lock = iter(enumerate(items)), threading.Lock()
        self.for_each = max(self.count // max(len(items), 1), 1)

        def take() -> tuple[int, Item] | None:
            self.stop_if_failed()
            with lock:
                return next(waiting, None)

        def serve() -> None:
            _serving.set(self)
            try:
                for index, item in iter(take, None):
                    outcomes[index] = work(item)
            except BaseException as failure:
                self._failures.append(failure)

        helpers = []
        try:
            for _ in range(min(self.count, len(items)) - 1):
                helpers.append(threading.Thread(target=copy_context().run, args=(serve,), daemon=True))
                helpers[-1].start()
            copy_context().run(serve)
            wait_for(helpers)
        except BaseException as interruption:
            self._failures.insert(0, interruption)
            wait_for(helpers)
        if self._failures:
            raise next((own for own in self._failures if not isinstance(own, Cancelled)), Cancelled())
        return [outcomes[index] for index in range(len(items))]


_serving: ContextVar[Threads | None] = ContextVar("serving", default=None)  # Whose work this thread is doing.


def idle_threads() -> Threads:
    """The calling thread, with its share of those for which the `map` that it serves has no item."""
    return Threads(outer.for_each if (outer := _serving.get()) else 1)


def wait_for(threads: Sequence[threading.Thread]) -> None:
    for thread in threads:
        while thread.is_alive():
            thread.join(0.1)  # On Windows, Ctrl-C does not end a wait.
