"""TIFF. tifffile decodes it and works out the axes.

The output copies the input's directories tag for tag around new pixel data. That keeps EXIF, GPS,
pyramids and the tags of every page, which tifffile's writer cannot do.
"""

from halm_cli.files.common.picture import Input, Picture
from halm_cli.files.photo.ifd import DirectoryReader
from halm_cli.files.photo.tiff import reader, tags
from halm_cli.files.photo.tiff.camera import is_camera_raw
from halm_cli.files.photo.tiff.writer import Writer

__all__ = ["Reader", "Writer", "is_camera_raw"]


def Reader(source: Input) -> Picture:
    """Only a tag tells a Zeiss LSM from other TIFFs."""
    if DirectoryReader(source.stream).first().find(tags.ZEISS_LSM):
        from halm_cli.files.science import lsm

        return lsm.Reader(source)
    return reader.Reader(source)
