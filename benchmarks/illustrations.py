"""`make docs`: write sample_images/ and the manual's pictures again."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import tifffile
from matplotlib import colormaps
from scipy.ndimage import gaussian_filter

from halm_cli import denoise, inpaint

from . import pictures
from .common import PAPER_SIGMA
from .gallery import draw_gallery

SAMPLES, DOCS = Path("sample_images"), Path("docs/images")


def write_samples() -> None:
    gaussian, speckle = pictures.with_gaussian, pictures.with_speckle
    for name, clean, add_noise, sigma in (
        ("ball", pictures.ball(), gaussian, PAPER_SIGMA),
        ("circle", pictures.circle(), gaussian, 0.1**0.5),
        ("layers", pictures.layers(192), speckle, 0.02**0.5),
        ("camera", pictures.halved(pictures.photograph("camera")), gaussian, PAPER_SIGMA),
        ("astronaut", pictures.photograph("astronaut")[20:276, 100:356], gaussian, 25 / 255),
    ):
        iio.imwrite(SAMPLES / f"{name}_clean.png", pictures.as_bytes(clean))
        iio.imwrite(SAMPLES / f"{name}_noisy.png", pictures.as_bytes(add_noise(clean, sigma)))
    iio.imwrite(SAMPLES / "hubble.png", pictures.as_bytes(pictures.photograph("hubble_deep_field")[300:556, 300:556]))


def side_by_side(path: Path, first: np.ndarray, *others: np.ndarray) -> None:
    gap = np.full((len(first), 6, 3), 255, np.uint8)
    iio.imwrite(path, np.hstack([first, *(part for picture in others for part in (gap, picture))]))


def draw_inpainting() -> None:
    scratched = iio.imread(SAMPLES / "astronaut_clean.png")
    mask = pictures.scratches(scratched.shape, seed=1)
    scratched[mask] = 255
    iio.imwrite(SAMPLES / "astronaut_scratched.png", scratched)
    iio.imwrite(SAMPLES / "astronaut_mask.png", mask)
    side_by_side(DOCS / "scratches.png", scratched, inpaint(scratched, mask).image)
    rows = [
        {
            "The gaps": np.where(mask, 0.5, clean),
            "--b 0": inpaint(clean, mask, b=0).image,
            "No flags": inpaint(clean, mask).image,
        }
        for clean, mask in (pictures.cut_bar(), pictures.cut_ring())
    ]
    draw_gallery(DOCS / "gaps.png", rows, inches=1.9)


def draw_noise_region() -> None:
    """Grain that is too coarse to be read with no flags."""
    clean = gaussian_filter(pictures.photograph("camera")[:384, 128:], 2)
    grain = gaussian_filter(np.random.default_rng(0).standard_normal(clean.shape), 6)
    iio.imwrite(SAMPLES / "camera_grainy.png", grainy := pictures.as_bytes(clean + 0.04 * grain / grain.std()))
    x, y, width, height = region = 190, 0, 190, 110
    marked = grainy.copy()
    marked[y : y + height, [x, x + width]], marked[[y, y + height], x : x + width] = 0, 0
    results = {"No flags": denoise(grainy).image, "--noise-region": denoise(grainy, noise_region=region).image}
    row = {name: picture / 255 for name, picture in ({"Input, with the box": marked} | results).items()}
    draw_gallery(DOCS / "noise_region.png", [row], 2.6)


def draw_volume() -> None:
    clean = pictures.cells()
    noisy = pictures.with_gaussian(clean, 0.09)
    for name, volume in (("clean", clean), ("noisy", noisy)):
        description = {"imagej": True, "metadata": {"axes": "ZYX"}, "compression": "zlib"}
        tifffile.imwrite(SAMPLES / f"cells_{name}.tif", pictures.as_bytes(volume), **description)
    volumes = {"Noisy": noisy, **{f"--stack {kind}": denoise(noisy, stack=kind).image for kind in ("planes", "volume")}}
    row = {
        name: np.vstack([x[12], np.ones((2, 96)), x[:, 40]]) / 0.8 for name, x in (volumes | {"Clean": clean}).items()
    }
    draw_gallery(DOCS / "volume.png", [row])


def draw_stripes() -> None:
    clean = iio.imread(SAMPLES / "camera_clean.png") / 255
    offsets = 0.04 * np.random.default_rng(1).standard_normal(clean.shape[1])
    iio.imwrite(
        SAMPLES / "camera_striped.png", striped := pictures.as_bytes(pictures.with_gaussian(clean, 0.02) + offsets)
    )
    results = {"No flags": denoise(striped).image, "--stripes columns": denoise(striped, stripes="columns").image}
    draw_gallery(DOCS / "stripes.png", [{name: x / 255 for name, x in ({"Input": striped} | results).items()}], 2.6)


def draw_spectral() -> None:
    bins = np.arange(32)
    clean = pictures.dyed_cube(np.exp(-bins / np.array([[2.5], [6], [16]])), 4, 160)[0]
    counts = np.random.default_rng(0).poisson(clean).astype(np.uint8)
    tifffile.imwrite(
        SAMPLES / "lifetime_noisy.ome.tif", counts, metadata={"axes": "CYX", "UUID": "0"}, compression="zlib"
    )
    cubes = {"Input": counts, "No flags": denoise(np.float32(counts), stack_axes="C").image}
    cubes |= {"--color spectral": denoise(np.float32(counts), color="spectral", channel_axis=0).image, "Truth": clean}
    times = {name: np.tensordot(bins, x, 1) / np.maximum(x.sum(axis=0), 1e-6) for name, x in cubes.items()}
    draw_gallery(DOCS / "spectral.png", [{name: colormaps["viridis"]((x - 2) / 10) for name, x in times.items()}])


def draw_grain() -> None:
    noisy = pictures.as_bytes(pictures.with_gaussian(pictures.photograph("astronaut"), 0.06))
    results = {f"--grain {share}": denoise(noisy, grain=share).image for share in (0, 0.4, 1)}
    row = {name: x[70:190, 165:285] / 255 for name, x in ({"Input": noisy} | results).items()}
    draw_gallery(DOCS / "grain.png", [row])


def draw_paper_run() -> None:
    """The plot of the README's second command."""
    source, plot = ((SAMPLES / "camera_noisy.png").resolve(), (DOCS / "paper_run.png").resolve())
    with tempfile.TemporaryDirectory() as folder:
        shutil.copy(source, folder)
        command = [sys.executable, "-m", "halm_cli", "denoise", source.name, "out.png", "--a", "0.01", "--b", "0.005"]
        subprocess.run([*command, "--quiet", "--plot", plot], cwd=folder, check=True)


def main() -> None:
    write_samples()
    DOCS.mkdir(exist_ok=True)
    draw_inpainting()
    draw_noise_region()
    draw_volume()
    draw_stripes()
    draw_spectral()
    draw_grain()
    draw_paper_run()
    noisy = iio.imread(SAMPLES / "astronaut_noisy.png")
    sky = iio.imread(SAMPLES / "hubble.png")
    brightened = (pictures.as_bytes((picture / 255) ** 0.6) for picture in (sky, denoise(sky).image))
    side_by_side(DOCS / "before_after.png", noisy, denoise(noisy).image, *brightened)

    noisy = pictures.with_gaussian(pictures.halved(pictures.photograph("camera"))[20:116, 70:166], 0.06)
    rows = [
        {f"--a {a} --b {b}": denoise(noisy, a=a, b=b, solver="fast", alpha=10).image for a in (0.005, 0.015, 0.04, 0.1)}
        for b in (0, 0.01, 0.1)
    ]
    draw_gallery(DOCS / "a_and_b.png", rows)


if __name__ == "__main__":
    main()
