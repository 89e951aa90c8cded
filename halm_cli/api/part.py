"""The keyword `part`: an index into the image, as frames and a box on them."""

from collections.abc import Sequence
from types import EllipsisType

import numpy as np

from halm_cli.errors import SettingError
from halm_cli.image.axes import Axes
from halm_cli.image.windows import Box, overlap_of, shape_of, within

Index = int | slice | EllipsisType | tuple[int | slice | EllipsisType, ...]


class Part:
    """Collects what blocks write, as far as it lies in the part."""

    def __init__(self, index: Index, axes: Axes, dtype: np.dtype) -> None:
        entries, self._axes = _one_for_each_axis(index, axes.shape), axes
        spans = [_span(entry, side) for entry, side in zip(entries, axes.shape, strict=True)]
        *stack, rows, columns = (span for axis, span in enumerate(spans) if axis != axes.channel_axis)
        indices = np.arange(np.prod(axes.stack_shape, dtype=int)).reshape(axes.stack_shape)[tuple(stack)]
        self.box: Box = rows, columns
        self.frames = {int(index): place for place, index in np.ndenumerate(indices)}
        self._pixels = np.empty((*indices.shape, *shape_of(self.box), *axes.frame_shape[2:]), dtype)
        # The index that is applied last: it picks the channels, and drops each axis that a whole number indexed.
        self._last_index = tuple(
            entry if axis == axes.channel_axis else slice(None) if isinstance(entry, slice) else 0
            for axis, entry in enumerate(entries)
        )

    def write(self, indices: Sequence[int], box: Box, frames: Sequence[np.ndarray]) -> None:
        shared = overlap_of(box, self.box)
        for index, pixels in zip(indices, frames, strict=True):
            self._pixels[self.frames[index]][within(shared, self.box)] = pixels[within(shared, box)]

    @property
    def image(self) -> np.ndarray:
        """With the shape that the index gives."""
        return np.array(self._axes.channels_back(self._pixels)[self._last_index], order="C")


def _one_for_each_axis(index: Index, shape: tuple[int, ...]) -> list[int | slice]:
    given = index if isinstance(index, tuple) else (index,)
    named = [entry for entry in given if not isinstance(entry, EllipsisType)]
    if len(named) > len(shape) or len(given) > len(named) + 1 or not all(map(_is_plain, named)):
        raise SettingError(
            f"part must index an image of shape {shape} with whole numbers and slices that have no step, "
            f"as numpy.s_[10:50, 20:80] does. It is {index!r}."
        )
    gap = given.index(...) if len(given) > len(named) else len(named)
    return [*named[:gap], *[slice(None)] * (len(shape) - len(named)), *named[gap:]]


def _is_plain(entry: object) -> bool:
    if isinstance(entry, slice):
        return entry.step in (None, 1) and all(end is None or _is_whole(end) for end in (entry.start, entry.stop))
    return _is_whole(entry)


def _is_whole(number: object) -> bool:
    return isinstance(number, int | np.integer) and not isinstance(number, bool)


def _span(entry: int | slice, side: int) -> slice:
    taken = range(side)[entry if isinstance(entry, slice) else slice(entry, entry + 1 or None)]
    if not taken:
        raise SettingError(f"part holds no pixels: {entry!r} takes nothing from an axis of length {side}.")
    return slice(taken.start, taken.stop)
