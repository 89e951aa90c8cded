"""Stripes: an offset or a gain of each row or column, or waves, as cameras, detectors and scanners make them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from halm_cli.image.frame import Frame, colours
from halm_cli.image.regions import in_constant_areas
from halm_cli.image.windows import Box, whole_box
from halm_cli.noise.survey import as_channels, quantile, spread
from halm_cli.patterns.mosaic import SUB_GRIDS, as_four_channels, side_by_side
from halm_cli.patterns.waves import find_waves, shows_waves

LOOKED_AT = 16  # Patches.
PERSISTENT = 0.5  # The least correlation between the two ends of a patch, in three patches of four.


class Term(NamedTuple):
    """A value for each row times one for each column. That is an offset in stored values, or a share of them."""

    channel: int
    down: np.ndarray
    across: np.ndarray
    is_gain: bool = False

    def part_of(self, plane: np.ndarray, box: Box) -> np.ndarray:
        """What it adds to the plane, which shows that box."""
        down, across = (x.take(range(s.start, s.stop), mode="wrap") for x, s in zip(self[1:3], box, strict=True))
        product = np.outer(down.astype(plane.dtype), across.astype(plane.dtype))
        return product * np.where(np.isfinite(plane), plane, 0) if self.is_gain else product


class Stripes(NamedTuple):
    terms: tuple[Term, ...] = ()  # In the order in which they are taken off.

    def on(self, stored: np.ndarray, box: Box) -> np.ndarray:
        """What they add to the channels in that box. It is 0 where those are constant and so have no stripes."""
        added = np.zeros(stored.shape)
        for term in self.terms:
            added[term.channel] += term.part_of(stored[term.channel] - added[term.channel], box)
        return np.where([in_constant_areas(plane) for plane in stored], 0, added)

    def on_sub_grid(self, grid: Box) -> "Stripes":
        return Stripes(tuple(own._replace(down=own.down[grid[0]], across=own.across[grid[1]]) for own in self.terms))

    def in_patches(self, pixels: np.ndarray, frame: Frame, windows: Sequence[Box]) -> np.ndarray:
        each = [self.on(colours(pixels[window], frame), window) for window in windows]
        return np.stack(each, axis=1, dtype=np.promote_types(frame.dtype, np.float32))


class Patterns(NamedTuple):
    """Those of one channel."""

    mosaic: str | None = None  # Why its sub-grids are treated apart: "flag", "header", or what `pattern_in` saw.
    lines: str | None = None  # "rows", "columns" or "both", as they are stored, or "periodic".
    fixed: Stripes | None = None  # The stripes that all its frames have in common.
    wide: bool = False  # As in `column_stripes`.
    mixed: bool = False  # Whether the mosaic's sub-grids are the four channels of one solve.

    def arranged(self, patches: np.ndarray) -> np.ndarray:
        """A sample of (channels, ..., rows, columns), as the plan is to see it."""
        return as_four_channels(patches) if self.mixed else side_by_side(patches) if self.mosaic else patches


def stripes_of(pixels: np.ndarray, frame: Frame, mask: np.ndarray | None, patterns: Patterns) -> Stripes:
    return estimate_stripes(known_values(as_channels(pixels, frame, mask)), patterns)


def known_values(channels: np.ndarray) -> np.ndarray:
    """With NaN in the squares of 5×5 that are all equal, as in padding or a saturated area."""
    return np.where([in_constant_areas(plane) for plane in channels], np.nan, channels)


def estimate_stripes(channels: np.ndarray, patterns: Patterns) -> Stripes:
    """They are taken off the `channels` in place. The result includes the fixed pattern."""
    from halm_cli.patterns.offsets import column_stripes  # It loads SciPy.

    terms, grids = list[Term](), SUB_GRIDS if patterns.mosaic else [(slice(None), slice(None))]

    def take_off(*found: Term) -> None:
        for term in found:
            channels[term.channel] -= term.part_of(channels[term.channel], whole_box(channels.shape[1:]))
            terms.append(term)

    take_off(*(patterns.fixed or Stripes()).terms)
    for channel, plane in enumerate(channels):
        if patterns.lines in ("columns", "both"):
            take_off(Term(channel, np.ones(len(plane)), *column_stripes(plane, grids, patterns.wide)))
        if patterns.lines in ("rows", "both"):
            values, is_gain = column_stripes(plane.T, grids, patterns.wide)
            take_off(Term(channel, values, np.ones(plane.shape[1]), is_gain))
        if patterns.lines == "periodic":
            take_off(*(Term(channel, down, across) for down, across in find_waves(plane)))
    return Stripes(tuple(terms))


def lines_with_stripes(patches: np.ndarray) -> str | None:
    """The choice of --stripes that seems to be needed. `patches` is (patches, rows, columns) of one channel."""
    some = patches[spread(len(patches), LOOKED_AT)]
    some = some[~np.isnan(some).any(axis=(1, 2))]
    if not len(some) or min(some.shape[1:]) < 24:
        return None
    lines = [None, "rows", "columns", "both"][_are_persistent(some.swapaxes(1, 2)) + 2 * _are_persistent(some)]
    return "periodic" if shows_waves(some) else lines


def _are_persistent(patches: np.ndarray) -> bool:
    """Whether the same columns stand out at both ends of the patches. With signs alone, no edge outweighs them."""
    signs, third = np.sign(np.diff(patches, 2)), patches.shape[1] // 3
    top, bottom = signs[:, :third].mean(axis=1), signs[:, -third:].mean(axis=1)
    sizes = np.sqrt(np.square(top).sum(axis=1) * np.square(bottom).sum(axis=1))
    return bool(sizes.any()) and quantile((top * bottom).sum(axis=1)[sizes > 0] / sizes[sizes > 0], 0.25) > PERSISTENT
