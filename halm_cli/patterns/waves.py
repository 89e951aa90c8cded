"""Waves that lie over a whole plane, as mains hum and electrical interference do.

A wave is a peak of the spectrum. A brick wall has such peaks too, but only where the wall is. So each wave is measured
again in cells all over the plane, and counts only if it has the same amplitude and phase everywhere.
"""

import numpy as np

from halm_cli.noise.survey import visible_range

MOST_WAVES, STEPS = 24, 4
PEAK = 1.5  # A peak's power over the geometric mean around it, in logarithms of the pixel count. Noise seldom has more.
CELLS, SMALLEST_CELL, PERIODS = 8, 32, 3  # A cell is this part of a side, or so many pixels or periods if that is more.
LEAST_KNOWN = 1 / 3  # Of the plane. What is seen in less may be a lattice on blank ground.
# A region may differ from the wave by UNEVEN of its amplitude and twice the region's own error, but by at most UNLIKE,
# and by less among few cells. These told added waves from added walls best on 40 photographs and micrographs.
UNEVEN, UNLIKE, MANY_CELLS = 0.15, 0.6, 49
PLAIN, ALIKE = 20.0, 2.0  # For the note: a peak's power over that beside it, and its greatest ratio between patches.

Wave = tuple[np.ndarray, complex]  # The frequency k, in radians a pixel, and the amplitude a of Re(a exp(i k·x)).


