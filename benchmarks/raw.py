"""Denoise a mosaic and then develop it, or develop it and then denoise it, with simulated sensor noise."""

import tempfile
from pathlib import Path

import numpy as np
import tifffile
from scipy.ndimage import gaussian_filter

from halm_cli.commands.denoise_file import denoise_file
from halm_cli.commands.request import Request
from halm_cli.settings import FileOptions, Settings

from .common import data_folder, pictures_in, psnr, table

BLACK, WHITE, READ_NOISE = 1024, 16383, 3  # The last is in electrons.
FULL_WELLS = (16000, 4000, 1000, 250, 60)  # Electrons at white. Each step is four times the ISO speed.
LENS_BLUR = 0.7  # In pixels. The photographs were made smaller, and so are sharper than what a lens gives.
CAMERA_FROM_XYZ = np.array([[0.67, -0.06, -0.10], [-0.43, 1.24, 0.21], [-0.09, 0.22, 0.57]])
XYZ_FROM_SRGB = np.array([[0.4125, 0.3576, 0.1804], [0.2127, 0.7152, 0.0722], [0.0193, 0.1192, 0.9502]])
NEUTRAL = CAMERA_FROM_XYZ @ XYZ_FROM_SRGB.sum(axis=1)


def through_lens(photograph: np.ndarray) -> np.ndarray:
    """From sRGB to linear light."""
    linear = np.where(photograph < 0.04045, photograph / 12.92, ((photograph + 0.055) / 1.055) ** 2.4)
    return gaussian_filter(linear, (LENS_BLUR, LENS_BLUR, 0))


def as_srgb(linear: np.ndarray) -> np.ndarray:
    return np.where(linear < 0.0031308, 12.92 * linear, 1.055 * linear ** (1 / 2.4) - 0.055)


def on_sensor(linear: np.ndarray) -> np.ndarray:
    """An RGGB mosaic on [0, 1]."""
    camera = linear @ (CAMERA_FROM_XYZ @ XYZ_FROM_SRGB).T / NEUTRAL.max()
    rows, columns = np.indices(linear.shape[:2])
    return camera[rows, columns, rows % 2 + columns % 2].clip(0)


def write_dng(path: Path, light: np.ndarray) -> None:
    def fractions(values: np.ndarray) -> list[int]:
        return [part for value in values.ravel() for part in (round(value * 10000), 10000)]

    tags = [(50706, "B", 4, (1, 4, 0, 0)), (33421, "H", 2, (2, 2)), (33422, "B", 4, (0, 1, 1, 2))]
    tags += [(50714, "H", 1, BLACK), (50717, "H", 1, WHITE), (50778, "H", 1, 21), (50708, "s", 0, "Simulated")]
    tags += [(50721, "2i", 9, fractions(CAMERA_FROM_XYZ)), (50728, "2I", 3, fractions(NEUTRAL))]
    values = np.rint(BLACK + light * (WHITE - BLACK)).clip(0, WHITE).astype(np.uint16)
    tifffile.imwrite(path, values, photometric="cfa", extratags=tags)


def _halm(source: Path, name: str, **settings: float) -> np.ndarray:
    target = source.with_name(name)
    denoise_file(Request(str(source), str(target), Settings(**settings), FileOptions()))
    return tifffile.imread(target) / 65535


def compare(photograph: np.ndarray, full_well: float) -> list[float]:
    """The PSNR when it is only developed, developed first, and denoised first.

    The first three are against the mosaic without noise, developed. The last three are against the scene, and so also
    count the false colours of developing, which only denoising afterwards can reduce.
    """
    rng, light = np.random.default_rng(0), on_sensor(scene := through_lens(photograph))
    electrons = rng.poisson(light * full_well) + rng.normal(0, READ_NOISE, light.shape)
    with tempfile.TemporaryDirectory() as folder:
        write_dng(clean := Path(folder, "clean.dng"), light)
        write_dng(raw := Path(folder, "noisy.dng"), electrons / full_well)
        results = _halm(raw, "plain.tif", strength=0), _halm(raw.with_name("plain.tif"), "a.tif"), _halm(raw, "b.tif")
        truths = _halm(clean, "clean.tif", strength=0), as_srgb(scene)
    return [psnr(result, truth) for truth in truths for result in results]


def main() -> None:
    photographs = pictures_in(data_folder(__doc__) / "clean/color")
    scores = np.array([np.mean([compare(own, well) for own in photographs], axis=0) for well in FULL_WELLS])
    header = "Electrons at white", "Only developed", "Developed first", "Denoised first"
    for truth, part in zip(("the mosaic without noise, developed", "the scene"), np.hsplit(scores, 2), strict=True):
        print(f"Against {truth}:\n\n{table(header, zip(FULL_WELLS, *part.T.tolist(), strict=True))}")


if __name__ == "__main__":
    main()
