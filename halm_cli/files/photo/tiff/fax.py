"""Fax compression by way of Pillow, which uses libtiff. imagecodecs leaves parts of some valid pages blank."""

import io
from typing import BinaryIO

import numpy as np
from PIL.TiffImagePlugin import TiffImageFile

from halm_cli.files.common.guards import silent_stderr
from halm_cli.files.photo import pillow
from halm_cli.files.photo.ifd import LONG, SHORT, Directory, DirectoryWriter, start_file
from halm_cli.files.photo.tiff import tags


def decode(stream: BinaryIO, directory: Directory) -> np.ndarray:
    """A page's bits, shaped (H, W, 1)."""
    bits = _decode(stream, directory, 1)
    # libtiff leaves blank what a short strip lacks. A whole one is not read to its end, so more data changes nothing.
    if not np.array_equal(bits, _decode(stream, directory, 2)):
        raise ValueError("a fax strip or tile is cut short")
    return bits


def _decode(stream: BinaryIO, directory: Directory, repeats: int) -> np.ndarray:
    """Pillow gets the page alone, with no tag to invert or turn it, and each strip's data `repeats` times over."""
    page = Directory(directory.order, (tag for tag in directory.tags if tag.code in tags.STORAGE))
    page.put(tags.PHOTOMETRIC, SHORT, [tags.MIN_IS_BLACK])
    is_tiled = page.find(tags.TILE_OFFSETS) is not None
    offsets, lengths = (tags.TILE_OFFSETS, tags.TILE_BYTES) if is_tiled else (tags.STRIP_OFFSETS, tags.STRIP_BYTES)
    file = io.BytesIO()
    start_file(file, [page])
    moved = []
    for offset, length in zip(page.integers(offsets), page.integers(lengths), strict=True):
        stream.seek(offset)
        moved.append((file.tell(), file.write(stream.read(length) * repeats)))
    for code, values in zip((offsets, lengths), zip(*moved, strict=True), strict=True):
        page.put(code, LONG, values)
    DirectoryWriter(file, page.order).write_file([page])
    file.seek(0)
    with silent_stderr():
        return pillow.to_array(TiffImageFile(file))[..., None]
