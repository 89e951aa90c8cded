"""Whether the halm command would see in a layer's file what napari shows of it.

Each has its own readers. So only plain files count, with nothing in them that halm heeds and napari does not, such as
an orientation or a no-data value.
"""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from PIL import Image
from tifffile import EXTRASAMPLE, PHOTOMETRIC, TiffFile

ORIENTATION, GDAL_NODATA = 274, 42113  # Tags of TIFF and EXIF.
PNG_BIT_DEPTH = 24  # Its place in the file.


class SourceFile(NamedTuple):
    path: Path
    letters: str  # Its own names for the axes of the stack, if it has the layer's shape.
    is_same: bool
    voxel: tuple[float, ...]  # Its depth, height and width, if the file states them.


def look_at(path: Path, data: Any, rgb: bool) -> SourceFile:
    """`data` is the layer's array. The file's first plane is compared with it."""
    letters, is_same, voxel = "", False, tuple[float, ...]()
    with suppress(Exception):  # Most files state none.
        voxel = _voxel_in_tiff(path)
    with suppress(Exception):  # Another format, or whatever a library raises for a file that was moved or damaged.
        letters, first = _LOOKS[path.suffix.lower()](path, data, rgb)
        if first is not None and isinstance(data, np.ndarray) and first.dtype.name == data.dtype.name:
            is_same = np.array_equal(first, data[(0,) * len(letters)], equal_nan=True)
    return SourceFile(path, letters, is_same, voxel)


def _voxel_in_tiff(path: Path) -> tuple[float, ...]:
    """From OME's or ImageJ's description, if that gives all three sizes in one unit."""
    with TiffFile(path) as file:
        if file.ome_metadata:  # Of its first image.
            stated = dict(re.findall(r'PhysicalSize(\w+)="([^"]*)', re.findall(r"Pixels\s[^>]*", file.ome_metadata)[0]))
            sizes, units = [stated[axis] for axis in "ZYX"], {stated.get(f"{axis}Unit", "µm") for axis in "ZYX"}
        else:
            stated, (across, down) = file.imagej_metadata or {}, file.pages.first.resolution
            depth = stated.get("spacing", 1) if "unit" in stated else stated["spacing"]  # ImageJ leaves out a 1.
            sizes, units = (
                [depth, 1 / down, 1 / across],
                {stated.get(f"{own}unit", stated.get("unit")) for own in "zyx"},
            )
    voxel = tuple(float(f"{abs(float(size)):.6g}") for size in sizes)
    return voxel if len(units) == 1 and min(voxel) > 0 else ()


def _in_tiff(path: Path, data: Any, rgb: bool) -> tuple[str, np.ndarray | None]:
    with TiffFile(path) as file:
        series, frame_axes = file.series[0], "YXS" if rgb else "YX"
        if series.shape != tuple(data.shape) or not series.axes.endswith(frame_axes):
            return "", None
        page, names = series.keyframe, series.axes.removesuffix(frame_axes)
        is_plain = (
            len(file.series) == len(series.levels) == 1
            and page.photometric == (PHOTOMETRIC.RGB if rgb else PHOTOMETRIC.MINISBLACK)
            and page.axes == frame_axes
            and page.bitspersample == 8 * series.dtype.itemsize
            and set(page.extrasamples) <= {EXTRASAMPLE.UNASSALPHA}
            and page.tags.valueof(ORIENTATION, 1) == 1
            and GDAL_NODATA not in page.tags
            and not series.is_multifile
        )
        return "".join(name if name in "TZC" else "Q" for name in names), page.asarray() if is_plain else None


def _in_npy(path: Path, data: Any, rgb: bool) -> tuple[str, np.ndarray | None]:
    stored = np.load(path, mmap_mode="r")
    depth = stored.ndim - 2 - rgb
    return ("Q" * depth, np.array(stored[(0,) * depth])) if stored.shape == tuple(data.shape) else ("", None)


def _in_photograph(path: Path, data: Any, rgb: bool) -> tuple[str, np.ndarray | None]:
    with Image.open(path) as file, path.open("rb") as stream:
        is_plain = (
            file.format in ("PNG", "JPEG")
            and file.mode in (("RGB", "RGBA") if rgb else ("L", "I;16"))
            and (file.format != "PNG" or stream.read(32)[PNG_BIT_DEPTH] == 8 * data.dtype.itemsize)
            and "transparency" not in file.info
            and file.getexif().get(ORIENTATION, 1) == 1
        )
        return "", np.asarray(file) if is_plain else None


_LOOKS = {
    ".npy": _in_npy,
    **dict.fromkeys((".tif", ".tiff"), _in_tiff),
    **dict.fromkeys((".png", ".jpg", ".jpeg"), _in_photograph),
}
