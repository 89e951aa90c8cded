"""One search for every method: the same optimiser, budget and crop, and the truth to score against."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy.optimize import minimize
from skimage.metrics import structural_similarity

from halm_cli import denoise

from ..common import channel_axis, middle, psnr
from ..dgt import dgt
from ..hwc import hwc

TRIALS = 40
CROP = 128  # Larger pictures are tuned on their middle.


def scores(image: np.ndarray, clean: np.ndarray) -> tuple[float, float]:
    wang = {"gaussian_weights": True, "sigma": 1.5, "use_sample_covariance": False}
    return psnr(image, clean), structural_similarity(
        image, clean, data_range=1, channel_axis=channel_axis(image), **wang
    )


def scored(image: np.ndarray, clean: np.ndarray) -> str:
    return "{:.2f} / {:.4f}".format(*scores(image, clean))


def tune(
    method: Callable[..., np.ndarray],
    noisy: np.ndarray,
    clean: np.ndarray,
    start: Sequence[float],
    highest: Sequence[float],
) -> list[float]:
    """The positive settings at which `method(noisy, *settings)` has its best PSNR.

    None goes below a tenth of its start: with b near 0 a method is total variation, and no longer elastica.
    """
    noisy, clean = middle(noisy, CROP), middle(clean, CROP)
    return search(lambda *settings: psnr(method(noisy, *settings), clean), start, highest)


def search(quality: Callable[..., float], start: Sequence[float], highest: Sequence[float]) -> list[float]:
    first = np.log(start)
    found = minimize(
        lambda point: -quality(*np.exp(point)),
        first,
        method="Nelder-Mead",
        bounds=[(np.log(value / 10), np.log(limit)) for value, limit in zip(start, highest, strict=True)],
        options={
            "initial_simplex": [first, *(first + 0.6 * np.eye(len(first)))],
            "maxfev": TRIALS,
            "xatol": 0.05,
            "fatol": 0.005,
        },
    )
    return np.exp(found.x).tolist()


def halm(noisy: np.ndarray, a: float, b: float, alpha: float, **options: object) -> np.ndarray:
    """The published algorithm. The kernel makes the same iterates as NumPy, sooner."""
    return denoise(noisy, a=a, b=b, alpha=alpha, data_range=1, **options).image


def tune_halm(noisy: np.ndarray, clean: np.ndarray, **options: object) -> list[float]:
    """a, b and α, with α at most 10 as the paper advises."""
    sigma = float(np.std(noisy - clean))
    return tune(partial(halm, **options), noisy, clean, (0.4 * sigma, 0.2 * sigma, 5), (10, 10, 10))


def dgt_image(noisy: np.ndarray, a: float, b: float) -> np.ndarray:
    return dgt(noisy, a, b)[0]


def tune_dgt(noisy: np.ndarray, clean: np.ndarray) -> list[float]:
    sigma = float(np.std(noisy - clean))
    return tune(dgt_image, noisy, clean, (0.7 * sigma, 0.5 * sigma), (10, 10))


def tune_hwc(noisy: np.ndarray, clean: np.ndarray) -> list[float]:
    """a, b and the penalty's weight σ."""
    sigma = float(np.std(noisy - clean))
    return tune(lambda *given: hwc(*given)[0], noisy, clean, (0.7 * sigma, 0.2 * sigma, 2 * sigma), (10, 10, 10))
