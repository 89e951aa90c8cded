"""The axes of a bare array: which hold the channels, a frame's rows and columns, and the stack."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from halm_cli.frozen import Frozen
from halm_cli.image.frame import Frame
from halm_cli.settings import MOST_ANISOTROPY


def guess_channel_axis(shape: tuple[int, ...]) -> int | None:
    """The last axis of three or more holds channels if it is too short for a picture's width."""
    return len(shape) - 1 if len(shape) > 2 and shape[-1] <= 4 else None


class Description(NamedTuple):
    """What a file states about a stack, for an output in another format. A number that it does not state is 0."""

    name: str = ""
    voxel: Sequence[float] = (0, 0, 0)  # Its depth, height and width, in metres.
    interval: float = 0  # Between time points, in seconds.
    channels: Sequence[str] = ()  # Their names.

    @property
    def has_voxel(self) -> bool:
        return all(0 < size < math.inf for size in self.voxel)


class Stack(Frozen):
    """How some frames, all of one size and type, are arranged."""

    frames: np.ndarray  # Their indices, on the stack's axes.
    axes: str  # A letter for each: Z, T, C for channels, and any other where it is not known.
    spacing: tuple[float, ...] | None = None  # A voxel's depth, height and width, in any one unit.
    chunks: tuple[int, ...] = ()  # Where frames can be read in parts: the best part, on those axes, rows and columns.
    description: Description = Description()
    may_be_rgb: bool = False  # Whether its three frames may be the colours of one picture.

    @staticmethod
    def of(shape: tuple[int, ...], axes: str | None = None, spacing: Sequence[float] = ()) -> "Stack":
        """Frames in C order. A spacing that makes no sense is left out."""
        frames, sizes = np.arange(math.prod(shape)).reshape(shape), tuple(map(float, spacing))
        sensible = len(sizes) == 3 and all(0 < size < MOST_ANISOTROPY * min(sizes) for size in sizes)
        return Stack(frames, "Q" * len(shape) if axes is None else axes, sizes if sensible else None)

    @property
    def channels(self) -> np.ndarray:
        """The number of each frame's channel. Several axes may hold channels, such as detectors and wavelengths."""
        sides = [side if name == "C" else 1 for name, side in zip(self.axes, self.frames.shape, strict=True)]
        return np.broadcast_to(np.arange(math.prod(sides)).reshape(sides), self.frames.shape)

    def along(self, axis: int) -> np.ndarray:
        """Its frames in rows that run along that axis."""
        return np.moveaxis(self.frames, axis, -1).reshape(-1, self.frames.shape[axis])

    def frames_like(self, other: "Stack") -> list[int] | None:
        """Its frames in the order of the other's, or None unless both have the same named axes."""
        own, theirs = (
            [(name, side) for name, side in zip(stack.axes, stack.frames.shape, strict=True) if side > 1]
            for stack in (self, other)
        )
        names = [name for name, _ in own]
        if sorted(own) != sorted(theirs) or not set(names) <= set("ZTC") or len(set(names)) < len(names):
            return None
        paired = self.frames.squeeze().transpose([own.index(axis) for axis in theirs])
        return paired.ravel()[np.argsort(other.frames, axis=None)].tolist()


class Axes(Frozen):
    """Without its channel axis, an array is a stack of frames on its last two axes."""

    shape: tuple[int, ...]
    channel_axis: int | None  # Not negative.

    @property
    def stack_shape(self) -> tuple[int, ...]:
        return self._without_channels[:-2]

    @property
    def frame_shape(self) -> tuple[int, ...]:
        channels = () if self.channel_axis is None else (self.shape[self.channel_axis],)
        return self._without_channels[-2:] + channels

    @property
    def _without_channels(self) -> tuple[int, ...]:
        return tuple(size for axis, size in enumerate(self.shape) if axis != self.channel_axis)

    def frame(self, dtype: np.dtype) -> Frame:
        """Three channels are RGB, and four are RGBA if they are on the last axis."""
        channels = self.frame_shape[2:]
        alpha = channels == (4,) and self.channel_axis == len(self.shape) - 1
        return Frame(self.frame_shape, dtype.newbyteorder("="), rgb=alpha or channels == (3,), alpha=alpha)

    def channels_last(self, array: Any) -> Any:
        """A view of a NumPy or Dask array."""
        return array if self.channel_axis is None else np.moveaxis(array, self.channel_axis, -1)

    def channels_back(self, array: Any) -> Any:
        """The inverse of `channels_last`."""
        return array if self.channel_axis is None else np.moveaxis(array, -1, self.channel_axis)
