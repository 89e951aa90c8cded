"""Measure the spectrum of noise directly, on pieces that show only noise and smooth shading. No network is used."""

from typing import NamedTuple

import numpy as np

from halm_cli.image.pyramid import halve
from halm_cli.image.residual import NORMAL_PEAK
from halm_cli.noise.noise import LEVELS, PlaneNoise
from halm_cli.texture.groups import BLOCK, cosine_basis

GRID = 256  # The frequencies along each axis. No piece is larger.
TAPER = 0.25  # The share of a piece that fades out at either end, so that its borders add no fine detail.
# In cycles across a piece. Below the first frequency, noise cannot be told from shading. Its power there is taken
# to be the mean between the two.
SHADING, BESIDE_SHADING = 1.8, 3.6
EDGE_KURTOSIS = 6.0
STRAY = 8  # In deviations. Pixels that lie further out are left out.
FEWEST_STEPS = 50  # To judge whether there is an edge.


class Measured(NamedTuple):
    noise: PlaneNoise
    grain: tuple[float, float]  # Down and across, over how many pixels the noise stays alike. It is 1 for white noise.
    kurtosis: float  # The highest of the steps, at half and at quarter size. It is 3 for noise, and more at an edge.


def measure_spectrum(pieces: np.ndarray) -> Measured:
    """`pieces` is (pieces, rows, columns) of one plane, with NaN where hidden."""
    residuals = without_shading(pieces)
    # A dark frame's hot pixels are not its noise.
    residuals[np.abs(residuals) > STRAY * np.nanstd(residuals)] = np.nan
    power = _periodogram(residuals)
    spectrum = np.array([_variance_after(_cosines_at(level), power) for level in range(LEVELS)])
    smoothings = (np.repeat([[1, 2, 1]], side, axis=1) / (4 * side) for side in (2, 4))  # As in `residual.smoothed`.
    peaks = NORMAL_PEAK * np.sqrt([_variance_after(taps, power).item() for taps in smoothings])
    down, across = (_grain(power.mean(axis=axis)) for axis in (1, 0))
    return Measured(PlaneNoise(spectrum, peaks), (down, across), _kurtosis(residuals))


def shading_terms(shape: tuple[int, ...]) -> np.ndarray:
    """(pixels, terms) of a quadratic surface."""
    y, x = (np.linspace(-1, 1, side) for side in shape)
    return np.stack([np.outer(y**i, x**j).ravel() for i in range(3) for j in range(3 - i)], axis=1)


def without_shading(pieces: np.ndarray) -> np.ndarray:
    """Each piece less the quadratic surface that fits it best."""
    terms = shading_terms(pieces.shape[1:])
    residuals = pieces.reshape(len(pieces), -1).astype(np.float64)
    for own in residuals:
        known = ~np.isnan(own)
        own -= terms @ np.linalg.lstsq(terms[known], own[known])[0]
    return residuals.reshape(pieces.shape)


def _periodogram(residuals: np.ndarray) -> np.ndarray:
    """The power at GRID × GRID frequencies. Its mean is the variance of a pixel."""
    tapers = (np.minimum(np.arange(side), np.arange(side)[::-1]) + 0.5 for side in residuals.shape[1:])
    down, across = (np.sin(np.pi / 2 * np.minimum(own / (TAPER * len(own)), 1)) ** 2 for own in tapers)
    weights = np.outer(down, across) * ~np.isnan(residuals)
    power = sum(np.abs(np.fft.fft2(own, (GRID, GRID))) ** 2 for own in np.nan_to_num(residuals) * weights)
    power = np.asarray(power / np.sum(weights**2))
    cycles = np.hypot(len(down) * np.fft.fftfreq(GRID)[:, None], len(across) * np.fft.fftfreq(GRID))
    power[cycles < SHADING] = power[(cycles >= SHADING) & (cycles < BESIDE_SHADING)].mean()
    return power


def _cosines_at(level: int) -> np.ndarray:
    """A block's cosines after that many halvings, as filters on the pixels at full size."""
    return cosine_basis(BLOCK).repeat(2**level, axis=1) / 2**level


def _variance_after(filters: np.ndarray, power: np.ndarray) -> np.ndarray:
    """The variance that is left by each filter down the columns, together with each along the rows."""
    gains = np.abs(np.fft.fft(filters, GRID)) ** 2
    return gains @ power @ gains.T / GRID**2


def _grain(power: np.ndarray) -> float:
    """The sum of the correlations along one axis, as far as they are positive."""
    correlations = np.fft.ifft(power).real[: GRID // 2] / (power.mean() or 1)
    return max(2 * float(correlations[: np.argmax(np.r_[correlations, 0] <= 0)].sum()) - 1, 1.0)


def _kurtosis(residuals: np.ndarray) -> float:
    most = 0.0
    for _ in range(2):
        residuals = halve(residuals[:, : residuals.shape[1] // 2 * 2, : residuals.shape[2] // 2 * 2])
        for steps in (np.diff(residuals, axis=axis) for axis in (1, 2)):
            squares = np.square(steps[~np.isnan(steps)])
            if squares.size >= FEWEST_STEPS and squares.any():
                most = max(most, float(np.mean(squares**2) / np.mean(squares) ** 2))
    return most
