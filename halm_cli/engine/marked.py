"""A window on one frame, of which some pixels are unknown: masked ones and outliers."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from halm_cli.engine.callbacks import Reference
from halm_cli.engine.output_frame import avoid_nodata
from halm_cli.frozen import Frozen
from halm_cli.image import tiles
from halm_cli.image.frame import Frame, colours, hidden
from halm_cli.image.holes import filled, frames_around
from halm_cli.image.windows import Box, crop, row_bands, shape_of
from halm_cli.noise.survey import as_channels, joined_range, value_range
from halm_cli.outliers.impulses import Impulses, impulses_in, with_guesses
from halm_cli.patterns.stripes import Stripes


class MarkedFrame(Frozen):
    pixels: np.ndarray
    frame: Frame  # With the window's shape.
    mask: np.ndarray | None = None
    outliers: Impulses | None = None  # Sorted by row.
    reference: Reference | None = None
    stripes: Stripes | None = None

    def guessed_in(self, box: Box) -> np.ndarray:
        return with_guesses(box, self.pixels, self.frame, self.outliers)

    def unknown_in(self, box: Box) -> np.ndarray | None:
        """(channels, rows, columns), or (1, rows, columns) if it is the same in each."""
        mask = None if self.mask is None else crop(self.mask, box)[None]
        if (outliers := impulses_in(box, self.outliers, self.frame.shape)) is None:
            return mask
        unknown = np.zeros((self.frame.channels, *shape_of(box)), bool)
        unknown[outliers.places] = True
        return unknown if mask is None else unknown | mask

    @cached_property
    def is_all_masked(self) -> bool:
        return self.mask is not None and bool(self.mask.all())

    @cached_property
    def has_hidden_pixels(self) -> bool:
        return any(hidden(self.pixels[rows], self.frame) is not None for rows in row_bands(self.pixels))

    def range_in(self, box: Box) -> tuple[float, float]:
        """The least and greatest values there that are known."""
        cores = (tile.core for tile in tiles.cover(self.frame.shape, 0, False, 1, box))
        return joined_range(value_range(self.pixels[x], self.frame, self.unknown_in(x)) for x in cores)


def with_masked_frames_filled(frames: Sequence[MarkedFrame]) -> list[MarkedFrame]:
    """A frame that is masked all over gets its first guess from the nearest frames that show anything."""
    result = list(frames)
    if not any(each.is_all_masked for each in frames):
        return result
    blank = np.array([np.isnan(as_channels(each.pixels, each.frame, each.mask)).all() for each in frames])
    for place, (before, after, share) in frames_around(blank).items():
        if frames[place].is_all_masked:
            pixels = _between(frames[before], frames[after], share)
            result[place] = replace(frames[place], pixels=pixels, stripes=frames[before].stripes)
    return result


def _between(first: MarkedFrame, second: MarkedFrame, share: float) -> np.ndarray:
    """Where one frame is hidden or masked the other counts alone, and where both are, the pixels around do."""
    frame, (own, other) = first.frame, (as_channels(x.pixels, x.frame, x.mask) for x in (first, second))
    with np.errstate(invalid="ignore", over="ignore"):
        blend = (1 - share) * first.pixels.astype(np.float64) + share * second.pixels
    values = np.where(np.isnan(own) | np.isnan(other), np.fmax(own, other), colours(blend, frame))
    colours(blend, frame)[:] = filled(values, np.isnan(values))
    pixels = (blend if frame.dtype.kind == "f" else np.rint(blend)).astype(frame.dtype)
    avoid_nodata(colours(pixels, frame), np.broadcast_to(np.nanmax(values), values.shape), frame.nodata)
    return pixels
