"""The paper's colour table, on 100 of its 1280 blocks. Each method has one setting for all, and works by channel."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import imageio.v3 as iio
import numpy as np
from skimage.restoration import denoise_tv_chambolle

from fitting.split import is_fitted
from halm_cli import denoise

from ..common import Pair, in_parallel, middle, psnr, table
from ..gallery import draw_gallery
from .tuning import dgt_image, halm, scores, search

TUNED_ON, CROP = 11, 96  # The middle of so many of the blocks that are not held out.


def _dgt(noisy: np.ndarray, *settings: float) -> np.ndarray:
    return np.dstack([dgt_image(channel, *settings) for channel in np.moveaxis(noisy, -1, 0)])


def _tv(noisy: np.ndarray, weight: float) -> np.ndarray:
    return denoise_tv_chambolle(noisy, weight, eps=2e-5, max_num_iter=500, channel_axis=-1)


def _automatic(noisy: np.ndarray) -> np.ndarray:
    return denoise(noisy, threads=1).image


# Each method, its settings' names, where their search starts, their upper bounds, and the paper's figures.
METHODS = {
    "Noisy": (np.asarray, (), (), (), None),
    "DGT": (_dgt, ("a", "b"), (0.15, 0.05), (10, 10), "33.04 / 0.8895"),
    "HALM": (partial(halm, threads=1), ("a", "b", "α"), (0.15, 0.05, 5), (10, 10, 10), "33.22 / 0.8894"),
    "HALM at a = 0.1, b = 0.05, α = 10": (partial(halm, a=0.1, b=0.05, alpha=10, threads=1), (), (), (), None),
    "TV": (_tv, ("weight",), (0.15,), (10,), None),
    "halm, no flags": (_automatic, (), (), (), None),
}


def _result(method: Callable[..., np.ndarray], settings: Sequence[float], noisy: np.ndarray) -> np.ndarray:
    return method(noisy, *settings)


def _tuned(
    method: Callable[..., np.ndarray], pairs: list[Pair], start: Sequence[float], highest: Sequence[float]
) -> list[float]:
    noisy, clean = ([middle(picture, CROP) for picture in column] for column in zip(*pairs, strict=True))

    def quality(*settings: float) -> float:
        return np.mean(list(map(psnr, in_parallel(partial(_result, method, settings), noisy), clean)))

    return search(quality, start, highest) if start else []


def colour_table(out: Path, data: Path) -> str:
    paths = sorted((data / "real/sidd/noisy").iterdir())
    noisy, clean = (
        [iio.imread(data / "real/sidd" / part / path.name) / 255 for path in paths] for part in ("noisy", "reference")
    )
    fitted = np.array([is_fitted(data, path) for path in paths])
    chosen = np.flatnonzero(fitted)[:: fitted.sum() // TUNED_ON]
    shown = {index: {"Reference": clean[index]} for index in np.flatnonzero(~fitted)[[0, -1]]}
    rows = []
    for name, (method, names, start, highest, paper) in METHODS.items():
        settings = _tuned(method, [(noisy[index], clean[index]) for index in chosen], start, highest)
        results = in_parallel(partial(_result, method, settings), noisy)
        each = np.array(list(map(scores, results, clean)))
        means = ("{:.2f} / {:.4f}".format(*part.mean(axis=0)) for part in (each, each[~fitted]))
        setting = ", ".join(f"{key} = {value:.2g}" for key, value in zip(names, settings, strict=True))
        rows.append((name, setting or None, *means, paper))
        for index, row in shown.items():
            row[name] = results[index]
    draw_gallery(out / "sidd.png", list(shown.values()), inches=3)
    counts = f"All {len(paths)} blocks", f"The {np.count_nonzero(~fitted)} held out"
    return table(("PSNR / SSIM", "Setting", *counts, "Paper, on 1280"), rows)
