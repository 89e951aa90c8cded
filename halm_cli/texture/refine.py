"""The texture pass: the elastica result steers a filter that brings fine detail back from the noisy plane.

Blocks that look alike in the elastica result are grouped. Thresholding the groups' wavelets gives a second
estimate, whose errors differ from elastica's. Their blend is the pilot of a Wiener filter on the groups'
cosines. Planes are in units of their noise. `python -m benchmarks.constants` derives the constants again.
"""

from functools import cache

import numpy as np

from halm_cli.elastica.operators import Plane
from halm_cli.image.colour import blend
from halm_cli.texture.groups import BLOCK, STRIDE, Groups, cosine_basis, haar_basis
from halm_cli.texture.routines import routines

REACH = 10  # How far, in pixels, to look for similar blocks. Beyond NEAR in kernel/strips.h, filtering is slower.
DENSE_REACH = 5  # Beyond this, at every other place only.
NOISE_IN_GUIDE = 0.5  # The share of the removed noise that is put back for matching; flat areas then match widely.
OVERLAP_PENALTY = 1.0  # Blocks within two pixels share most of their noise, so they average less of it away.
SHARED_PENALTY = 10.0  # For each unit of the covariance between two blocks' noise, where that is correlated.
THRESHOLD = 2.8  # In standard deviations.
ELASTICA_SHARE = 0.4  # In the pilot.
WIENER = 0.7

WINDOW = np.array([0.44, 0.68, 0.88, 0.99, 0.99, 0.88, 0.68, 0.44])  # Kaiser's, with β = 2.
COSINES_IN_WAVELETS = (haar_basis(BLOCK) @ cosine_basis(BLOCK).T) ** 2
_LAGS = np.arange(BLOCK + 1)
# From a spectrum to the covariance at each distance. With its two ends halved, white noise gives exactly 0.
_TO_LAGS = np.cos(np.pi / BLOCK * np.outer(_LAGS, _LAGS)) * np.r_[0.5, np.ones(BLOCK - 1), 0.5] / BLOCK
_TO_LAGS = _TO_LAGS @ np.eye(BLOCK)[_LAGS.clip(0, BLOCK - 1)]  # The highest cosine stands in for the next one.


def padded(plane: np.ndarray, dtype: type = np.float32) -> np.ndarray:
    """Mirrored to a size that can be cut into blocks."""
    extra = [(0, 0)] * (plane.ndim - 2) + [(0, max(-side % STRIDE, 2 * BLOCK - side)) for side in plane.shape[-2:]]
    plane = plane.astype(dtype, copy=False)
    return np.pad(plane, extra, "symmetric") if any(after for _, after in extra) else plane


def offsets_within(reach: int, axes: int = 2) -> np.ndarray:
    """(offsets, axes): every step of at most `reach` pixels along each axis."""
    return np.indices((2 * reach + 1,) * axes, np.int32).reshape(axes, -1).T - reach


@cache
def search_offsets(reach: int) -> tuple[np.ndarray, np.ndarray]:
    """Where to look for similar blocks, and each offset's penalty."""
    offsets = offsets_within(reach)
    squares = (offsets**2).sum(axis=1)
    tried = (squares <= DENSE_REACH**2) | ((squares <= reach * (reach + 1)) & (offsets.sum(axis=1) % 2 == 0))
    offsets = offsets[tried & (squares > 0)]
    return offsets, np.where(np.abs(offsets).max(axis=1) <= 2, OVERLAP_PENALTY, 1e-3).astype(np.float32)


def covariances(variance: Plane, offsets: np.ndarray) -> np.ndarray:
    """Of the noise in two pixels at each offset, from its cosine spectrum, which tells nothing past a block's width."""
    down, across = np.minimum(np.abs(offsets), BLOCK).T
    return np.maximum(_TO_LAGS @ variance @ _TO_LAGS.T, 0)[down, across]


def search_for(variance: Plane, reach: int) -> tuple[np.ndarray, np.ndarray]:
    """As `search_offsets`. Blocks that share coarse noise look alike for it, and would average none of it away."""
    offsets, penalties = search_offsets(reach)
    return offsets, (penalties + SHARED_PENALTY * BLOCK**2 * covariances(variance, offsets)).astype(np.float32)


def find_groups(noisy: Plane, smooth: Plane, variance: Plane, skewed: bool = False) -> Groups:
    """If the noise is `skewed`, as sparse counts are, none is put back: empty blocks would only match each other."""
    guide = smooth if skewed else blend(smooth, noisy, NOISE_IN_GUIDE)
    return routines().match(padded(guide), *search_for(variance, REACH))


def _group_gains(local_variance: Plane) -> Plane:
    """The least variance under each leading block. Where the noise changes abruptly, too little is safer."""
    cells = padded(local_variance)[..., STRIDE // 2 :: STRIDE, STRIDE // 2 :: STRIDE]
    pairs = np.minimum(cells[..., :-1, :], cells[..., 1:, :])
    return np.minimum(pairs[..., :-1], pairs[..., 1:])


def filter_groups(
    noisy: Plane,
    pilot: Plane,
    found: Groups,
    variance: Plane,
    local_variance: Plane | None,
    threshold: float | None,
    elastica_share: float,
    wiener: float,
) -> tuple[Plane, Plane]:
    """The Wiener filter's pilot and its result, on padded planes. With no `threshold`, the pilot is the one given."""
    shrink = routines().shrink
    gains = None if local_variance is None else _group_gains(local_variance)
    if threshold:
        limits = threshold**2 * COSINES_IN_WAVELETS @ variance @ COSINES_IN_WAVELETS.T
        thresholded = shrink(noisy, None, found, False, limits, WINDOW, gains)
        pilot = blend(thresholded, pilot, elastica_share)
    return pilot, shrink(noisy, pilot, found, bool(threshold), wiener * variance, WINDOW, gains)


def refine(
    noisy: Plane,
    smooth: Plane,
    found: Groups,
    variance: Plane,
    local_variance: Plane | None,
    with_threshold_pilot: bool,
) -> Plane:
    """Filter `noisy`, guided by the elastica result.

    The noise has the cosine spectrum `variance`, times `local_variance` at each pixel if that is given.
    """
    strengths = THRESHOLD if with_threshold_pilot else None, ELASTICA_SHARE, WIENER
    _, result = filter_groups(padded(noisy), padded(smooth), found, variance, local_variance, *strengths)
    return result[: len(noisy), : noisy.shape[1]]
