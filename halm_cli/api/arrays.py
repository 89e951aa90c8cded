"""The arrays that a Python function is given, checked and described as frames. They may be NumPy's or Dask's."""

import os
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from halm_cli.errors import ImageError, SettingError
from halm_cli.image.axes import Axes, Stack, guess_channel_axis
from halm_cli.image.frame import Frame
from halm_cli.image.masks import marked_pixels
from halm_cli.image.source import Source
from halm_cli.image.windows import Read, crop
from halm_cli.remarks import Remark

Array = Any  # NumPy's or Dask's. They share no base class.


def checked_axes(shape: tuple[int, ...], dtype: np.dtype, channel_axis: int | None) -> Axes:
    if dtype.kind not in "uif" or dtype.itemsize > 8:
        raise ImageError(f"The image holds {dtype} values. Convert it to integers or floats of at most 64 bits.")
    if len(shape) < 2 + (channel_axis is not None):
        besides = "" if channel_axis is None else " besides its channel axis"
        raise ImageError(f"The image needs at least two axes{besides}, but its shape is {shape}.")
    if 0 in shape:
        raise ImageError(f"The image has no pixels: its shape is {shape}.")
    if channel_axis is None:
        return Axes(shape, guess_channel_axis(shape))
    if not isinstance(channel_axis, int | np.integer) or not -len(shape) <= channel_axis < len(shape):
        raise SettingError(f"channel_axis {channel_axis!r} is not an axis of an image of shape {shape}.")
    return Axes(shape, int(channel_axis) % len(shape))


def checked_stack(axes: Axes, names: str | None) -> Stack:
    """The stack, with its axes named by the letters of the keyword `stack_axes`."""
    count = len(axes.stack_shape)
    if names is not None and not (isinstance(names, str) and len(names) == count and set(names) <= set("TZCQ")):
        raise SettingError(
            f"stack_axes must have a letter, T, Z, C or Q, for each of the {count} axes of the stack, whose shape is "
            f"{axes.stack_shape}. It is {names!r}."
        )
    return Stack.of(axes.stack_shape, names)


def frames_of(stack: Stack, frame: Frame) -> list[Frame]:
    """A copy of `frame` for each place in the stack, with the number of its channel."""
    kinds = [replace(frame, channel=channel) for channel in range(stack.channels.max() + 1)]
    return [kinds[channel] for channel in stack.channels.flat]


def checked_mask(mask: Array, axes: Axes) -> Array:
    """Flags of the shape (*stack, rows, columns). A mask may leave out the first axes of the stack."""
    shape = axes.stack_shape + axes.frame_shape[:2]
    fitting = [shape[first:] for first in range(len(shape) - 1)]
    if mask.dtype.kind not in "buif":
        raise ImageError(f"The mask holds {mask.dtype} values. Pass booleans or numbers.")
    if mask.shape in fitting:
        flags = mask != 0
    elif mask.shape[:-1] in fitting and mask.shape[-1] <= 4:  # In colour, or with alpha.
        rows = np.asarray(mask).reshape(-1, *mask.shape[-2:])
        frame = Frame(rows.shape, rows.dtype, alpha=rows.shape[2] % 2 == 0)
        flags = marked_pixels(rows, frame).reshape(mask.shape[:-1])
    elif mask.shape == axes.shape:
        flags = (mask != 0).any(axis=axes.channel_axis)
    else:
        raise ImageError(f"The mask has the shape {mask.shape}, but the image's frames have {shape[-2:]}.")
    return np.broadcast_to(flags, shape)


def source_of(
    image: ArrayLike, mask: ArrayLike | None, channel_axis: int | None, stack_axes: str | None = None
) -> tuple[Source, Axes, float | None]:
    """The source and axes of an array in memory and, if it is a masked array, the value that marks hidden samples."""
    array = np.asanyarray(image)
    axes = checked_axes(array.shape, array.dtype, channel_axis)
    frame, marker, places = axes.frame(array.dtype), None, list(np.ndindex(axes.stack_shape))
    if np.ma.isMaskedArray(array):
        frame, marker = with_marker(frame)
        array = hide_masked(array, frame.dtype, marker)

    def reader(stack: np.ndarray) -> Read:
        return lambda indices, box: [crop(stack[places[index]], box) for index in indices]

    masks = None if mask is None else reader(checked_mask(np.asarray(mask), axes))
    read = reader(axes.channels_last(np.asarray(array)))
    stack = checked_stack(axes, stack_axes)
    return Source(frames_of(stack, frame), read, [stack], masks), axes, marker


def noise_source(noise: ArrayLike | None, axes: Axes) -> Source | None:
    """The source for `noise_from`. Its channel axis is the image's, counted from the end, so it need not be a stack."""
    if noise is None:
        return None
    if isinstance(noise, str | os.PathLike):
        raise SettingError(Remark("{noise_from} takes an array here, not a file's name. Read the file first."))
    channel_axis = None
    if axes.channel_axis is not None and np.ndim(noise) >= 3:
        channel_axis = max(axes.channel_axis - len(axes.shape), -np.ndim(noise))
    return source_of(noise, None, channel_axis)[0]


def with_marker(frame: Frame) -> tuple[Frame, float]:
    """Choose a value that stands for a masked array's hidden samples. Returns a frame that hides it, and the value.

    Narrow integers may use all their values, so they are widened.
    """
    if frame.dtype.kind == "f":
        return frame, np.nan
    limits = np.iinfo(frame.dtype)
    if limits.bits > 16:
        marker = limits.min or limits.max
        return replace(frame, nodata=(marker,)), marker
    wider = np.dtype(f"{frame.dtype.kind}{2 * frame.dtype.itemsize}")
    return replace(frame, dtype=wider, black=limits.min, white=limits.max, nodata=(limits.max + 1,)), limits.max + 1


def hide_masked(array: np.ndarray, dtype: np.dtype, marker: float) -> np.ndarray:
    return np.ma.filled(array.astype(dtype), marker)


def mask_again(result: np.ndarray, array: np.ndarray, marker: float) -> np.ndarray:
    """The result as a masked array like the input. Samples that were filled are no longer masked."""
    masked = np.ma.getmaskarray(array) & (np.isnan(result) | (result == marker))
    values = np.where(masked, np.ma.getdata(array), result).astype(array.dtype)
    return np.ma.masked_array(values, masked, fill_value=getattr(array, "fill_value", None))
