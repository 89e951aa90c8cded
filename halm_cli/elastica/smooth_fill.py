"""Wide holes in smooth surfaces, such as terrain and depth maps.

Elastica continues edges, but on a gentle slope it acts as a membrane, which leaves a crease along the rim. So where
the known pixels around a hole are smooth, it gets the exact solution of Δ²u = 0 instead.
"""

import numpy as np

from halm_cli.image.holes import filled
from halm_cli.image.pyramid import blur, double, halve
from halm_cli.image.regions import grown

# The power of the Laplacian over that of the gradient. It is 1 or more at an edge, and in noise or texture.
SMOOTH, ROUGH = 0.5, 1.0
RIM = 3  # How far around a hole that is measured.
AT_BORDER = 0.3  # The weight of a slope across the picture's border. With none, a hole there would overshoot.
BAND = 24  # Further from its rim, a hole is solved for at half size.


def fill_where_smooth(planes: np.ndarray, unknown: np.ndarray, holes: np.ndarray) -> None:
    """Change the `holes` in place, as far as their rims are smooth. All `unknown` pixels must hold a guess."""
    # Rounding and faint noise average out at half size, where an edge is as sharp as before.
    halved = double(_smoothness(halve(planes), halve(unknown.astype(np.float32)) > 0))
    share = np.maximum(_smoothness(planes, unknown), halved[: len(holes), : holes.shape[1]]) * holes
    if share.any():
        planes += share * (_biharmonic(planes, unknown & grown(share > 0, 8)) - planes)


def _smoothness(planes: np.ndarray, unknown: np.ndarray) -> np.ndarray:
    """From 0 to 1 at each pixel: how smooth the known pixels at the nearest rims are."""
    edged = np.pad(planes, ((0, 0), (1, 1), (1, 1)), "edge")
    steps = [own - planes for own in (edged[:, :-2, 1:-1], edged[:, 2:, 1:-1], edged[:, 1:-1, :-2], edged[:, 1:-1, 2:])]
    powers = np.stack([np.square(sum(steps)).sum(axis=0), np.square(steps).sum(axis=(0, 1)) / 2])
    rim = grown(unknown, RIM + 1) & ~grown(np.pad(unknown, 1, constant_values=True), 1)[1:-1, 1:-1]
    if not rim.any():
        return np.zeros(unknown.shape, planes.dtype)
    bending, slope = blur(filled(powers, np.broadcast_to(~rim, powers.shape)), 1 / 3)
    return np.interp(bending / (slope + 1e-20), (SMOOTH, ROUGH), (1, 0)).astype(planes.dtype)


def _biharmonic(planes: np.ndarray, holes: np.ndarray) -> np.ndarray:
    """The planes, with Δ²u = 0 in the `holes`."""
    from scipy.sparse import csr_array
    from scipy.sparse.linalg import splu

    solved = holes & grown(~holes, BAND)
    if (solved != holes).any() and not (coarse := halve(holes.astype(np.float32)) > 0).all():
        planes = np.where(holes, double(_biharmonic(halve(planes), coarse))[:, : len(holes), : holes.shape[1]], planes)
    (rows, columns), shape = np.nonzero(grown(solved, 1)), holes.shape
    # The Laplacian at each of those pixels.
    places, weights = [], []
    for stride, at, side in ((shape[1], rows, shape[0]), (1, columns, shape[1])):
        inside = (at > 0) & (at < side - 1)
        places += [rows * shape[1] + columns + ((at + move).clip(0, side - 1) - at) * stride for move in (-1, 0, 1)]
        weights += [weight * np.where(inside, 1, AT_BORDER) for weight in (1.0, -2.0, 1.0)]
    numbers = np.tile(np.arange(len(rows)), len(places))
    laplacian = csr_array((np.concatenate(weights), (numbers, np.concatenate(places))), (len(rows), holes.size))
    free, flat = laplacian[:, np.flatnonzero(solved)], planes.reshape(len(planes), -1).astype(np.float64)
    system = (free.T @ free).tocsc()
    flat[:, solved.ravel()] -= splu(system, "MMD_AT_PLUS_A", 0).solve(free.T @ (laplacian @ flat.T)).T
    return flat.reshape(planes.shape).astype(planes.dtype)
