"""What a Unix shell does with a command's words, and the shells of Windows leave to the program."""

import os
import shlex
import sys
from collections.abc import Sequence


def expanded(words: Sequence[str]) -> list[str]:
    """On Windows, replace ~ by the home folder, and a word with * or ? by the names that match it, if any do.

    Click's own expansion would also take scan[1].png for a pattern that means scan1.png, and $a.png for a variable.
    """
    if sys.platform == "win32":
        return [name for word in words for name in _matches(word)]
    return list(words)


def _matches(word: str) -> list[str]:
    import glob

    if word[:2] in ("~", "~/", "~\\"):
        word = os.path.expanduser(word)
    drive, rest = os.path.splitdrive(word)
    if "*" not in rest and "?" not in rest:
        return [word]
    return sorted(glob.glob(drive + rest.replace("[", "[[]"), recursive=True)) or [word]


def command_line(words: Sequence[str]) -> str:
    """The words, quoted as this system's shell wants them."""
    if sys.platform == "win32":
        from subprocess import list2cmdline

        return list2cmdline(words)
    return shlex.join(words)
