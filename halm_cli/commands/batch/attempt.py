"""Denoise one file of a batch, turning any failure into a report."""

import os

from halm_cli.commands.denoise_file import denoise_file
from halm_cli.commands.request import Request
from halm_cli.errors import FileError, HalmError
from halm_cli.files.common import win32
from halm_cli.files.common.guards import display_name
from halm_cli.reports import Report


def make_folder(path: str) -> None:
    if objection := win32.objection_to_name(path):
        raise FileError(f"The folder {display_name(path)} cannot be made: {objection}.")
    try:
        os.makedirs(path or ".", exist_ok=True)
    except OSError as error:
        raise FileError(f"The folder {display_name(path)} cannot be made: {str(error.strerror).lower()}.") from error


def failed_or_skipped(request: Request, error: str | None) -> Report:
    """The report on a file that failed with `error`, or that was skipped if that is None."""
    name = display_name(request.source)
    if error and name not in error:
        error = f"{name}: {error}"
    status = "failed" if error else "skipped"
    return {"input": request.source, "output": request.target, "status": status, "error": error}


def attempt(request: Request) -> Report:
    try:
        make_folder(os.path.dirname(request.target))
        items = list(denoise_file(request).items())
        later = [key for key, _ in items].index("outliers_filled")  # From there on, keys were released after these two.
        return dict([*items[:later], ("status", "done"), ("error", None), *items[later:]])
    except HalmError as error:
        return failed_or_skipped(request, str(error))
    except MemoryError:
        return failed_or_skipped(request, "there is not enough memory. Try fewer --jobs, or --solver fast.")
    except Exception as error:  # A fault of ours on one file must not cost the user the others.
        return failed_or_skipped(request, f"halm failed unexpectedly: {error!r}.")
