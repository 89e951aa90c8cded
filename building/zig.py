"""Compile the kernel with Zig, which is Clang together with the C library of every target."""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from collections.abc import Sequence
from pathlib import Path

from building import kernel
from building.targets import Target


def compile_kernel(target: Target, library: Path) -> None:
    """Write the extension module at `library`. Raises CalledProcessError if Zig is missing or fails."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        work = Path(scratch)
        # With a target named, Zig assumes nothing of the processor. Without one it would build for this machine's.
        cc = ["cc", "-target", target.triple, *kernel.FLAGS, "-fPIC", "-fvisibility=hidden", "-fomit-frame-pointer"]
        headers = _portable_headers(work)
        objects = [work / f"{Path(source).stem}.o" for source in kernel.SOURCES]
        for source, compiled in zip(kernel.SOURCES, objects, strict=True):
            _zig(work, *cc, "-I", headers, "-c", source, "-o", compiled)
        linked = work / library.name  # For Windows, Zig leaves more files beside it.
        _zig(work, *cc, "-shared", "-s", *objects, *_python_link(target, objects, work), "-o", linked)
        library.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(linked, library)


def python_names(compiled: bytes) -> list[str]:
    """The names that an object file for Windows imports from Python."""
    return sorted({name.decode() for name in re.findall(rb"__imp_(_?Py\w+)\0", compiled)})


def _python_link(target: Target, objects: Sequence[Path], work: Path) -> list[str | Path]:
    """What the linker must be told about Python's functions, which it cannot see."""
    if target.system == "linux":
        return []
    if target.system == "darwin":
        return ["-undefined", "dynamic_lookup"]
    names = python_names(b"".join(path.read_bytes() for path in objects))
    definitions, imports = work / "python3.def", work / "python3.lib"
    definitions.write_text("\n".join(["LIBRARY python3.dll", "EXPORTS", *names, ""]))
    _zig(work, "dlltool", "-m", "i386:x86-64", "-d", definitions, "-l", imports)
    return [imports]


def _portable_headers(work: Path) -> Path:
    """A copy of this Python's headers with our pyconfig.h. Python.h takes the one beside it, whatever -I says."""
    headers = work / "include"
    originals = Path(sysconfig.get_path("include"))
    for header in originals.rglob("*.h"):  # Not `copytree`, which would keep a read-only folder so.
        copy = headers / header.relative_to(originals)
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(header, copy)
    shutil.copyfile(Path(__file__).with_name("pyconfig.h"), headers / "pyconfig.h")
    return headers


def _zig(work: Path, *arguments: str | Path) -> None:
    """Zig's caches go into `work`, unless the environment names a place for them."""
    caches = dict.fromkeys(("ZIG_GLOBAL_CACHE_DIR", "ZIG_LOCAL_CACHE_DIR"), str(work / "cache"))
    subprocess.run([sys.executable, "-m", "ziglang", *arguments], env=caches | dict(os.environ), check=True)
