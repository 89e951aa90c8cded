"""Which pages form a stack, how large its voxels are, and which pages are only side pictures."""

import math
import re
from html import unescape
from typing import NamedTuple

from tifffile import TiffFile, TiffPage, TiffPageSeries

from halm_cli.files.photo.tiff import tags
from halm_cli.image.axes import Stack

_PREFIXES = {"": 1.0, "c": 1e-2, "m": 1e-3, "µ": 1e-6, "μ": 1e-6, "u": 1e-6, "\\u00B5": 1e-6, "n": 1e-9, "p": 1e-12}
_METRES = {f"{prefix}m": size for prefix, size in _PREFIXES.items()} | {"micron": 1e-6, "microns": 1e-6, "Å": 1e-10}
# As tifffile names those of a slide scan, and as Bio-Formats names them in OME.
_SIDE_PICTURES = re.compile(r"Thumbnail|Label|Macro|Map|(thumbnail|label|macro) image")


class PageSeries(NamedTuple):
    """One series of tifffile's, at one resolution."""

    kind: str
    stack: Stack  # Of the axes that run across pages.
    offsets: list[int]  # Of each page's directory; 0 for a page that is not in the file.
    planes_per_page: int = 1  # Above 1 where planes follow the first without directories, as in huge ImageJ files.
    independent_samples: bool = False
    side_picture: str = ""  # Its name, if it is a thumbnail, or a photograph of a slide or of its label.


def series_of(file: TiffFile) -> list[PageSeries]:
    names = [_side_picture(series, file.pages.first) for series in file.series]
    return [
        _describe(level, series, _voxel_size(file, number))._replace(side_picture="" if all(names) else names[number])
        for number, series in enumerate(file.series)
        for level in series.levels
    ]


def _side_picture(series: TiffPageSeries, first: TiffPage) -> str:
    page, name = series.keyframe, series.name or ""
    if series.kind in ("generic", "shaped"):
        is_overview = page.is_tiled or page.bitspersample != 8 or any(code in first.tags for code in tags.GEO)
        return "Thumbnail" if page.is_reduced and not is_overview else ""
    is_level = series.kind == "svs" and page.is_tiled  # tifffile names Aperio's pages by their order alone.
    return name if _SIDE_PICTURES.fullmatch(name) and not is_level else ""


def _describe(level: TiffPageSeries, series: TiffPageSeries, voxel: list[float]) -> PageSeries:
    page, full = level.keyframe, series.keyframe
    planes = max(1, math.prod(level.shape) // math.prod(page.shape))
    depth = next((n for n in range(level.ndim) if math.prod(level.shape[:n]) == planes), None)
    shape, axes = ((planes,), "I") if depth is None else (level.shape[:depth], level.axes[:depth])
    factors = 1, full.imagelength / page.imagelength, full.imagewidth / page.imagewidth
    stack = Stack.of(shape, axes, [side * factor for side, factor in zip(voxel, factors, strict=False)])
    offsets = [page.offset] if level.is_truncated else [part.offset if part else 0 for part in level]
    # tifffile stores an array of three or four planes as planar RGB unless told otherwise.
    independent = page.planarconfig == 2 and level.axes[-3:-2] in tuple("CZT")
    return PageSeries(series.kind or "", stack, offsets, planes if level.is_truncated else 1, independent)


def _voxel_size(file: TiffFile, series: int) -> list[float]:
    """Depth, height and width in one unit, or nothing if the file does not say."""
    try:
        sizes, units = _from_ome(file.ome_metadata, series) if file.ome_metadata else _from_imagej(file)
        if len(set(units)) == 1:
            return sizes
        return [size * _METRES[unit] for size, unit in zip(sizes, units, strict=True)]
    except (LookupError, ValueError, TypeError, ZeroDivisionError):
        return []


def _from_ome(xml: str, series: int) -> tuple[list[float], list[str]]:
    element = re.findall(r"<(?:\w+:)?Pixels\s[^>]*>", xml)[series]
    fields = {name: unescape(value) for name, value in re.findall(r"""(\w+)\s*=\s*["']([^"']*)""", element)}
    names = [f"PhysicalSize{axis}" for axis in "ZYX"]
    return [float(fields[name]) for name in names], [fields.get(f"{name}Unit", "µm") for name in names]


def _from_imagej(file: TiffFile) -> tuple[list[float], list[str]]:
    """ImageJ leaves out a spacing of 1."""
    fields, page = file.imagej_metadata or {}, file.pages.first
    resolutions = (page.tags.valueof(name, (1, 1)) for name in ("YResolution", "XResolution"))
    depth = fields["spacing"] if "unit" not in fields else fields.get("spacing", 1)
    sizes = [abs(float(depth)), *(length / count for count, length in resolutions)]
    return sizes, [fields.get(f"{axis}unit", fields.get("unit", "")) for axis in "zyx"]
