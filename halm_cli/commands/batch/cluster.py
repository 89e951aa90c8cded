"""A batch on a Dask cluster.

Files travel as bytes, and only this process writes outputs. So workers need no shared file system, and one
that dies leaves nothing half written: the scheduler gives its file to another.
"""

import logging
import os
import tempfile
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from halm_cli.commands.batch.attempt import attempt, failed_or_skipped, make_folder
from halm_cli.commands.paths import open_input, open_reference
from halm_cli.commands.request import Request
from halm_cli.errors import FileError, HalmError, missing_extra
from halm_cli.files import atomic_output
from halm_cli.files.common.guards import display_name
from halm_cli.reports import Report

if TYPE_CHECKING:
    from distributed import Client, Future

CONNECT_SECONDS = 10


def denoise_bytes(request: Request, contents: dict[str, bytes]) -> tuple[Report, bytes]:
    """On a worker: run the request on copies of its files, and report under their real names."""
    with tempfile.TemporaryDirectory(prefix="halm-") as folder:
        paths = request.inputs | {"target": request.target}
        copies: dict[str, Any] = {role: os.path.join(folder, role, os.path.basename(paths[role])) for role in paths}
        for role, copy in copies.items():
            os.mkdir(os.path.dirname(copy))
            if role in contents:
                Path(copy).write_bytes(contents[role])

        def renamed(message: str) -> str:
            for role, copy in copies.items():
                message = message.replace(display_name(copy), display_name(paths[role]))
            return message

        report = attempt(replace(request, **copies))
        if report["error"]:
            return failed_or_skipped(request, renamed(report["error"])), b""
        report |= {key: list(map(renamed, report[key])) for key in ("notes", "warnings")}
        return report | {"input": request.source, "output": request.target}, Path(copies["target"]).read_bytes()


def _submit(client: "Client", request: Request) -> "Future":
    """Headers are checked here first, so that a file that cannot be read fails in the usual words."""
    if any(map(os.path.isdir, request.inputs.values())):
        raise FileError("A Zarr store cannot be sent to a cluster. Leave out --scheduler, or use denoise_dask.")
    open_input(request.source, request.reading).close()
    if request.reference:
        open_reference(request.reference, request.reading).close()
    contents = {name: Path(path).read_bytes() for name, path in request.inputs.items()}
    with warnings.catch_warnings():
        # Dask would have large arguments scattered, but scattered data dies with its worker.
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.submit(denoise_bytes, request, contents, pure=False)


def _collect(future: "Future", request: Request) -> Report:
    try:
        report, content = future.result()
    except Exception as error:  # Whatever ended the worker, or the connection.
        cause = " ".join(str(error).split())[:200].rstrip(".")
        return failed_or_skipped(request, f"the cluster could not finish it ({type(error).__name__}: {cause}).")
    if not report["error"]:
        try:
            make_folder(os.path.dirname(request.target))
            with atomic_output(request.target) as temporary:
                temporary.write_bytes(content)
        except FileError as error:
            return failed_or_skipped(request, str(error))
    return report


def _connect(address: str) -> "Client":
    try:
        from distributed import Client
    except ImportError:
        raise missing_extra("--scheduler", "Dask", "dask") from None
    logging.disable()  # Dask, Tornado and asyncio each log a lost connection, with tracebacks.
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise HalmError(f"No Dask scheduler answers at {display_name(address)}: {str(error).rstrip('.')}.") from None


def on_cluster(
    requests: Sequence[Request], address: str, remark: Callable[[str], None]
) -> Generator[Report, None, None]:
    client = _connect(address)
    try:
        yield from _keep_busy(client, list(reversed(requests)), address, remark)
    except Exception as error:  # Dask has no one type for a closed connection.
        text = f"The scheduler at {address} stopped answering. Run again with --skip-existing to go on."
        raise HalmError(text) from error
    finally:
        with suppress(Exception):
            client.close(timeout=0.5)


def _keep_busy(
    client: "Client", waiting: list[Request], address: str, remark: Callable[[str], None]
) -> Iterator[Report]:
    from distributed import wait

    running: dict[Future, Request] = {}
    while waiting or running:
        if not (threads := sum(client.nthreads().values())):
            remark(f"The scheduler at {address} has no workers. Waiting for one.")
        while waiting and len(running) < 2 * max(threads, 1):  # Send only enough to keep the workers busy.
            request = waiting.pop()
            try:
                running[_submit(client, request)] = request
            except (HalmError, OSError) as error:
                yield failed_or_skipped(request, str(error))
        with suppress(Exception):  # A time-out, or a cancelled future, which `_collect` reports.
            if running:
                wait(list(running), timeout=1, return_when="FIRST_COMPLETED")
        for future in [future for future in running if future.done()]:
            yield _collect(future, running.pop(future))
