"""What --polish gains over the default, on pictures that its networks were not fitted to."""

from collections.abc import Iterator
from pathlib import Path

import imageio.v3 as iio
import numpy as np

from halm_cli import denoise

from .common import REAL_SETS, Pair, data_folder, in_parallel, noisy_pairs, pictures_in, psnr, real_pairs, table


def photographs(data: Path) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Those of CBSD68, each once, and the other colour photographs."""
    others = {path.stem: path for path in sorted((data / "clean/photos").iterdir())}
    berkeley = {name.split("_")[-1]: others.pop(name) for name in list(others) if name.startswith("bsd")}
    berkeley |= {path.stem: path for path in sorted((data / "clean/color").iterdir())}
    return tuple([iio.imread(path) / 255 for path in paths.values()] for paths in (berkeley, others))


def sets(data: Path) -> Iterator[tuple[str, list[Pair]]]:
    gray, (berkeley, others) = pictures_in(data / "clean/gray"), photographs(data)
    for levels in (5, 25, 50):
        yield f"Set12, σ = {levels}/255", noisy_pairs(gray, levels / 255)
    yield "gray 08–12, σ = 25/255", noisy_pairs(gray[7:], 25 / 255)
    yield "CBSD68, σ = 25/255", noisy_pairs(berkeley, 25 / 255)
    yield "McMaster and Urban100, σ = 25/255", noisy_pairs(others, 25 / 255)
    yield "textures, σ = 20/255", noisy_pairs(pictures_in(data / "clean/textures"), 20 / 255)
    yield "textures, σ = 5/255", noisy_pairs(pictures_in(data / "clean/textures"), 5 / 255)
    for name in ("sidd", "fmd", "nam", "polyu", *REAL_SETS):
        yield f"real/{name}", real_pairs(data, name)


def _scores(pair: Pair) -> tuple[float, float, bool]:
    plain, polished = (denoise(pair[0], polish=polish, threads=1) for polish in (False, True))
    return psnr(plain.image, pair[1]), psnr(polished.image, pair[1]), polished.parameters["polish"]


def row(name: str, pairs: list[Pair]) -> tuple[object, ...]:
    plain, polished, applied = np.array(in_parallel(_scores, pairs)).T
    gains = polished - plain
    return name, len(pairs), int(applied.sum()), plain.mean(), polished.mean(), gains.mean(), gains.min()


def main() -> None:
    header = "Set", "Pictures", "Polished", "Default", "`--polish`", "Gain", "Least gain"
    print(table(header, (row(*found) for found in sets(data_folder(__doc__)))))


if __name__ == "__main__":
    main()
