"""Where a mask's holes are, so that the work on them need not cover the picture."""

from collections.abc import Iterator
from functools import reduce

import numpy as np

from halm_cli.image.windows import Box, moved, widened

CELL = 64  # Holes in cells of this side that touch each other are one region.


def _occupied_cells(mask: np.ndarray) -> np.ndarray:
    packed = np.packbits(mask, axis=1)
    rows = np.bitwise_or.reduceat(packed, np.arange(0, len(packed), CELL), axis=0)
    return np.bitwise_or.reduceat(rows, np.arange(0, rows.shape[1], CELL // 8), axis=1) > 0


def grown(mask: np.ndarray, steps: int) -> np.ndarray:
    """The mask, with all places within `steps` rows and columns of it."""
    rows, columns = mask.shape
    edged = np.zeros((rows + 2 * steps, columns + 2 * steps), bool)
    edged[steps : steps + rows, steps : steps + columns] = mask
    down = reduce(np.logical_or, [edged[k : k + rows] for k in range(2 * steps + 1)])
    return reduce(np.logical_or, [down[:, k : k + columns] for k in range(2 * steps + 1)])


def in_constant_areas(plane: np.ndarray) -> np.ndarray:
    """The pixels that lie in a square of 5×5 equal ones. The border may cut the square."""
    differs = np.zeros(plane.shape, bool)
    for flags, own in ((differs, plane), (differs.T, plane.T)):
        steps = own[1:] != own[:-1]
        flags[1:] |= steps
        flags[:-1] |= steps
    return grown(~grown(differs, 1), 2)


def wide_parts(holes: np.ndarray) -> np.ndarray | None:
    """The pixels of holes in and around squares of 8 that are all hole, or None if there is no such square."""
    rows, columns = (side // 4 * 4 for side in holes.shape)
    bands = reduce(np.logical_and, [holes[k:rows:4] for k in range(4)])
    cells = reduce(np.logical_and, [bands[:, k:columns:4] for k in range(4)])
    squares = cells[1:, 1:] & cells[1:, :-1] & cells[:-1, 1:] & cells[:-1, :-1]
    if not squares.any():
        return None
    near = grown(np.pad(squares, (0, 2)) | np.pad(squares, (1, 1)), 2)
    return holes & near.repeat(4, axis=0).repeat(4, axis=1)[: len(holes), : holes.shape[1]]


def bounding_box(mask: np.ndarray) -> Box:
    rows, columns = np.flatnonzero(mask.any(axis=1)), np.flatnonzero(mask.any(axis=0))
    return slice(int(rows[0]), int(rows[-1]) + 1), slice(int(columns[0]), int(columns[-1]) + 1)


def regions(mask: np.ndarray, margin: int) -> Iterator[tuple[Box, np.ndarray]]:
    """For each group of holes: a box around it, and which pixels of that box are its holes.

    The box has `margin` pixels to spare, and more around a large group, which is filled from further away.
    """
    cells = _occupied_cells(mask)
    waiting = set(map(tuple, np.argwhere(cells).tolist()))
    total = len(waiting)
    for first in sorted(waiting):
        if first not in waiting:
            continue
        members = [first]
        waiting.remove(first)
        for row, column in members:
            touching = waiting.intersection((row + y, column + x) for y in (-1, 0, 1) for x in (-1, 0, 1))
            waiting -= touching
            members += touching
        own = np.zeros_like(cells)
        own[tuple(np.transpose(members))] = True
        down, across = bounding_box(own)
        outer = slice(down.start * CELL, down.stop * CELL), slice(across.start * CELL, across.stop * CELL)
        tight = moved(bounding_box(mask[outer]), outer)
        box = widened(tight, margin + min(span.stop - span.start for span in tight) // 4, mask.shape)
        rows, columns = (np.arange(span.start, span.stop) // CELL for span in box)
        yield box, mask[box] if len(members) == total else mask[box] & own[rows][:, columns]
