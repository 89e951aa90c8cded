"""Stripes: an offset of each row or column, as thermal and CMOS cameras and scanning microscopes make them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from halm_cli.image.frame import Frame, colours
from halm_cli.image.regions import in_constant_areas
from halm_cli.image.windows import Box
from halm_cli.noise.survey import as_channels, quantile, spread
from halm_cli.patterns.mosaic import SUB_GRIDS
from halm_cli.patterns.offsets import column_offsets

LOOKED_AT = 16  # Patches.
PERSISTENT = 0.5  # The least correlation between the two ends of a patch, in three patches of four.


class Stripes(NamedTuple):
    """In stored values."""

    rows: np.ndarray  # (channels, rows)
    columns: np.ndarray  # (channels, columns)

    def at(self, box: Box) -> np.ndarray:
        """(channels, rows, columns)."""
        down, across = (own.take(range(s.start, s.stop), axis=1, mode="wrap") for own, s in zip(self, box, strict=True))
        return down[:, :, None] + across[:, None]

    def on(self, stored: np.ndarray, box: Box) -> np.ndarray:
        """As `at`, for the stored channels in that box, but 0 where they are constant and so have no stripes."""
        return np.where(is_constant(stored), 0, self.at(box))

    def in_patches(self, pixels: np.ndarray, frame: Frame, windows: Sequence[Box]) -> np.ndarray:
        each = [self.on(colours(pixels[window], frame), window) for window in windows]
        return np.stack(each, axis=1, dtype=np.promote_types(frame.dtype, np.float32))


class Patterns(NamedTuple):
    """Those of one channel."""

    mosaic: str | None = None  # Why its sub-grids are treated apart: "flag", "header", or what `pattern_in` saw.
    lines: str | None = None  # Those whose offsets are removed, as they are stored.
    fixed: Stripes | None = None  # The offsets that all its frames have in common.


def stripes_of(pixels: np.ndarray, frame: Frame, mask: np.ndarray | None, patterns: Patterns) -> Stripes:
    assert patterns.lines
    return estimate_stripes(known_values(pixels, frame, mask), patterns.lines, bool(patterns.mosaic), patterns.fixed)


def known_values(pixels: np.ndarray, frame: Frame, mask: np.ndarray | None) -> np.ndarray:
    """A frame's channels as floats, with NaN where they are hidden, masked or constant."""
    values = as_channels(pixels, frame, mask)
    return np.where(is_constant(values), np.nan, values)


def is_constant(channels: np.ndarray) -> np.ndarray:
    """The pixels of squares of 5×5 that are all equal, as in padding or a saturated area."""
    return np.stack([in_constant_areas(plane) for plane in channels])


def estimate_stripes(channels: np.ndarray, lines: str, mosaic: bool, fixed: Stripes | None = None) -> Stripes:
    """`lines` is "rows", "columns" or "both", as they are stored. The result includes the `fixed` pattern."""
    count, height, width = channels.shape
    rows, columns = (own.copy() for own in fixed) if fixed else (np.zeros((count, height)), np.zeros((count, width)))
    for plane, down, across in zip(channels, rows, columns, strict=True):
        if lines != "rows":
            across += _offsets_of(plane - across.astype(plane.dtype), mosaic)
        if lines != "columns":
            down += _offsets_of(plane.T - down.astype(plane.dtype), mosaic)
    return Stripes(rows, columns)


def _offsets_of(plane: np.ndarray, mosaic: bool) -> np.ndarray:
    """In a mosaic, a column's two colours share its offset."""
    if not mosaic:
        return column_offsets(plane)
    offsets = np.zeros(plane.shape[1])
    for rows, columns in SUB_GRIDS:
        if plane[rows, columns].size:
            offsets[columns] += column_offsets(plane[rows, columns]) / 2
    return offsets


def lines_with_stripes(patches: np.ndarray) -> list[str]:
    """Whether "rows" or "columns" seem to have offsets. `patches` is (patches, rows, columns) of one channel."""
    some = patches[spread(len(patches), LOOKED_AT)]
    some = some[~np.isnan(some).any(axis=(1, 2))]
    if not len(some) or min(some.shape[1:]) < 24:
        return []
    return [name for name, own in (("rows", some.swapaxes(1, 2)), ("columns", some)) if _are_persistent(own)]


def _are_persistent(patches: np.ndarray) -> bool:
    """Whether the same columns stand out at both ends of the patches. With signs alone, no edge outweighs them."""
    signs, third = np.sign(np.diff(patches, 2)), patches.shape[1] // 3
    top, bottom = signs[:, :third].mean(axis=1), signs[:, -third:].mean(axis=1)
    sizes = np.sqrt(np.square(top).sum(axis=1) * np.square(bottom).sum(axis=1))
    return bool(sizes.any()) and quantile((top * bottom).sum(axis=1)[sizes > 0] / sizes[sizes > 0], 0.25) > PERSISTENT
