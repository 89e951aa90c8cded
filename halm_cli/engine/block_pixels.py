"""What a block is given, and its parts: single frames, and the sub-grids of a mosaic."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from halm_cli.engine.callbacks import Callbacks, Reference
from halm_cli.engine.layout import Block, Layout
from halm_cli.image.frame import Frame
from halm_cli.image.source import Source
from halm_cli.image.tiles import Tile
from halm_cli.image.windows import Box
from halm_cli.noise.survey import Patches, frame_windows, read_patches
from halm_cli.patterns.mosaic import SUB_GRIDS
from halm_cli.patterns.stripes import Stripes


class FramePixels(NamedTuple):
    """The block's window on one frame."""

    pixels: np.ndarray
    mask: np.ndarray | None  # None if it marks nothing.
    patches: Patches | None  # From all over the frame, if the block has only a part of it.
    reference: Reference | None
    stripes: Stripes | None = None  # `denoise_block` estimates them.

    def on_sub_grid(self, grid: Box, frame: Frame) -> "FramePixels":
        """The window starts at an even row and column."""
        mask, patches, reference = None if self.mask is None else self.mask[grid], self.patches, self.reference

        def sub_reference(tile: Tile) -> np.ndarray:
            assert reference
            rows, columns = (
                slice(2 * span.start + own.start, 2 * span.stop + own.start - 1)
                for span, own in zip(tile.box, grid, strict=True)
            )
            return reference(tile._replace(box=(rows, columns)))[:, ::2, ::2]

        return FramePixels(
            self.pixels[grid],
            mask if mask is not None and mask.any() else None,
            patches and patches.on_sub_grid(grid, frame_windows(frame)),
            sub_reference if reference else None,
            self.stripes and self.stripes.on_sub_grid(grid),
        )

    def in_cells(self, frame: Frame) -> "FramePixels":
        """With the four sub-grids as channels. An odd last row or column is completed from the one before it."""
        rows, columns = self.pixels.shape[:2]
        even = np.pad(self.pixels.reshape(rows, columns), ((0, rows % 2), (0, columns % 2)), "reflect")
        each = [self._replace(pixels=even).on_sub_grid(grid, frame) for grid in SUB_GRIDS]
        windows = zip(*(own.patches.pixels for own in each if own.patches), strict=True)
        terms = (term._replace(channel=k) for k, own in enumerate(each) if own.stripes for term in own.stripes.terms)
        return FramePixels(
            np.dstack([own.pixels for own in each]),
            None,
            self.patches and Patches([np.stack(own, -1).reshape(*own[0].shape[:3], 4) for own in windows], []),
            self.reference and (lambda tile: np.concatenate([own.reference(tile) for own in each if own.reference])),
            self.stripes and Stripes(tuple(terms)),
        )


class BlockReader:
    """For blocks in their order, in which those that share their frames, and so their patches, follow each other."""

    def __init__(self, source: Source, layout: Layout, callbacks: Callbacks) -> None:
        self.source, self.layout, self.callbacks = source, layout, callbacks
        self._sampled: list[int] = []
        self._patches: Patches | None = None

    def read(self, block: Block) -> list[FramePixels]:
        source, box, frames, find = self.source, block.window.box, self.layout.frames, self.callbacks.reference
        if block.frames != self._sampled:
            self._sampled, self._patches = block.frames, None
            if not block.window.is_whole and len(frames) > 1 and (block.series or self.layout.cutting.samples_frames):
                self._patches = read_patches(source, block.frames, frame_windows(frames[block.frames[0]]))
        masks = source.masks(block.frames, box) if source.masks else None
        wanted = range(len(block.frames))[block.core]
        references = [find(index, box) if find and k in wanted else None for k, index in enumerate(block.frames)]
        return source.defer(_by_frame)(source.read(block.frames, box), masks, self._patches, references)


def _by_frame(
    frames: Sequence[np.ndarray],
    masks: Sequence[np.ndarray] | None,
    patches: Patches | None,
    references: list[Reference | None],
) -> list[FramePixels]:
    return [
        FramePixels(pixels, masks[k] if masks and masks[k].any() else None, patches and patches.only(k), references[k])
        for k, pixels in enumerate(frames)
    ]


def window_on_sub_grid(window: Tile, grid: Box) -> Tile:
    def halved(box: Box) -> Box:
        rows, columns = (
            slice(span.start // 2, (span.stop - own.start + 1) // 2) for span, own in zip(box, grid, strict=True)
        )
        return rows, columns

    return Tile(halved(window.box), halved(window.core), window.is_whole)
