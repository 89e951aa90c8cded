"""The few EXIF fields that are interpreted: orientation and resolution."""

import io

from halm_cli.files.common.metadata import Metadata
from halm_cli.files.photo.ifd import RATIONAL, SHORT, Directory, DirectoryReader, DirectoryWriter, start_file

PREFIX = b"Exif\0\0"
ORIENTATION, X_RESOLUTION, Y_RESOLUTION, RESOLUTION_UNIT = 274, 282, 283, 296
_INCH, _CENTIMETRE = 2, 3


def parse(exif: bytes) -> Directory:
    """The main directory of an EXIF block; an empty one if the block is missing or unreadable."""
    try:
        return DirectoryReader(io.BytesIO(exif), lenient=True).first().fitting(len(exif))
    except (EOFError, ValueError):
        return Directory("<")


def serialise(directory: Directory) -> bytes:
    stream = io.BytesIO()
    start_file(stream, [directory])
    DirectoryWriter(stream, directory.order).write_file([directory])
    return stream.getvalue()


def adopt(metadata: Metadata, exif: bytes) -> None:
    """Store an EXIF block, with its orientation and, if there is none yet, its resolution."""
    metadata.exif = exif.removeprefix(PREFIX)
    directory = parse(metadata.exif)
    metadata.orientation = orientation_of(directory)
    metadata.dpi = metadata.dpi or dpi_of(directory)


def adopt_info(metadata: Metadata, info: dict) -> None:
    """Store the profile, XMP and EXIF from the `info` of Pillow or pi-heif."""
    metadata.icc, metadata.xmp = info.get("icc_profile") or b"", info.get("xmp") or b""
    adopt(metadata, info.get("exif") or b"")


def orientation_of(directory: Directory) -> int:
    orientation = directory.integer(ORIENTATION, 1)
    return orientation if 1 <= orientation <= 8 else 1


def orientation_only(orientation: int) -> bytes:
    directory = Directory("<")
    directory.put(ORIENTATION, SHORT, [orientation])
    return serialise(directory)


def dpi_of(directory: Directory) -> tuple[float, float] | None:
    per_inch = {_INCH: 1.0, _CENTIMETRE: 2.54}.get(directory.integer(RESOLUTION_UNIT, _INCH))
    x, y = directory.integers(X_RESOLUTION), directory.integers(Y_RESOLUTION)
    if per_inch and len(x) == len(y) == 2 and all(x + y):
        return per_inch * x[0] / x[1], per_inch * y[0] / y[1]
    return None


def put_dpi(directory: Directory, dpi: tuple[float, float]) -> None:
    for code, value in zip((X_RESOLUTION, Y_RESOLUTION), dpi, strict=True):
        denominator = 10_000 if value < 400_000 and value != round(value) else 1
        directory.put(code, RATIONAL, [min(round(value * denominator), 2**32 - 1), denominator])
    directory.put(RESOLUTION_UNIT, SHORT, [_INCH])


def with_dpi(exif: bytes, dpi: tuple[float, float]) -> bytes:
    """An EXIF block that states `dpi`: the same one if it does so already."""
    directory = parse(exif)
    if dpi_of(directory) == dpi:
        return exif
    put_dpi(directory, dpi)
    return serialise(directory)
