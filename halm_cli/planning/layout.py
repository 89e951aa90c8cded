"""How a picture is cut into blocks. That follows from its shape and the settings, before any pixel is read."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from halm_cli.elastica.operators import Spacing
from halm_cli.image import tiles
from halm_cli.image.axes import Stack
from halm_cli.image.frame import Frame, as_read
from halm_cli.image.source import Source, parts_of
from halm_cli.image.tiles import Tile
from halm_cli.planning.choose import check_colour, choose_backend
from halm_cli.planning.plan import halo
from halm_cli.planning.recipe import ALPHA
from halm_cli.planning.stacks import Series, series_in
from halm_cli.planning.tiling import is_tiled, overlap
from halm_cli.settings import Settings

TEXTURE_HALO = 8  # Frames. Groups reach a little less far.
SLAB_SAMPLES = 2**26  # In a slab of whole frames with its halo, unless they are so large that it would get too thin.
BLOCK_SAMPLES = 2**25  # The same limit for one block of a slab.
THINNEST, THICKEST = 12, 48  # Frames in a slab, without its halo.
ALIGN = 4  # Slabs start at multiples of this, so that cubes lie as they would without slabs.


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
    settings: Settings
    inpainting: bool
    backend: str
    notes: Sequence[str]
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
            chosen = [index for index in alone if self._can_cut(self.frames[index], 1) == can_cut]
            # Stripes are estimated on whole rows and columns.
            reach = overlap(self.settings) if can_cut and not self.settings.stripes else None
            for run, windows in parts_of(self.frames, self.stacks, chosen, reach, self._is_periodic):
                blocks += [Block(run, slice(0, len(run)), window) for window in windows]
        return sorted(blocks, key=lambda block: block.frames[block.core.start])

    @property
    def _is_periodic(self) -> bool:
        return self.settings.chosen_boundary == "periodic"

    def _can_cut(self, frame: Frame, depth: int) -> bool:
        """A hole may be of any size, and a solve that is not tiled couples all its pixels."""
        settings = self.settings
        local = settings.a == settings.b == 0 or is_tiled(settings, math.prod(frame.shape[:2]) * depth)
        return local and not self.inpainting

    def _blocks_of(self, series: Series) -> Iterator[Block]:
        frame, depth, settings = self.frames[series.frames[0]], len(series.frames), self.settings
        if not self._can_cut(frame, depth):
            yield Block(series.frames, slice(0, depth), tiles.whole(frame.shape)[0], series)
            return
        slabs = _slabs(
            frame, depth, _stack_halo(settings, series.spacing), self._is_periodic and not settings.automatic
        )
        # The automatic method decides much from tile to tile, so its windows must not depend on how frames are stored.
        samples = max(len(places) for places, _ in slabs) * math.prod(frame.shape[2:])
        sides: Sequence[int] = frame.shape[:2]
        stored = any(stack.chunks and series.frames[0] in stack.frames for stack in self.stacks)
        if samples * math.prod(sides) > BLOCK_SAMPLES and (settings.automatic or stored) and not settings.stripes:
            sides = [2 ** int(math.log2(max(BLOCK_SAMPLES // 2 // samples, 1)) / 2)] * 2  # Chunks have such sides.
        windows = tiles.grid(frame.shape, sides, overlap(settings), self._is_periodic)
        for places, core in slabs:
            indices = [series.frames[place] for place in places]
            yield from (Block(indices, core, window, series) for window in windows)


def lay_out(source: Source, settings: Settings, inpainting: bool = False) -> Layout:
    frames = [as_read(frame, settings) for frame in source.frames]
    found, notes = series_in(source.stacks, settings)
    for series in found:
        for index in series.frames:  # Pages that were written one by one count as a channel each.
            if frames[index].channel != (channel := frames[series.frames[0]].channel):
                frames[index] = replace(frames[index], channel=channel)
    check_colour(frames, settings)
    if source.noise:
        settings.check_noise_is_used("noise_from")
    return Layout(
        frames, source.stacks, found, settings, inpainting, choose_backend(settings), notes, bool(source.noise)
    )


def _stack_halo(settings: Settings, spacing: Spacing) -> int:
    """How many frames slabs overlap by. The automatic method stops its solve before it reaches far."""
    solve = 0 if settings.automatic else halo(settings.alpha or ALPHA, False) / spacing[0]
    return math.ceil(max(solve, TEXTURE_HALO if settings.automatic or settings.refine else 0) / ALIGN) * ALIGN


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
