"""From what is drawn on other layers to the image's pixels.

A *placement* is the square, homogeneous matrix from a layer's pixels to the viewer's world. Layers with fewer axes lie
along the world's last ones. The middle of a pixel has whole coordinates.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np

from halm_cli import HalmError

TOLERANCE = 1e-6  # In pixels.


def mapped(matrix: np.ndarray, points: np.ndarray) -> np.ndarray:
    return points @ matrix[:-1, :-1].T + matrix[:-1, -1]


def to_pixels(placement: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Points of the world, one in each row. Those with too few axes lie at the image's origin on the others."""
    count = len(placement) - 1
    world = np.tile(placement[:-1, -1], (len(points), 1))
    world[:, -points.shape[1] :] = points[:, -count:]
    return mapped(np.linalg.inv(placement), world)


def voxel_size(placement: np.ndarray, along: int) -> tuple[float, ...]:
    """Along that axis, the rows and the columns, to as many digits as are worth typing."""
    return tuple(float(f"{size:.6g}") for size in np.linalg.norm(placement[:-1, :-1], axis=0)[[along, -2, -1]])


def region_in(corners: np.ndarray, shape: Sequence[int]) -> tuple[int, int, int, int]:
    """(x, y, width, height) of the pixels in a rectangle, whose corners are given in turn, in the image's pixels.

    A tilted rectangle gives an upright one inside it.
    """
    centre, sides = corners[:, -2:].mean(axis=0), (corners[[1, 3], -2:] - corners[0, -2:]) / 2
    if abs(np.linalg.det(sides)) < TOLERANCE:
        raise HalmError(
            "The rectangle has no area in the image's planes. Draw it again, on a view of rows and columns."
        )
    half = np.abs(sides).sum(axis=0)
    half /= np.abs(np.array(list(product((-1, 1), repeat=2))) * half @ np.linalg.inv(sides)).max()
    top, left = np.maximum(np.ceil(centre - half - TOLERANCE), 0).astype(int).tolist()
    bottom, right = np.minimum(np.ceil(centre + half - TOLERANCE), shape[-2:]).astype(int).tolist()
    if bottom <= top or right <= left:
        raise HalmError("The rectangle covers no pixel of the image. Draw it on a part that shows only noise.")
    return left, top, right - left, bottom - top


def labels_on_image(
    labelled: np.ndarray, own_placement: np.ndarray, placement: np.ndarray, shape: Sequence[int]
) -> np.ndarray:
    """The flag at the middle of each pixel of the image. It leaves out first axes along which nothing changes."""
    from scipy.ndimage import affine_transform

    to_labels = (np.linalg.inv(own_placement) @ placement[-len(own_placement) :])[:-1]
    count = max(len(shape) - int(np.argmax(np.abs(to_labels).max(axis=0) > TOLERANCE)), labelled.ndim)
    matrix, offset, shape = to_labels[:, -count - 1 : -1], to_labels[:, -1], tuple(shape[-count:])
    if labelled.shape == shape and np.allclose(np.c_[matrix, offset], np.eye(count, count + 1), 0, TOLERANCE):
        return labelled
    missing = count - labelled.ndim
    matrix, offset = np.pad(matrix, ((missing, 0), (0, 0))), np.pad(offset, (missing, 0))
    return affine_transform(labelled[(None,) * missing], matrix, offset, shape, order=0, mode="grid-constant")


def part_in_view(
    corners: np.ndarray, shape: Sequence[int], longest: dict[int, int]
) -> tuple[tuple[slice, ...], bool] | None:
    """The pixels between the view's corners, and whether only their middle was taken. None if there are none.

    `longest` holds the most that is taken along each displayed axis. On the others, the view lies at one plane.
    """
    spans, is_cut = [], False
    for axis, (side, own) in enumerate(zip(shape, corners.T, strict=True)):
        first, last = (own.min(), own.max()) if axis in longest else (own.mean(), own.mean())
        start, stop = max(round(first), 0), min(round(last) + 1, side)
        if stop <= start:
            return None
        if (excess := stop - start - longest.get(axis, 1)) > 0:
            start, stop, is_cut = start + excess // 2, stop - (excess + 1) // 2, True
        spans.append(slice(start, stop))
    return tuple(spans), is_cut
