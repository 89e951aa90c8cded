"""Filtering groups of similar 4×4×4 cubes, after Maggioni, Katkovnik, Egiazarian and Foi (2013), in NumPy.

This is the definition that kernel/cubes.h follows. Volumes are float32, at least CUBE deep, and their frames are
sized as groups.py asks.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from halm_cli.elastica.operators import Plane
from halm_cli.texture.groups import OUTSIDE, Groups, cosine_basis, haar_basis, nearest

CUBE = 4
CUBE_GROUP = 8
AT_ONCE = 512  # Groups, to bound the memory.

Layer = tuple[int, int]  # Its first frame, and how far its cubes are moved down and to the right.


def leaders_of(shape: tuple[int, ...], layer: Layer) -> NDArray[np.int32]:
    """The first voxels, as flat indices, of the cubes that lie side by side in a layer."""
    (first, shift), (_, rows, columns) = layer, shape
    down, across = (np.arange(shift, side - CUBE + 1, CUBE, dtype=np.int32) for side in (rows, columns))
    return np.add.outer((first * rows + down) * columns, across)


def match_cubes(guide: Plane, layers: Sequence[Layer], offsets: NDArray[np.int32], penalties: Plane) -> Groups:
    """Give each leading cube the cubes, at `offsets` from it, that differ least from it. See `groups.match`."""
    padded, groups = np.pad(guide, CUBE, constant_values=OUTSIDE), []
    for first, shift in layers:
        leaders = leaders_of(guide.shape, (first, shift))
        corner, size = CUBE + np.array([first, shift, shift]), CUBE * np.array([1, *leaders.shape])
        own, *others = (padded[tuple(map(slice, at, at + size))] for at in (corner, *(corner + offsets)))
        squares = (np.square(other - own).reshape(CUBE, len(leaders), CUBE, -1, CUBE) for other in others)
        distances = np.stack([each.sum(axis=(0, 2, 4)).ravel() for each in squares], axis=1) + penalties
        groups.append(grouped(leaders, nearest(distances, CUBE_GROUP - 1), offsets, guide.shape))
    return np.concatenate(groups)


def grouped(leaders: np.ndarray, numbers: np.ndarray, offsets: NDArray[np.int32], shape: tuple[int, ...]) -> Groups:
    """Each leader, and the cubes at the offsets of its `numbers`."""
    moves = (offsets @ [shape[1] * shape[2], shape[2], 1]).astype(np.int32)
    groups = leaders.reshape(-1, 1).repeat(CUBE_GROUP, axis=1)
    groups[:, 1:] += moves[numbers].reshape(-1, CUBE_GROUP - 1)
    return groups


def shrink_cubes(
    noisy: Plane, pilot: Plane, groups: Groups, variance: Plane, window: Plane, gains: Plane | None
) -> tuple[Plane, Plane]:
    """The Wiener filter of `groups.shrink`, on cosines in three dimensions. `variance` is 4×4, and holds at any depth.

    Returns the weighted sum of the filtered cubes, and the sum of the weights at each cube's corner.
    """
    basis = cosine_basis(CUBE)
    within, across = np.kron(basis, np.kron(basis, basis)), haar_basis(CUBE_GROUP)
    voxels = np.ravel_multi_index(tuple(np.indices((CUBE,) * 3).reshape(3, -1)), noisy.shape)
    taper, variances = np.kron(window, np.kron(window, window)), np.tile(variance.ravel(), CUBE)
    sums, corners = np.zeros(noisy.size), np.zeros(noisy.size)
    for part in (slice(first, first + AT_ONCE) for first in range(0, len(groups), AT_ONCE)):
        places, v = groups[part, :, None] + voxels, variances * (1 if gains is None else gains[part, None, None])
        y, p = (across @ volume.ravel()[places] @ within.T for volume in (noisy, pilot))
        kept = p**2 / (p**2 + v)
        kept[:, 0, 0] = 1  # The group's mean.
        weights = 1 / (kept * kept * v).sum(axis=(1, 2), keepdims=True)
        np.add.at(sums, places.ravel(), (weights * taper * (across.T @ (kept * y) @ within)).ravel())
        np.add.at(corners, groups[part].ravel(), weights.repeat(CUBE_GROUP))
    return sums.reshape(noisy.shape).astype(np.float32), corners.reshape(noisy.shape).astype(np.float32)
