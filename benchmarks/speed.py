"""`make bench`: speed and memory, as ratios measured in this one run. Run it on an idle machine."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import bm3d
import imageio.v3 as iio
import numpy as np
import tifffile
from skimage.restoration import denoise_nl_means, denoise_tv_chambolle

from halm_cli import denoise
from halm_cli.engine.threads import core_count
from halm_cli.kernel import kernel

from . import limits, plain
from .common import PAPER_SIGMA, channel_axis, seconds, table
from .pictures import as_bytes, cells, photograph, with_gaussian

HALM = str(Path(sys.executable).with_name("halm"))
MODES = {"`--solver fast`": {"a": 0.01, "b": 0.005, "solver": "fast"}, "automatic": {}}
OPENCV = "import cv2, sys; cv2.imwrite(sys.argv[2], cv2.{}(cv2.imread(sys.argv[1], -1), None, 25))"
# A fresh, small parent, as a child's peak includes what its parent held when it was forked.
PEAK = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)

Row = tuple[object, ...]


def race(work: str, rival: str, ours: float, theirs: float) -> Row:
    return work, rival, f"{ours * 1e3:.0f}", f"{theirs * 1e3:.0f}", f"{theirs / ours:.1f}×"


def solvers() -> Iterator[Row]:
    noisy = with_gaussian(photograph("camera"), PAPER_SIGMA)
    paper, fast = (partial(denoise, noisy, a=0.01, b=0.005, solver=solver) for solver in ("paper", "fast"))
    plain_time, paper_time = seconds(partial(plain.halm, noisy), paper, rounds=3)
    fast_time, tv_time = seconds(fast, partial(denoise_tv_chambolle, noisy), rounds=15)
    yield race("`--solver paper`, 512²", "plain NumPy", paper_time, plain_time)
    yield race("`--solver fast`, 512²", "plain NumPy", fast_time, plain_time)
    yield race("`--solver fast`, 512²", "`denoise_tv_chambolle`", fast_time, tv_time)


def automatic(folder: Path) -> Iterator[Row]:
    sigma = 25 / 255
    for name, picture, peer, opencv in (
        ("gray", "camera", bm3d.bm3d, "fastNlMeansDenoising"),
        ("colour", "astronaut", bm3d.bm3d_rgb, "fastNlMeansDenoisingColored"),
    ):
        noisy = with_gaussian(photograph(picture), 0.1)
        tv = partial(denoise_tv_chambolle, noisy, 0.08, channel_axis=channel_axis(noisy))
        yield race(
            f"automatic, 512² {name}", "`denoise_tv_chambolle`", *seconds(partial(denoise, noisy), tv, rounds=15)
        )
        noisy = with_gaussian(photograph(picture), sigma)
        means = partial(denoise_nl_means, noisy, 5, 6, 0.8 * sigma, sigma=sigma, channel_axis=channel_axis(noisy))
        ours, theirs = seconds(partial(denoise, noisy), means, rounds=15)
        yield race(f"automatic, 512² {name}", "`denoise_nl_means`", ours, theirs)
        yield race(f"automatic, 512² {name}", "`bm3d`", ours, *seconds(partial(peer, noisy, sigma), rounds=2))
        files = str(folder / "in.png"), str(folder / "out.png")
        iio.imwrite(files[0], as_bytes(noisy))
        commands = [HALM, "denoise", *files], [sys.executable, "-c", OPENCV.format(opencv), *files]
        yield race(f"whole process, 512² {name} PNG", f"OpenCV's `{opencv}`", *processes(*commands))
    yield race("`halm --help`", "`import numpy`", *processes([HALM, "--help"], [sys.executable, "-c", "import numpy"]))


def processes(*commands: list[str]) -> list[float]:
    runs = (partial(subprocess.run, command, check=True, capture_output=True) for command in commands)
    return seconds(*runs, rounds=15)


def large(rows: int, columns: int, picture: str = "camera") -> np.ndarray:
    """A noisy photograph, repeated to any size."""
    tile = as_bytes(with_gaussian(photograph(picture), PAPER_SIGMA))
    return np.tile(tile, (rows // 512 + 1, columns // 512 + 1, 1)[: tile.ndim])[:rows, :columns].copy()


def scaling() -> Iterator[Row]:
    images = [large(*shape) for shape in ((1024, 1024), (1021, 1031), (2003, 3001), (4000, 6000), (3000, 4000))]
    for name, options in MODES.items():
        runs = [partial(denoise, image, threads=1, **options) for image in images]
        *times, two = seconds(*runs, partial(denoise, images[-1], threads=2, **options), rounds=4)
        base, *others = (time / image.size for time, image in zip(times, images, strict=True))
        yield name, f"{base * 1e9:.0f}", *(f"{each / base:.2f}×" for each in others[:-1]), f"{times[-1] / two:.2f}×"


def volume(depth: int) -> Iterator[np.ndarray]:
    """16-bit planes of 1024², each with noise of its own."""
    clean, rng = np.tile(cells((32, 128, 128)), (1, 8, 8)), np.random.default_rng(0)
    for plane in range(depth):
        yield (65535 * rng.normal(clean[abs(plane % 62 - 31)], 0.04).clip(0, 1)).astype(np.uint16)


def memory(folder: Path) -> Iterator[Row]:
    def peak(name: str, *flags: str) -> str:
        source = folder / name
        command = [sys.executable, "-c", PEAK, HALM, "denoise", source, source.with_stem("out"), "--quiet", *flags]
        kilobytes = int(subprocess.run(command, check=True, capture_output=True).stdout)
        return f"{kilobytes * (1 if sys.platform == 'darwin' else 1024) / 1e6:.0f}"

    iio.imwrite(folder / "photo.jpg", large(4000, 6000, "astronaut"), quality=95)
    tifffile.imwrite(folder / "scan.tif", large(12500, 16000) * np.uint16(257))
    for depth in (8, 64):
        tifffile.imwrite(folder / f"{depth}.tif", np.stack([large(1024, 1024) * np.uint16(257)] * depth))
    for label, name in (
        ("24-megapixel RGB JPEG", "photo.jpg"),
        ("200-megapixel 16-bit gray TIFF", "scan.tif"),
        ("8 planes of 1024², 16-bit", "8.tif"),
        ("64 planes of 1024², 16-bit", "64.tif"),
    ):
        yield label, peak(name, "--a", "0.01", "--solver", "fast"), peak(name)
    for depth in (96, 192):
        tifffile.imwrite(folder / "volume.tif", volume(depth), shape=(depth, 1024, 1024), dtype=np.uint16)
        flags = "volume.tif", "--stack", "volume"
        yield f"{depth} such planes, `--stack volume`", peak(*flags, "--a", "0.01", "--solver", "fast"), peak(*flags)


def main() -> None:
    if kernel is None:
        sys.exit("Error: the kernel is not compiled, so there is nothing to measure.")
    print(f"{core_count()} cores, {kernel.instruction_sets()[0]}\n")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        print(
            table(("Work", "Against", "halm, ms", "Other, ms", "Faster by"), [*solvers(), *automatic(folder)]),
            flush=True,
        )
        header = (
            "One thread",
            "ns a pixel at 1024²",
            "1021×1031",
            "2003×3001",
            "24 megapixels",
            "Two threads at 12 megapixels",
        )
        print(table(header, scaling()), flush=True)
        print(table(("Peak memory, MB", *MODES), memory(folder)), flush=True)
    print(limits.report())


if __name__ == "__main__":
    main()
