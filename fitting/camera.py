"""A simulated colour camera. Each step works on a pair: one noisy shot, and the mean of many."""

import io

import numpy as np
from numpy.random import Generator
from PIL import Image

from .chance import log_uniform, normal, pick
from .fields import coordinates, field
from .filters import Shape, blurred, filtered, rounded, standardised
from .library import as_planes

LUMA = np.array([0.299, 0.587, 0.114], np.float32)
_TO_YCC = np.float32([LUMA, ([0, 0, 1] - LUMA) / 1.772, ([1, 0, 0] - LUMA) / 1.402])
_TO_RGB = np.linalg.inv(_TO_YCC)


def jpeg(planes: np.ndarray, quality: int, subsampling: int) -> np.ndarray:
    bands = [Image.fromarray(plane) for plane in np.rint(255 * planes.clip(0, 1)).astype(np.uint8, order="C")]
    stream = io.BytesIO()
    image = Image.merge("RGB", bands) if len(planes) == 3 else bands[0]
    image.save(stream, "JPEG", quality=int(quality), subsampling=subsampling)
    return as_planes(Image.open(stream))


def _mixed(matrix: np.ndarray, planes: np.ndarray) -> np.ndarray:
    """The channels are the third axis from the end."""
    return (matrix @ planes.reshape(*planes.shape[:-2], -1)).reshape(planes.shape)


def _tent(planes: np.ndarray) -> np.ndarray:
    return filtered(filtered(planes, [0.5, 1, 0.5], -1), [0.5, 1, 0.5], -2)


def _demosaic(raw: np.ndarray, sites: np.ndarray, method: str) -> np.ndarray:
    """From a pair of Bayer mosaics to (2, 3, rows, columns). `sites` is 1 at each colour's pixels, and else 0."""
    taps = [0.5, 0, 0.5] if method == "bilinear" else [-0.25, 0.5, 0.5, 0.5, -0.25]
    down, across = (filtered(raw, taps, axis) for axis in (-2, -1))
    share = 0.5
    if method == "directional":  # Interpolate along edges, not across them.
        steps = [np.abs(filtered(raw, [1, 0, -1], k)) + np.abs(filtered(raw, [1, 0, -2, 0, 1], k)) for k in (-2, -1)]
        share = steps[0] < steps[1]
    green = across + share * (down - across)
    green += sites[1] * (raw - green)
    guide = 0 if method == "bilinear" else green
    red, blue = (guide + _tent((raw - guide) * sites[channel]) for channel in (0, 2))
    return np.stack([red, green, blue], axis=1)


def _developed(rng: Generator, scene: np.ndarray, exposure: float, shot: float) -> np.ndarray:
    """The pair in sRGB, through a lens, a sensor and a colour matrix. `shot` is the variance of the noise at white."""
    crosstalk = rng.uniform(0.2, 1) * rng.uniform(0.1, 0.6, (3, 3)) * [[0, -1, -0.3], [-0.5, 0, -0.7], [-0.1, -1, 0]]
    mixing = (crosstalk + np.diag(1 - crosstalk.sum(axis=1))).astype(np.float32)
    linear = blurred(_mixed(exposure * np.linalg.inv(mixing), scene**2.2), rng.uniform(0.3, 1.3))
    y, x = (axis % 2 for axis in coordinates(scene.shape[1:]))
    sites = np.stack([(1 - y) * (1 - x), np.abs(y - x), y * x])
    balance = rng.uniform(1.3, 2.6) * sites[0] + sites[1] + rng.uniform(1.3, 2.6) * sites[2]
    raw = (linear * sites).sum(axis=0)
    variance = shot * np.maximum(raw, 0) / balance + shot**2 * log_uniform(rng, 0.3, 20)
    mosaics = np.stack([raw + balance * np.sqrt(variance) * normal(rng, raw.shape), raw]).clip(0, 1)
    method = pick(rng, {"bilinear": 1, "linear": 2, "directional": 3})
    rgb = _mixed(mixing, _demosaic(mosaics, sites, method)).clip(0, 1)
    return np.minimum(12.92 * rgb, 1.055 * np.maximum(rgb, 0.0031) ** (1 / 2.4) - 0.055)


