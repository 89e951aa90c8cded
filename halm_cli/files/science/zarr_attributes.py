"""What a Zarr store's JSON says about its arrays, by the conventions of OME-NGFF and of xarray."""

import base64
import json
import math
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from halm_cli.image.axes import Description

Fields = dict[str, Any]
Described = tuple[Path, Fields, Fields]  # The group of an OME image, the image, and one of its levels.
Fill = float | str | None  # In JSON, a fill value may also be a word such as "NaN", or base64.

_HOLE_KEYS = ("_FillValue", "missing_value")
# An axis's letter, by its type or name. Any axis in space is Z.
_NAMES = {"T": "t time", "C": "c ch channel channels band bands rgb", "Z": "space x y z depth slice"}
_LETTERS = {name: letter for letter, names in _NAMES.items() for name in names.split()}
_METRES = {"angstrom": 1e-10} | {
    f"{prefix}meter": 10.0**-power for prefix, power in (("", 0), ("centi", 2), ("milli", 3), ("micro", 6), ("nano", 9))
}
_SECONDS = {"microsecond": 1e-6, "millisecond": 1e-3, "second": 1, "minute": 60, "hour": 3600, "day": 86400}


def read_json(path: Path) -> Fields:
    return json.loads(path.read_bytes()) if path.is_file() else {}


def is_array(folder: Path) -> bool:
    return (folder / ".zarray").is_file() or read_json(folder / "zarr.json").get("node_type") == "array"


def attributes_of(folder: Path) -> Fields:
    attributes: Fields = read_json(folder / ".zattrs") or read_json(folder / "zarr.json").get("attributes", {})
    return attributes.get("ome", attributes)


def levels_in(folder: Path, as_mask: bool = False) -> Iterator[Described]:
    """The levels of the images at and below a group, as in a plate. Labels are not among them."""
    attributes = attributes_of(folder)
    if "labels" in attributes or ("image-label" in attributes and not as_mask):
        return
    yield from ((folder, image, level) for image in attributes.get("multiscales", []) for level in image["datasets"])
    for child in sorted(folder.iterdir()):
        if child.is_dir() and child.name != "labels" and not is_array(child):
            yield from levels_in(child)


def image_around(array: Path) -> Described | None:
    """What describes an array, if it is one level of an OME image. A level may lie in a group of its own."""
    array = array.resolve()
    for group in list(array.parents)[:2]:
        for image in attributes_of(group).get("multiscales", []):
            for level in image.get("datasets", []):
                if group / level.get("path", "") == array:
                    return group, image, level
    return None


def _axes(image: Fields) -> list[Fields]:
    """From version 0.6 on, they are those of the coordinate system into which the levels are mapped."""
    axes = image.get("axes", "tczyx")
    if systems := {system["name"]: system["axes"] for system in image.get("coordinateSystems", [])}:
        output = image["datasets"][0]["coordinateTransformations"][0]["output"]
        axes = systems[output if isinstance(output, str) else output["name"]]
    return [{"name": axis} if isinstance(axis, str) else axis for axis in axes]


def _letter(axis: Fields) -> str:
    return _LETTERS.get(axis.get("type") or str(axis.get("name")).lower(), "Q")


def image_letters(image: Fields) -> str:
    return "".join(map(_letter, _axes(image)))


def array_letters(array: Path) -> str:
    """The letters of a bare array's axes, from the names that it gives them. Empty if it gives none."""
    names = read_json(array / "zarr.json").get("dimension_names") or attributes_of(array).get("_ARRAY_DIMENSIONS")
    return "".join(_letter({"name": name}) for name in names or ())


def _steps(image: Fields, level: Fields, letter: str) -> list[tuple[float, str]]:
    """The size and the unit of a step along each axis with that letter."""
    # The image's own steps apply too, except those of version 0.6, which lead on to other coordinate systems.
    shared = [step for step in image.get("coordinateTransformations", []) if "output" not in step]
    steps = [*level.get("coordinateTransformations", []), *shared]
    scales = [part["scale"] for step in steps for part in step.get("transformations", [step]) if "scale" in part]
    pairs = zip(_axes(image), np.prod(scales, axis=0).tolist() if scales else [], strict=False)
    return [(size, axis.get("unit", "")) for axis, size in pairs if _letter(axis) == letter]


def spacing_of(image: Fields, level: Fields) -> list[float]:
    """Along Z, Y and X."""
    return [size * _METRES.get(unit, 1e-6) for size, unit in _steps(image, level, "Z")]


