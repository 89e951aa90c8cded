"""The keyword `part`: an index into the image, as frames and a box on them, and the blocks that cover it."""

from collections.abc import Iterator, Sequence
from types import EllipsisType

import numpy as np

from halm_cli.engine.layout import Block
from halm_cli.engine.plan import Job
from halm_cli.errors import SettingError
from halm_cli.image.axes import Axes
from halm_cli.image.source import Source
from halm_cli.image.stabilise import Speckle
from halm_cli.image.tiles import GRID, Tile, reduced
from halm_cli.image.windows import Box, overlap_of, shape_of, widened, within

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

    def blocks(self, source: Source, job: Job) -> Iterator[Block]:
        """The job's blocks, narrowed so that they cover little but the part. A slab keeps all its frames."""
        for block in job.layout.blocks():
            places = [place for place in range(len(block.frames))[block.core] if block.frames[place] in self.frames]
            if places and all(shape_of(wanted := overlap_of(self.box, block.window.core))):
                window = _window_on(wanted, block, source, job)
                yield block._replace(core=slice(places[0], places[-1] + 1), window=window)

    def write(self, indices: Sequence[int], box: Box, frames: Sequence[np.ndarray]) -> None:
        shared = overlap_of(box, self.box)
        for index, pixels in zip(indices, frames, strict=True):
            self._pixels[self.frames[index]][within(shared, self.box)] = pixels[within(shared, box)]

    @property
    def image(self) -> np.ndarray:
        """With the shape that the index gives."""
        return np.array(self._axes.channels_back(self._pixels)[self._last_index], order="C")


def _window_on(wanted: Box, block: Block, source: Source, job: Job) -> Tile:
    """The least window in which that box comes out as it does in the whole picture."""
    window, cutting, channel = block.window, job.layout.cutting, job.plan_for(block.frames[0])
    plan = channel.together if block.series and channel.together else channel.alone
    if isinstance(plan.stabiliser, Speckle) and plan.speckle_factors is None:
        return window  # Each frame's mean is restored, which takes all its pixels.
    if cutting.periodic and len(plan.levels) > 1:
        return window  # The pyramid's coarse levels are needed beyond the opposite border too.
    core, reach = overlap_of(_on_grid(wanted), window.core), cutting.overlap * (2 if channel.patterns.mosaic else 1)
    box = overlap_of(_on_grid(widened(core, reach, job.layout.frames[block.frames[0]].shape)), window.box)
    # Stripes need whole lines, a hole may be of any size, and a solve that is not tiled couples all its pixels.
    has_holes = source.masks and any(mask.any() for mask in source.masks(block.frames, box))
    if cutting.whole_lines or has_holes or not plan.tiled or cutting.periodic:
        box = window.box
    return Tile(box, core, window.is_whole and box == window.box)


def _on_grid(box: Box) -> Box:
    rows, columns = (slice(span.start * GRID, span.stop * GRID) for span in reduced(box, GRID))
    return rows, columns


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