def unprocessed(rng: Generator, scene: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The shot and the truth, developed but not denoised."""
    exposure = pick(rng, {1: 1, log_uniform(rng, 0.02, 1): 1})
    noisy, truth = _developed(rng, scene, exposure, log_uniform(rng, 5e-5, 1.5e-2))
    return rounded(noisy), truth


def _denoised(pair: np.ndarray, kept: list[float], threshold: float, reach: float, caution: float) -> np.ndarray:
    """Keep only a share of each octave's detail, but all of it where the power within `reach` is far above the noise's.

    So flat parts turn smooth and blotchy, and edges stay noisy. The mean of many shots has the power of the
    noise too, and so keeps some faint texture that one clean shot would lose. With `caution`, a steep slope
    counts as detail too. `pair` is (2, planes, rows, columns).
    """
    result, profile = 0, None
    for octave, share in enumerate(kept):
        coarse = blurred(pair, 0.9 * 2**octave)
        detail = pair - coarse
        noise = np.square(detail[0] - detail[1]).sum(axis=0)
        if profile is None:  # The camera knows how its noise varies with brightness.
            profile = blurred(noise, 5) / (noise.mean() + 1e-12) + 0.05
        slopes = sum(np.square(filtered(coarse[1], [-1, 0, 1], axis)).sum(axis=0) for axis in (-2, -1))
        power = blurred(np.square(detail).sum(axis=1) + caution * slopes, reach * 1.5**octave)
        power /= profile * (noise.mean() + 1e-10)
        power[1] += 1
        gain = 1 - (1 - share) / (1 + np.square(power / threshold))
        result, pair = result + gain[:, None] * detail, coarse
    return result + pair


def _shares(rng: Generator, finest: float, octaves: int) -> list[float]:
    """What the camera's denoiser keeps of each octave. It is ever more careful with the coarser ones."""
    return (finest ** (rng.uniform(0.2, 0.7) ** np.arange(octaves))).tolist()


def _mottle(rng: Generator, shape: Shape) -> np.ndarray:
    """What the read-out adds: blotches, and bands along the rows or columns, all too wide for the denoiser."""
    bands = blurred(normal(rng, (3, *pick(rng, {(shape[0], 1): 1, (1, shape[1]): 1}))), rng.uniform(0.7, 3))
    blotches = np.stack([field(rng, shape, width) for width in [log_uniform(rng, 2, 6)] * 3])
    return blotches + rng.uniform(0, 1) * standardised(bands)


def _shaken(rng: Generator, planes: np.ndarray) -> np.ndarray:
    """Between the shots of a mean, the camera moves by a part of a pixel."""
    for axis in (-2, -1):
        before, after = rng.uniform(0, 0.17, 2)
        planes = filtered(planes, [before, 1 - before - after, after], axis)
    return planes


def _compressed(rng: Generator, rgb: np.ndarray) -> np.ndarray:
    """By the camera, and often again by an editor, whose usual quality is lower."""
    rgb = jpeg(rgb, rng.integers(90, 99), int(rng.integers(3)))
    return jpeg(rgb, rng.integers(70, 91), 2) if rng.random() < 0.5 else rgb


def processed(rng: Generator, scene: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A camera's own JPEG at a high ISO, denoised and sharpened, and the mean of many such shots."""
    exposure = pick(rng, {1: 3, log_uniform(rng, 0.1, 1): 1})
    rgb = _developed(rng, scene, exposure, shot := log_uniform(rng, 2e-4, 6e-3))
    toe = log_uniform(rng, 0.01, 0.2)  # The tone curve darkens the shadows, and their noise with them.
    rgb *= (1 + toe) * rgb / (rgb + toe)
    ycc = _mixed(_TO_YCC, rgb + rng.uniform(0, 0.8) * rgb * (1 - rgb) * (2 * rgb - 1))
    gentleness = (2e-4 / shot) ** 0.25  # The higher the ISO, the more is smoothed.
    kept = _shares(rng, gentleness * log_uniform(rng, 0.1, 0.9), rng.integers(1, 4))
    luma = blurred(ycc[:, :1], pick(rng, {0: 1, rng.uniform(0.4, 0.8): 3}))  # Against the pattern of the mosaic.
    luma = _denoised(luma, kept, log_uniform(rng, 2, 10), rng.uniform(0.8, 2.5), caution := log_uniform(rng, 0.05, 2))
    kept = _shares(rng, gentleness * log_uniform(rng, 0.005, 0.4), rng.integers(1, 4))
    chroma = _denoised(blurred(ycc[:, 1:], rng.uniform(0.7, 2)), kept, log_uniform(rng, 3, 30), 1.5, caution / 2)
    detail = luma - blurred(luma, rng.uniform(0.8, 2))
    if rng.random() < 0.5:  # Only edges are sharpened in full.
        power = blurred(np.square(detail[1]), 1.5)
        detail *= 0.3 + power / (power + np.var(detail[0] - detail[1]) + 1e-12)
    ycc = np.concatenate([luma + pick(rng, {0: 1, rng.uniform(0.3, 1.8): 6}) * detail, chroma], axis=1)
    if rng.random() < 0.6:
        ycc[0] += log_uniform(rng, 0.08, 0.35) * np.std(luma[0] - luma[1]) * _mottle(rng, scene.shape[1:])
    noisy, truth = _mixed(_TO_RGB, ycc).clip(0, 1)
    return _compressed(rng, noisy), _shaken(rng, truth) if rng.random() < 0.7 else truth
