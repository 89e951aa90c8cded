"""How a picture is cut into blocks. That follows from its shape and the method, before any pixel is read."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from halm_cli.elastica.operators import Spacing
from halm_cli.image import tiles
from halm_cli.image.axes import Stack
from halm_cli.image.frame import Frame
from halm_cli.image.source import parts_of
from halm_cli.image.tiles import Tile
from halm_cli.remarks import Remark

SLAB_SAMPLES = 2**26  # In a slab of whole frames with its halo, unless they are so large that it would get too thin.
BLOCK_SAMPLES = 2**25  # The same limit for one block of a slab.
THINNEST, THICKEST = 12, 48  # Frames in a slab, without its halo.
ALIGN = 4  # Slabs start at multiples of this, so that cubes lie as they would without slabs.


class Cutting(NamedTuple):
    """What a method needs of the blocks."""

    largest_untiled: float  # A solve on up to so many pixels couples them all, and is not cut.
    overlap: int = 0  # How far, in pixels, any of its plans can feel a border.
    periodic: bool = False
    whole_lines: bool = False  # Stripes are estimated on whole rows and columns.
    fixed_grid: bool = False  # Whether the result depends on where a series is cut, so that chunks must not decide.
    samples_frames: bool = False  # Whether a frame that is denoised alone needs patches from all over it.


class Series(NamedTuple):
    """One volume, or one series in time."""

    frames: list[int]
    spacing: Spacing  # In pixels.
    overlap: float = 0  # Of its slabs, in frames.
    wraps: bool = False  # Whether its last frame lies next to its first.
    core: slice | None = None  # The frames that are wanted, if the others only help. It is then one slab.


class Block(NamedTuple):
    """A window on a run of frames, with an overlap on all sides. It is denoised without a look at any other."""

    frames: list[int]
    core: slice  # Those of the frames whose result comes from this block.
    window: Tile
    series: Series | None = None  # If the frames are denoised together.


class Layout(NamedTuple):
    frames: Sequence[Frame]  # As the settings ask to read them.
    stacks: Sequence[Stack]
    series: Sequence[Series]
    cutting: Cutting
    notes: Sequence[Remark]
    has_noise_picture: bool

    @property
    def solves(self) -> list[list[int]]:
        """The frames of each series, and each other frame alone, in the order of the log."""
        together = {index for series in self.series for index in series.frames}
        alone = [[index] for index in range(len(self.frames)) if index not in together]
        return sorted([*(series.frames for series in self.series), *alone])

    def blocks(self) -> list[Block]:
        """In the order of their first frames."""
        blocks = [block for series in self.series for block in self._blocks_of(series)]
        alone = [frames[0] for frames in self.solves if len(frames) == 1]
        for can_cut in (True, False):
            chosen = [index for index in alone if self.is_tiled([index]) == can_cut]
            reach = self.cutting.overlap if can_cut and not self.cutting.whole_lines else None
            for run, windows in parts_of(self.frames, self.stacks, chosen, reach, self.cutting.periodic):
                blocks += [Block(run, slice(0, len(run)), window) for window in windows]
        return sorted(blocks, key=lambda block: block.frames[block.core.start])

    def is_tiled(self, solve: Sequence[int]) -> bool:
        return math.prod(self.frames[solve[0]].shape[:2]) * len(solve) > self.cutting.largest_untiled

    def _blocks_of(self, series: Series) -> Iterator[Block]:
        frame, cutting = self.frames[series.frames[0]], self.cutting
        if not self.is_tiled(series.frames):
            yield Block(series.frames, series.core or slice(0, len(series.frames)), tiles.whole(frame.shape)[0], series)
            return
        slabs = _slabs(frame, len(series.frames), math.ceil(series.overlap / ALIGN) * ALIGN, series.wraps)
        slabs = [(range(len(series.frames)), series.core)] if series.core else slabs
        samples = max(len(places) for places, _ in slabs) * math.prod(frame.shape[2:])
        sides: Sequence[int] = frame.shape[:2]
        stored = any(stack.chunks and series.frames[0] in stack.frames for stack in self.stacks)
        if samples * math.prod(sides) > BLOCK_SAMPLES and (cutting.fixed_grid or stored) and not cutting.whole_lines:
            sides = [2 ** int(math.log2(max(BLOCK_SAMPLES // 2 // samples, 1)) / 2)] * 2  # Chunks have such sides.
        windows = tiles.grid(frame.shape, sides, cutting.overlap, cutting.periodic)
        for places, core in slabs:
            indices = [series.frames[place] for place in places]
            yield from (Block(indices, core, window, series) for window in windows)


def _slabs(frame: Frame, depth: int, shared: int, periodic: bool) -> list[tuple[Sequence[int], slice]]:
    """Each slab's places in the series, with `shared` more to either side, and its core among those."""
    thickness = max(min(SLAB_SAMPLES // math.prod(frame.shape) - 2 * shared, THICKEST), THINNEST, 2 * shared)
    if depth <= thickness + shared:
        return [(range(depth), slice(0, depth))]
    count, slabs = math.ceil(depth / thickness), list[tuple[Sequence[int], slice]]()
    for start, stop in pairwise([*(k * depth // count // ALIGN * ALIGN for k in range(count)), depth]):
        first, end = (
            (start - shared, stop + shared) if periodic else (max(start - shared, 0), min(stop + shared, depth))
        )
        slabs.append(([place % depth for place in range(first, end)], slice(start - first, stop - first)))
    return slabs
