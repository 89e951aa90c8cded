"""Which files a batch reads, and where each result goes."""

import os
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from halm_cli.commands.paths import identity
from halm_cli.errors import SettingError
from halm_cli.files.common.guards import display_name
from halm_cli.files.common.names import format_in_folder, is_dicom_without_picture
from halm_cli.files.common.signatures import format_by_name, is_store, split_suffix
from halm_cli.files.formats import lacking_extra
from halm_cli.settings import FORMATS, READ_ONLY_SUFFIXES

READABLE = (*(suffix for suffixes in FORMATS.values() for suffix in suffixes), *READ_ONLY_SUFFIXES)
_NO_PICTURE = "DICOM files with no picture, such as reports and presentation states, cannot be denoised."


class Entry(NamedTuple):
    source: str
    name: str  # Below the folder that was given, or else the file's own name.
    wanted: bool = True  # False for a file in a folder that is no image by its name, or needs a missing extra.
    format: str | None = None  # It is set only if the name does not tell the format.
    lacking: str | None = None  # Why a file in a known format is left out: it lacks a picture, or halm an extra.


def find_entries(sources: Sequence[str], passed_over: Sequence[str]) -> list[Entry]:
    """The files given, and those in the folders given, leaving out the folders in `passed_over`."""
    if "-" in sources:
        raise SettingError("halm batch reads files and folders. For standard input, use halm denoise.")
    skipped = {identity(folder) for folder in passed_over}
    entries: dict[tuple[object, str], Entry] = {}
    for source in sources:
        if os.path.isdir(source) and not is_store(source):
            found: Iterable[Entry] = _walk(source, "", skipped)
        else:
            found = [_entry(source, os.path.basename(os.path.abspath(source)))._replace(wanted=True, lacking=None)]
        for entry in found:
            if is_dicom_without_picture(entry.source):
                entry = entry._replace(wanted=False, lacking=_NO_PICTURE)
            entries.setdefault((identity(entry.source), entry.name), entry)
    return list(entries.values())


def _walk(folder: str, prefix: str, skipped: set[object]) -> Iterator[Entry]:
    """Hidden names are left out. Links to folders are followed, unless they lead back up."""
    try:
        names = sorted(os.listdir(folder))
    except OSError:
        yield Entry(folder, prefix)  # It will fail and be reported, like any file that cannot be read.
        return
    skipped = skipped | {identity(folder)}
    for name in (name for name in names if not name.startswith(".")):
        path = os.path.join(folder, name)
        if not os.path.isdir(path):
            yield _entry(path, os.path.join(prefix, name))
        elif identity(path) not in skipped:
            below = os.path.join(prefix, name)
            yield from [_entry(path, below)] if is_store(path) else _walk(path, below, skipped)


def _entry(path: str, name: str) -> Entry:
    format = format_in_folder(path)
    unnamed = format if format in ("dicom", "zarr") and format != format_by_name(name) else None
    lacking = lacking_extra(format)
    return Entry(path, name, bool(format) and not lacking, unnamed, str(lacking) if lacking else None)


def find_reference(folder: str, name: str) -> str:
    """The picture of that name in `folder`, or else one whose name differs only in its suffix."""
    exact = os.path.join(folder, name)
    others = (split_suffix(exact)[0] + suffix for suffix in READABLE)
    return next((path for path in (exact, *others) if os.path.exists(path)), exact)


def check_targets(pairs: Sequence[tuple[str, str]], protected: Sequence[str], overwrite: bool) -> None:
    """Refuse two inputs with one output, and an output that would replace an input or a `protected` file."""
    inputs = {identity(path): path for path in (*protected, *(source for source, _ in pairs)) if os.path.exists(path)}
    writers: dict[object, str] = {}
    for source, target in pairs:
        place = identity(target)
        one, output = display_name(source), display_name(target)
        if place in writers:
            raise SettingError(
                f"{display_name(writers[place])} and {one} would both be written to {output}. "
                "Rename one, or run them apart."
            )
        writers[place] = source
        if place in inputs and place != identity(source):
            raise SettingError(
                f"The result of {one} would replace {output}, which is also read. Choose another --out-dir."
            )
        if place in inputs and not overwrite:
            raise SettingError(f"{output} is the input itself. Choose another --out-dir, or pass --overwrite.")
