"""TIFF. tifffile decodes it and works out the axes.

The output copies the input's directories tag for tag around new pixel data. That keeps EXIF, GPS,
pyramids and the tags of every page, which tifffile's writer cannot do.
"""

from halm_cli.files.photo.tiff.camera import variety_of
from halm_cli.files.photo.tiff.reader import Reader
from halm_cli.files.photo.tiff.writer import Writer

__all__ = ["Reader", "Writer", "variety_of"]
