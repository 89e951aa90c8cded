"""The texture pass on a volume or a series, (frames, rows, columns), in units of its noise.

Blocks are grouped along their motion through the neighbouring frames, and filtered as in refine.py. Where the
frames are alike as they lie, a Wiener filter on groups of cubes is blended in, as its errors differ.
`python -m benchmarks.stacks --constants` shows what each constant is worth.
"""

import numpy as np

from halm_cli.elastica.operators import Plane
from halm_cli.image.colour import blend
from halm_cli.texture.cubes import CUBE
from halm_cli.texture.groups import BLOCK, STRIDE, Groups, cosine_basis
from halm_cli.texture.refine import filter_groups, offsets_within, padded, search_for
from halm_cli.texture.routines import routines

FRAMES = 6  # How far a block is followed, each way. For small groups, half as far.
MOTION_REACH = 10  # Pixels, from one frame to the next.
REACH, NOISE_IN_GUIDE, THRESHOLD, ELASTICA_SHARE, WIENER = 4, 0.25, 3.0, 0.15, 0.7  # As in refine.py.

CUBE_SHARE = 0.6  # In the result, where neighbours are fully alike.
CUBE_WIENER = 0.9
CUBE_OVERLAP_PENALTY = 12.0  # For cubes that would overlap wholly.
CUBE_WINDOW = np.array([0.45, 1, 1, 0.45])
CUBE_REACH = 3.8  # How far to look for similar cubes. Only every other place is tried.

_CUBE_IN_BLOCK = (cosine_basis(CUBE) @ cosine_basis(BLOCK).T[2:-2]) ** 2  # From a block's spectrum to a cube's.


def _motion(guide: Plane) -> np.ndarray:
    """As `tracks.follow` takes it. Every other place is tried, as a track looks around each guess."""
    offsets = 2 * offsets_within(MOTION_REACH // 2)
    lengths = np.hypot(*offsets.T)
    offsets, penalties = offsets[lengths < MOTION_REACH + 1], 0.1 + 0.2 * lengths[lengths < MOTION_REACH + 1]
    match, penalties = routines().match, penalties.astype(np.float32)
    pairs = np.zeros((2, len(guide), guide.shape[1] // STRIDE - 1, guide.shape[2] // STRIDE - 1, 2), np.int32)
    for frame in range(1, len(guide)):
        pairs[0, frame - 1] = match(guide[frame - 1], offsets, penalties, guide[frame], 2)
        pairs[1, frame] = match(guide[frame], offsets, penalties, guide[frame - 1], 2)
    rows = pairs // guide.shape[2]
    down = rows[..., 1] - rows[..., 0]
    return np.stack([down, pairs[..., 1] - pairs[..., 0] - down * guide.shape[2]], axis=-1)


def find_groups(noisy: Plane, smooth: Plane, variance: Plane, skewed: bool, whole: bool) -> Groups:
    """As `refine.find_groups`, for each frame. `whole` says that the whole of each group will be used."""
    guide = np.ascontiguousarray(padded(smooth if skewed else blend(smooth, noisy, NOISE_IN_GUIDE)))
    motion, search, chosen = _motion(guide), search_for(variance, REACH), routines()
    reach = FRAMES if whole else FRAMES // 2
    return np.stack([chosen.follow(guide, k, chosen.match(own, *search), motion, reach) for k, own in enumerate(guide)])


def _cube_groups(guide: Plane, wanted: np.ndarray) -> Groups:
    """Leaders lie side by side, in layers two frames apart. Every other layer is moved by half a cube each way."""
    last = len(guide) - CUBE
    layers = [*((first, first & 2) for first in range(0, last, 2)), (last, 0)]
    layers = [(first, shift) for first, shift in layers if wanted[first : first + CUBE].any()]
    offsets = offsets_within(CUBE - 1, 3)
    squares = (offsets**2).sum(axis=1)
    offsets = offsets[(squares > 0) & (squares <= CUBE_REACH**2) & (squares % 2 == 0)]
    penalties = (CUBE_OVERLAP_PENALTY * (1 - np.abs(offsets) / CUBE).prod(axis=1)).astype(np.float32)
    return routines().match_cubes(guide, layers, offsets, penalties)


def _under_cubes(corners: Plane) -> Plane:
    """Each voxel's whole weight, from the weights at the corners of the cubes."""
    for axis in range(3):
        source, corners = corners.swapaxes(0, axis), corners * np.float32(CUBE_WINDOW[0])
        for shift in range(1, CUBE):
            corners.swapaxes(0, axis)[shift:] += np.float32(CUBE_WINDOW[shift]) * source[:-shift]
    return corners


def refine_volume(
    likeness: np.ndarray,
    noisy: Plane,
    smooth: Plane,
    found: Groups,
    variance: Plane,
    local_variance: Plane | None,
    with_threshold_pilot: bool,
) -> Plane:
    """As `refine.refine`, for noise that is independent from frame to frame.

    `likeness` runs from 0 to 1, for each frame and the next. A plane with no threshold pilot has no cubes either.
    """
    depth, rows, columns = noisy.shape
    noisy, strengths = padded(noisy), (THRESHOLD if with_threshold_pilot else None, ELASTICA_SHARE, WIENER)
    pilot, result = filter_groups(noisy, padded(smooth), found, variance, local_variance, *strengths)
    shares = CUBE_SHARE * np.minimum(np.r_[1, likeness], np.r_[likeness, 1]).astype(np.float32)
    if with_threshold_pilot and depth > CUBE and shares.any():  # In a single layer, corners lack matches.
        cube_groups = _cube_groups(result, shares)
        gains = None if local_variance is None else padded(local_variance).ravel()[cube_groups[:, 0]]
        variance = CUBE_WIENER * _CUBE_IN_BLOCK @ variance @ _CUBE_IN_BLOCK.T
        sums, corners = routines().shrink_cubes(noisy, (pilot + result) / 2, cube_groups, variance, CUBE_WINDOW, gains)
        sums /= np.maximum(_under_cubes(corners), 1e-30)
        result += shares[:, None, None] * (sums - result)
    return result[:, :rows, :columns]
