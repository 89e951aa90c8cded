"""Where files behave differently on Windows. On any other system, each function here finds nothing."""

import errno
import ntpath
import re
import sys

IN_USE = "it is open in another program. Close it there, and run halm again"

_LONGEST_NAME = 255
_LONGEST_PATH = 247  # For a folder, unless long paths are enabled for the whole system.
_DEVICE = re.compile(r"(CON|CONIN\$|CONOUT\$|PRN|AUX|NUL|(COM|LPT)[1-9¹²³]) *(\..*)?", re.IGNORECASE)
_ACCESS_DENIED, _SHARING_VIOLATION = 5, 32


def objection_to_name(path: str) -> str | None:
    """Why no file can be made under that name. With a colon, Windows would hide the data inside another file."""
    if sys.platform == "win32" and path.upper() != "NUL":
        for name in re.split(r"[\\/]", ntpath.splitdrive(path)[1]):
            if letter := re.search(r'[<>:"|?*\0-\x1f]', name):
                return f"Windows does not allow {letter[0]!r} in a name"
            if len(name) > _LONGEST_NAME:  # Windows would say that it does not exist, and only once the work is done.
                return f"its name is too long, as Windows allows {_LONGEST_NAME} characters"
            if device := _DEVICE.fullmatch(name):
                return f"Windows keeps the name {device[1].upper()} for a device. Choose another"
    return None


def is_in_use(path: str) -> bool:
    """Whether a program has the file open in a way that forbids replacing it."""
    if sys.platform == "win32":
        import ctypes
        from ctypes.wintypes import HANDLE

        system = ctypes.WinDLL("kernel32", use_last_error=True)
        system.CreateFileW.restype = HANDLE
        to_delete, share_all, open_existing = 0x10000, 7, 3
        handle = system.CreateFileW(path, to_delete, share_all, None, open_existing, 0, None)
        if handle == HANDLE(-1).value:
            return ctypes.get_last_error() == _SHARING_VIOLATION
        system.CloseHandle(HANDLE(handle))
    return False


def may_be_in_use(error: OSError) -> bool:
    """Whether renaming failed as it does for an open file, or for a folder that holds one."""
    return getattr(error, "winerror", None) in (_ACCESS_DENIED, _SHARING_VIOLATION)


def is_closed_pipe(error: OSError) -> bool:
    """For an error in writing to a stream. Windows reports that its reader has gone as an invalid argument."""
    return sys.platform == "win32" and error.errno == errno.EINVAL and error.filename is None


def is_too_long(error: OSError) -> bool:
    """Windows reports a path that is too long as one that does not exist, or as an invalid one."""
    is_long = len(str(error.filename)) > _LONGEST_PATH
    return sys.platform == "win32" and error.errno in (errno.ENOENT, errno.EINVAL) and is_long
