"""scikit-image's denoisers, each at its best setting for the picture, found with the truth."""

from collections.abc import Callable

import numpy as np
from skimage.restoration import denoise_nl_means, denoise_tv_chambolle

from .common import channel_axis, psnr


def best_on_ladder(run: Callable[[float], np.ndarray], clean: np.ndarray, start: float) -> np.ndarray:
    """The best result over one positive setting: steps of 40% from `start` while they help, then of 18%."""
    results: dict[int, np.ndarray] = {}

    def quality(rung: int) -> float:
        if rung not in results:
            results[rung] = run(start * 1.4 ** (rung / 2))
        return psnr(results[rung], clean)

    best = 0
    for stride in (2, 1):
        while abs(best) < 30 and (better := max(best, best - stride, best + stride, key=quality)) != best:
            best = better
    return results[best]


def tuned_tv(noisy: np.ndarray, clean: np.ndarray) -> np.ndarray:
    """scikit-image's total variation, run further than by default, at this picture's best weight."""

    def run(weight: float) -> np.ndarray:
        return denoise_tv_chambolle(noisy, weight, eps=2e-5, max_num_iter=500, channel_axis=channel_axis(noisy))

    return best_on_ladder(run, clean, 0.8 * float(np.std(noisy - clean)))


def tuned_means(noisy: np.ndarray, clean: np.ndarray) -> np.ndarray:
    sigma = float(np.std(noisy - clean))
    axis = channel_axis(noisy)
    return best_on_ladder(
        lambda h: denoise_nl_means(noisy, 5, 6, h, sigma=sigma, channel_axis=axis), clean, 0.6 * sigma
    )
