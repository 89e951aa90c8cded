"""`make bench`: speed and memory, as ratios measured in this one run. Run it on an idle machine."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import tifffile
from skimage.restoration import denoise_nl_means, denoise_tv_chambolle

from halm_cli import denoise
from halm_cli.kernel import kernel
from halm_cli.system.threads import core_count

from . import ffdnet, limits, plain
from .common import PAPER_SIGMA, channel_axis, fastest_of, on_either_type, seconds, table
from .peers import block_matching
from .pictures import as_bytes, cells, photograph, with_gaussian

HALM = str(Path(sys.executable).with_name("halm"))
PICTURES = {"gray": ("camera", "moon", "brick"), "colour": ("astronaut", "immunohistochemistry", "chelsea")}
SIGMA = 25 / 255
MODES = {"`--solver fast`": {"a": 0.01, "b": 0.005, "solver": "fast"}, "automatic": {}}
OPENCV = "import cv2, sys; cv2.imwrite(sys.argv[2], cv2.{}(cv2.imread(sys.argv[1], -1), None, 25))"
# A fresh, small parent, as a child's peak includes what its parent held when it was forked.
PEAK = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)

Row = tuple[object, ...]


def race(work: str, rival: str, ours: float, theirs: float) -> Row:
    return (
        work,
        rival,
        f"{ours * 1e3:.0f}",
        f"{theirs * 1e3:.0f}",
        f"{theirs / ours:.{1 if theirs > 2 * ours else 2}f}×",
    )


def race_on_each(work: str, rival: str, times: list[tuple[float, float]]) -> Row:
    """The mean times on several pictures, and the range of the ratios."""
    ratios = [theirs / ours for ours, theirs in times]
    return *race(work, rival, *np.mean(times, axis=0)), f"{min(ratios):.1f} to {max(ratios):.1f}"


def noisy_pictures(kind: str, sigma: float) -> list[np.ndarray]:
    """In float32, and mirrored or cut to 512²."""
    pictures = (photograph(name, gray=kind == "gray")[:512, :512] for name in PICTURES[kind])
    squares = (
        np.pad(x, [(0, 512 - side) for side in x.shape[:2]] + [(0, 0)] * (x.ndim - 2), "symmetric") for x in pictures
    )
    return [with_gaussian(square, sigma).astype(np.float32) for square in squares]


def solvers() -> Iterator[Row]:
    against_plain, against_tv = [], []
    for noisy in noisy_pictures("gray", PAPER_SIGMA):
        paper, fast = (partial(denoise, noisy, a=0.01, b=0.005, solver=solver) for solver in ("paper", "fast"))
        against_plain.append(fastest_of(partial(plain.halm, noisy.astype(np.float64)), ours=paper, rounds=2))
        against_tv.append(fastest_of(*on_either_type(denoise_tv_chambolle, noisy), ours=fast, rounds=10))
    yield race_on_each("`--solver paper`", "plain NumPy", against_plain)
    yield race_on_each("`--solver fast`", "`denoise_tv_chambolle`", against_tv)


def automatic(kind: str, folder: Path) -> Iterator[Row]:
    pictures, work = noisy_pictures(kind, SIGMA), f"automatic, {kind}"
    axis = channel_axis(pictures[0])
    for name, peer, settings in (
        ("`denoise_tv_chambolle`", denoise_tv_chambolle, {"weight": 0.8 * SIGMA}),
        (
            "`denoise_nl_means`",
            denoise_nl_means,
            {"patch_size": 5, "patch_distance": 6, "h": 0.8 * SIGMA, "sigma": SIGMA},
        ),
    ):
        rivals = (on_either_type(peer, noisy, channel_axis=axis, **settings) for noisy in pictures)
        times = [fastest_of(*own, ours=partial(denoise, x), rounds=4) for own, x in zip(rivals, pictures, strict=True)]
        yield race_on_each(work, name, times)
    ours = seconds(partial(denoise, pictures[0]), rounds=5)
    yield *race(work, "`bm3d`", *ours, *seconds(partial(block_matching, pictures[0], SIGMA), rounds=1)), None

    network = ffdnet.variants(colour=kind == "colour", side=512)
    for name, options in ((work, {}), (f"`--polish`, {kind}", {"polish": True})):
        times = [fastest_of(*network, ours=partial(denoise, noisy, **options), rounds=3) for noisy in pictures]
        yield race_on_each(name, "FFDNet's layers", times)

    files, times = (str(folder / "in.png"), str(folder / "out.png")), []
    function = "fastNlMeansDenoising" if kind == "gray" else "fastNlMeansDenoisingColored"
    for noisy in pictures:
        iio.imwrite(files[0], as_bytes(noisy))
        times.append(processes([HALM, "denoise", *files], [sys.executable, "-c", OPENCV.format(function), *files]))
    yield race_on_each(f"whole process, {kind} PNG", f"OpenCV's `{function}`", times)


def deep_volume() -> Row:
    """Deep enough to be cut into slabs, which overlap."""
    stack = np.stack([plane[:384, :384] for plane in volume(96)])
    times = seconds(*(partial(denoise, stack, stack=choice) for choice in ("volume", "planes")), rounds=1)
    return *race("`--stack volume`, 96 planes of 384²", "`--stack planes`", *times), None


def races(folder: Path) -> Iterator[Row]:
    yield from solvers()
    for kind in PICTURES:
        yield from automatic(kind, folder)
    yield deep_volume()
    times = processes([HALM, "--help"], [sys.executable, "-c", "import numpy"])
    yield *race("`halm --help`", "`import numpy`", *times), None


def processes(*commands: list[str]) -> list[float]:
    runs = (partial(subprocess.run, command, check=True, capture_output=True) for command in commands)
    return seconds(*runs, rounds=8)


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
        header = "Work", "Against", "halm, ms", "Other, ms", "Faster by", "From picture to picture"
        print(table(header, races(folder)), flush=True)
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
