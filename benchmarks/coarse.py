"""Part of `make bench-quality`: coarse and directional noise, against the best of some simple filters."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter, median_filter
from skimage import restoration, transform

from halm_cli import denoise

from .common import Pair, data_folder, in_parallel, middle, pictures_in, psnr, table

Make = Callable[[np.ndarray, np.random.Generator], Pair]


def _with_grain(
    width: float | tuple[float, float], softness: float, clean: np.ndarray, rng: np.random.Generator
) -> Pair:
    grain, clean = (
        gaussian_filter(rng.standard_normal(clean.shape), width, mode="wrap"),
        gaussian_filter(clean, softness),
    )
    return clean + 0.06 * grain / grain.std(), clean


def _enlarged(order: int, clean: np.ndarray, rng: np.random.Generator) -> Pair:
    small = middle(clean, len(clean) // 4)
    noisy = small + 0.06 * rng.standard_normal(small.shape)
    return tuple(transform.rescale(x, 4, order=order, clip=False) for x in (noisy, small))


KINDS: dict[str, Make] = {
    "grain 2 pixels wide": partial(_with_grain, 2, 1),
    "grain 4 pixels wide": partial(_with_grain, 4, 2),
    "grain 8 pixels wide": partial(_with_grain, 8, 2),
    "scan lines, 3 pixels": partial(_with_grain, (0, 3), 0),
    "scan lines, 8 pixels": partial(_with_grain, (0, 8), 0),
    "enlarged 4 times, cubic": partial(_enlarged, 3),
    "enlarged 4 times, nearest": partial(_enlarged, 0),
}


def _gains(kind: str, picture: np.ndarray, seed: int) -> list[float]:
    """Over the noisy picture: the best simple filter's, and halm's with no flags, with sigma and with a sample."""
    rng = np.random.default_rng(seed)
    (noisy, clean), (flat, _) = (KINDS[kind](x, rng) for x in (picture, np.full(picture.shape, 0.5)))
    simple = [gaussian_filter(noisy, width) for width in (0.5, 1, 1.5, 2, 3)] + [median_filter(noisy, 5)]
    simple += [restoration.denoise_tv_chambolle(noisy, weight) for weight in (0.03, 0.06, 0.1, 0.2, 0.3)]
    given = {}, {"sigma": float(np.std(noisy - clean))}, {"noise_from": flat}
    ours = [psnr(denoise(noisy, threads=1, data_range=1, **options).image, clean) for options in given]
    return [score - psnr(noisy, clean) for score in (max(psnr(x, clean) for x in simple), *ours)]


def rows(data: Path) -> Iterator[tuple[object, ...]]:
    pictures = pictures_in(data / "clean/gray")
    for kind in KINDS:
        gains = np.array(in_parallel(partial(_gains, kind), pictures, range(len(pictures))))
        yield kind, *(f"{own.mean():.1f} ({own.min():.1f})" for own in gains.T)


def main() -> None:
    print(table(("Noise", "Best simple filter", "No flags", "`--sigma`", "`--noise-from`"), rows(data_folder(__doc__))))


if __name__ == "__main__":
    main()
