"""A voxel's size, from ImageJ's or OME's description."""

import re
from html import unescape

from tifffile import TiffFile

from halm_cli.files.photo.tiff import tags

_PREFIXES = {"": 1.0, "c": 1e-2, "m": 1e-3, "µ": 1e-6, "μ": 1e-6, "u": 1e-6, "\\u00B5": 1e-6, "n": 1e-9, "p": 1e-12}
_METRES = {f"{prefix}m": size for prefix, size in _PREFIXES.items()} | {"micron": 1e-6, "microns": 1e-6, "Å": 1e-10}


def _in_one_unit(sizes: list[float], units: list[str]) -> list[float]:
    if len(set(units)) == 1:
        return sizes
    return [size * _METRES[unit] for size, unit in zip(sizes, units, strict=True)]


def _from_ome(xml: str, series: int) -> list[float]:
    element = re.findall(r"<(?:\w+:)?Pixels\s[^>]*>", xml)[series]
    fields = {name: unescape(value) for name, value in re.findall(r"""(\w+)\s*=\s*["']([^"']*)""", element)}
    names = [f"PhysicalSize{axis}" for axis in "ZYX"]
    return _in_one_unit([float(fields[name]) for name in names], [fields.get(f"{name}Unit", "µm") for name in names])


def _from_imagej(file: TiffFile) -> list[float]:
    """ImageJ leaves out a spacing of 1."""
    fields, page = file.imagej_metadata or {}, file.pages.first
    resolutions = (page.tags.valueof(code, (1, 1)) for code in (tags.Y_RESOLUTION, tags.X_RESOLUTION))
    depth = fields["spacing"] if "unit" not in fields else fields.get("spacing", 1)
    sizes = [abs(float(depth)), *(length / count for count, length in resolutions)]
    return _in_one_unit(sizes, [fields.get(f"{axis}unit", fields.get("unit", "")) for axis in "zyx"])


def voxel_size(file: TiffFile, series: int) -> list[float]:
    """Depth, height and width, or nothing if the file does not say."""
    try:
        return _from_ome(file.ome_metadata, series) if file.ome_metadata else _from_imagej(file)
    except (LookupError, ValueError, TypeError, ZeroDivisionError):
        return []
