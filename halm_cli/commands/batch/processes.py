"""A batch on this machine's cores.

The standard pools hang or break as a whole when a worker is killed, as for lack of memory, and cannot stop one
in mid-file. Here that costs one file, and Ctrl-C lets every worker remove its temporary file.
"""

import multiprocessing
from collections.abc import Generator, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from typing import Any

from halm_cli.commands.batch.attempt import attempt, failed_or_skipped
from halm_cli.commands.request import Request
from halm_cli.files.common.atomic import remove_leftovers
from halm_cli.reports import Report
from halm_cli.system.signals import Interrupted, ctrl_c_ignored, raise_on_signals


def _serve(connection: Connection) -> None:
    raise_on_signals()
    with suppress(Interrupted, EOFError, OSError):
        while True:
            connection.send(attempt(connection.recv()))


class Worker:
    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")
        self.connection, theirs = context.Pipe()
        self.process = context.Process(target=_serve, args=(theirs,), daemon=True)
        with ctrl_c_ignored():  # The worker inherits this, so Ctrl-C on the terminal is the parent's alone to answer.
            self.process.start()
        self.pid = self.process.pid or 0
        theirs.close()


def in_processes(requests: Sequence[Request], jobs: int) -> Generator[Report, None, None]:
    waiting = list(reversed(requests))
    workers: list[Worker] = []
    busy: dict[Any, tuple[Worker, Request]] = {}

    def assign(worker: Worker | None) -> None:
        if waiting:
            if worker is None:
                workers.append(worker := Worker())
            busy[worker.connection] = worker, (request := waiting.pop())
            with suppress(OSError):  # A dead worker shows when its answer is read.
                worker.connection.send(request)

    try:
        for _ in range(jobs):
            assign(None)
        while busy:
            for connection in wait(list(busy)):
                worker, request = busy.pop(connection)
                try:
                    report = worker.connection.recv()
                    assign(worker)
                except (EOFError, OSError):
                    worker.process.join()
                    remove_leftovers(request.target, worker.pid)
                    cause = "its process was killed, perhaps for lack of memory. Try fewer --jobs."
                    report = failed_or_skipped(request, cause)
                    assign(None)
                yield report
    finally:
        for worker, _ in busy.values():
            worker.process.terminate()
        for worker in workers:
            worker.connection.close()
        for worker in workers:
            worker.process.join()
        for worker, request in busy.values():  # A signal to the whole group may have killed them outright.
            remove_leftovers(request.target, worker.pid)
