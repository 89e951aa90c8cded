"""Clean test pictures on [0, 1]: synthetic ones, and public photographs that scikit-image ships."""

import numpy as np
from PIL import Image, ImageDraw
from scipy.ndimage import gaussian_filter


def _grid(side: int) -> tuple[np.ndarray, np.ndarray]:
    y, x = np.mgrid[:side, :side] * 2 / (side - 1) - 1
    return y, x


def ball(side: int = 128) -> np.ndarray:
    """A matt sphere, lit from the upper left."""
    y, x = (axis / 0.8 for axis in _grid(side))
    height = np.sqrt(np.maximum(1 - x * x - y * y, 0))
    return np.where(height > 0, 0.3 + 0.62 * np.maximum(0.8 * height - 0.42 * (x + y), 0), 0.14)


def circle(side: int = 100) -> np.ndarray:
    return (np.hypot(*_grid(side)) < 0.6).astype(float)


def ramps(side: int = 128) -> np.ndarray:
    y, x = _grid(side)
    return np.where(x + 0.3 * y < 0.1, 0.5 + 0.35 * y, 0.55 - 0.2 * x - 0.2 * y)


def shading(side: int = 60) -> np.ndarray:
    """Two shaded shapes on a gentle slope."""
    y, x = _grid(side)
    square = np.where(np.maximum(abs(x + 0.3), abs(y + 0.3)) < 0.45, 0.75 + 0.3 * x, 0.25 + 0.1 * y)
    radius = np.hypot(x - 0.4, y - 0.4)
    return np.where(radius < 0.45, 0.9 - 0.8 * radius, square)


def star(side: int = 60) -> np.ndarray:
    y, x = _grid(side)
    radius = np.hypot(y, x)
    return np.where(radius < 0.6 + 0.25 * np.cos(5 * np.arctan2(x, -y)), 0.9 - 0.4 * radius, 0.2)


def layers(side: int = 300) -> np.ndarray:
    """Bright bands with Gaussian profiles that dip in the middle, like a retina in an OCT scan."""
    y, x = _grid(side)
    dip = np.exp(-((x / 0.3) ** 2))
    bands = [
        (-0.5, 0.3, 0.04, 0.65),
        (-0.3, 0.22, 0.07, 0.3),
        (-0.05, 0.1, 0.05, 0.4),
        (0.25, 0, 0.03, 0.55),
        (0.4, 0, 0.06, 0.65),
    ]
    return 0.08 + sum(
        level * np.exp(-(((y - depth - sag * dip + 0.08 * x * x) / width) ** 2)) for depth, sag, width, level in bands
    )


def cells(shape: tuple[int, int, int] = (24, 96, 96)) -> np.ndarray:
    """A volume of hollow cells, each with a few bright grains inside."""
    rng, places = np.random.default_rng(0), np.moveaxis(np.indices(shape), 0, -1)
    volume = np.full(shape, 0.2)
    for centre, radius in zip(rng.random((14, 3)) * shape, rng.uniform(9, 16, 14), strict=True):
        distance = np.linalg.norm((places - centre) * rng.uniform(0.8, 1.2, 3), axis=-1) - radius
        cell = 0.2 + 0.12 / (1 + np.exp(distance)) + 0.35 * np.exp(-(distance**2) / 2)
        for grain in centre + rng.normal(0, radius / 3, (6, 3)):
            cell += 0.4 * np.exp(-((places - grain) ** 2).sum(axis=-1) / 4)
        volume = np.maximum(volume, cell)
    return volume.clip(0, 0.8)


def halved(picture: np.ndarray) -> np.ndarray:
    return (picture[::2, ::2] + picture[1::2, ::2] + picture[::2, 1::2] + picture[1::2, 1::2]) / 4


def photograph(name: str, gray: bool = False) -> np.ndarray:
    from skimage import color, data

    picture = getattr(data, name)() / 255
    return color.rgb2gray(picture) if gray and picture.ndim == 3 else picture


def with_gaussian(clean: np.ndarray, sigma: float) -> np.ndarray:
    """Not clipped."""
    return clean + sigma * np.random.default_rng(0).standard_normal(clean.shape)


def with_speckle(clean: np.ndarray, sigma: float) -> np.ndarray:
    return clean * (1 + sigma * np.random.default_rng(0).standard_normal(clean.shape))


def as_bytes(picture: np.ndarray) -> np.ndarray:
    return np.rint(255 * picture.clip(0, 1)).astype(np.uint8)


def scratches(shape: tuple[int, ...], seed: int = 0) -> np.ndarray:
    """A mask of 14 straight lines, 2 to 5 pixels wide."""
    rng, image = np.random.default_rng(seed), Image.new("L", shape[1::-1])
    for _ in range(14):
        ImageDraw.Draw(image).line((rng.random((2, 2)) * image.size).ravel().tolist(), 1, int(rng.integers(2, 6)))
    return np.array(image) > 0


def cut_bar() -> tuple[np.ndarray, np.ndarray]:
    """A bar 10 pixels wide, and a mask that cuts a gap of 24 in it."""
    y, x = np.mgrid[-48:48, -48:48] + 0.5
    return np.where(abs(y) < 5, 0.9, 0.1), (abs(x) < 12) & (abs(y) < 20)


def cut_ring() -> tuple[np.ndarray, np.ndarray]:
    """A ring 8 pixels wide, and a mask that cuts two gaps of 16 in it."""
    y, x = np.mgrid[-48:48, -48:48] + 0.5
    return np.where(abs(np.hypot(y, x) - 30) < 4, 0.9, 0.1), (abs(x) < 8) & (abs(abs(y) - 30) < 14)


def dyed_cube(spectra: np.ndarray, photons: float, side: int = 256) -> tuple[np.ndarray, np.ndarray]:
    """The mean counts in each channel, and the amount of each dye. `spectra` has a row for each dye."""
    coarse, fine = np.random.default_rng(4).standard_normal((2, len(spectra), side, side))
    coarse, fine = gaussian_filter(coarse, (0, 8, 8)), gaussian_filter(fine, (0, 2, 2))
    shapes = (coarse > 0.5 * coarse.std()) * np.exp(0.25 * fine / fine.std())
    amounts = photons * (0.03 + 0.6 * gaussian_filter(shapes, (0, 1, 1)))
    return np.tensordot(spectra.T, amounts, 1), amounts
