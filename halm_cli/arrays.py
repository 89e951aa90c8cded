"""An array's axes, as frames."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .errors import ImageError, SettingError
from .frame import Frame, array_frame, guess_channel_axis


@dataclass(frozen=True)
class Layout:
    """Without its channel axis, an array is a stack of planes on its last two axes."""

    frame: Frame
    stack: tuple[int, ...]
    channel_axis: int | None

    def channels_last(self, array: Any) -> Any:
        """A view of a NumPy or Dask array."""
        return array if self.channel_axis is None else np.moveaxis(array, self.channel_axis, -1)

    def restored(self, array: Any) -> Any:
        return array if self.channel_axis is None else np.moveaxis(array, -1, self.channel_axis)


def layout_of(shape: tuple[int, ...], dtype: np.dtype, channel_axis: int | None) -> Layout:
    if dtype.kind not in "uif" or dtype.itemsize > 8:
        raise ImageError(f"The image holds {dtype} values. Convert it to integers or floats of at most 64 bits.")
    if len(shape) < 2 + (channel_axis is not None):
        besides = "" if channel_axis is None else " besides its channel axis"
        raise ImageError(f"The image needs at least two axes{besides}, but its shape is {shape}.")
    if 0 in shape:
        raise ImageError(f"The image has no pixels: its shape is {shape}.")
    dtype = dtype.newbyteorder("=")
    if channel_axis is None:
        channel_axis = guess_channel_axis(shape)
    if channel_axis is None:
        return Layout(Frame(shape[-2:], dtype), shape[:-2], None)
    if not isinstance(channel_axis, int | np.integer) or not -len(shape) <= channel_axis < len(shape):
        raise SettingError(f"channel_axis {channel_axis!r} is not an axis of an image of shape {shape}.")
    axis = int(channel_axis) % len(shape)
    count, rest = shape[axis], shape[:axis] + shape[axis + 1 :]
    return Layout(array_frame((*rest[-2:], count), dtype, axis == len(shape) - 1), rest[:-2], axis)
