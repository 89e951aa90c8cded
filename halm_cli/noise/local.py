"""The noise's variance around each block of a frame, over that of the plan, where it varies with place."""

from collections.abc import Sequence

import numpy as np

from halm_cli.image.pyramid import blur
from halm_cli.noise.blocks import BLOCK, RING_MEANS, cut, describe, in_bands, padded, share
from halm_cli.noise.network import predict
from halm_cli.noise.noise import PlaneNoise, spread_of

BLURS = (1, 2, 5)  # How many more times each wider neighbourhood is blurred.
REACH = sum(BLURS) + 1  # In blocks.
LOG_RANGE = 6.0  # Of the variance, to either side.
AT_ONCE = 4096  # How many blocks the network takes. A whole tile's would need 100 MB.
_LOW_OVER_HIGH = np.cos(np.pi * (np.indices((BLOCK, BLOCK)) + 0.5) / BLOCK).mean(axis=0)


def block_powers(planes: np.ndarray, hidden: np.ndarray | None) -> np.ndarray:
    """(planes, block rows, block columns, BANDS), and 0 in blocks that are constant or mostly hidden."""
    blocks = describe(padded(planes.astype(np.float32, copy=False), BLOCK))
    visible = np.float32(1) if hidden is None else 1 - share(cut(padded(hidden, BLOCK)))
    return blocks.powers * (blocks.varies * (visible > 0.25) / np.maximum(visible, 0.25))[..., None]


def relative_rings(powers: np.ndarray, planes: Sequence[PlaneNoise]) -> np.ndarray:
    """Each ring's power over the noise's, summed over planes that share their noise's source."""
    expected = in_bands(np.sum([plane.at(0) for plane in planes], axis=0)) @ RING_MEANS
    return powers.sum(axis=0) @ (RING_MEANS / expected).astype(np.float32)


def local_features(rings: np.ndarray, planes: Sequence[PlaneNoise]) -> np.ndarray:
    """For each block, the rings' logarithms there and in ever wider neighbourhoods. Any change needs `make fit`."""
    used = rings.any(axis=-1).astype(np.float32)
    logarithms = np.log(np.moveaxis(rings, -1, 0) + np.exp(-LOG_RANGE, dtype=np.float32))
    fine = logarithms[1:].mean(axis=0)
    sums = np.stack([*logarithms, fine**2, np.ones_like(used)]) * used
    parts = [*logarithms]
    for count in BLURS:
        for _ in range(count):
            sums = blur(sums, 1 / 3)
        *means, square = sums[:-1] / np.maximum(sums[-1], 1e-3)
        parts += [*means, np.sqrt(np.maximum(square - np.mean(means[1:], axis=0) ** 2, 0)), sums[-1]]
    edged = np.pad(np.where(used, fine, np.nan), 1, "edge")
    near = [edged[y : y + len(fine), x : x + fine.shape[1]] for y in range(3) for x in range(3)]
    parts += [np.nan_to_num(extreme.reduce(near)) for extreme in (np.fmin, np.fmax)]
    coarseness = (planes[0].at(0) * _LOW_OVER_HIGH).mean() / planes[0].variance
    parts += [np.full_like(used, value) for value in (spread_of(planes), coarseness, len(planes))]
    return np.stack(parts, axis=-1)


def local_variance(rings: np.ndarray, planes: Sequence[PlaneNoise]) -> np.ndarray:
    features = local_features(rings, planes)
    bands = np.array_split(features, min(len(features), -(-features[..., 0].size // AT_ONCE)))
    return np.exp(np.vstack([predict("local", band)[..., 0] for band in bands]).clip(-LOG_RANGE, LOG_RANGE))
