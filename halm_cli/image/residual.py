"""Checks on the residual, the input minus the result, which should be noise and nothing else.

kernel/spots.h follows `find_spots` and `restore_spots`.
"""

import numpy as np

from halm_cli.image.pyramid import blur, double, halve
from halm_cli.kernel import kernel, uses_kernel

NORMAL_PEAK = 3.89  # The deviations that normal noise reaches at one place in 10,000.
WHITE_PEAKS = NORMAL_PEAK * 0.375 / np.array([2, 4])  # The same for white noise of deviation 1, in `smoothed`.
MARGIN = 1.1  # On those peaks: 4.3 deviations, which noise passes about six times in a megapixel.
BLURRED_HEIGHT = 0.7  # About what the blur would leave of a spot in the result.
DIM_ROUNDS = 3  # More take more of the bias off a dim edge, but add more noise than that is worth.
STEEP, BRIGHT = 0.1, 6  # A dim edge changes the light by this share over a few pixels, and has fewer photons a pixel.
CELL, REACH = 8, 6
# From a row of a cell with its margins to the cell's row: a Gaussian of width 1.2, the same twice over, and two
# narrow ones, of 0.7 and 0.45.
_DISTANCES = np.subtract.outer(range(CELL), range(-REACH, CELL + REACH))
_SMOOTHING = np.exp(-(_DISTANCES**2) / np.reshape([3, 6, 1, 0.4], (4, 1, 1)))
_SMOOTHING /= _SMOOTHING.sum(axis=2, keepdims=True)
_AROUND = 2 * np.array([(y, x) for y in (-1, 0, 1) for x in (-1, 0, 1) if y or x]).T


def _reduced(plane: np.ndarray) -> list[np.ndarray]:
    half = halve(plane)
    return [half, halve(half)]


def _in_zeros(planes: np.ndarray, before: int, multiple: int) -> np.ndarray:
    """With so many zeros on every side, and more below and on the right to make the sides a `multiple`."""
    *others, rows, columns = planes.shape
    result = np.zeros((*others, *(side + 2 * before + -side % multiple for side in (rows, columns))), planes.dtype)
    result[..., before : before + rows, before : before + columns] = planes
    return result


