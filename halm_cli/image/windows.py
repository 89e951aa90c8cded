"""Windows on the frames of a picture, which are read from memory, from a file or from an array's chunks."""

from collections.abc import Callable, Sequence
from itertools import product

import numpy as np

Box = tuple[slice, slice]  # Rows and columns. A box that reaches past a border goes on at the opposite one.
Read = Callable[[Sequence[int], Box], Sequence[np.ndarray]]  # Some frames' pixels in a box. They must not be changed.
Write = Callable[[Sequence[int], Box, Sequence[np.ndarray]], None]  # Stores some frames' pixels in a box.
Piece = tuple[slice, ...]  # A part of an array.


def whole_box(shape: Sequence[int]) -> Box:
    return slice(0, shape[0]), slice(0, shape[1])


def shape_of(box: Box) -> tuple[int, int]:
    return box[0].stop - box[0].start, box[1].stop - box[1].start


def moved(box: Box, origin: Box) -> Box:
    """`box`, which is counted from the corner of `origin`, as counted from that of the picture."""
    rows, columns = (slice(o.start + b.start, o.start + b.stop) for b, o in zip(box, origin, strict=True))
    return rows, columns


def within(box: Box, origin: Box) -> Box:
    """The inverse of `moved`."""
    rows, columns = (slice(b.start - o.start, b.stop - o.start) for b, o in zip(box, origin, strict=True))
    return rows, columns


def widened(box: Box, margin: int, shape: Sequence[int]) -> Box:
    rows, columns = (slice(max(b.start - margin, 0), min(b.stop + margin, n)) for b, n in zip(box, shape, strict=False))
    return rows, columns


def overlap_of(box: Box, other: Box) -> Box:
    """What both cover. A side may be 0."""
    starts = [max(own.start, theirs.start) for own, theirs in zip(box, other, strict=True)]
    rows, columns = (slice(k, max(min(b.stop, o.stop), k)) for k, b, o in zip(starts, box, other, strict=True))
    return rows, columns


def grown_to(box: Box, sides: Sequence[int], shape: Sequence[int]) -> Box:
    """A box around it with at least those sides, as far as a plane of that shape has room."""
    spans = []
    for span, side, room in zip(box, sides, shape, strict=False):
        length = min(max(side, span.stop - span.start), room)
        start = min(max((span.start + span.stop - length) // 2, 0), room - length)
        spans.append(slice(start, start + length))
    return spans[0], spans[1]


def is_inside(rows: np.ndarray, columns: np.ndarray, box: Box) -> np.ndarray:
    return (box[0].start <= rows) & (rows < box[0].stop) & (box[1].start <= columns) & (columns < box[1].stop)


def crop(plane: np.ndarray, box: Box) -> np.ndarray:
    """From the first two axes. It is a view, unless the box reaches past a border."""
    for axis, span in enumerate(box):
        inside = span.start >= 0 and span.stop <= plane.shape[axis]
        index = span if inside else np.arange(span.start, span.stop) % plane.shape[axis]
        plane = plane[index] if axis == 0 else plane[:, index]
    return plane


def row_bands(pixels: np.ndarray) -> list[slice]:
    """Runs of rows that are small enough for temporary arrays of their size not to matter."""
    step = max(1, 2**22 // pixels[0].size)
    return [slice(top, top + step) for top in range(0, len(pixels), step)]


def from_whole_frames(decode: Callable[[int], np.ndarray]) -> Read:
    """For frames that can only be had whole. Those of the last call are kept, and freed before others are decoded."""
    kept: dict[int, np.ndarray] = {}

    def read(indices: Sequence[int], box: Box) -> list[np.ndarray]:
        for index in kept.keys() - indices:
            del kept[index]
        for index in indices:
            if index not in kept:
                kept[index] = decode(index)
        return [crop(kept[index], box) for index in indices]

    return read


class Selection:
    """Some frames in a box, as pieces of an array whose axes are those of the stack, then rows and columns.

    No piece crosses the `cuts` of an axis, if those are given.
    """

    def __init__(
        self,
        stack: Sequence[int],
        frame: Sequence[int],
        places: Sequence[int],
        box: Box,
        cuts: Sequence[np.ndarray] = (),
    ) -> None:
        each = [np.unique(own, return_inverse=True) for own in np.unravel_index(places, stack)] if stack else []
        self._picks = [tuple(ranks[k] for _, ranks in each) for k in range(len(places))]
        taken = [distinct for distinct, _ in each]
        taken += [np.arange(span.start, span.stop) % side for span, side in zip(box, frame, strict=False)]
        self._shape = [len(own) for own in taken]
        spans = [_spans(own, cuts[axis] if cuts else np.zeros(1)) for axis, own in enumerate(taken)]
        self.pieces: list[Piece] = list(product(*(sources for sources, _ in spans)))
        self._targets: list[Piece] = list(product(*(targets for _, targets in spans)))

    def frames(self, pieces: Sequence[np.ndarray]) -> list[np.ndarray]:
        """From the pixels of each of the `pieces`."""
        joined = pieces[0]
        if len(pieces) > 1:
            joined = np.empty((*self._shape, *joined.shape[len(self._shape) :]), joined.dtype)
            for target, piece in zip(self._targets, pieces, strict=True):
                joined[target] = piece
        return [joined[pick] for pick in self._picks]


def _spans(places: np.ndarray, cuts: np.ndarray) -> tuple[list[slice], list[slice]]:
    """The unbroken runs of places on one axis, and where each stands among all the places."""
    breaks = (np.diff(places) != 1) | (np.diff(np.searchsorted(cuts, places, "right")) != 0)
    starts = [0, *(np.flatnonzero(breaks) + 1).tolist()]
    targets = [slice(start, stop) for start, stop in zip(starts, [*starts[1:], len(places)], strict=True)]
    return [slice(int(places[own.start]), int(places[own.stop - 1]) + 1) for own in targets], targets
