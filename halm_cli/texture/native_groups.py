"""The functions of groups.py, tracks.py and cubes.py on the compiled kernel."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from halm_cli.elastica.operators import Plane
from halm_cli.kernel import kernel
from halm_cli.texture.cubes import CUBE, CUBE_GROUP, Layer, grouped, leaders_of
from halm_cli.texture.groups import GROUP, OUTSIDE, STRIDE, Groups, cosine_basis


def _dense(plane: Plane) -> Plane:
    return np.ascontiguousarray(plane, np.float32)


def match(
    guide: Plane, offsets: NDArray[np.int32], penalties: Plane, target: Plane | None = None, size: int = GROUP
) -> Groups:
    guide, (rows, columns) = _dense(guide), guide.shape
    groups = np.empty((rows // STRIDE - 1, columns // STRIDE - 1, size), np.int32)
    searched = guide if target is None else _dense(target)
    kernel.match(rows, columns, guide, searched, np.ascontiguousarray(offsets), _dense(penalties), size, groups)
    return groups


def shrink(
    noisy: Plane,
    pilot: Plane | None,
    groups: Groups,
    whole: bool,
    variance: Plane,
    window: Plane,
    gains: Plane | None = None,
) -> Plane:
    result = np.empty(noisy.shape, np.float32)
    if noisy.ndim == 3:  # Row by row through all frames, as the next frame's groups want the same memory.
        groups, gains = np.ascontiguousarray(groups.swapaxes(0, 1)), None if gains is None else gains.swapaxes(0, 1)
    guide, factors = (None if plane is None else _dense(plane) for plane in (pilot, gains))
    tables = _dense(variance), factors, _dense(window)
    kernel.shrink(noisy.size // noisy.shape[-1], noisy.shape[-1], _dense(noisy), guide, groups, whole, *tables, result)
    return result


def follow(guide: Plane, frame: int, own: Groups, motion: NDArray[np.int32], reach: int) -> Groups:
    groups = own.copy()
    kernel.follow(*guide.shape, _dense(guide), np.ascontiguousarray(motion), frame, reach, groups)
    return groups


def match_cubes(guide: Plane, layers: Sequence[Layer], offsets: NDArray[np.int32], penalties: Plane) -> Groups:
    """The kernel gets each frame as 16 phases, so that the same voxel of all a layer's cubes lies in one line."""
    depth, down, across = len(guide), guide.shape[1] // CUBE, guide.shape[2] // CUBE
    # One cell of margin lies between rows, and more above and below.
    phases = np.full(
        (depth + 2 * CUBE, CUBE, CUBE, down + 4 + kernel.MARGIN // across, across + 1), OUTSIDE, np.float32
    )
    cells = guide.reshape(depth, down, CUBE, across, CUBE)
    phases[CUBE:-CUBE, ..., 1 : down + 1, 1:] = cells.transpose(0, 2, 4, 1, 3)
    voxels = np.vstack([(0, 0, 0), offsets])[:, None] + np.indices((CUBE,) * 3).reshape(3, -1).T + CUBE
    places = {}
    for shift in {shift for _, shift in layers}:
        (row, row_phase), (column, column_phase) = (np.divmod(voxels[..., axis] + shift, CUBE) for axis in (1, 2))
        places[shift] = (
            np.stack([voxels[..., 0], row_phase, column_phase, row, column], -1) @ phases.strides // 4
        ).astype(np.int32)
    count, groups = down * (across + 1), []
    numbers = np.empty((CUBE_GROUP - 1, -(-count // kernel.MARGIN) * kernel.MARGIN), np.int32)
    for first, shift in layers:
        kernel.match_cubes(phases[first:], places[shift], _dense(penalties), numbers)
        leaders = leaders_of(guide.shape, (first, shift))
        own = numbers[:, :count].T.reshape(down, across + 1, -1)[: len(leaders), : leaders.shape[1]]
        groups.append(grouped(leaders, own, offsets, guide.shape))
    return np.concatenate(groups)


def shrink_cubes(
    noisy: Plane, pilot: Plane, groups: Groups, variance: Plane, window: Plane, gains: Plane | None
) -> tuple[Plane, Plane]:
    basis = np.kron(cosine_basis(CUBE), cosine_basis(CUBE))
    sums, corners = np.zeros(noisy.shape, np.float32), np.zeros(noisy.shape, np.float32)
    tables = _dense(variance), _dense(window), None if gains is None else _dense(gains)
    matrices = _dense(basis.T), _dense(basis * np.kron(window, window))
    kernel.shrink_cubes(*noisy.shape, _dense(noisy), _dense(pilot), groups, *tables, *matrices, sums, corners)
    return sums, corners
