"""PSNR and SSIM, a band of rows at a time, so that they cost little memory."""

import math
from dataclasses import dataclass

import numpy as np

from halm_cli.engine.history import decibels
from halm_cli.image.windows import Box, widened, within

RADIUS, SIGMA = 5, 1.5  # Wang, Bovik, Sheikh and Simoncelli's 11×11 Gaussian window.
C1, C2 = 0.01**2, 0.03**2
BAND_PIXELS = 2**18


def _local_mean(values: np.ndarray, radii: tuple[int, int]) -> np.ndarray:
    """The Gaussian mean of each window that lies wholly inside."""
    for radius in radii:
        weights = np.exp(-(np.arange(-radius, radius + 1) ** 2) / (2 * SIGMA**2))
        count = len(values) - 2 * radius
        values = np.add.reduce([w * values[k : k + count] for k, w in enumerate(weights / weights.sum())]).T
    return values


def similarity(x: np.ndarray, y: np.ndarray, radii: tuple[int, int]) -> np.ndarray:
    """The SSIM of each window: NaN where it holds a NaN."""
    mean_x, mean_y = _local_mean(x, radii), _local_mean(y, radii)
    product, squares = mean_x * mean_y, mean_x**2 + mean_y**2
    covariance, variances = _local_mean(x * y, radii) - product, _local_mean(x * x + y * y, radii) - squares
    return (2 * product + C1) * (2 * covariance + C2) / ((squares + C1) * (variances + C2))


@dataclass(eq=False, repr=False)
class Score:
    """Sums over any number of planes. Pixels that are NaN in either picture do not count."""

    squared_error: float = 0.0
    pixels: int = 0
    similarity: float = 0.0
    windows: int = 0

    def add_errors(self, reference: np.ndarray, image: np.ndarray) -> None:
        squares = (image - reference) ** 2
        self.squared_error += float(np.nansum(squares))
        self.pixels += int(np.count_nonzero(~np.isnan(squares)))

    def add_windows(self, reference: np.ndarray, image: np.ndarray, shape: tuple[int, ...]) -> None:
        """`shape` is that of the whole picture. In a tiny one, the window is smaller."""
        radii = min(RADIUS, (shape[0] - 1) // 2), min(RADIUS, (shape[1] - 1) // 2)
        windows = similarity(reference, image, radii)
        self.similarity += float(np.nansum(windows))
        self.windows += int(np.count_nonzero(~np.isnan(windows)))

    @property
    def psnr(self) -> float:
        return decibels(self.squared_error / self.pixels) if self.pixels else math.nan

    @property
    def ssim(self) -> float:
        return self.similarity / self.windows if self.windows else math.nan


def bands(core: Box, shape: tuple[int, ...]) -> list[tuple[Box, Box]]:
    """Cut `core` into bands of rows. Each is a box with the margin that SSIM needs, and the band's place in that."""
    rows, columns = core
    step = max(32, BAND_PIXELS // shape[1])
    tops = range(rows.start, max(rows.stop - 2 * RADIUS, rows.start + 1), step)
    own = [(slice(top, bottom), columns) for top, bottom in zip(tops, [*tops[1:], rows.stop], strict=True)]
    return [(widened(band, RADIUS, shape), within(band, widened(band, RADIUS, shape))) for band in own]
