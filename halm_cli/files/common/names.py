"""Which files in a folder are pictures, and what their results are called."""

import os
import re
import sys
from contextlib import suppress
from importlib.util import find_spec

from halm_cli.files.common.signatures import (
    MICROSCOPES,
    START_BYTES,
    format_by_content,
    format_by_name,
    is_store,
    split_suffix,
)
from halm_cli.settings import FORMATS, READ_ONLY_SUFFIXES

_SHARED_SUFFIXES = (".map", ".rec", ".st", ".ali")  # MRC's, which other programs use too.
# The output's suffix for an input whose own suffix cannot be written. Formats that are not listed become .png.
_OUTPUT_SUFFIXES = {"fits": ".fits", "tiff": ".tif", "raw": ".dng"} | dict.fromkeys((*MICROSCOPES, "lsm"), ".ome.tif")


def format_in_folder(path: str) -> str | None:
    """A file's format, by its name or else its content. DICOM files often have a number for a suffix, or none."""
    suffix = split_suffix(path)[1].lower()
    if is_store(path):
        return "zarr"
    if suffix in _SHARED_SUFFIXES:
        return "mrc" if _content_of(path) == "mrc" else None
    if re.fullmatch(r"(\.\d+|\.ima)?", suffix):
        return "dicom" if _content_of(path) == "dicom" else None
    return format_by_name(path) or READ_ONLY_SUFFIXES.get(suffix)


def is_dicom_without_picture(path: str) -> bool:
    """Scanners put reports, presentation states and indexes among their images."""
    if format_in_folder(path) != "dicom" or not os.path.isfile(path) or not find_spec("pydicom"):
        return False
    from halm_cli.files.science.dicom import lacks_picture

    return lacks_picture(path)


def _content_of(path: str) -> str | None:
    with suppress(OSError):
        if os.path.isfile(path):  # Not a FIFO, which would wait.
            with open(path, "rb") as file:
                return format_by_content(file.read(START_BYTES))
    return None


def comparable_name(name: str) -> str:
    """Equal for names that mean one file. The usual file systems of Windows and macOS ignore case."""
    return name.lower() if sys.platform in ("win32", "darwin") else name


def output_name(name: str, format: str | None) -> str:
    """The input's name, with another suffix if the format calls for one, or if its own is only read."""
    stem, suffix = split_suffix(name)
    if format is None:
        read_only = READ_ONLY_SUFFIXES.get(suffix.lower())
        return stem + _OUTPUT_SUFFIXES.get(read_only, ".png") if read_only else name
    is_numbered = suffix[1:].isdigit()  # As DICOM files are.
    return name if suffix.lower() in FORMATS[format] else (name if is_numbered else stem) + FORMATS[format][0]
