"""Build the sdist, and from it the wheels, so that whatever it lacks shows. Each wheel is then audited."""

import argparse
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from building.targets import TARGETS
from release.audit import audit

ROOT = Path(__file__).parent.parent


def build(kind: str, source: Path, folder: Path, **variables: str) -> None:
    """The log is shown only if the build fails."""
    command = [sys.executable, "-m", "build", "--no-isolation", f"--{kind}", "--outdir", folder, source]
    done = subprocess.run(command, env=os.environ | variables, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
    if done.returncode:
        sys.exit(f"{done.stdout.decode(errors='replace')}\nError: The {kind} could not be built.")


def build_wheel(sdist: Path, name: str, folder: Path) -> Path:
    with tempfile.TemporaryDirectory() as scratch:
        with tarfile.open(sdist) as archive:
            archive.extraction_filter = getattr(tarfile, "data_filter", None)
            archive.extractall(scratch)
        (source,) = Path(scratch).iterdir()
        cache = str(ROOT / "build/zig")  # Zig takes minutes to build the C library for Windows the first time.
        build("wheel", source, folder, HALM_TARGET=name, ZIG_GLOBAL_CACHE_DIR=cache)
    (wheel,) = folder.glob(f"*-{TARGETS[name].tag}.whl")
    return wheel


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="where they go; earlier builds in it are removed")
    parser.add_argument("--target", action="append", choices=TARGETS, help="build this wheel only")
    arguments = parser.parse_args()
    for earlier in arguments.folder.glob("halm_cli-*"):
        earlier.unlink()
    build("sdist", ROOT, arguments.folder)
    (sdist,) = arguments.folder.glob("halm_cli-*.tar.gz")
    for name in arguments.target or TARGETS:
        wheel = build_wheel(sdist, name, arguments.folder)
        print(f"{wheel.name}: {audit(wheel, TARGETS[name])}", flush=True)


if __name__ == "__main__":
    main()
