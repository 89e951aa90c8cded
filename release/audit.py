"""Check, without running it, that a wheel's kernel will load wherever the wheel's tag says."""

import json
import re
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import pefile
from macholib import MachO, mach_o

from building.targets import Target

# Python's stable ABI, and what every Windows from 10 on has.
WINDOWS_LIBRARIES = r"python3\.dll|kernel32\.dll|api-ms-win-crt-[\w-]+\.dll"
MACOS_PROCESSORS = {"arm64": 0x0100000C, "x86_64": 0x01000007}


def audit(wheel: Path, target: Target) -> str:
    """Returns what was found. A fault ends the program."""

    def require(holds: object, fault: str) -> None:
        if not holds:
            sys.exit(f"Error: {wheel.name} {fault}.")

    name = f"halm_cli/kernel/_native{target.suffix}"
    with zipfile.ZipFile(wheel) as archive, tempfile.TemporaryDirectory() as folder:
        libraries = [member for member in archive.namelist() if member.endswith((".so", ".pyd", ".dll", ".dylib"))]
        require(libraries == [name], f"should hold {name} and no other library, but holds {libraries}")
        abi = _tool("abi3audit", "--strict", "--verbose", wheel)
        require(abi.returncode == 0, f"does not keep to the stable ABI:\n{abi.stderr}")
        if target.system == "linux":
            shown = _tool("auditwheel", "show", "--json", wheel)
            require(shown.returncode == 0, f"fails auditwheel:\n{shown.stdout}{shown.stderr}")
            fits, found = _on_linux(json.loads(shown.stdout), target)
        elif target.system == "darwin":
            fits, found = _on_macos(archive.extract(name, folder), target)
        else:
            fits, found = _on_windows(archive.read(name))
    require(fits, f"does not fit its tag: {found}")
    return f"stable ABI; {found}"


def _tool(module: str, *arguments: str | Path) -> subprocess.CompletedProcess[str]:
    return subprocess.run([sys.executable, "-m", module, *arguments], capture_output=True, text=True)


def _on_linux(report: dict[str, str], target: Target) -> tuple[bool, str]:
    machine = target.tag.removeprefix("manylinux2014_")
    oldest = re.fullmatch(rf"manylinux_2_(\d+)_{machine}", report["overall_tag"])
    return bool(oldest and int(oldest[1]) <= 17), f"auditwheel grants {report['overall_tag']}"


def _on_macos(library: str, target: Target) -> tuple[bool, str]:
    (image,) = MachO.MachO(library, allow_unknown_load_commands=True).headers
    commands = {load.cmd: command for load, command, _ in image.commands}
    _, major, minor, processor = target.tag.split("_", 3)
    oldest = divmod(commands[mach_o.LC_BUILD_VERSION].minos >> 8, 256)
    linked = [path for _, _, path in image.walkRelocatables()]
    signed = mach_o.LC_CODE_SIGNATURE in commands
    fits = (
        image.header.cputype == MACOS_PROCESSORS[processor]
        and oldest <= (int(major), int(minor))
        and linked == ["/usr/lib/libSystem.B.dylib"]
        and (signed or processor == "x86_64")  # Apple's processors run only signed code.
    )
    return fits, f"macOS {oldest[0]}.{oldest[1]}, {'signed' if signed else 'unsigned'}, links {', '.join(linked)}"


def _on_windows(library: bytes) -> tuple[bool, str]:
    image = pefile.PE(data=library)
    linked = sorted({entry.dll.decode().lower() for entry in image.DIRECTORY_ENTRY_IMPORT})
    fits = (
        image.FILE_HEADER.Machine == pefile.MACHINE_TYPE["IMAGE_FILE_MACHINE_AMD64"]
        and b"PyInit__native" in [symbol.name for symbol in image.DIRECTORY_ENTRY_EXPORT.symbols]
        and all(re.fullmatch(WINDOWS_LIBRARIES, name) for name in linked)
    )
    return fits, f"links {', '.join(linked)}"
