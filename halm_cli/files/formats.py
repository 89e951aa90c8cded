"""Open an input, or plan an output, with the module of its format."""

import io
import os
import re
import sys
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType
from typing import BinaryIO

import numpy as np

from halm_cli.errors import FileError, HalmError, SettingError, missing_extra
from halm_cli.files.common import win32
from halm_cli.files.common.guards import display_name, reading
from halm_cli.files.common.output import Output
from halm_cli.files.common.picture import Input, Picture
from halm_cli.files.common.signatures import (
    GZIP,
    START_BYTES,
    VIDEO_SUFFIXES,
    ZIPPED,
    format_by_content,
    format_by_name,
    identify,
    is_store,
    refusal_of,
    split_suffix,
)
from halm_cli.settings import FORMATS, MAX_PIXELS, READ_ONLY_SUFFIXES

# The formats that are extras of the same name: what they are called, and the libraries that they need.
_EXTRAS = {
    "nifti": ("NIfTI", "nibabel"),
    "mrc": ("MRC", "mrcfile"),
    "fits": ("FITS", "astropy"),
    "dicom": ("DICOM", "pydicom"),
    "zarr": ("OME-Zarr", "zarr", "dask"),
    "czi": ("CZI", "pylibCZIrw"),
    "nd2": ("ND2", "nd2"),
    "lif": ("LIF", "liffile"),
    "heic": ("HEIC", "pi_heif"),
    "raw": ("camera raw", "rawpy"),
}
_SCIENCE = {"npy", "lsm", *_EXTRAS} - {"heic", "raw"}
# A pipe that brings more than this waits in a temporary file.
_PIPE_BYTES_IN_MEMORY = 1 << 24


def open_picture(
    path: str,
    *,
    max_pixels: int = MAX_PIXELS,
    channel_axis: int | None = None,
    as_mask: bool = False,
    folder_axis: str | None = None,
    names: Sequence[str] | None = None,
    streams: bool = False,
) -> Picture:
    """Open a file, a Zarr store, or standard input for "-". Use the result as a context manager.

    `max_pixels` limits each frame. `channel_axis` says which axis of a .npy array holds the samples.
    With a `folder_axis`, any other folder opens as a stack along that axis: of the files in `names`, or else of all.
    If it `streams`, a video opens as `y4m.Streamed`, and is read as it arrives.
    """
    name = "standard input" if path == "-" else display_name(path)
    is_folder = path != "-" and os.path.isdir(path)
    if is_folder and not is_store(path):
        if folder_axis is None:
            raise FileError(
                f"{name} is a folder, not an image. To read it as one stack, run halm denoise with --stack volume or "
                "--stack time. To denoise each file alone, use halm batch."
            )
        from halm_cli.files.folder.reader import Reader

        open_file = partial(open_picture, max_pixels=max_pixels, channel_axis=channel_axis, as_mask=as_mask)
        with reading(name):
            return Reader(Input(io.BytesIO(), name, max_pixels, None, path, as_mask), open_file, folder_axis, names)
    stream = io.BytesIO() if is_folder else _open_seekable(path, name, streams)
    try:
        with reading(name):
            if is_streamed := streams and _is_video(stream):
                format = "y4m"
            elif (start := stream.read(START_BYTES)).startswith(GZIP + b"\x08"):
                stream, format = _unzipped(stream, path, name)
            else:
                format = "zarr" if is_folder else identify(start, path, name)
            if format == "tiff":
                format = _module(format, name).variety_of(stream)
        if channel_axis is not None and format != "npy":
            raise SettingError(f"--channel-axis is for .npy files, and {name} is not one.")
        reader = getattr(_module(format, name), "Streamed" if is_streamed else "Reader")
        with reading(name):
            return reader(Input(stream, name, max_pixels, channel_axis, path, as_mask))
    except BaseException:
        stream.close()
        raise


def open_written(output: Output, path: str, max_pixels: int) -> Picture:
    """What `output` wrote at `path`, with its frames in the order in which they were given."""
    picture = open_picture(
        path, max_pixels=max_pixels, channel_axis=output.channel_axis, folder_axis="Q", names=output.names
    )
    picture.use_stored_values()
    if output.order:
        picture.reorder(output.order)
    return picture


def lacking_extra(format: str | None) -> HalmError | None:
    """The error for a file in this format, if its library is not installed."""
    format = "raw" if format == "dng" else format
    label, *libraries = _EXTRAS.get(format or "", ("",))
    lacking = [library for library in libraries if find_spec(library) is None]
    if not lacking:
        return None
    import platform

    is_intel_mac = (sys.platform, platform.machine()) == ("darwin", "x86_64")
    # As the markers in pyproject.toml, by which the extra installs nothing here.
    if format in ("czi", "raw") and is_intel_mac:
        return HalmError(f"{label} needs {lacking[0]}, which has no wheel for Intel Macs. Convert the file to TIFF.")
    if format == "czi" and sys.version_info >= (3, 14):
        return HalmError("CZI needs pylibCZIrw, and so Python 3.13 or earlier.")
    if sys.version_info < (3, 11) and (format == "lif" or (format, platform.machine()) == ("zarr", "aarch64")):
        return HalmError(f"{label} needs {lacking[0]}, and so Python 3.11 or later.")
    return missing_extra(label, lacking[0], str(format))


