"""OME-Zarr on a local disk, through zarr. Every level of every image is denoised, and all else is copied."""

import json
import math
import os
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import zarr

from halm_cli.errors import FileError
from halm_cli.files.common.atomic import atomic_store
from halm_cli.files.common.guards import display_name, reading
from halm_cli.files.common.output import Capabilities, Output
from halm_cli.files.common.picture import Source
from halm_cli.files.science.arrays import ArrayPicture
from halm_cli.image.axes import guess_channel_axis
from halm_cli.image.frame import Frame
from halm_cli.image.source import PART_SAMPLES
from halm_cli.image.windows import Box, Piece, Selection, Write, whole_box

LONGEST_WINDOW = 2048  # Unless a chunk is longer.
_METADATA = ("zarr.json", ".zarray", ".zattrs")
_LETTERS = {"time": "T", "channel": "C", "space": "Z", "t": "T", "c": "C", "z": "Z"}  # By an axis's type or name.
_UNITS = {"angstrom": 1e-10} | {
    f"{prefix}meter": 10.0**-power for prefix, power in (("", 0), ("centi", 2), ("milli", 3), ("micro", 6), ("nano", 9))
}


@dataclass(frozen=True)
class Level:
    """One array of pixels."""

    path: str  # In the store.
    array: Any
    depth: int  # How many of its axes make the stack.

    @property
    def run(self) -> int:
        """How many frames along the stack's last axis are stored together."""
        return self.blocks[self.depth - 1] if self.depth else 1

    @property
    def blocks(self) -> tuple[int, ...]:
        """The shape of what one file holds."""
        return getattr(self.array, "shards", None) or self.array.chunks

    @property
    def best_part(self) -> tuple[int, ...]:
        """As `Stack.chunks`: as many whole blocks, side by side, as may be held at once."""
        lengths, sides = self.blocks[: self.depth], self.blocks[self.depth : self.depth + 2]
        most = PART_SAMPLES // (max(lengths, default=1) * math.prod(self.array.shape[self.depth + 2 :]))
        if math.prod(whole := self.array.shape[self.depth : self.depth + 2]) <= most:
            return *lengths, *whole
        return *lengths, *(max(min(math.isqrt(most), LONGEST_WINDOW) // side, 1) * side for side in sides)

    def select(self, places: Sequence[int], box: Box) -> Selection:
        return Selection(self.array.shape[: self.depth], self.array.shape[self.depth :], places, box)

    def around(self, piece: Piece) -> Piece:
        """The piece, with as much more of its blocks as may be kept for the next read."""
        spans = [
            slice(span.start // block * block, min(-(-span.stop // block) * block, side))
            for span, block, side in zip(piece, self.blocks, self.array.shape, strict=False)
        ]
        for axis, own in enumerate(piece):
            length = spans[axis].stop - spans[axis].start
            others = math.prod(span.stop - span.start for span in spans) // length
            if (most := PART_SAMPLES // (others * math.prod(self.array.shape[len(piece) :]))) < length:
                spans[axis] = slice(own.start, max(min(own.start + most, spans[axis].stop), own.stop))
        return tuple(spans)

    def run_around(self, place: int) -> tuple[tuple[Any, ...], int]:
        """The index of the run that holds a frame, and the frame's place in it."""
        if not self.depth:
            return (...,), 0
        *outer, last = map(int, np.unravel_index(place, self.array.shape[: self.depth]))
        first = last - last % self.run
        return (*outer, slice(first, min(first + self.run, self.array.shape[self.depth - 1]))), last - first


def _json(path: Path) -> dict[str, Any]:
    return json.loads(path.read_bytes()) if path.is_file() else {}


def _is_array(folder: Path) -> bool:
    return (folder / ".zarray").is_file() or _json(folder / "zarr.json").get("node_type") == "array"


def _multiscales(folder: Path, as_mask: bool = False) -> Iterator[tuple[Path, dict[str, Any]]]:
    """The images at and below a group, as in a plate. Labels are not among them."""
    attributes = _json(folder / ".zattrs") or _json(folder / "zarr.json").get("attributes", {})
    attributes = attributes.get("ome", attributes)
    if "labels" in attributes or ("image-label" in attributes and not as_mask):
        return
    yield from ((folder, image) for image in attributes.get("multiscales", []))
    for child in sorted(folder.iterdir()):
        if child.is_dir() and child.name != "labels" and not _is_array(child):
            yield from _multiscales(child)


def _spacing(axes: list[dict[str, Any]], *transformed: dict[str, Any]) -> list[float]:
    """Along Z, Y and X, from the scales of a level and of its image."""
    scales = [
        step["scale"] for part in transformed for step in part.get("coordinateTransformations", []) if "scale" in step
    ]
    sizes = np.prod(scales, axis=0).tolist() if scales else []
    pairs = zip(axes, sizes, strict=False)
    return [size * _UNITS.get(axis.get("unit", ""), 1e-6) for axis, size in pairs if _letter(axis) == "Z"]


def _letter(axis: dict[str, Any]) -> str:
    name = str(axis.get("name")).lower()
    return _LETTERS.get(axis.get("type") or ("z" if name in ("x", "y") else name), "Q")


class Reader(ArrayPicture):
    format = "zarr"

    def __init__(self, source: Source) -> None:
        super().__init__(source)
        self.root, self.levels = Path(source.path), list[Level]()
        self._kept: tuple[Level, Piece, np.ndarray] | None = None
        if (self.root / "zarr.json").is_file() and zarr.__version__.startswith("2."):
            raise FileError(f"{self.name} is Zarr version 3, which needs zarr 3, and so Python 3.11 or later.")
        if _is_array(self.root):
            self._add_level(self.root, None, [])
        else:
            for folder, image in _multiscales(self.root, source.as_mask):
                axes = [{"name": axis} if isinstance(axis, str) else axis for axis in image.get("axes", "tczyx")]
                for level in image["datasets"]:
                    self._add_level(folder / level["path"], "".join(map(_letter, axes)), _spacing(axes, level, image))
        if not self.levels:
            raise FileError(f"{self.name} is a Zarr group with no OME image in it. Name one of its arrays.")
        self.metadata.native.append("the OME-Zarr metadata and any labels")

    def _add_level(self, folder: Path, letters: str | None, spacing: list[float]) -> None:
        path = os.path.relpath(folder, self.root)
        if path.split(os.sep)[0] == os.pardir or not _is_array(folder):
            raise ValueError(f"it names the array {path}, which is not in it")
        if any(level.path == path for level in self.levels):
            return
        if any(b'pickle"' in (folder / name).read_bytes() for name in _METADATA[:2] if (folder / name).is_file()):
            raise FileError(f"{self.name} holds pickled objects, which are never loaded.")
        array = zarr.open_array(folder.absolute(), mode="r")
        shape, dtype = array.shape, np.dtype(array.dtype).newbyteorder("=")
        if dtype.kind not in "uif" or len(shape) < 2:
            raise FileError(f"{self.name} holds an array of {dtype} with shape {shape}, which is not a picture.")
        if letters is not None and (len(letters) != len(shape) or not letters.endswith("ZZ")):
            raise FileError(f"{self.name} does not have Y and X as its last axes, which is not supported.")
        depth = len(shape) - 2 - (letters is None and guess_channel_axis(shape) is not None)
        samples = shape[depth + 2 :]
        frame = Frame(shape[depth:], dtype, samples in ((3,), (4,)), samples == (4,))
        if letters is None and array.fill_value and np.isfinite(array.fill_value):  # As xarray marks missing data.
            frame = replace(frame, nodata=(float(array.fill_value),))
        self._check_size(math.prod(array.chunks[:-1]), array.chunks[-1])
        self._add_array(frame, shape[:depth], letters[:depth] if letters else "Q" * depth, spacing)
        self.levels.append(level := Level(path, array, depth))
        self.arrays[-1] = replace(self.arrays[-1], chunks=level.best_part)

    def _decode(self, index: int) -> np.ndarray:
        return self._read_stored([index], whole_box(self.frames[index].shape))[0].copy()

    def read_windows(self, indices: Sequence[int], box: Box) -> Sequence[np.ndarray]:
        with reading(self.name):
            return self._read_stored([self._stored_at(index) for index in indices], box)

    def select(self, indices: Sequence[int], box: Box) -> tuple[int, Selection]:
        """The number of the level that holds these frames, and their pieces in it."""
        numbers, places = zip(*map(self.locate, indices), strict=True)
        return numbers[0], self.levels[numbers[0]].select(places, box)

    def _read_stored(self, indices: Sequence[int], box: Box) -> list[np.ndarray]:
        number, selection = self.select(indices, box)
        return selection.frames([self._read_piece(self.levels[number], piece) for piece in selection.pieces])

    def _read_piece(self, level: Level, piece: Piece) -> np.ndarray:
        if not (self._kept and self._kept[0] is level and all(map(_contains, self._kept[1], piece))):
            self._kept, around = None, level.around(piece)
            self._kept = level, around, level.array[around].astype(level.array.dtype.newbyteorder("="), copy=False)
        _, around, pixels = self._kept
        return pixels[tuple(slice(s.start - o.start, s.stop - o.start) for s, o in zip(piece, around, strict=True))]


def _contains(outer: slice, inner: slice) -> bool:
    return outer.start <= inner.start and inner.stop <= outer.stop


class Writer(Output):
    format = "zarr"
    can = Capabilities("OME-Zarr", any_array=True, any_white=True, windows=True)

    def _prepare(self) -> None:
        source = self._picture
        if not isinstance(source, Reader):
            raise FileError(f"Zarr is written only from Zarr, and {source.name} is not a store. Write .tif.")
        if self._converted and not self._keep_values:
            raise self._refusal("would be rescaled by --dtype", "Add --keep-values")
        self._source = source

    def atomically(self, path: str) -> AbstractContextManager[Path]:
        source, target = self._source.root.resolve(), Path(path).resolve()
        if source in target.parents or target in source.parents:
            raise FileError(
                f"Of {self._source.name} and {display_name(path)}, one lies in the other. Name another store."
            )
        return atomic_store(path)

    def write_windows(self, target: Path) -> Write:
        arrays = self._start(target)

        def write(indices: Sequence[int], box: Box, frames: Sequence[np.ndarray]) -> None:
            number, selection = self._source.select(indices, box)
            (piece,) = selection.pieces
            shape = [span.stop - span.start for span in piece]
            pixels = np.stack(frames) if len(frames) > 1 else frames[0]
            arrays[number][piece] = pixels.reshape(*shape, *frames[0].shape[2:])

        return write

    def _start(self, target: Path) -> list[Any]:
        """Copy the store without its pixels, and return each level's array, ready to be filled."""
        source = self._source
        empty = {os.path.normpath(source.root / level.path) for level in source.levels}
        for folder, folders, files in os.walk(source.root, followlinks=True, onerror=_fail):
            if os.path.normpath(folder) in empty:
                folders[:], files = [], [name for name in files if name in _METADATA]
            (copy := target / os.path.relpath(folder, source.root)).mkdir(exist_ok=True)
            for name in files:
                shutil.copyfile(os.path.join(folder, name), copy / name)
        if self._converted:
            _retype(target, [level.path for level in source.levels], self._frames[0].dtype)
        return [zarr.open_array((target / level.path).absolute(), mode="r+") for level in source.levels]

    def write(self, frames: Iterable[np.ndarray], target: Path, threads: int = 1) -> None:
        arrays, waiting = self._start(target), []
        for index, pixels in enumerate(self._adapted(frames)):
            number, place = self._source.locate(index)
            run, _ = self._source.levels[number].run_around(place)
            waiting.append(pixels)
            if run[-1] is ... or len(waiting) == run[-1].stop - run[-1].start:
                arrays[number][run], waiting = pixels if run[-1] is ... else np.stack(waiting), []

    def _encode(self, frames: Iterator[np.ndarray], stream: BinaryIO) -> None:
        raise TypeError("a store is a folder, and not a stream")


def _fail(error: OSError) -> None:
    raise error


def _fill_in(dtype: np.dtype, fill: Any) -> Any:
    """The old fill value, if the new type holds it. It may be a number, a word such as "NaN", or None."""
    if dtype.kind == "f" or fill is None:
        return fill
    return int(fill) if not isinstance(fill, str) and np.iinfo(dtype).min <= fill <= np.iinfo(dtype).max else 0


def _retype(root: Path, paths: list[str], dtype: np.dtype) -> None:
    """Change the type in the arrays' metadata, and drop the consolidated copies of that."""

    def with_byte_order(fields: dict[str, Any]) -> dict[str, Any]:
        return fields | {"configuration": {"endian": "little"}} if fields.get("name") == "bytes" else fields

    for path in paths:
        if (file := root / path / ".zarray").is_file():
            fields = _json(file) | {"dtype": dtype.newbyteorder("<").str, "filters": None}
        else:
            file = file.with_name("zarr.json")
            fields = json.loads(file.read_bytes(), object_hook=with_byte_order) | {"data_type": dtype.name}
        file.write_text(json.dumps(fields | {"fill_value": _fill_in(dtype, fields["fill_value"])}, indent=2))
    for parent in {root / parent for path in paths for parent in Path(path).parents}:
        (parent / ".zmetadata").unlink(missing_ok=True)
        if (fields := _json(parent / "zarr.json")).pop("consolidated_metadata", None):
            (parent / "zarr.json").write_text(json.dumps(fields, indent=2))
