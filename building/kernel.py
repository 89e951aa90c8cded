"""The kernel's sources, and the flags with which every compiler gets them."""

from pathlib import Path

FOLDER = Path("halm_cli/kernel")  # A build runs in the project's root.
SOURCES = sorted(path.as_posix() for path in FOLDER.glob("*.c"))
HEADERS = sorted(path.as_posix() for path in FOLDER.glob("*.h"))
# No -march=native: module.c picks the instruction set at run time.
# No -ffast-math: linking with it makes the whole process flush denormals.
FLAGS = ["-O3", "-g0", "-fno-math-errno", "-ffp-contract=fast", "-Wno-psabi"]
