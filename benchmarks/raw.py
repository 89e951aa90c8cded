"""Denoise a mosaic and then develop it, or develop it and then denoise it, with simulated sensor noise."""

import tempfile
from pathlib import Path

import numpy as np
import tifffile

from halm_cli.commands.denoise_file import denoise_file
from halm_cli.commands.request import Request
from halm_cli.settings import FileOptions, Settings

from .common import data_folder, pictures_in, psnr, table

BLACK, WHITE, READ_NOISE = 1024, 16383, 3  # The last is in electrons.
FULL_WELLS = (16000, 4000, 1000, 250, 60)  # Electrons at white. Each step is four times the ISO speed.
CAMERA_FROM_XYZ = np.array([[0.67, -0.06, -0.10], [-0.43, 1.24, 0.21], [-0.09, 0.22, 0.57]])
XYZ_FROM_SRGB = np.array([[0.4125, 0.3576, 0.1804], [0.2127, 0.7152, 0.0722], [0.0193, 0.1192, 0.9502]])
NEUTRAL = CAMERA_FROM_XYZ @ XYZ_FROM_SRGB.sum(axis=1)


def light_on_sensor(photograph: np.ndarray) -> np.ndarray:
    """An RGGB mosaic on [0, 1], which develops to this sRGB picture."""
    linear = np.where(photograph < 0.04045, photograph / 12.92, ((photograph + 0.055) / 1.055) ** 2.4)
    camera = linear @ (CAMERA_FROM_XYZ @ XYZ_FROM_SRGB).T / NEUTRAL.max()
    rows, columns = np.indices(photograph.shape[:2])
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
    """The PSNR against the photograph when it is only developed, developed first, and denoised first."""
    rng = np.random.default_rng(0)
    light = light_on_sensor(photograph)
    electrons = rng.poisson(light * full_well) + rng.normal(0, READ_NOISE, light.shape)
    with tempfile.TemporaryDirectory() as folder:
        write_dng(raw := Path(folder, "noisy.dng"), electrons / full_well)
        results = _halm(raw, "plain.tif", strength=0), _halm(raw.with_name("plain.tif"), "a.tif"), _halm(raw, "b.tif")
    return [psnr(result, photograph) for result in results]


def main() -> None:
    photographs, rows = pictures_in(data_folder(__doc__) / "clean/color"), []
    for full_well in FULL_WELLS:
        scores = np.mean([compare(photograph, full_well) for photograph in photographs], axis=0)
        rows.append([full_well, *(f"{score:.2f}" for score in scores)])
    print(table(["Electrons at white", "Only developed", "Developed first", "Denoised first"], rows))


if __name__ == "__main__":
    main()