def _module(format: str, name: str) -> ModuleType:
    if error := lacking_extra(format):
        raise FileError(f"{name}: {error}")
    folder = "science" if format in _SCIENCE else "photo"
    return import_module(f"{__package__}.{folder}.{format}")


def _unzipped(stream: BinaryIO, path: str, name: str) -> tuple[BinaryIO, str]:
    """A copy without the gzip, as frames are read in any order, and its format."""
    import gzip

    stream.seek(0)
    with stream, gzip.open(stream) as plain:
        if (format := identify(plain.read(START_BYTES), path, name)) not in ZIPPED:
            raise FileError(f"{name} is compressed with gzip. Unpack it first.")
        plain.seek(0)
        return _drain(plain), format


def plan_output(
    picture: Picture,
    path: str,
    *,
    format: str | None = None,
    dtype: str | None = None,
    quality: int | None = None,
    keep_values: bool = False,
    recipe: str = "halm",
) -> Output:
    """Decide how `picture` is written to `path`, and refuse what the format cannot hold.

    With `dtype`, the frames to be written are of that type and on its full range, unless they `keep_values`.
    `recipe` is the command that makes them, for the formats that record it.
    """
    if picture.format == "folder" and _names_folder(path):
        from halm_cli.files.folder import reader, writer

        def plan_file(member: Picture, target: str) -> Output:
            own = format or format_by_name(target) or member.format
            return plan_output(
                member, target, format=own, dtype=dtype, quality=quality, keep_values=keep_values, recipe=recipe
            )

        assert isinstance(picture, reader.Reader)
        return writer.Writer(picture, path, format, plan_file)
    format = format or (picture.format if (picture.format, path) == ("y4m", "-") else _format_of(path))
    if picture.format == "y4m" != format and picture.colour_space:
        raise FileError(f"{picture.name} is a video in colour. Write .y4m, and have ffmpeg convert that.")
    if format not in FORMATS:
        raise SettingError(f"--format must be one of {', '.join(FORMATS)}, not {format!r}.")
    kind = _module(format, display_name(path)).Writer
    if quality is not None and not kind.can.quality:
        raise SettingError(f"--quality is for JPEG, WebP and AVIF, and has no effect on {kind.can.label}.")
    if dtype is not None and not re.fullmatch(r"u?int(8|16|32|64)|float(16|32|64)", dtype):
        raise SettingError(f"--dtype must be a type such as uint8, uint16 or float32, not {dtype!r}.")
    if picture.format == "raw" and format != "dng":
        kind = partial(_module("dng", picture.name).Developer, kind)
    return kind(picture, path, None if dtype is None else np.dtype(dtype), quality, keep_values, recipe)


def _names_folder(path: str) -> bool:
    """Whether a folder's result goes into a folder. It does unless `path` is a stream, or is named like a picture."""
    if path == "-" or os.path.exists(path):
        return path != "-" and os.path.isdir(path)
    is_picture = format_by_name(path) or split_suffix(path)[1].lower() in READ_ONLY_SUFFIXES
    return not (is_picture and os.path.basename(path))


def _format_of(path: str) -> str:
    if path == "-":
        raise SettingError("Writing to standard output needs --format, such as --format png.")
    if format := format_by_name(path):
        return format
    if split_suffix(path)[1].lower() in VIDEO_SUFFIXES:
        raise refusal_of("video", display_name(path))
    usual = ", ".join(suffixes[0] for suffixes in FORMATS.values())
    raise FileError(
        f"{display_name(path)} does not name a format that can be written. End it in one of {usual}, or pass --format."
    )


def _is_video(stream: BinaryIO) -> bool:
    return isinstance(stream, io.BufferedReader) and format_by_content(stream.peek(START_BYTES)) == "y4m"


def _open_seekable(path: str, name: str, streams: bool) -> BinaryIO:
    """A pipe is read to its end, unless it holds a video that `streams`."""
    try:
        if path == "-":
            if sys.stdin is None or sys.stdin.isatty():
                raise FileError("standard input holds no image. Pipe one in, or name a file.")
            return sys.stdin.buffer if streams and _is_video(sys.stdin.buffer) else _drain(sys.stdin.buffer)
        stream = open(path, "rb")  # noqa: SIM115 - the picture closes it.
        if stream.seekable() or (streams and _is_video(stream)):
            return stream
        with stream:
            return _drain(stream)
    except OSError as error:
        if re.match(r"\w[\w+.-]+://", path):
            raise FileError(f"{name} is a URL, and only local files are read. Download it first.") from error
        if isinstance(error, FileNotFoundError) or win32.objection_to_name(path):  # As for *.png with no match.
            raise FileError(f"{name} does not exist.") from error
        raise FileError(f"{name} cannot be read: {(error.strerror or str(error)).lower()}.") from error


def _drain(pipe: BinaryIO | io.BufferedIOBase) -> BinaryIO:
    block = pipe.read(_PIPE_BYTES_IN_MEMORY)
    if len(block) < _PIPE_BYTES_IN_MEMORY:
        return io.BytesIO(block)
    import tempfile

    with tempfile.TemporaryFile() as spool:
        while block:
            spool.write(block)
            block = pipe.read(_PIPE_BYTES_IN_MEMORY)
        spool.seek(0)
        return open(os.dup(spool.fileno()), "rb")  # astropy would update a file that is open for writing.
