"""scikit-image's denoisers and BM3D, each at its best setting, found with the truth."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np
from skimage.restoration import denoise_nl_means, denoise_tv_chambolle

from .common import Pair, channel_axis, in_parallel, middle, psnr


def best_setting(quality: Callable[[float], float], start: float) -> float:
    """The best of one positive setting: steps of 40% from `start` while they help, then of 18%."""
    on_rung, best = cache(lambda rung: quality(start * 1.4 ** (rung / 2))), 0
    for stride in (2, 1):
        while abs(best) < 30 and (better := max(best, best - stride, best + stride, key=on_rung)) != best:
            best = better
    return start * 1.4 ** (best / 2)


def best_on_ladder(run: Callable[[float], np.ndarray], clean: np.ndarray, start: float) -> np.ndarray:
    run = cache(run)
    return run(best_setting(lambda setting: psnr(run(setting), clean), start))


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


def block_matching(noisy: np.ndarray, sigma: float) -> np.ndarray:
    import bm3d  # The tests use this module without it.

    return (bm3d.bm3d_rgb if noisy.ndim == 3 else bm3d.bm3d)(noisy, sigma)


def _told(factor: float, noisy: np.ndarray, clean: np.ndarray) -> np.ndarray:
    return block_matching(noisy, factor * float(np.std(noisy - clean)))


def tuned_block_matching(pairs: list[Pair]) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """For real noise: BM3D with each picture's true deviation, times the factor that is best on crops of the set."""
    noisy, clean = (
        [middle(x, 128) for x in column[:: max(len(pairs) // 6, 1)][:6]] for column in zip(*pairs, strict=True)
    )

    def quality(factor: float) -> float:
        return np.mean(list(map(psnr, in_parallel(partial(_told, factor), noisy, clean), clean)))

    return partial(_told, best_setting(quality, 2))
