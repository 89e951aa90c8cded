"""Video: quality and frames a second, against ffmpeg's denoisers. It takes any clips that ffmpeg reads.

Every program runs as a whole process, from one .y4m file to another. Each of ffmpeg's filters is tuned on the clip
itself, one option after another, for the best PSNR.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from halm_cli.files import open_picture, plan_output

from .common import table

SIGMA = 15  # Gray levels, on every plane.
FRAMES = 120
TUNING_STEP = 20  # The filters that look at one frame at a time are tuned on frames this far apart.
_BM3D = "bm3d=sigma={0}:block={1}:bstep={2}:group={3}"
# Each filter, and the values that are tried for each of its options. The search starts from the first ones.
FILTERS = {
    "`nlmeans`": ("nlmeans=s={0}:p={1}:r={2}", [(12, 6, 8, 10, 14, 16, 20), (7, 3, 5, 9), (15, 7, 11, 21)]),
    "`hqdn3d`": ("hqdn3d={0}:{1}:{2}:{3}", [(24, 8, 16, 32, 48, 64, 96, 128)] * 4),
    "`bm3d`": (
        f"split[a][b];[a]{_BM3D}[a];[b][a]{_BM3D}:estim=final:ref=1",
        [(40, 15, 25, 60, 90, 130, 200), (4, 5), (4, 8), (1, 4, 16)],
    ),
}


def run(*command: object) -> float:
    began = time.perf_counter()
    subprocess.run(list(map(str, command)), check=True)
    return time.perf_counter() - began


def ffmpeg(source: Path, target: Path, *options: object) -> float:
    return run("ffmpeg", "-v", "error", "-y", "-i", source, *options, target)


def planes_of(path: Path) -> Iterator[np.ndarray]:
    with open_picture(str(path)) as video:
        yield from map(video.read, range(len(video.frames)))


def add_noise(clean: Path, noisy: Path) -> None:
    random = np.random.default_rng(0)
    planes = (np.rint(random.normal(plane, SIGMA)).clip(0, 255).astype(np.uint8) for plane in planes_of(clean))
    with open_picture(str(clean)) as video:
        plan_output(video, str(noisy)).write(planes, noisy)


def psnr_of(result: Path, clean: Path, step: int = 1) -> tuple[float, float]:
    """Over all samples, and over the luminance's alone. The result has frames that lie `step` apart."""
    truths = (plane for index, plane in enumerate(planes_of(clean)) if index // 3 % step == 0)
    pairs = zip(planes_of(result), truths, strict=True)
    sums = np.array([(np.square(x - y.astype(float)).sum(), x.size) for x, y in pairs])
    whole, luminance = (10 * np.log10(255**2 * own[:, 1].sum() / own[:, 0].sum()) for own in (sums, sums[::3]))
    return whole, luminance


def tuned(template: str, choices: list[tuple[int, ...]], noisy: Path, clean: Path, result: Path) -> str:
    scores: dict[str, float] = {}

    def score(values: list[int]) -> float:
        if (graph := template.format(*values)) not in scores:
            step = 1 if "hqdn3d" in graph else TUNING_STEP
            ffmpeg(noisy, result, "-filter_complex", f"framestep={step},{graph}")
            scores[graph] = psnr_of(result, clean, step)[0]
        return scores[graph]

    best = [values[0] for values in choices]
    for place in [*range(len(choices))] * 2:
        best = max(([*best[:place], value, *best[place + 1 :]] for value in choices[place]), key=score)
    return template.format(*best)


def rows_for(clip: Path, folder: Path) -> Iterator[tuple[object, ...]]:
    clean, noisy, result = (folder / f"{name}.y4m" for name in ("clean", "noisy", "result"))
    ffmpeg(clip, clean, "-frames:v", FRAMES, "-pix_fmt", "yuv420p")
    add_noise(clean, noisy)
    frames = sum(1 for _ in planes_of(clean)) // 3
    yield clip.stem, "input", *psnr_of(noisy, clean), None
    for stack in ("time", "planes"):
        seconds = run(sys.executable, "-m", "halm_cli", "denoise", noisy, result, "--stack", stack, "--quiet")
        yield clip.stem, f"halm, `--stack {stack}`", *psnr_of(result, clean), frames / seconds
    for name, (template, choices) in FILTERS.items():
        graph = tuned(template, choices, noisy, clean, result)
        seconds = ffmpeg(noisy, result, "-filter_complex", graph)
        print(f"{clip.stem}: {graph}", file=sys.stderr, flush=True)
        yield clip.stem, name, *psnr_of(result, clean), frames / seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clips", nargs="+", type=Path)
    with tempfile.TemporaryDirectory() as folder:
        rows = [row for clip in parser.parse_args().clips for row in rows_for(clip, Path(folder))]
    print(table(("Clip", "Denoiser", "PSNR", "PSNR of Y", "Frames a second"), rows))


if __name__ == "__main__":
    main()
