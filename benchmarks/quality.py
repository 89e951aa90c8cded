"""`make bench-quality`: mean PSNR on the evaluation data, beside peers that are tuned with the truth."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np

from halm_cli import denoise
from halm_cli.planning import recipe
from halm_cli.texture import refine

from . import pictures
from .common import (
    PAPER_SIGMA,
    Pair,
    data_folder,
    in_parallel,
    noisy_pairs,
    pictures_in,
    psnr,
    quality_sets,
    real_pairs,
    table,
)
from .peers import block_matching, tuned_block_matching, tuned_means, tuned_tv


def mean_psnr(method: Callable[[np.ndarray, np.ndarray], np.ndarray], pairs: list[Pair]) -> float:
    return float(np.mean([psnr(method(noisy, clean), clean) for noisy, clean in pairs]))


def halm(pairs: list[Pair], **options: object) -> float:
    return mean_psnr(lambda noisy, _: denoise(noisy, **options).image, pairs)


def _score(method: Callable[[np.ndarray, np.ndarray], np.ndarray], pair: Pair) -> float:
    return psnr(method(*pair), pair[1])


def peer_psnr(method: Callable[[np.ndarray, np.ndarray], np.ndarray], pairs: list[Pair]) -> float:
    return float(np.mean(in_parallel(partial(_score, method), pairs)))


def _with_true_sigma(sigma: float, noisy: np.ndarray, clean: np.ndarray) -> np.ndarray:
    return block_matching(noisy, sigma)


def against_peers(pairs: list[Pair], sigma: float | None, always_bm3d: bool = False) -> tuple[object, ...]:
    """Without the true σ, BM3D must be tuned, which is slow."""
    before, after = np.array([(psnr(f, u), psnr(denoise(f).image, u)) for f, u in pairs]).T
    bm3d = partial(_with_true_sigma, sigma) if sigma else tuned_block_matching(pairs) if always_bm3d else None
    peers = (peer and peer_psnr(peer, pairs) for peer in (tuned_tv, tuned_means, bm3d))
    return len(pairs), before.mean(), *peers, after.mean(), min(after - before)


def by_stage(pairs: list[Pair]) -> Iterator[float | None]:
    colour = pairs[0][0].ndim == 3
    with patch.object(recipe, "LEVELS", 1):
        yield halm(pairs, refine=False, color="separate", noise="gaussian")
        yield halm(pairs, refine=False, color="separate")
        yield halm(pairs, refine=False) if colour else None
    yield halm(pairs, refine=False)
    yield halm(pairs)
    with patch.object(recipe, "LENGTH", recipe.LENGTH + recipe.BENDING), patch.object(recipe, "BENDING", 0):
        yield halm(pairs)
    with patch.object(refine, "ELASTICA_SHARE", 1):
        yield halm(pairs)


def solvers(data: Path) -> Iterator[tuple[object, ...]]:
    pairs = noisy_pairs(pictures_in(data / "clean/gray"), PAPER_SIGMA)
    first = None
    for solver, backend in (("paper", "numpy"), ("paper", "native"), ("fast", "native")):
        results = [denoise(noisy, a=0.01, b=0.005, solver=solver, backend=backend) for noisy, _ in pairs]
        first = first or results
        scores = [psnr(result.image, clean) for result, (_, clean) in zip(results, pairs, strict=True)]
        both = list(zip(results, first, strict=True))
        yield (
            f"`{solver}` on {backend}",
            f"{results[0].iterations}, {results[0].energy:.2f}, {scores[0]:.2f}",
            round(np.mean([result.iterations for result in results])),
            float(np.mean(scores)),
            f"{max(one.energy / other.energy for one, other in both):.4f}",
            None if results is first else min(psnr(one.image, other.image) for one, other in both),
        )


def safety(data: Path) -> Iterator[tuple[str, str]]:
    clean = pictures_in(data / "clean/gray") + pictures_in(data / "clean/color")
    scores = [psnr(denoise(picture).image, picture) for picture in clean]
    yield f"{len(clean)} clean photographs: PSNR, least and median", f"{min(scores):.1f}, {np.median(scores):.1f} dB"
    scores = np.array([psnr(denoise(picture).image, picture) for picture in pictures_in(data / "clean/textures")])
    yield (
        f"{len(scores)} clean textures: how many come back under 30 dB; the least",
        f"{sum(scores < 30)}; {min(scores):.1f} dB",
    )
    for levels in (5, 15, 50):
        pairs = noisy_pairs(clean, levels / 255)
        errors = [abs(denoise(noisy).parameters["sigma"] * 255 / levels - 1) for noisy, _ in pairs]
        yield (
            f"White noise of {levels} levels: error in σ, median and worst",
            f"{np.median(errors):.0%}, {max(errors):.0%}",
        )


def unseen_sets(data: Path) -> dict[str, tuple[list[Pair], float | None]]:
    """Those that neither the networks nor the constants were fitted to."""
    sets = {f"real/{name}": (real_pairs(data, name), None) for name in ("nam", "polyu", "sidd", "fmd")}
    gray, textures = pictures_in(data / "clean/gray")[7:], pictures_in(data / "clean/textures")
    return sets | {
        "gray 08–12, σ = 25/255": (noisy_pairs(gray, 25 / 255), 25 / 255),
        "textures, σ = 20/255": (noisy_pairs(textures, 20 / 255), 20 / 255),
    }


def main() -> None:
    data = data_folder(__doc__)
    header = ("Set", "Pictures", "Noisy", "Tuned TV", "Tuned NLM", "BM3D", "halm", "halm's least gain")
    print(
        table(header, [(name, *against_peers(*found, True)) for name, found in unseen_sets(data).items()]), flush=True
    )
    sets = quality_sets(data)
    smooth = [
        pair for sigma in (PAPER_SIGMA, 25 / 255) for pair in noisy_pairs((pictures.ball(), pictures.ramps()), sigma)
    ]
    sets["ball and ramps, both σ"] = smooth, None
    print(table(header, [(name, *against_peers(*found)) for name, found in sets.items()]), flush=True)
    header = (
        "Set",
        "Elastica",
        "+ stabiliser",
        "+ joint colour",
        "+ pyramid",
        "+ texture pass",
        "with b = 0",
        "elastica pilot alone",
    )
    print(table(header, [(name, *by_stage(pairs)) for name, (pairs, _) in sets.items()]), flush=True)
    print(table(("Check", "Result"), safety(data)), flush=True)
    header = (
        "Solver",
        "01.png: iterations, energy, PSNR",
        "Mean iterations",
        "Mean PSNR",
        "Most energy, as a ratio",
        "Least agreement, dB",
    )
    print(table(header, solvers(data)))


if __name__ == "__main__":
    main()
