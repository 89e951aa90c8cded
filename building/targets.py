"""The platforms for which Zig builds the kernel."""

import platform
import sys
import sysconfig
from typing import NamedTuple


class Target(NamedTuple):
    system: str  # As in sys.platform.
    triple: str  # Zig's name, with the oldest glibc or macOS that the kernel will load on.
    tag: str  # The wheel's platform tag.

    @property
    def suffix(self) -> str:
        return ".pyd" if self.system == "win32" else ".abi3.so"


TARGETS = {
    "linux-x86_64": Target("linux", "x86_64-linux-gnu.2.17", "manylinux2014_x86_64"),
    "linux-aarch64": Target("linux", "aarch64-linux-gnu.2.17", "manylinux2014_aarch64"),
    "windows-x86_64": Target("win32", "x86_64-windows-gnu", "win_amd64"),
    "macos-aarch64": Target("darwin", "aarch64-macos.11.0", "macosx_11_0_arm64"),
    "macos-x86_64": Target("darwin", "x86_64-macos.11.0", "macosx_11_0_x86_64"),
}


def own_target() -> Target | None:
    """The target whose kernel this Python can load, if there is one."""
    has_stable_abi = sys.implementation.name == "cpython" and not sysconfig.get_config_var("Py_GIL_DISABLED")
    if not has_stable_abi or sys.maxsize < 2**32:
        return None
    if sys.platform == "win32":  # platform.machine() names the processor, which may be emulating this Python.
        return TARGETS["windows-x86_64"] if sysconfig.get_platform() == "win-amd64" else None
    machine = platform.machine().replace("arm64", "aarch64")
    if sys.platform == "darwin":
        return TARGETS.get(f"macos-{machine}")
    return TARGETS.get(f"linux-{machine}") if platform.libc_ver()[0] == "glibc" else None
