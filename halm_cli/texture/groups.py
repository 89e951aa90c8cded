"""Filtering groups of similar 8×8 blocks, after Dabov, Foi, Katkovnik and Egiazarian (2007), in NumPy.

This is the definition that kernel/match.h and kernel/shrink.h follow. Planes are float32, with sides that
are multiples of STRIDE and at least 2·BLOCK.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from halm_cli.elastica.operators import Plane

BLOCK = 8
STRIDE = 4  # Between the blocks that lead a group.
GROUP = 16
INDEX_BITS = 10  # A distance's lowest bits are replaced by its offset's number, which breaks ties.
OUTSIDE = 1e15  # What lies beyond the border, so that no block there is ever similar.

Groups = NDArray[np.int32]  # (rows, columns, GROUP): each block's top left corner, as a flat index.


def cosine_basis(size: int) -> Plane:
    """The orthonormal DCT-II, a basis vector in each row."""
    basis = np.cos(np.pi * np.outer(np.arange(size), np.arange(size) + 0.5) / size) * np.sqrt(2 / size)
    basis[0] /= np.sqrt(2)
    return basis


def haar_basis(size: int) -> Plane:
    """The orthonormal Haar wavelets, from coarse to fine."""
    if size == 1:
        return np.ones((1, 1))
    means, differences = np.kron(haar_basis(size // 2), [1, 1]), np.kron(np.eye(size // 2), [1, -1])
    return np.vstack([means, differences]) / np.sqrt(2)


def nearest(distances: Plane, count: int) -> NDArray[np.int32]:
    """The numbers of the `count` least distances on the last axis, which are positive and float32."""
    keys = distances.view(np.int32) >> INDEX_BITS << INDEX_BITS | np.arange(distances.shape[-1], dtype=np.int32)
    return np.sort(keys)[..., :count] % (1 << INDEX_BITS)


def match(
    guide: Plane, offsets: NDArray[np.int32], penalties: Plane, target: Plane | None = None, size: int = GROUP
) -> Groups:
    """Give each leading block of `guide` the blocks, at `offsets` from it in `target`, that differ least from it.

    The target is by default the guide. A group starts with its leader, and has `size` members: GROUP or 2.
    Each offset's penalty, which must be positive, is added to its distance.
    """
    rows, columns = guide.shape
    reach = int(np.abs(offsets).max())
    padded = np.pad(guide if target is None else target, reach, constant_values=OUTSIDE)
    distances = np.empty((rows // STRIDE - 1, columns // STRIDE - 1, len(offsets)), np.float32)
    for index, (down, right) in enumerate(offsets + reach):
        squares = (guide - padded[down : down + rows, right : right + columns]) ** 2
        cells = squares.reshape(-1, STRIDE, columns).sum(axis=1)
        cells = np.add.reduce([cells[:, k::STRIDE] for k in range(STRIDE)])
        distances[..., index] = (cells[:-1, :-1] + cells[:-1, 1:]) + (cells[1:, :-1] + cells[1:, 1:]) + penalties[index]
    leaders = np.arange(guide.size).reshape(guide.shape)[:-STRIDE:STRIDE, :-STRIDE:STRIDE, None]
    members = leaders + (offsets @ [columns, 1])[nearest(distances, size - 1)]
    return np.concatenate([leaders, members], axis=2).astype(np.int32)


def shrink(
    noisy: Plane,
    pilot: Plane | None,
    groups: Groups,
    whole: bool,
    variance: Plane,
    window: Plane,
    gains: Plane | None = None,
) -> Plane:
    """Shrink each group's 3-D spectrum, and average the blocks back in place, weighted by 1 / their remaining variance.

    A coefficient y has the variance v that `variance`, 8×8, gives its place in the block. With a pilot, blocks
    go to cosines, and y becomes y p²/(p² + v) for the pilot's coefficient p. Without, they go to wavelets, and
    y stays only if y² > v. Across a group the transform is Haar's. With a pilot, the whole of each group
    is used, or its nearest quarter; without, its nearer half. `gains` holds a factor on the variance for each group.
    Pixels that no group covers come back as 0. The frames of a volume count as one plane, each below the last.
    """
    size = GROUP // 2 if pilot is None else GROUP if whole else GROUP // 4
    basis = haar_basis(BLOCK) if pilot is None else cosine_basis(BLOCK)
    within, across = np.kron(basis, basis).astype(np.float32), haar_basis(size).astype(np.float32)
    columns = noisy.shape[-1]
    pixels = np.add.outer(np.arange(BLOCK) * columns, np.arange(BLOCK)).ravel()
    taper = np.outer(window, window).ravel()
    total, weights = np.zeros(noisy.size), np.zeros(noisy.size)

    def spectrum(plane: Plane, corners: Groups) -> Plane:
        blocks = sliding_window_view(plane.reshape(-1, columns), (BLOCK, BLOCK))[np.divmod(corners, columns)]
        return across @ (blocks.reshape(-1, BLOCK**2) @ within.T).reshape(-1, size, BLOCK**2)

    gains = np.ones(groups.shape[:-1]) if gains is None else gains
    for corners, gain in zip(
        groups.reshape(len(groups), -1, GROUP)[..., :size], gains.reshape(len(groups), -1), strict=True
    ):
        v = (gain[:, None, None] * variance.ravel()).astype(np.float32)
        y = spectrum(noisy, corners)
        if pilot is None:
            kept = (y * y > v).astype(np.float32)
        else:
            power = spectrum(pilot, corners) ** 2
            kept = power / (power + v)
        kept[:, 0, 0] = 1  # The group's mean.
        weight = np.broadcast_to(taper / (kept * kept * v).sum(axis=(1, 2), keepdims=True), y.shape)
        blocks = (across.T @ (kept * y)).reshape(-1, BLOCK**2) @ within
        first = corners.min()
        places = (corners[..., None] - first + pixels).ravel()
        span = slice(first, first + places.max() + 1)
        total[span] += np.bincount(places, weight.ravel() * blocks.ravel())
        weights[span] += np.bincount(places, weight.ravel())
    return (total / np.where(weights, weights, 1)).reshape(noisy.shape).astype(np.float32)
