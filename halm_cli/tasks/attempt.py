"""One file of a batch. It ends in a report, whatever happens."""

import os

from ..errors import FileError, HalmError
from ..files.guards import display_name
from ..reports import Report
from .denoise import Request, denoise_file


def make_folder(path: str) -> None:
    try:
        os.makedirs(path or ".", exist_ok=True)
    except OSError as error:
        raise FileError(f"The folder {display_name(path)} cannot be made: {str(error.strerror).lower()}.") from error


def unfinished(request: Request, error: str | None) -> Report:
    """The report on a file that failed, or, with no error, was skipped."""
    name = display_name(request.source)
    if error and name not in error:
        error = f"{name}: {error}"
    status = "failed" if error else "skipped"
    return {"input": request.source, "output": request.target, "status": status, "error": error}


def attempt(request: Request) -> Report:
    try:
        make_folder(os.path.dirname(request.target))
        return denoise_file(request) | {"status": "done", "error": None}
    except HalmError as error:
        return unfinished(request, str(error))
    except MemoryError:
        return unfinished(request, "there is not enough memory. Try fewer --jobs, or --solver fast.")
    except Exception as error:  # A fault of ours on one file must not cost the user the others.
        return unfinished(request, f"halm failed unexpectedly: {error!r}.")
