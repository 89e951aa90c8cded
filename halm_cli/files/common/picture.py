"""An open input, whatever its format."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import BinaryIO, ClassVar, NamedTuple

import numpy as np

from halm_cli.errors import FileError
from halm_cli.files.common.guards import reading
from halm_cli.files.common.metadata import Metadata
from halm_cli.files.common.signatures import START_BYTES, format_by_content
from halm_cli.image.axes import Stack
from halm_cli.image.frame import Frame
from halm_cli.image.orientation import displayed_shape, inverse, orient
from halm_cli.image.source import Source
from halm_cli.image.windows import Box, Read, from_whole_frames, whole_box

CAMERA_RAW = "camera raw"  # The `colour_space` of a mosaic from a camera's own file.


class Input(NamedTuple):
    """A seekable stream, and how to read it."""

    stream: BinaryIO
    name: str
    max_pixels: int
    channel_axis: int | None
    path: str
    as_mask: bool  # If so, a file of labels is accepted too.


def _physical(stored: np.ndarray, slope: float, intercept: float) -> np.ndarray:
    return (stored.astype(np.float64) * slope + intercept).astype(np.result_type(stored.dtype, np.float32))


class Picture(ABC):
    """The frames and metadata of a file. Opening reads the headers; `read` decodes."""

    format: ClassVar[str]

    def __init__(self, source: Input) -> None:
        self.name = source.name
        self.frames: Sequence[Frame] = ()
        self.notes: list[str] = []
        self.metadata = Metadata()
        # How the frames are arranged, such as (T, Z, C). Empty where they are a plain list.
        self.stack_shape: tuple[int, ...] = ()
        # What the samples mean where they are neither gray nor RGB, such as "CMYK".
        self.colour_space: str | None = None
        # For each frame, the slope and intercept that give physical values. Empty if the format has no such thing.
        self.calibrations: Sequence[tuple[float, float]] = ()
        # For a single stack: from a voxel's (x, y, z, 1) to its place in space, as in NIfTI, if the file states that.
        self.affine: np.ndarray | None = None
        self.misfit = ""  # What the file holds that does not fit a plain grid in space, such as "tilted slices".
        self.lossy = False
        self.inverted = False  # If so, the file shows 0 as white, and frames hold white minus the stored values.
        self._order: Sequence[int] = ()  # Where each frame is stored, if not at its index.
        # While physical values are read in place of the stored ones: the frames and calibrations of the stored ones.
        self._as_stored: tuple[Sequence[Frame], Sequence[tuple[float, float]]] | None = None
        self._one_stack: Stack | None = None
        self._is_split = False  # If so, each frame is denoised alone.
        self._stream = source.stream
        self._size = source.stream.seek(0, os.SEEK_END)
        self._max_pixels = source.max_pixels
        source.stream.seek(0)

    @property
    def stacks(self) -> list[Stack]:
        """The arrangements of frames that --stack can run along. A plain list of like frames is one."""
        if self._one_stack:
            return [self._one_stack]
        alike = len({(frame.shape, frame.dtype) for frame in self.frames}) == 1
        return [Stack.of(self.stack_shape or (len(self.frames),))] if alike else []

    def read(self, index: int) -> np.ndarray:
        """Decode one frame into a new array, without applying the orientation."""
        with reading(self.name):
            pixels = self._decode(place := self._stored_at(range(len(self.frames))[index]))
        return _physical(pixels, *self._as_stored[1][place]) if self._as_stored else pixels

    def _stored_at(self, index: int) -> int:
        return self._order[index] if self._order else index

    def read_windows(self, indices: Sequence[int], box: Box) -> Sequence[np.ndarray]:
        """Read one box of each frame. Most formats decode the whole frames, and keep those of the last call."""
        return self._whole_frames(indices, box)

    @cached_property
    def _whole_frames(self) -> Read:
        return from_whole_frames(self.read)

    def read_shared(self, index: int) -> np.ndarray:
        """As `read`, but it may have been kept from the last call, and so must not be changed."""
        return self.read_windows([index], whole_box(self.frames[index].shape))[0]

    def reader_like(
        self, other: "Picture", convert: Callable[[int, np.ndarray], np.ndarray] = lambda index, pixels: pixels
    ) -> Read:
        """A reader of these frames, turned as those of `other` are stored. Each goes through `convert` first."""
        if self.metadata.orientation != other.metadata.orientation or not any(stack.chunks for stack in self.stacks):
            return from_whole_frames(lambda index: other.as_stored(self.upright(convert(index, self.read(index)))))
        return lambda indices, box: list(map(convert, indices, self.read_windows(indices, box)))

    def as_source(self, whole_frames: bool = False) -> Source:
        """The frames for the engine. With `whole_frames`, it ignores the chunks in which they are stored."""
        stacks = [replace(stack, chunks=()) if whole_frames else stack for stack in self.stacks if not self._is_split]
        # --stack refuses a stack that has only channels, but one such scene must not stop the others.
        if any(stack.frames.size > stack.channels.max() + 1 for stack in stacks):
            stacks = [stack for stack in stacks if stack.chunks or stack.frames.size > stack.channels.max() + 1]
        slope = abs(self.calibrations[0][0]) if self.calibrations else None
        return Source(self.frames, self.read_windows, stacks, orientation=self.metadata.orientation, slope=slope)

    def reorder(self, order: Sequence[int]) -> None:
        """From now on, frame k is the one stored at `order[k]`. It is for pictures that are only read."""
        self._order, self.frames = order, [self.frames[index] for index in order]
        self.calibrations = self.calibrations and [self.calibrations[index] for index in order]

    def align_with(self, other: "Picture") -> None:
        """Where both name the same axes in another order, take that of `other`, so that their frames pair up."""
        if len(self.stacks) == len(other.stacks) == 1 and len(self.frames) == len(other.frames):
            order = self.stacks[0].frames_like(other.stacks[0])
            if order is not None and len(order) == len(self.frames):
                self.reorder(order)

    def upright(self, pixels: np.ndarray) -> np.ndarray:
        """A view of a frame with the EXIF orientation applied."""
        return orient(pixels, self.metadata.orientation)

    def as_stored(self, pixels: np.ndarray) -> np.ndarray:
        """The inverse of `upright`."""
        return orient(pixels, inverse(self.metadata.orientation))

    def displayed_shape(self, frame: Frame) -> tuple[int, ...]:
        """A frame's rows and columns, once it is upright."""
        return displayed_shape(frame.shape, self.metadata.orientation)

    def file_bytes(self) -> bytes:
        with reading(self.name):
            self._stream.seek(0)
            return self._stream.read()

    def close(self) -> None:
        self._stream.close()

    def __enter__(self) -> "Picture":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    @abstractmethod
    def _decode(self, index: int) -> np.ndarray: ...

    def _take(self, count: int) -> bytes:
        """The next `count` bytes. A count from a damaged header allocates nothing."""
        if not 0 <= count <= self._size - self._stream.tell():
            raise EOFError
        return self._stream.read(count)

    def _arrange_as(self, stack: Stack) -> None:
        """All frames make this one stack, which gives them their channels."""
        self._one_stack, channels = stack, stack.channels.ravel()[np.argsort(stack.frames, axis=None)].tolist()
        self.frames = [replace(frame, channel=channel) for frame, channel in zip(self.frames, channels, strict=True)]
        self.stack_shape = stack.frames.shape if np.all(np.diff(stack.frames.ravel()) == 1) else ()

    def _unify_calibrations(self) -> None:
        """If the stored values mean different things from frame to frame, read the physical ones, as floats."""
        if len(pairs := set(self.calibrations)) > 1:
            stored = np.array(self.frames[0].nodata, self.frames[0].dtype)
            nodata = np.unique([_physical(stored, *pair) for pair in pairs])
            self._as_stored, self.calibrations = (self.frames, self.calibrations), [(1.0, 0.0)] * len(self.frames)
            self.frames = [replace(one, dtype=nodata.dtype, white=None, nodata=(*nodata,)) for one in self.frames]

    def use_stored_values(self) -> None:
        """Undo `_unify_calibrations`."""
        if self._as_stored:
            (self.frames, self.calibrations), self._as_stored = self._as_stored, None

    def keep_calibrations(self) -> None:
        """For an output that keeps each frame's own. If they differ within a channel, each frame becomes a channel."""
        self.use_stored_values()
        channels = [frame.channel for frame in self.frames]
        if len(set(zip(channels, self.calibrations, strict=False))) > len(set(channels)):
            self.frames, self._is_split = [replace(frame, channel=k) for k, frame in enumerate(self.frames)], True
            self.notes.append(f"{self.name}: its frames have different rescale slopes, so each is denoised alone.")

    def _check_size(self, height: int, width: int) -> None:
        if height <= 0 or width <= 0:
            raise FileError(f"{self.name} has no pixels: its size is {width}×{height}.")
        if height * width > self._max_pixels:
            raise FileError(
                f"{self.name} claims {width}×{height} pixels, more than the limit of {self._max_pixels:,}. "
                "If that is right, raise --max-pixels."
            )

    def _check_last(self, end: int) -> None:
        """Refuse a file in which another of its format follows the first `end` bytes. Other bytes may follow."""
        self._stream.seek(end)
        if (rest := self._stream.read(START_BYTES).lstrip(b"\0 \t\r\n")) and format_by_content(rest) == self.format:
            raise self._refuse_several()

    def _refuse_several(self) -> FileError:
        return FileError(
            f"{self.name} holds several pictures, one after another. Save them as separate files or, for a video, run: "
            "ffmpeg -i IN -f yuv4mpegpipe - | halm denoise - - --stack time | ffmpeg -i - OUT"
        )

    def _refuse_animation(self) -> FileError:
        return FileError(
            f"{self.name} is animated, and animations are not supported. "
            "Save its frames as separate files or as a TIFF stack."
        )
