"""Volumes and time series: quality and speed against plane by plane, and against `bm4d`."""

import argparse
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
import tifffile

from halm_cli import denoise
from halm_cli.planning import recipe
from halm_cli.texture import volume

from .common import data_folder, held_out, pictures_in, psnr, seconds, table
from .pictures import cells, with_gaussian

SIGMA = 0.09
# Each stack's kind, and the PSNR of bm4d 4.2 with the true σ. It is slow, so only the first is run again.
CLEAN = {"mri": ("volume", 33.73), "nuclei": ("volume", 33.24), "carphone": ("time", 33.43), "walk": ("time", 31.21)}
TUNED = {
    recipe: "VOLUME_ALPHA VOLUME_ITERATIONS VOLUME_WEIGHT",
    volume: "FRAMES NOISE_IN_GUIDE THRESHOLD ELASTICA_SHARE WIENER CUBE_SHARE CUBE_WIENER CUBE_OVERLAP_PENALTY",
}


def clean_stack(data: Path, name: str) -> np.ndarray:
    stack = tifffile.imread(data / f"stacks/clean/{name}.tif")
    return stack / stack.max()


def against_bm4d(data: Path) -> str:
    import bm4d

    rows = []
    for name, (kind, theirs) in CLEAN.items():
        clean = clean_stack(data, name)
        noisy = with_gaussian(clean, SIGMA)
        runs = partial(denoise, noisy, stack="planes"), partial(denoise, noisy, stack=kind)
        alone, together = seconds(*runs, rounds=15)
        faster = f"{seconds(partial(bm4d.bm4d, noisy, SIGMA), rounds=1)[0] / together:.0f}×" if not rows else None
        scores = (psnr(run().image, clean) for run in runs)
        rows.append((name, kind, *scores, theirs, f"{together * 1e3:.0f}", f"{together / alone:.1f}×", faster))
    rows.append(("mean", "", *np.mean([row[2:5] for row in rows], axis=0), "", "", ""))
    return table(
        ("Stack", "`--stack`", "`planes`", "halm", "`bm4d`", "ms", "Time over `planes`", "Faster than `bm4d`"), rows
    )


def other_stacks(data: Path) -> Iterator[tuple[str, str, np.ndarray, float]]:
    photos, mri = pictures_in(data / "clean/gray"), clean_stack(data, "mri")
    for speed in (0, 1, 4, 8, 16):
        frames = [photos[10][k * speed // 2 :, k * speed :][:192, :192] for k in range(16)]
        yield f"a photograph that pans by {speed} px a frame", "time", np.stack(frames), SIGMA
    yield "simulated cells", "volume", cells(), SIGMA
    yield "mri, every fourth plane", "volume", mri[::4], SIGMA
    yield "mri, σ = 0.02", "volume", mri, 0.02
    yield "mri, σ = 0.3", "volume", mri, 0.3
    yield "a cut from walk to mri", "time", np.concatenate([clean_stack(data, "walk")[:8], mri[:8]]), SIGMA
    yield "12 unrelated photographs", "time", np.stack([photo[:256, :256] for photo in photos]), SIGMA
    yield "56 unrelated textures", "volume", np.stack([x[:96, :96] for x in held_out(data, "clean/textures")]), SIGMA


def gains(data: Path) -> Iterator[tuple[object, ...]]:
    for name, kind, clean, sigma in other_stacks(data):
        alone, together = (denoise(with_gaussian(clean, sigma), stack=stack).image for stack in ("planes", kind))
        each = [psnr(y, x) - psnr(z, x) for x, y, z in zip(clean, together, alone, strict=True)]
        yield name, psnr(together, clean) - psnr(alone, clean), min(each)


def real(data: Path) -> Iterator[tuple[object, ...]]:
    tirf, truth, calcium = (
        tifffile.imread(data / f"stacks/real/{name}.tif").astype(float)
        for name in ("tirf", "tirf_reference", "calcium")
    )
    truth /= truth.max()

    def fitted_psnr(frames: np.ndarray) -> float:
        return np.mean([psnr(np.polyval(np.polyfit(x.ravel(), truth.ravel(), 1), x), truth) for x in frames])

    def variants(stack: np.ndarray) -> list[np.ndarray]:
        return [stack, *(denoise(stack, stack=kind).image for kind in ("planes", "time"))]

    yield "tirf: PSNR, after fitting each frame's gain and offset", *map(fitted_psnr, variants(tirf))
    yield "the same for the mean of all its frames", fitted_psnr([tirf.mean(axis=0)]), None, None

    # The cells of 3×3 pixels that are most active, and each one's steepest rise over three frames.
    traces = [
        x[:, :, :39].reshape(len(x), 10, 3, 13, 3).mean(axis=(2, 4)).reshape(len(x), -1) for x in variants(calcium)
    ]
    active = np.argsort(traces[0].std(axis=0))[-10:]
    rises = [(x[3:] - x[:-3])[:, active] for x in traces]
    steepest = rises[0].argmax(axis=0), range(len(active))
    yield (
        "calcium: the 10 steepest rises, over the input's",
        *(np.mean(x[steepest] / rises[0][steepest]) for x in rises),
    )
    heights = [np.ptp(x[:, active], axis=0) for x in traces]
    yield "calcium: the range of those traces, likewise", *(np.mean(x / heights[0]) for x in heights)


def constants(data: Path) -> None:
    """The change in each stack's PSNR when a constant is lowered or raised by a fifth."""
    stacks = [(clean_stack(data, name), kind) for name, (kind, _) in CLEAN.items()]

    def scores() -> np.ndarray:
        return np.array([psnr(denoise(with_gaussian(x, SIGMA), stack=kind).image, x) for x, kind in stacks])

    base = scores()
    for module, names in TUNED.items():
        for name in names.split():
            for changed in (type(value := getattr(module, name))(value / 1.2), type(value)(value * 1.2)):
                with patch.object(module, name, changed):
                    print(f"{name} = {changed:.3g}:", *(f"{change:+.2f}" for change in scores() - base), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--constants", action="store_true", help=constants.__doc__)
    data = data_folder(parser)
    if parser.parse_args().constants:
        return constants(data)
    print(table(("Over `planes`, dB", "Gain", "Least on any frame"), gains(data)), flush=True)
    print(table(("Real noise", "Input", "`planes`", "`time`"), real(data)), flush=True)
    print(against_bm4d(data))


if __name__ == "__main__":
    main()