def smoothed(residual: np.ndarray) -> list[np.ndarray]:
    """At half and at quarter size, blurred to a width of about 1.5 and 3 pixels."""
    rows, columns = residual.shape[-2:]
    # Zeros lie beyond the border. Repeating it would average less noise away there.
    half = _in_zeros(halve(_in_zeros(residual, 0, 2) if rows % 2 or columns % 2 else residual), 2, 2)
    return [
        blur(x, 0.25)[..., 4 // k :, 4 // k :][..., : -(-rows // k), : -(-columns // k)]
        for x, k in ((half, 2), (halve(half), 4))
    ]


def _spots_in(removed: np.ndarray, kept: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """Where |removed| + height > limit and |removed| > limit/2.

    The height is that of a spot in the result, `kept`, over the highest of eight places around it.
    """
    found = np.abs(removed) > limits / 2
    places = np.unravel_index(np.flatnonzero(found), found.shape)
    signs = np.sign(removed[places])
    around = (np.clip(places[axis] + _AROUND[axis, :, None], 0, kept.shape[axis] - 1) for axis in (-2, -1))
    height = np.maximum((signs * (kept[places] - kept[(*places[:-2], *around)])).min(axis=0, initial=np.inf), 0)
    found[places] = np.abs(removed[places]) + BLURRED_HEIGHT * height > np.broadcast_to(limits, found.shape)[places]
    return found


def _for_kernel(result: np.ndarray, noisy: np.ndarray, variance: np.ndarray | None, found: np.ndarray) -> tuple:
    arrays = (None if own is None else np.ascontiguousarray(own, np.float32) for own in (result, noisy, variance))
    return *arrays, *result.shape[-2:], found


def find_spots(
    result: np.ndarray, noisy: np.ndarray, peaks: np.ndarray, local_variance: np.ndarray | None
) -> np.ndarray:
    """At half size: where the smoothed residual exceeds what noise can reach, in each frame."""
    if uses_kernel(result, noisy):
        found = np.empty((*result.shape[:-2], *(-(-side // 2) for side in result.shape[-2:])), bool)
        kernel.find_spots(_for_kernel(result, noisy, local_variance, found), *(MARGIN * peaks), BLURRED_HEIGHT)
        return found
    deviations = [1, 1] if local_variance is None else [np.sqrt(local_variance[..., ::k, ::k]) for k in (2, 4)]
    limits = (MARGIN * peak * deviation for peak, deviation in zip(peaks, deviations, strict=True))
    fine, coarse = map(_spots_in, smoothed(noisy - result), _reduced(result), limits)
    return fine | coarse.repeat(2, axis=-2).repeat(2, axis=-1)[..., : fine.shape[-2], : fine.shape[-1]]


def _mirrored(places: np.ndarray, length: int) -> np.ndarray:
    """Places along an axis. Those beyond its ends are brought back as by a mirror there."""
    places = places % (2 * length)
    return np.minimum(places, 2 * length - 1 - places)


def restore_spots(
    result: np.ndarray,
    noisy: np.ndarray,
    peaks: np.ndarray,
    local_variance: np.ndarray | None,
    sharp: bool = False,
    known: np.ndarray | None = None,
) -> None:
    """Add the smoothed residual to `result` around the places of `find_spots`, and around any that are `known` already.

    If `sharp`, it is hardly smoothed where it stands out from pixel to pixel, so a narrow event keeps its height.
    """
    rows, columns = result.shape[-2:]
    found = find_spots(result, noisy, peaks, local_variance)
    if known is not None:
        found |= known
    if not found.any():
        return
    if uses_kernel(result, noisy) and result.flags.c_contiguous:
        arrays = _for_kernel(result, noisy, local_variance, found)
        kernel.restore_spots(arrays, _SMOOTHING.astype(np.float32), sharp * peaks[0], result)
        return
    near = np.minimum(9 * blur(found.astype(result.dtype), 1 / 3), 1)
    # Spots are few, so only the cells that hold some are smoothed, each with a margin.
    touched = halve(halve(near)) > 0
    frames, down, across = np.nonzero(touched.reshape(-1, *touched.shape[-2:]))
    ys, xs = (CELL * cell[:, None] + np.arange(-REACH, CELL + REACH) for cell in (down, across))
    places = (frames[:, None] * rows + _mirrored(ys, rows))[:, :, None] * columns + _mirrored(xs, columns)[:, None]
    cells = noisy.take(places) - result.take(places)
    once, twice, *narrow = (matrix @ cells @ matrix.T for matrix in _SMOOTHING[: 4 if sharp else 2].astype(near.dtype))
    spots = 2 * once - twice  # Nearer a spot's height.
    if sharp:
        deviation = 1 if local_variance is None else np.sqrt(local_variance.take(places[:, REACH, REACH, None, None]))
        spots += (np.abs(narrow[0]) / (peaks[0] * deviation) - 1).clip(0, 1) * (narrow[1] - spots)
    own = slice(REACH, -REACH)
    inside = (ys[:, own, None] < rows) & (xs[:, None, own] < columns)
    places = places[:, own, own][inside]
    result.flat[places] += double(near)[..., :rows, :columns].take(places) * spots[inside]


def restore_light(result: np.ndarray, noisy: np.ndarray, light: np.ndarray, weights: np.ndarray | float) -> np.ndarray:
    """Add to `result`, in proportion to `light`, what makes its weighted local mean that of `noisy`.

    A filter that resists outliers loses light where the noise is skewed, as photon counts and speckle are.
    """
    rows, columns = result.shape[-2:]
    lost, present = (halve(halve(halve(x * weights))) for x in (noisy - result, light))
    # Each cell's loss is shared among its neighbours by their light, so the sum is kept. They reach about as far as
    # a tile's halo. The blur by 1/8 stands for that of doubling.
    shares = blur(blur(lost / blur(blur(blur(present, 0.25), 0.25), 0.125), 0.25), 0.25)
    return result + light * double(double(double(shares)))[..., :rows, :columns]


def restore_dim_edges(result: np.ndarray, noisy: np.ndarray, zero: float, photon: float) -> np.ndarray:
    """Under a photon a pixel, the smoothing carries light far out of an object, and further in a dimmer channel.

    Where the result is so dim and changes steeply, it gets the input's mean over a few pixels back.
    """
    (rows, columns), least = result.shape[-2:], 1e-3 * photon
    if halve(halve(result)).min() > zero + BRIGHT * photon:
        return result
    for _ in range(DIM_ROUNDS):
        light = np.maximum(result - zero, least)
        half = halve(light / photon)
        around = _blurred(half)
        contrast = np.square(_blurred(np.square(half / around - 1).clip(0, 10)))
        shares = contrast / (contrast + STEEP**4) * np.maximum(1 / (1 + around**2) - 1 / (1 + BRIGHT**2), 0)
        lost, present = (blur(halve(own), 0.25) for own in (shares * halve(noisy - result) / photon, half))
        result = result + light * double(double(blur(lost / present, 0.25)))[..., :rows, :columns]
    return result


def with_sum_of(result: np.ndarray, noisy: np.ndarray) -> np.ndarray:
    """Share out widely what the result lacks of the input's sum, in proportion to how much was removed there."""
    removed, (rows, columns) = noisy - result, result.shape[-2:]
    sizes = blur(blur(halve(halve(np.abs(removed))), 0.25), 0.25) + 1e-30
    shares = blur(halve(halve(halve(halve(removed)))) / blur(blur(halve(halve(sizes)), 1 / 3), 0.125), 1 / 3)
    shares = double(double(shares))[..., : sizes.shape[-2], : sizes.shape[-1]]
    return result + double(double(sizes * shares))[..., :rows, :columns]


def _blurred(planes: np.ndarray) -> np.ndarray:
    return blur(blur(blur(blur(planes, 1 / 3), 1 / 3), 1 / 3), 1 / 3)


def restore_brightness(results: np.ndarray, noisy: np.ndarray, deviation: float, likeness: np.ndarray) -> None:
    """Give each frame of a slab its own mean again, and its own contrast as far as its `likeness` may have mixed it.

    Any filter's residual resembles its result a little, so only what differs from frame to frame is put back.
    """
    means = results.mean(axis=(1, 2), keepdims=True)
    centred, residual = results - means, noisy - results
    covariance, variance = (np.einsum("fyx,fyx->f", x, centred) / centred[0].size for x in (residual, centred))
    gains = likeness * (covariance - covariance.mean()) / (variance + (deviation / 3) ** 2)
    results += residual.mean(axis=(1, 2), keepdims=True) + gains.astype(results.dtype)[:, None, None] * centred
