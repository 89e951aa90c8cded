"""Fax compression by way of Pillow, for the versions of imagecodecs that lack it."""

import io
from typing import BinaryIO

import numpy as np
from PIL.TiffImagePlugin import TiffImageFile

from halm_cli.files import pillow
from halm_cli.files.ifd import LONG, SHORT, Directory, DirectoryWriter
from halm_cli.files.tiff import tags


def decode(stream: BinaryIO, directory: Directory) -> np.ndarray:
    """A page's bits, shaped (H, W, 1). Pillow gets the page alone, with no tag to invert or turn it."""
    page = Directory(directory.order, (tag for tag in directory.tags if tag.code in tags.STORAGE))
    page.put(tags.PHOTOMETRIC, SHORT, [tags.MIN_IS_BLACK])
    is_tiled = page.find(tags.TILE_OFFSETS) is not None
    offsets, lengths = (tags.TILE_OFFSETS, tags.TILE_BYTES) if is_tiled else (tags.STRIP_OFFSETS, tags.STRIP_BYTES)
    file = io.BytesIO()
    file.write(bytes(8))
    moved = []
    for offset, length in zip(page.integers(offsets), page.integers(lengths), strict=True):
        moved.append(file.tell())
        stream.seek(offset)
        file.write(stream.read(length))
    page.put(offsets, LONG, moved)
    DirectoryWriter(file, page.order).write_file([page])
    file.seek(0)
    return pillow.to_array(TiffImageFile(file))[..., None]
