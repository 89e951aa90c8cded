"""Bound the noise of a colour mosaic.

Each sub-grid skips every other pixel, so a sharp scene's fine detail looks like noise in it. With the colours balanced
and put back in their places, the finest detail of the flattest blocks is nearly all noise.
"""

import math

import numpy as np

from halm_cli.noise.blocks import BLOCK, cut
from halm_cli.noise.noise import Noise, PlaneNoise
from halm_cli.texture.groups import cosine_basis

FLAT_SHARE, FEWEST_BLOCKS = 0.05, 32  # Those that are measured.
BINS = 5  # Where the noise varies with brightness, the flattest blocks of all would be the darkest.
MARGIN = 1.2  # A deviation may be this many times the bound, as the colours' noise may differ a little.

_FREQUENCIES = np.indices((BLOCK, BLOCK))
_FINE = (_FREQUENCIES.sum(axis=0) >= 10) & (_FREQUENCIES.min(axis=0) < BLOCK - 1)  # The very finest holds colour.


def bounded_by_sub_grids(noise: Noise, patches: np.ndarray) -> Noise:
    """`patches` is (patches, rows, columns) on the [0, 1] scale, with the four sub-grids as quarters."""
    even = noise.stabiliser.name != "poisson" and not noise.uneven_groups
    bound = _finest_deviation(noise.stabiliser.forward(patches[None])[0], 1 if even else BINS)
    return noise._replace(planes=[PlaneNoise.white(bound)]) if noise.sigma > MARGIN * bound else noise


def _finest_deviation(patches: np.ndarray, bins: int) -> float:
    """The median over that many bins of brightness."""
    count, (rows, columns) = len(patches), (side // 2 for side in patches.shape[1:])
    if min(rows, columns) < BLOCK or np.isnan(patches).all():
        return math.inf
    height, width = rows - rows % (BLOCK // 2), columns - columns % (BLOCK // 2)
    quarters = patches[:, : 2 * rows, : 2 * columns].reshape(count, 2, rows, 2, columns)[:, :, :height, :, :width]
    mosaics = quarters.transpose(0, 2, 1, 4, 3).reshape(count, 2 * height, 2 * width).astype(np.float64)
    cells = cut(mosaics).reshape(-1, BLOCK // 2, 2, BLOCK // 2, 2)
    cells = cells[(np.ptp(cells, axis=(1, 3)) > 0).all(axis=(1, 2))]  # Not those that are constant or partly hidden.
    if len(cells) < FEWEST_BLOCKS * bins:
        return math.inf
    gains, basis = 1 / cells.std(axis=(0, 1, 3), keepdims=True), cosine_basis(BLOCK)
    balanced = (cells - cells.mean(axis=(1, 3), keepdims=True)) * gains / np.sqrt(np.mean(gains**2))
    powers = np.square(basis @ balanced.reshape(-1, BLOCK, BLOCK) @ basis.T)
    # The flat blocks are chosen by their other frequencies, so that the choice does not favour weak noise.
    coarse, fine, variances = powers[:, ~_FINE].sum(axis=1), powers[:, _FINE].mean(axis=1), []
    for own in np.array_split(np.argsort(cells.mean(axis=(1, 2, 3, 4)), kind="stable"), bins):
        flat = np.argsort(coarse[own], kind="stable")[: max(int(FLAT_SHARE * len(own)), FEWEST_BLOCKS)]
        variances.append(fine[own[flat]].mean())
    return math.sqrt(sorted(variances)[bins // 2])
