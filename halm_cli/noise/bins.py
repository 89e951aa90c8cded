"""A spectrum as the `reading` network gives it: one variance for each bin of cosines, at each level."""

import numpy as np

from halm_cli.noise.noise import LEVELS

# The bin of each frequency along one axis. Coarse noise has most of its power in the first two.
_FINE, _COARSE = np.array([0, 1, 2, 2, 3, 3, 4, 4]), np.array([0, 1, 2, 2, 3, 3, 3, 3])
_FIRST_BINS = np.r_[0, 5**2 + 4**2 * np.arange(LEVELS - 1)]
# (LEVELS, 8, 8): the number of each cosine's bin.
BIN = np.stack([np.add.outer(own * (own.max() + 1), own) for own in (_FINE, *[_COARSE] * (LEVELS - 1))])
BIN += _FIRST_BINS[:, None, None]
BINS = int(BIN.max()) + 1
_AVERAGED = 4.0 ** np.arange(LEVELS)[:, None, None]  # Pixels, at each level. With this, white noise is the same in all.


def from_bins(bins: np.ndarray) -> np.ndarray:
    """To `PlaneNoise.spectrum`."""
    return bins[..., BIN] / _AVERAGED


def to_bins(spectrum: np.ndarray) -> np.ndarray:
    return np.bincount(BIN.ravel(), (spectrum * _AVERAGED).ravel()) / np.bincount(BIN.ravel())


def pixel_variance(bins: np.ndarray) -> np.ndarray:
    return bins[..., BIN[0]].mean(axis=(-2, -1))