def find_waves(plane: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Values for the rows and for the columns, whose outer products add up to the waves. NaN marks unknown pixels."""
    if min(plane.shape) < SMALLEST_CELL or np.mean(~np.isnan(plane)) < LEAST_KNOWN:
        return []
    low, high = visible_range(plane)
    shown = ((plane > low) & (plane < high)).astype(np.float32)  # No wave shows in a clipped pixel.
    rest = np.nan_to_num((plane - float(np.nanmean(plane, dtype=float))) / (high - low or 1)).astype(np.float32)
    waves, found = [(frequency, 0j) for frequency in _peaks(rest)], {}
    for _ in range(STEPS):  # Waves of nearly the same frequency beat, so each is judged with the others taken off.
        for index, wave in enumerate(waves):
            waves[index], is_everywhere = _improved(*wave, rest, shown)
            (old_down, old_across), (down, across) = (_factors(own, plane.shape) for own in (wave, waves[index]))
            rest += np.vstack([old_down, -down]).T @ np.vstack([old_across, across]) * shown
            found[index] = list(zip(down.astype(float) * (high - low), across, strict=True)) if is_everywhere else []
    return [pair for pairs in found.values() for pair in pairs]


def _factors(wave: Wave, shape: tuple[int, ...]) -> list[np.ndarray]:
    """(2, rows) and (2, columns), as Re(pq) = Re p Re q − Im p Im q."""
    down, across = (np.exp(1j * own * np.arange(side)) for own, side in zip(wave[0], shape, strict=True))
    return [np.array([own.real, own.imag], np.float32) for own in (np.conj(wave[1] * down), across)]


def _powers(planes: np.ndarray) -> np.ndarray:
    spectra = np.fft.rfft2(planes * np.outer(*(np.hanning(n).astype(np.float32) for n in planes.shape[-2:])))
    return spectra.real**2 + spectra.imag**2


def _peaks(plane: np.ndarray) -> np.ndarray:
    """The frequencies of the clearest peaks of the spectrum."""
    from scipy.ndimage import maximum_filter, uniform_filter

    power, modes = np.log(_powers(plane) + 1e-12), ("wrap", "mirror")
    heights = (power - uniform_filter(power, 11, mode=modes)) * (power == maximum_filter(power, 5, mode=modes))
    places = np.argwhere(heights > np.log(PEAK * np.log(plane.size)))
    places = places[(2 * places[:, 1] % plane.shape[1] > 0) | (2 * places[:, 0] <= len(plane))]  # The rest are twins.
    return 2 * np.pi * places[np.argsort(-heights[tuple(places.T)])[:MOST_WAVES]] / plane.shape


def _improved(frequency: np.ndarray, amplitude: complex, rest: np.ndarray, shown: np.ndarray) -> tuple[Wave, bool]:
    """One Gauss–Newton step on the `rest` that the wave leaves, and whether the wave lies over all the plane."""
    # A cell must tell the frequency from its negative, which is near for the fastest waves, and from shading too.
    apart = np.abs(np.angle(np.exp(2j * frequency))) * np.where(np.cos(frequency) < 0, 2, 1) + 1e-9
    least = max(SMALLEST_CELL, 4 * np.pi * PERIODS / apart.max())
    (ys, down), (xs, across) = (_cells(side, least, own) for side, own in zip(rest.shape, frequency, strict=True))
    shares = np.abs(down[1]) @ shown @ np.abs(across[1]).T
    if (apart * rest.shape).max() < 8 * np.pi * PERIODS or np.count_nonzero(seen := shares > 0.1) < 4:
        return (frequency, amplitude), False
    sums = (down.real @ rest + 1j * (down.imag @ rest))[:, None] @ across.swapaxes(1, 2)
    probed = 2 * sums.reshape(9, *seen.shape) / np.maximum(shares, 0.1)
    # The scene is about as strong at the wave's frequency as at the eight beside it.
    left, scene = probed[4].astype(complex), np.sort(np.abs(np.delete(probed, 4, axis=0)) ** 2, axis=0)[5]
    weights = seen / (scene.astype(float) + abs(2 * UNEVEN * amplitude) ** 2 + 1e-14)
    cells, weight, (row, column) = (amplitude + left)[seen], weights[seen], np.nonzero(seen)
    places = np.stack([ys[row], xs[column]], axis=1)
    amplitude, middle, root = cells @ weight / weight.sum(), weight @ places / weight.sum(), np.sqrt(weight)
    slope = np.linalg.lstsq(root[:, None] * (places - middle), root * np.angle(cells * np.conj(amplitude)), None)[0]
    better = frequency + slope, amplitude * np.exp(-1j * slope @ middle)
    return better, bool(amplitude) and _is_even(left / amplitude, weights)


def _cells(side: int, least: float, frequency: float) -> tuple[np.ndarray, np.ndarray]:
    """The middles of cells that overlap by half, and (3, cells, side): their probes below, at and above a frequency."""
    length, places = min(max(side / CELLS, least), side / 2), np.arange(side)
    middles = np.linspace(length / 2, side - length / 2, round(2 * side / length) - 1) - 0.5
    windows = np.cos(np.pi * np.clip((places - middles[:, None]) / length, -0.5, 0.5)) ** 2 * 2 / length
    beside = frequency + 4 * np.pi / length * np.array([-1, 0, 1])[:, None, None]
    return middles, (windows * np.exp(-1j * beside * places)).astype(np.complex64)


def _is_even(misfits: np.ndarray, weights: np.ndarray) -> bool:
    """Whether the cells' misfits cancel in each region about a third wide, and along each row and column of cells."""
    near = [np.exp(-((5 * (np.arange(n) - np.arange(n)[:, None]) / (n + 1)) ** 2)) for n in weights.shape]
    most = UNLIKE * min(np.count_nonzero(weights) / MANY_CELLS, 1) ** 0.5
    for down, across in (near, (near[0] == 1, near[1] > 0), (near[0] > 0, near[1] == 1)):
        total = down @ weights @ across + 1e-30
        mean, square = (down @ (weights * own) @ across / total for own in (misfits, np.abs(misfits) ** 2))
        error = np.sqrt(np.abs(square - np.abs(mean) ** 2) * (down**2 @ weights**2 @ across**2)) / total
        if (np.abs(mean) > np.minimum(UNEVEN + 2 * error, most))[weights > 0].any():
            return False
    return True


def shows_waves(patches: np.ndarray) -> bool:
    """Whether nearly all the patches, (patches, rows, columns), have the same peak, and about as high."""
    powers = np.sort(_powers((patches - patches.mean(axis=(1, 2), keepdims=True)) / (np.ptp(patches) or 1)), axis=0)
    weak, usual, strong = (powers[round(share * (len(powers) - 1))] for share in (0.15, 0.5, 0.85))
    beside = np.max([np.roll(usual, step, axis) for step in (-3, 3) for axis in (0, 1)], axis=0)
    peaks = (weak > PLAIN * beside) & (strong < ALIKE * weak)
    peaks[np.add.outer([0, len(peaks) // 2], [-1, 0, 1]).reshape(6, 1), [0, 1, -2, -1]] = False  # Shading and mosaics.
    return len(patches) >= 4 and bool(peaks.any())
