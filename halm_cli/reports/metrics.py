"""PSNR and SSIM, summed over the parts of a picture, so that they cost little memory."""

import math
from dataclasses import dataclass

import numpy as np

from halm_cli.engine.history import decibels

RADIUS, SIGMA = 5, 1.5  # Wang, Bovik, Sheikh and Simoncelli's 11×11 Gaussian window.
C1, C2 = 0.01**2, 0.03**2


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


@dataclass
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

    def add_windows(self, reference: np.ndarray, image: np.ndarray, radii: tuple[int, int]) -> None:
        windows = similarity(reference, image, radii)
        self.similarity += float(np.nansum(windows))
        self.windows += int(np.count_nonzero(~np.isnan(windows)))

    @property
    def psnr(self) -> float:
        return decibels(self.squared_error / self.pixels) if self.pixels else math.nan

    @property
    def ssim(self) -> float:
        return self.similarity / self.windows if self.windows else math.nan
