"""Keep GDAL's tags true of the new values."""

import re
from contextlib import suppress

import numpy as np

from halm_cli.files.photo.ifd import ASCII, Directory
from halm_cli.files.photo.tiff import tags
from halm_cli.image.scale import Rescaling

_STATISTIC = re.compile(rb"""(?s)[ \t]*<Item\s[^>]*\bname=["']STATISTICS_[^>]*?(/>|>.*?</Item>)\n?""")
_CALIBRATION = re.compile(rb"""(?s)[ \t]*<Item\s([^>]*\brole=["'](scale|offset)["'][^>]*)>(.*?)</Item>\n?""")
_END = b"</GDALMetadata>"


def is_raster(directory: Directory) -> bool:
    return any(tag.code in tags.GEO for tag in directory.tags)


def is_cloud_optimised(directories: list[Directory]) -> bool:
    """A tiled raster, with all its directories before the pixels."""
    tiles = [offset for directory in directories for offset in directory.integers(tags.TILE_OFFSETS) if offset]
    is_tiled_raster = is_raster(directories[0]) and directories[0].find(tags.TILE_OFFSETS) is not None
    return is_tiled_raster and min(tiles, default=0) > max(directory.offset for directory in directories)


def calibrations(directory: Directory, bands: int) -> list[tuple[float, float]]:
    """Each band's scale and offset."""
    given = {}
    for attributes, role, text in _CALIBRATION.findall(directory.raw(tags.GDAL_METADATA)):
        if found := re.search(rb"""\bsample=["'](\d+)""", attributes):
            given[int(found[1]), role] = _number(text)
    return [(given.get((band, b"scale"), 1.0), given.get((band, b"offset"), 0.0)) for band in range(bands)]


def update(directory: Directory, bands: int, rescaling: Rescaling) -> None:
    """Drop the statistics. Give each band the scale and offset that lead from the new values to the physical ones."""
    xml, items = _STATISTIC.sub(b"", directory.raw(tags.GDAL_METADATA)), b""
    if rescaling.hole is not None:
        directory.put(tags.GDAL_NODATA, ASCII, b"%.17g\0" % rescaling.hole)
    if not rescaling.is_identity and not directory.integer(tags.SUBFILE_TYPE, 0) & tags.OVERVIEW:
        for band, old in enumerate(calibrations(directory, bands)):
            for role, value in zip((b"scale", b"offset"), rescaling.calibration(*old), strict=True):
                items += b'  <Item name="%s" sample="%d" role="%s">%.17g</Item>\n' % (role.upper(), band, role, value)
        xml = _CALIBRATION.sub(b"", xml if _END in xml else b"<GDALMetadata>\n%s\n\0" % _END)
    if xml:
        directory.put(tags.GDAL_METADATA, ASCII, xml.replace(_END, items + _END))


def _number(text: bytes) -> float:
    with suppress(ValueError):
        return float(text.replace(b",", b"."))
    return np.nan
