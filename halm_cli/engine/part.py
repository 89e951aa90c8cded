"""Narrow a job's blocks to one part of the picture, without changing what that part comes out as."""

from collections.abc import Collection, Iterator

from halm_cli.engine.job import Job
from halm_cli.image import tiles
from halm_cli.image.source import Source
from halm_cli.image.stabilise import Speckle
from halm_cli.image.tiles import Tile
from halm_cli.image.windows import Box, overlap_of, shape_of, widened
from halm_cli.planning.layout import Block
from halm_cli.planning.tiling import overlap


def blocks_for_part(source: Source, job: Job, frames: Collection[int], box: Box) -> Iterator[Block]:
    """Their cores cover the `box` on those frames, and little else. A slab keeps all its frames as neighbours."""
    for block in job.layout.blocks():
        places = [place for place in range(len(block.frames))[block.core] if block.frames[place] in frames]
        if places and all(shape_of(wanted := overlap_of(box, block.window.core))):
            yield block._replace(core=slice(places[0], places[-1] + 1), window=_window_on(wanted, block, source, job))


def _window_on(wanted: Box, block: Block, source: Source, job: Job) -> Tile:
    window, settings, method = block.window, job.layout.settings, job.method_for(block.frames[0])
    if isinstance(method.plan.stabiliser, Speckle) and method.plan.speckle_factors is None:
        return window  # Each frame's mean is restored, which takes all its pixels.
    periodic = settings.chosen_boundary == "periodic"
    if periodic and settings.automatic:
        return window  # The pyramid's coarse levels are needed beyond the opposite border too.
    core = overlap_of(_on_grid(wanted), window.core)
    reach = overlap(settings) * (2 if method.patterns.mosaic else 1)
    box = overlap_of(_on_grid(widened(core, reach, job.layout.frames[block.frames[0]].shape)), window.box)
    # Stripes need whole lines, a hole may be of any size, and a solve that is not tiled couples all its pixels.
    has_holes = source.masks and any(mask.any() for mask in source.masks(block.frames, box))
    if settings.stripes or has_holes or not method.plan.tiled or periodic:
        box = window.box
    return Tile(box, core, window.is_whole and box == window.box)


def _on_grid(box: Box) -> Box:
    rows, columns = (slice(span.start * tiles.GRID, span.stop * tiles.GRID) for span in tiles.reduced(box, tiles.GRID))
    return rows, columns
