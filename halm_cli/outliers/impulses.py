"""A list of outliers. It is applied to one window at a time, so that a large frame needs no copy and no mask."""

from itertools import product
from typing import NamedTuple

import numpy as np

from halm_cli.image.frame import Frame, colours
from halm_cli.image.scale import Scale
from halm_cli.image.windows import Box, crop, shape_of


class Impulses(NamedTuple):
    places: tuple[np.ndarray, ...]  # As from `np.nonzero`. In a frame they are channel, row and column.
    values: np.ndarray  # A first guess for each, such as the median of its neighbours.

    def joined(self, other: "Impulses") -> "Impulses":
        """With others, at other places."""
        places = tuple(map(np.concatenate, zip(self.places, other.places, strict=True)))
        return Impulses(places, np.concatenate([self.values, other.values]))

    def select(self, chosen: np.ndarray | slice) -> "Impulses":
        return Impulses(tuple(axis[chosen] for axis in self.places), self.values[chosen])

    def sorted_by_row(self) -> "Impulses":
        return self.select(np.argsort(self.places[1], kind="stable"))


def impulses_in(box: Box, impulses: Impulses | None, shape: tuple[int, ...]) -> Impulses | None:
    """Counted from the corner of the box, or None if it has none.

    They must be sorted by row, and stay so if the box lies inside the frame.
    """
    if impulses is None:
        return None
    found, (height, width) = None, shape_of(box)
    # A box that reaches past a border shows the frame again, one frame's length further on.
    tops, lefts = range(box[0].start % shape[0], -height, -shape[0]), range(box[1].start % shape[1], -width, -shape[1])
    for top, left in product(tops, lefts):
        band = slice(*np.searchsorted(impulses.places[1], (top, top + height)))
        (channels, rows, columns), values = impulses.select(band)
        if (inside := (left <= columns) & (columns < left + width)).any():
            own = Impulses((channels, rows - top, columns - left), values).select(inside)
            found = own if found is None else found.joined(own)
    return found


def with_guesses(box: Box, pixels: np.ndarray, frame: Frame, impulses: Impulses | None) -> np.ndarray:
    """The frame's pixels in the box, with the first guess in place of each outlier."""
    window = crop(pixels, box)
    if (inside := impulses_in(box, impulses, pixels.shape)) is not None:
        window, (places, values) = window.copy(), inside
        stored = values if frame.dtype.kind == "f" else Scale().from_unit(values.astype(np.float64), frame)
        colours(window, frame)[places] = stored
    return window
