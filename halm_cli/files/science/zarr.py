"""OME-Zarr on a local disk, through zarr. Every level of every image is denoised, and all else is copied."""

import math
import os
import shutil
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import zarr

from halm_cli.errors import FileError
from halm_cli.files.common import ome
from halm_cli.files.common.atomic import atomic_folder
from halm_cli.files.common.guards import display_name, reading
from halm_cli.files.common.output import Capabilities, Output
from halm_cli.files.common.picture import Input
from halm_cli.files.common.signatures import is_store
from halm_cli.files.science import zarr_attributes as attributes
from halm_cli.files.science.array_formats import ArrayPicture
from halm_cli.files.science.zarr_attributes import Described
from halm_cli.image.axes import guess_channel_axis
from halm_cli.image.frame import Frame
from halm_cli.image.source import PART_SAMPLES
from halm_cli.image.windows import Box, Piece, Selection, Write, whole_box

LONGEST_WINDOW = 2048  # Unless a chunk is longer.
_OME_XML = Path("OME", "METADATA.ome.xml")  # As bioformats2raw writes it.
_METADATA = ("zarr.json", ".zarray", ".zattrs")


class Level(NamedTuple):
    """One array of pixels."""

    path: str  # In the store.
    array: Any
    depth: int  # How many of its axes make the stack.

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

    def ends_block(self, place: int) -> bool:
        """Whether a frame is the last of those that are stored together along the stack's last axis."""
        side, length = (self.array.shape[self.depth - 1], self.blocks[self.depth - 1]) if self.depth else (1, 1)
        return (place + 1) % side % length == 0


