"""Which compiler builds the kernel: the system's if it can, and otherwise Zig."""

import os
import platform
import shlex
import subprocess
import sys
import sysconfig
from functools import cache
from pathlib import Path

from building import kernel
from building.targets import TARGETS, Target, own_target

OLDEST_DARWIN = 22  # Zig itself needs macOS 13, whose kernel has this version.


def requested_target() -> Target | None:
    """The target that HALM_TARGET names. Zig then builds for it, and a wheel without the kernel is an error."""
    name = os.environ.get("HALM_TARGET")
    if name and name not in TARGETS:
        sys.exit(f"Error: HALM_TARGET must be one of {', '.join(TARGETS)}, not {name!r}.")
    return TARGETS[name] if name else None


def zig_target() -> Target | None:
    """What Zig is to build for. None if it is not needed, or would not help."""
    if requested := requested_target():
        return requested
    if sys.platform == "darwin" and int(platform.release().split(".")[0]) < OLDEST_DARWIN:
        return None  # pip would find no Zig, and give up the whole install.
    has_headers = Path(sysconfig.get_path("include"), "Python.h").is_file()
    return own_target() if has_headers and not system_compiler_works() else None


def system_compiler_works() -> bool:
    """Whether the compiler that setuptools would call understands the kernel."""
    if sys.platform == "win32":  # That is MSVC, which has no vector extensions.
        return False
    if sys.platform == "darwin" and "CC" not in os.environ and not _succeeds("xcode-select", "--print-path"):
        return False  # Calling `cc` would open a window that offers to install it.
    compiler = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")
    return _succeeds(*compiler, "-fsyntax-only", "-I", sysconfig.get_path("include"), *kernel.SOURCES)


@cache
def _succeeds(*command: str) -> bool:
    try:
        return subprocess.run(command, capture_output=True).returncode == 0
    except OSError:
        return False
