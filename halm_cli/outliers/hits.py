"""Hits that last one frame and are a few pixels wide: cosmic rays, and the stray X-rays that are called zingers."""

from collections.abc import Sequence

import numpy as np

from halm_cli.image.regions import grown
from halm_cli.noise.survey import quantile
from halm_cli.outliers.candidates import MEDIAN_STEP

CORE, RIM = 5.0, 2.0  # In deviations of the noise: how far a hit's middle rises, and the pixels around it.
RIM_REACH = 2  # Pixels.
WIDEST = 3  # In pixels from a hit's middle. What is wider is an object or a flash.
FASTEST = 8  # Pixels a frame, apart from a pan. In faster motion no hits are looked for.
CUT = 2.0  # A frame that differs this many times more than the other shows another scene.
DARK_SHARE = 1e-4  # Dark spots are rare if they make at most this share of the pixels.
COMMON = 1e-3  # Where hits cover this share of a frame, some lie on or beside one in the next frame.
MATCHED = 256  # The side of the middle part from which a pan is found.
CLEAR_PAN = 6.0  # In deviations of the correlations at all shifts.


def nearest_frames(place: int, count: int) -> list[int]:
    """The four places nearest to this one, or all that a short series has. The first two tell hits from events."""
    return sorted(range(max(place - 4, 0), min(place + 5, count)), key=lambda other: abs(other - place))[1:5]


def find_hits(plane: np.ndarray, others: Sequence[np.ndarray]) -> np.ndarray:
    """Flags on a plane, from its `nearest_frames`. The noise must be even, and NaN marks hidden pixels."""
    first, second, *further = (_aligned(other, plane) for other in others)
    deviation, other = _deviation(plane - first), _deviation(plane - second)
    if max(deviation, other) > CUT * min(deviation, other):
        first = second = first if deviation < other else second
    if not (deviation := min(deviation, other)):
        return np.zeros(plane.shape, bool)
    steady = plane - quantile(np.nan_to_num(plane - (first + second) / 2)[::2, ::2], 0.5)  # Without its flicker.
    within = _deviation(np.diff(plane)) or deviation  # Motion and cuts do not raise this.
    cores = _cores(steady, [first, second, *further], CORE * deviation, CORE * min(deviation, within))
    rise = steady - np.fmin(first, second)
    wide = grown(~grown(~np.pad(rise > CORE * deviation, 1), WIDEST + 1), 2 * WIDEST)[1:-1, 1:-1]
    sure, likely = (grown(own & ~wide, RIM_REACH) & (rise > RIM * deviation) for own in cores)
    # A spot that shows in two frames is an event, unless single hits are common, and far more so than such spots.
    return likely if sure.mean() > COMMON and likely.sum() < 1.5 * sure.sum() else sure


def _aligned(other: np.ndarray, plane: np.ndarray) -> np.ndarray:
    """Shifted by whole pixels to match the plane, if it clearly pans. It is NaN where it then shows nothing."""
    middle = tuple(slice(max(side - MATCHED, 0) // 2, (side + MATCHED) // 2) for side in plane.shape)
    # With the signs of the steps alone, no hit outweighs the scene.
    own, theirs = (np.sign(np.nan_to_num(np.diff(x[middle]))) for x in (plane, other))
    if min(own.shape) < 16:
        return other
    match = np.fft.irfft2(np.fft.rfft2(own) * np.fft.rfft2(theirs).conj(), own.shape)
    if match.max() - match.mean() <= CLEAR_PAN * match.std():
        return other
    best = np.unravel_index(match.argmax(), match.shape)
    down, across = (int(at + side // 2) % side - side // 2 for at, side in zip(best, match.shape, strict=True))
    padded = np.pad(other, [(max(step, 0), max(-step, 0)) for step in (down, across)], constant_values=np.nan)
    return padded[max(-down, 0) :, max(-across, 0) :][: len(plane), : plane.shape[1]]


def _deviation(differences: np.ndarray) -> float:
    steps = np.abs(differences[::2, ::2])
    steps = steps[steps > 0]
    return quantile(steps, 0.5) / MEDIAN_STEP if steps.size else 0.0


def _cores(plane: np.ndarray, others: Sequence[np.ndarray], rise: float, fall: float) -> np.ndarray:
    """The pixels that rise above all that the first two others show nearby, and above that of all others but one.

    What those show has only moved. Hits are bright, while motion and cuts make dark spots too. So "nearby" is twice as
    far as it takes for dark spots to become rare.
    """
    from scipy.ndimage import maximum_filter, minimum_filter

    seen, lowest = ~np.isnan(np.fmin(others[0], others[1])), np.fmin.reduce(others[:3])  # Two may both have a hit.
    for speed in range(FASTEST + 1):
        if np.mean(seen & (minimum_filter(np.fmin(lowest, np.inf), 2 * speed + 1) - plane > fall)) <= DARK_SHARE:
            above = [plane - maximum_filter(np.fmax(other, -np.inf), max(4 * speed + 1, 3)) > rise for other in others]
            return seen & np.stack([sure := above[0] & above[1], sure | (np.sum(above, axis=0) >= 3)])
    return np.zeros((2, *plane.shape), bool)
