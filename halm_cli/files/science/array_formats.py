"""What the formats of science share: a file is one or more arrays of gray frames, perhaps inside gzip."""

import math
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import ClassVar

import numpy as np

from halm_cli.errors import FileError
from halm_cli.files.common.atomic import scratch_beside
from halm_cli.files.common.bands import read_array
from halm_cli.files.common.output import Output
from halm_cli.files.common.picture import Input, Picture
from halm_cli.image.axes import Description, Stack
from halm_cli.image.frame import Frame

_PIXELS_FOR_EACH_FRAME = 100  # Each frame takes memory, so a file may claim one for every so many of --max-pixels.
_GZIP_LEVEL = 3
_INTEGERS = [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]


class ArrayPicture(Picture):
    def __init__(self, source: Input) -> None:
        super().__init__(source)
        self.frames: list[Frame] = []
        self.arrays: list[Stack] = []

    @property
    def stacks(self) -> list[Stack]:
        return self.arrays

    def locate(self, index: int) -> tuple[int, int]:
        """The number of a frame's array, and its place in that, in C order."""
        number = bisect_right(self.arrays, index, key=lambda stack: stack.frames.item(0)) - 1
        return number, index - self.arrays[number].frames.item(0)

    def _add_array(
        self,
        frame: Frame,
        shape: tuple[int, ...],
        axes: str,
        spacing: Sequence[float] = (),
        calibration: tuple[float, float] | None = None,
        description: Description | None = None,
    ) -> None:
        """`shape` and `axes` are those of the stack. Each array, and each place on its C axes, is a channel."""
        self._check_size(*frame.shape[:2])
        first, count = len(self.frames), math.prod(shape)
        if min(shape, default=1) < 1:
            raise FileError(f"{self.name} has no pixels: its shape is {shape + frame.shape}.")
        if count > max(self._max_pixels // _PIXELS_FOR_EACH_FRAME, 1000):
            raise FileError(f"{self.name} claims {count:,} planes. If that is right, raise --max-pixels.")
        stack, first_channel = Stack.of(shape, axes, spacing), self.frames[-1].channel + 1 if first else 0
        each = [replace(frame, channel=first_channel + k) for k in range(stack.channels.max() + 1)]
        self.frames += [each[channel] for channel in stack.channels.ravel().tolist()]
        self.arrays.append(replace(stack, frames=stack.frames + first, description=description or Description()))
        self.calibrations = [*self.calibrations, *[calibration] * count] if calibration else ()
        self.stack_shape = () if first else shape

    def _check_stored(self, start: int, shape: Sequence[int], stored: np.dtype) -> None:
        """Check that the file holds raw samples of this type and shape. Rows and columns are the last axes."""
        if stored.kind not in "uif" or stored.itemsize > 8:
            raise FileError(f"{self.name} holds samples of type {stored.name}, which is not supported.")
        self._check_size(*shape[-2:])
        if start + math.prod(shape) * stored.itemsize > self._size:
            raise EOFError

    def _read_raw(self, index: int, start: int, stored: np.dtype) -> np.ndarray:
        """A frame of the array that begins at `start`."""
        shape, (_, place) = self.frames[index].shape, self.locate(index)
        return read_array(self._stream, start + place * math.prod(shape) * stored.itemsize, shape, stored)

    def bytes_at(self, start: int, stop: int) -> bytes:
        self._stream.seek(start)
        return self._take(stop - start)


class ArrayOutput(Output):
    stored_types: ClassVar[tuple[str, ...]] = (*_INTEGERS, "float32", "float64")

    def write(self, frames: Iterable[np.ndarray], target: Path, threads: int = 1) -> None:
        if self._path.suffix.lower() != ".gz":
            super().write(frames, target, threads)
            return
        import gzip
        import shutil

        with scratch_beside(target) as plain:  # Headers are written last.
            super().write(frames, plain, threads)
            with (
                plain.open("rb") as source,
                target.open("wb") as file,
                gzip.GzipFile("", "wb", _GZIP_LEVEL, file, 0) as zipped,
            ):
                shutil.copyfileobj(source, zipped)

    def _check_type(self) -> None:
        if refused := {frame.dtype.name for frame in self._frames}.difference(self.stored_types):
            verb = "is to be written with" if self._converted else "holds"
            raise self._refusal(f"{verb} {min(refused)} samples", "Pass --dtype float32 --keep-values")

    def _take_calibration(self) -> tuple[float, float]:
        """The calibration of an input in another format, if all its frames share one. The output must record it."""
        if len(set(self._picture.calibrations)) != 1:
            return 1.0, 0.0
        self._keeps_calibration = True
        if self._converted:
            self.calibration_groups = [0] * len(self._frames)
        return self._picture.calibrations[0]

    def _gray_stack(self, *, any_order: bool = False) -> Stack:
        """How the frames of a picture in another format are arranged. Without `any_order`, that is C order."""
        frames, stacks = self._frames, self._picture.stacks
        self._check_frames_alike()
        if math.prod(frames[0].shape[2:]) > 1:
            raise self._refusal("has several samples in each pixel", "Write .tif")
        if len(frames) == 1:
            return replace(Stack.of(()), description=stacks[0].description) if stacks else Stack.of(())
        for stack in stacks:
            order = np.sort(stack.frames, axis=None) if any_order else stack.frames.ravel()
            if np.array_equal(order, np.arange(len(frames))):
                return stack
        return Stack.of((len(frames),))
