"""NumPy's .npy, read and written one plane at a time. Pickles are never loaded."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.lib import format as npy_format

from halm_cli.errors import FileError, SettingError
from halm_cli.files.common.bands import bands, read_array, write_array
from halm_cli.files.common.output import Capabilities, Output
from halm_cli.files.common.palette import Palette, look_ahead
from halm_cli.files.common.picture import Input, Picture
from halm_cli.image.axes import Axes, guess_channel_axis

# In Fortran order each plane is spread over the whole file, so one pass gathers this much.
_GATHER_BYTES = 1 << 26


class ArrayAxes(Axes):
    """Where the frames lie in an array.

    The array is a list of blocks, each made of its last axes. A frame is one block, or one block per
    sample where the channel axis comes before an axis of the stack.
    """

    def __init__(self, shape: tuple[int, ...], channel_axis: int | None) -> None:
        super().__init__(shape, channel_axis)
        self._split = channel_axis is not None and channel_axis < len(shape) - 3
        depth = 2 if self._split else len(self.frame_shape)
        self.grid, self.block_shape = shape[:-depth], shape[-depth:]

    def blocks(self, index: int, pixels: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """The number of each block of frame `index`, with the view of `pixels` that it holds."""
        if self.channel_axis is None:
            yield index, pixels
        elif not self._split:
            yield index, np.moveaxis(pixels, 2, self.channel_axis - len(self.shape))
        else:
            step = math.prod(self.grid[self.channel_axis + 1 :])
            outer, inner = divmod(index, step)
            for sample in range(pixels.shape[2]):
                yield (outer * pixels.shape[2] + sample) * step + inner, pixels[..., sample]


class Reader(Picture):
    format = "npy"

    def __init__(self, source: Input) -> None:
        super().__init__(source)
        if npy_format.read_magic(self._stream) == (1, 0):
            shape, self._fortran, self.stored = npy_format.read_array_header_1_0(self._stream)
        else:
            shape, self._fortran, self.stored = npy_format.read_array_header_2_0(self._stream)
        self._start = self._stream.tell()
        if self.stored.kind not in "buif" or self.stored.itemsize > 8:
            content = "pickled objects" if self.stored.hasobject else f"values of type {self.stored.name}"
            raise FileError(f"{self.name} holds {content}. Save integers or floats of up to 64 bits.")
        if len(shape) < 2 or min(shape) < 1:
            raise FileError(f"{self.name} holds an array of shape {shape}, which is not a picture.")
        self.layout = layout = ArrayAxes(shape, self._channel_axis(shape, source.channel_axis))
        self._check_size(*layout.frame_shape[:2])
        if self._start + math.prod(shape) * self.stored.itemsize > self._size:
            raise EOFError
        frame = layout.frame(np.dtype(np.uint8) if self.stored.kind == "b" else self.stored)
        self.stack_shape = layout.stack_shape
        self.frames = [frame] * math.prod(layout.stack_shape)
        self._gathered: dict[int, np.ndarray] = {}

    def _channel_axis(self, shape: tuple[int, ...], given: int | None) -> int | None:
        if given is None:
            return guess_channel_axis(shape)
        if len(shape) < 3 or not -len(shape) <= given < len(shape):
            raise SettingError(f"--channel-axis {given} does not fit {self.name}, whose shape is {shape}.")
        return given % len(shape)

    def _decode(self, index: int) -> np.ndarray:
        frame = self.frames[index]
        if not self._fortran and self.layout.channel_axis in (None, len(self.layout.shape) - 1):
            pixels = self._block(index).view(frame.dtype)
        else:
            pixels = np.empty(frame.shape, frame.dtype)
            for number, part in self.layout.blocks(index, pixels):
                part[...] = self._block(number)
        if self.stored.kind == "b":
            pixels *= 255
        return pixels

    def _block(self, number: int) -> np.ndarray:
        shape = self.layout.block_shape
        if not self._fortran:
            offset = self._start + number * math.prod(shape) * self.stored.itemsize
            return read_array(self._stream, offset, shape, self.stored)
        if number not in self._gathered:
            self._gather(number)
        return self._gathered.pop(number).reshape(shape, order="F")

    def _gather(self, first: int) -> None:
        """Collect blocks from `first` on. The file is a table with one column for each block."""
        grid, size, itemsize = self.layout.grid, math.prod(self.layout.block_shape), self.stored.itemsize
        count = math.prod(grid)
        numbers = range(first, min(count, first + max(1, _GATHER_BYTES // (size * itemsize))))
        columns = np.arange(count).reshape(grid, order="F").ravel()[numbers]
        self._gathered = {}
        blocks = np.empty((len(numbers), size), self.stored)
        for band in bands(size, count * itemsize):
            offset, shape = self._start + band.start * count * itemsize, (band.stop - band.start, count)
            blocks[:, band] = read_array(self._stream, offset, shape, self.stored)[:, columns].T
        self._gathered = dict(zip(numbers, blocks, strict=True))


class Writer(Output):
    format = "npy"
    can = Capabilities(".npy", any_array=True, any_white=True)

    def _prepare(self) -> None:
        source, first = self._picture, self._frames[0]
        self._check_frames_alike()
        if isinstance(source, Reader):
            self._layout = source.layout
        else:
            stack = source.stack_shape or ((len(self._frames),) if len(self._frames) > 1 else ())
            shape = stack + source.upright(np.broadcast_to(0, first.shape)).shape
            self._layout = ArrayAxes(shape, len(shape) - 1 if len(first.shape) == 3 else None)
        self._stored = source.stored if isinstance(source, Reader) and not self._converted else first.dtype
        self.channel_axis = self._layout.channel_axis

    def _encode(self, frames: Iterator[np.ndarray], stream: BinaryIO) -> None:
        if self._stored.kind != "b":
            self._write(frames, stream, self._stored)
            return

        def is_bilevel(index: int, pixels: np.ndarray) -> bool:
            return Palette.of_grays(1).indices(pixels.reshape(len(pixels), -1)) is not None

        with look_ahead(frames, is_bilevel, Path(stream.name).parent) as (all_fit, frames):
            self._write(frames, stream, self._stored if all_fit else np.dtype(np.uint8))

    def _write(self, frames: Iterator[np.ndarray], stream: BinaryIO, stored: np.dtype) -> None:
        header = {"descr": stored.str, "fortran_order": False, "shape": self._layout.shape}
        npy_format.write_array_header_1_0(stream, header)
        start = stream.tell()
        for index, pixels in enumerate(frames):
            for number, part in self._layout.blocks(index, pixels):
                stream.seek(start + number * part.size * stored.itemsize)
                write_array(stream, part, stored)