class Reader(ArrayPicture):
    format = "zarr"

    def __init__(self, source: Input) -> None:
        super().__init__(source)
        self.root, self.levels = Path(source.path), list[Level]()
        self._kept: tuple[Level, Piece, np.ndarray] | None = None
        if (self.root / "zarr.json").is_file() and zarr.__version__.startswith("2."):
            raise FileError(f"{self.name} is Zarr version 3, which needs zarr 3, and so Python 3.11 or later.")
        if attributes.is_array(self.root):
            self._add_level(self.root, attributes.image_around(self.root))
        else:
            for group, image, level in attributes.levels_in(self.root, source.as_mask):
                self._add_level(group / level["path"], (group, image, level))
        if not self.levels:
            raise FileError(f"{self.name} is a Zarr group with no OME image in it. Name one of its arrays.")
        self.metadata.native.append("the OME-Zarr metadata and any labels")

    def _add_level(self, folder: Path, described: Described | None) -> None:
        """A bare array is not `described`."""
        path = os.path.relpath(folder, self.root)
        if path.split(os.sep)[0] == os.pardir or not attributes.is_array(folder):
            raise ValueError(f"it names the array {path}, which is not in it")
        if any(level.path == path for level in self.levels):
            return
        if any(b'pickle"' in (folder / name).read_bytes() for name in _METADATA[:2] if (folder / name).is_file()):
            raise FileError(f"{self.name} holds pickled objects, which are never loaded.")
        array = zarr.open_array(folder.absolute(), mode="r")
        shape, dtype = array.shape, np.dtype(array.dtype).newbyteorder("=")
        if dtype.kind not in "uif" or len(shape) < 2:
            raise FileError(f"{self.name} holds an array of {dtype} with shape {shape}, which is not a picture.")
        letters = attributes.image_letters(described[1]) if described else attributes.array_letters(folder)
        axes = self._stack_axes(shape, letters, is_ome=bool(described))
        depth = len(axes)
        samples = shape[depth + 2 :]
        holes = attributes.holes_of(folder, array.fill_value) if folder == self.root else ()
        frame = Frame(shape[depth:], dtype, samples in ((3,), (4,)), samples == (4,), nodata=holes)
        self._check_size(math.prod(array.chunks[:-1]), array.chunks[-1])
        spacing = attributes.spacing_of(*described[1:]) if described else []
        calibration = None if described else attributes.calibration_of(folder)
        description = attributes.description_of(*described) if described else None
        self._add_array(frame, shape[:depth], axes, spacing, calibration, description)
        self.levels.append(level := Level(path, array, depth))
        self.arrays[-1] = replace(self.arrays[-1], chunks=level.best_part)

    def _stack_axes(self, shape: tuple[int, ...], letters: str, *, is_ome: bool) -> str:
        """The letters of the axes before a frame's. Channels may follow its rows and columns in a bare array."""
        if not is_ome and len(letters) != len(shape):
            letters = "Q" * len(shape)
        last_is_short = letters[-1:] == "Q" and guess_channel_axis(shape) is not None
        if not is_ome and len(shape) > 2 and (letters[-1] == "C" or last_is_short):
            letters, shape = letters[:-1], shape[:-1]
        is_plane = letters.endswith("ZZ") if is_ome else len(shape) == 2 or not set(letters[-2:]) & set("TC")
        if len(letters) != len(shape) or not is_plane:
            raise FileError(f"{self.name} does not have Y and X as its last axes, which is not supported.")
        return letters[:-2]

    def _decode(self, index: int) -> np.ndarray:
        return self._read_stored([index], whole_box(self.frames[index].shape))[0].copy()

    def read_windows(self, indices: Sequence[int], box: Box) -> Sequence[np.ndarray]:
        with reading(self.name):
            return self._read_stored([self._stored_at(index) for index in indices], box)

    def select(self, indices: Sequence[int], box: Box) -> tuple[int, Selection]:
        """The number of the level that holds these frames, and their pieces in it."""
        numbers, places = zip(*map(self.locate, indices), strict=True)
        _, array, depth = self.levels[numbers[0]]
        return numbers[0], Selection(array.shape[:depth], array.shape[depth:], places, box)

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
            raise self._refusal(
                "would be rescaled by --dtype", "Pass --keep-values, with a --dtype that holds the values"
            )
        self._source, dtype = source, self._frames[0].dtype
        self._ome_xml = source.root / _OME_XML if self._converted and (source.root / _OME_XML).is_file() else None
        if self._ome_xml:
            ome.check_types(source.name, self._frames)
        for hole in self._frames[0].nodata if self._converted else ():
            with np.errstate(all="ignore"):
                is_held = float(np.float64(hole).astype(dtype)) == hole or (dtype == np.float32 and abs(hole) < 3e38)
            if not is_held:
                raise FileError(
                    f"{source.name} marks holes by {hole:g}, which {dtype} cannot hold. Pass a wider --dtype."
                )

    def atomically(self, path: str) -> AbstractContextManager[Path]:
        source, target = self._source.root.resolve(), Path(path).resolve()
        if source in target.parents or target in source.parents:
            raise FileError(
                f"Of {self._source.name} and {display_name(path)}, one lies in the other. Name another store."
            )
        return atomic_folder(path, _objection_to_replacing)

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
            attributes.retype(target, [level.path for level in source.levels], self._frames[0].dtype)
        if self._ome_xml:
            (target / _OME_XML).write_bytes(ome.with_type(self._ome_xml.read_bytes(), self._frames[0].dtype))
        attributes.add_history(target, self._made_by)
        return [zarr.open_array((target / level.path).absolute(), mode="r+") for level in source.levels]

    def write(self, frames: Iterable[np.ndarray], target: Path, threads: int = 1) -> None:
        write, waiting = self.write_windows(target), {}
        for index, pixels in enumerate(self._adapted(frames)):
            waiting[index], (number, place) = pixels, self._source.locate(index)
            if self._source.levels[number].ends_block(place):
                write([*waiting], whole_box(pixels.shape), [*waiting.values()])
                waiting = {}


def _objection_to_replacing(folder: Path) -> str | None:
    may_go = is_store(str(folder)) or not any(folder.iterdir())
    return None if may_go else "a store must be a new folder, or replace another store"


def _fail(error: OSError) -> None:
    raise error
