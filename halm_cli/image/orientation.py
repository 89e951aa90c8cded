"""The eight ways in which a viewer may turn a stored picture, numbered as in EXIF."""

from collections.abc import Sequence

import numpy as np

from halm_cli.image.windows import Box

Region = tuple[int, int, int, int]  # X, Y, width and height, from the top left of the picture as it is displayed.


def orient(pixels: np.ndarray, orientation: int) -> np.ndarray:
    """A view of `pixels` as a viewer shows them."""
    if orientation >= 5:
        pixels = pixels.swapaxes(0, 1)
    if orientation in (2, 3, 6, 7):
        pixels = pixels[:, ::-1]
    if orientation in (3, 4, 7, 8):
        pixels = pixels[::-1]
    return pixels


def inverse(orientation: int) -> int:
    return {6: 8, 8: 6}.get(orientation, orientation)


def displayed_shape(shape: Sequence[int], orientation: int) -> tuple[int, int]:
    return (shape[1], shape[0]) if orientation >= 5 else (shape[0], shape[1])


def turned_lines(lines: str, orientation: int) -> str:
    """From "rows", "columns" or "both" as stored to those as displayed, or back."""
    return {"rows": "columns", "columns": "rows"}.get(lines, lines) if orientation >= 5 else lines


def as_region(box: Box, shape: Sequence[int], orientation: int) -> Region:
    """Where a box on a stored frame of that shape is displayed."""
    rows, columns = _turned(box, shape, orientation)
    return columns.start, rows.start, columns.stop - columns.start, rows.stop - rows.start


def as_box(region: Sequence[int], shape: Sequence[int], orientation: int) -> Box:
    """The inverse of `as_region`."""
    x, y, width, height = region
    displayed = slice(y, y + height), slice(x, x + width)
    return _turned(displayed, displayed_shape(shape, orientation), inverse(orientation))


def _turned(box: Box, shape: Sequence[int], orientation: int) -> Box:
    (rows, columns), (height, width) = box[::-1] if orientation >= 5 else box, displayed_shape(shape, orientation)
    if orientation in (2, 3, 6, 7):
        columns = slice(width - columns.stop, width - columns.start)
    if orientation in (3, 4, 7, 8):
        rows = slice(height - rows.stop, height - rows.start)
    return rows, columns
