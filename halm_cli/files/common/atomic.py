"""Outputs that appear whole or not at all."""

import errno
import os
import stat
import sys
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from halm_cli.errors import FileError
from halm_cli.files.common import win32
from halm_cli.files.common.guards import display_name
from halm_cli.files.common.signatures import without_last_separator

# These may lead to a regular file that the shell has opened, and perhaps appends to.
_OPEN_DESCRIPTORS = ("/dev/stdout", "/dev/stderr", "/dev/fd/", "/proc/self/fd/")
# Seconds to wait before each further try at renaming. A virus scanner holds a new file for a moment.
_PAUSES = (0.02, 0.08, 0.3, 0.6)


@contextmanager
def atomic_output(path: str) -> Iterator[Path]:
    """Check that `path` can be written, yield a temporary file, and put it in place on success.

    A symbolic link is written through. Standard output ("-"), a device or a FIFO cannot be replaced,
    so the finished file is copied into it.
    """
    temporary = None
    try:
        existing = None if path == "-" else _writable_status(path)
        is_special = existing is not None and not stat.S_ISREG(existing.st_mode)
        is_stream = path == "-" or is_special or path.startswith(_OPEN_DESCRIPTORS)
        destination = Path(os.path.realpath(path))
        folder = _scratch_folder() if is_stream else destination.parent
        temporary = _temporary_for(destination, folder)
        temporary.touch(0o600 if is_stream or existing else 0o666, exist_ok=False)
        yield temporary
        if path == "-":
            sys.stdout.flush()
            _copy(temporary, sys.stdout.buffer)
        elif is_stream:
            with open(path, "ab") as stream:
                _copy(temporary, stream)
        else:
            if existing:
                _inherit(temporary, existing)
            _move(temporary, destination)
    except BrokenPipeError:
        raise
    except OSError as error:
        name = "standard output" if path == "-" else display_name(path)
        raise FileError(f"{name} cannot be written: {_cause(error, path)}.") from error
    finally:
        if temporary is not None:
            with suppress(OSError):
                temporary.unlink()


@contextmanager
def atomic_folder(path: str, objection: Callable[[Path], str | None]) -> Iterator[Path]:
    """As `atomic_output`, for a folder. `objection` says why an existing one must not be replaced, or gives None."""
    import shutil

    def check() -> None:
        if destination.exists() and (reason := objection(destination)):
            raise OSError(errno.EEXIST, reason)

    _check_name(path)
    destination = Path(os.path.realpath(path))
    temporary, replaced = (_temporary_for(destination, destination.parent) for _ in range(2))
    try:
        if path == "-":
            raise OSError(errno.EISDIR, "the output is a folder. Give it a name")
        check()
        temporary.mkdir()
        yield temporary
        check()  # Files may have been put there meanwhile.
        if destination.exists():
            _inherit(temporary, destination.stat())
            _move(destination, replaced)
        _move(temporary, destination)
    except OSError as error:
        raise FileError(
            f"{display_name(path)} cannot be written: {_cause(error, without_last_separator(path))}."
        ) from error
    finally:
        if replaced.exists() and not destination.exists():  # Stopped between the two renamings.
            replaced.rename(destination)
        for leftover in (temporary, replaced):
            shutil.rmtree(leftover, ignore_errors=True)


def check_not_in_use(*paths: str | None) -> None:
    """Refuse outputs that another program keeps from being replaced. Call it before any input is opened."""
    for path in paths:
        if path and path != "-" and os.path.isfile(path) and win32.is_in_use(path):
            raise FileError(f"{display_name(path)} cannot be written: {win32.IN_USE}.")


@contextmanager
def scratch_beside(temporary: Path) -> Iterator[Path]:
    """A second temporary file, which `remove_leftovers` finds too."""
    scratch = temporary.with_suffix(".plain.part")
    scratch.touch(0o600, exist_ok=False)
    try:
        yield scratch
    finally:
        scratch.unlink()


def remove_leftovers(path: str, process: int) -> None:
    """Remove the temporary file for `path` of a process that was killed."""
    import shutil

    destination = Path(os.path.realpath(path))
    for folder in (destination.parent, _scratch_folder()):
        with suppress(OSError):
            for temporary in folder.glob(f"{_prefix(destination, process)}*.part"):
                (shutil.rmtree if temporary.is_dir() else os.unlink)(temporary)


def _temporary_for(destination: Path, folder: Path) -> Path:
    return folder / f"{_prefix(destination, os.getpid())}{os.urandom(8).hex()}.part"


def _prefix(destination: Path, process: int) -> str:
    return f".halm-{process}-{zlib.crc32(os.fsencode(destination.name)):08x}-"


def _move(source: Path, destination: Path) -> None:
    for pause in (0, *_PAUSES):
        time.sleep(pause)
        try:
            return os.replace(source, destination)
        except OSError as error:
            if not win32.may_be_in_use(error):
                raise
    raise OSError(errno.EBUSY, win32.IN_USE)


def _check_name(path: str) -> None:
    if objection := win32.objection_to_name(path):
        raise FileError(f"{display_name(path)} cannot be written: {objection}.")


def _writable_status(path: str) -> os.stat_result | None:
    """The status of what `path` would replace, or None if it is new."""
    _check_name(path)
    if os.path.isdir(path) or not os.path.basename(path):
        raise OSError(errno.EISDIR, "it names a folder. Give a file name")
    try:
        status = os.stat(path)
    except FileNotFoundError:
        return None
    if not os.access(path, os.W_OK):
        raise OSError(errno.EACCES, os.strerror(errno.EACCES))
    return status


def _scratch_folder() -> Path:
    import tempfile

    return Path(tempfile.gettempdir())


def _inherit(temporary: Path, replaced: os.stat_result) -> None:
    """Take over the group and mode of the replaced file, where the file system has such things."""
    if hasattr(os, "chown"):
        with suppress(OSError):
            os.chown(temporary, -1, replaced.st_gid)
    with suppress(OSError):
        temporary.chmod(replaced.st_mode & 0o777)


def _copy(temporary: Path, stream: BinaryIO) -> None:
    try:
        with temporary.open("rb") as source:
            while block := source.read(1 << 20):
                while block:  # An unbuffered stream may take only a part.
                    block = block[stream.write(block) :]
        stream.flush()
    except OSError as error:
        if win32.is_closed_pipe(error):
            raise BrokenPipeError(errno.EPIPE, os.strerror(errno.EPIPE)) from error
        raise


def _cause(error: OSError, path: str) -> str:
    folder = os.path.dirname(path)
    if error.errno == errno.ENOENT and folder and not os.path.isdir(folder):
        return f"the folder {display_name(folder)} does not exist"
    if win32.is_too_long(error):
        return "its path is too long for Windows. Choose a shorter name, or a folder nearer to the top of the drive"
    cause = error.strerror or str(error)
    return cause[:1].lower() + cause[1:]