def description_of(group: Path, image: Fields, level: Fields) -> Description:
    voxel = [0.0, 0.0, 0.0, *(size * _METRES.get(unit, 0) for size, unit in _steps(image, level, "Z"))][-3:]
    interval = sum(size * _SECONDS.get(unit, 0) for size, unit in _steps(image, level, "T")[:1])
    channels = [str(each.get("label") or "") for each in (attributes_of(group).get("omero") or {}).get("channels", [])]
    name = str(image.get("name") or "")
    if level != image["datasets"][0]:
        name = f"{name} (level {level['path']})".strip()
    return Description(name, voxel, interval, channels)


def holes_of(array: Path, fill: Fill) -> tuple[float, ...]:
    """The values that mark missing pixels in a bare array.

    In Zarr 2, xarray marks them by the fill value. In Zarr 3 it uses an attribute, and packs a float in base64.
    """
    attributes = attributes_of(array)
    marks = [mark for key in _HOLE_KEYS for mark in np.ravel(attributes.get(key, [])).tolist()]
    if fill or "_ARRAY_DIMENSIONS" in attributes:
        marks.append(fill)
    return tuple(dict.fromkeys(value for value in map(_as_number, marks) if math.isfinite(value)))


def _as_number(mark: Fill) -> float:
    if isinstance(mark, str) and mark.endswith("="):
        return struct.unpack("<d", base64.b64decode(mark))[0]
    return math.nan if mark is None else float(mark)


def calibration_of(array: Path) -> tuple[float, float] | None:
    attributes = attributes_of(array)
    calibration = float(attributes.get("scale_factor", 1)), float(attributes.get("add_offset", 0))
    return None if calibration == (1, 0) else calibration


def retype(root: Path, paths: list[str], dtype: np.dtype) -> None:
    """Change the type in the arrays' metadata, and drop the consolidated copies of that."""

    def with_byte_order(fields: Fields) -> Fields:
        return fields | {"configuration": {"endian": "little"}} if fields.get("name") == "bytes" else fields

    for path in paths:
        if (file := root / path / ".zarray").is_file():
            fields = read_json(file) | {"dtype": dtype.newbyteorder("<").str, "filters": None}
        else:
            file = file.with_name("zarr.json")
            fields = json.loads(file.read_bytes(), object_hook=with_byte_order) | {"data_type": dtype.name}
            _retype_hole(fields.get("attributes", {}), dtype)
        file.write_text(json.dumps(fields | {"fill_value": _fill_in(dtype, fields["fill_value"])}, indent=2))
    for parent in {root / parent for path in paths for parent in Path(path).parents}:
        (parent / ".zmetadata").unlink(missing_ok=True)
        if (fields := read_json(parent / "zarr.json")).pop("consolidated_metadata", None):
            (parent / "zarr.json").write_text(json.dumps(fields, indent=2))


def add_history(root: Path, line: str) -> None:
    """Add a line to the attribute `history`, as netCDF's conventions have it."""
    is_old = not (root / "zarr.json").is_file()
    fields = read_json(file := root / (".zattrs" if is_old else "zarr.json"))
    own = fields if is_old else fields.setdefault("attributes", {})
    earlier = own.get("history")
    own["history"] = [*earlier, line] if isinstance(earlier, list) else f"{earlier}\n{line}" if earlier else line
    file.write_text(json.dumps(fields, indent=2))
    if is_old and "metadata" in (consolidated := read_json(root / ".zmetadata")):
        consolidated["metadata"][".zattrs"] = own
        (root / ".zmetadata").write_text(json.dumps(consolidated, indent=2))


def _retype_hole(attributes: Fields, dtype: np.dtype) -> None:
    if "_FillValue" not in attributes:
        return
    hole = _as_number(attributes["_FillValue"])
    if dtype.kind == "f":
        attributes["_FillValue"] = base64.b64encode(struct.pack("<d", hole)).decode()
    elif math.isfinite(hole):
        attributes["_FillValue"] = int(hole)
    else:
        del attributes["_FillValue"]


def _fill_in(dtype: np.dtype, fill: Fill) -> Fill:
    """The old fill value, if the new type holds it."""
    if dtype.kind == "f" or fill is None:
        return fill
    return int(fill) if not isinstance(fill, str) and np.iinfo(dtype).min <= fill <= np.iinfo(dtype).max else 0
