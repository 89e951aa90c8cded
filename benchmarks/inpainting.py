"""Part of `make bench-quality`: filling holes, and removing outliers. Run it on an idle machine, as it is timed."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import cv2
import numpy as np
from skimage.restoration import inpaint_biharmonic

from halm_cli import denoise, inpaint

from .common import channel_axis, data_folder, fastest_of, on_either_type, pictures_in, psnr, table
from .pictures import as_bytes, scratches, with_gaussian

MASKS: dict[str, Callable[[tuple[int, ...], int], np.ndarray]] = {
    "scratches": scratches,
    "70% missing": lambda shape, seed: np.random.default_rng(seed).random(shape[:2]) < 0.7,
}


def _filled(clean: np.ndarray, mask: np.ndarray, rounds: int) -> list[float]:
    """Each method's PSNR, and the seconds of the biharmonic one and of halm."""
    image = clean.copy()
    image[mask] = 0
    rivals = on_either_type(inpaint_biharmonic, image, mask, channel_axis=channel_axis(image))
    ours = partial(inpaint, image.astype(np.float32), mask)
    mine, theirs = fastest_of(*rivals, ours=ours, rounds=rounds)
    telea = cv2.inpaint(as_bytes(image), mask.astype(np.uint8), 3, cv2.INPAINT_TELEA) / 255
    alone = inpaint(image, mask, a=0.02, b=0).image, inpaint(image, mask, refine=False).image
    return [*(psnr(result, clean) for result in (telea, rivals[-1](), *alone, ours().image)), theirs, mine]


def holes(data: Path) -> Iterator[tuple[object, ...]]:
    for name, make in MASKS.items():
        for folder in ("gray", "color"):
            pictures, rounds = pictures_in(data / "clean" / folder), 7 if make is scratches else 1
            rows = np.array([_filled(clean, make(clean.shape, seed), rounds) for seed, clean in enumerate(pictures)])
            speed = rows[:, 5].sum() / rows[:, 6].sum()
            yield (
                f"{name}, {len(rows)} {folder}",
                *rows[:, :5].mean(axis=0),
                min(rows[:, 4] - rows[:, 1]),
                f"{speed:.1f}×",
            )


def outliers(data: Path) -> Iterator[tuple[object, ...]]:
    rows = []
    for clean in pictures_in(data / "clean/gray") + pictures_in(data / "clean/color"):
        image, (draw, height) = (
            with_gaussian(clean, 0.04).clip(0, 1),
            np.random.default_rng(1).random((2, *clean.shape)),
        )
        spoiled = (
            image,
            np.where(draw < 0.003, 1, image),
            image + (draw < 0.003) * (0.3 + 2 * height),
            np.where(draw < 0.02, 0, np.where(draw > 0.98, 1, image)),
        )
        ideal = psnr(denoise(image, outliers="keep").image, clean)
        rows.append([ideal - psnr(denoise(each).image, clean) for each in spoiled])
    names = "none", "0.3% stuck at white", "0.3% raised by 0.3 to 2.3", "4% salt and pepper"
    for name, losses in zip(names, np.transpose(rows), strict=True):
        yield name, f"{losses.mean():.3f}", f"{losses.max():.3f}"


def main() -> None:
    data = data_folder(__doc__)
    print(table(("Outliers", "Mean loss, dB", "Worst"), outliers(data)), flush=True)
    header = "Holes", "Telea", "Biharmonic", "b = 0", "Elastica alone", "halm", "Least lead", "Faster by"
    print(table(header, holes(data)))


if __name__ == "__main__":
    main()
