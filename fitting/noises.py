"""Noises. Each takes any scene, on the range from 0 to 1, and gives an example."""

import numpy as np
from numpy.random import Generator

from .camera import jpeg
from .chance import log_uniform, normal, pick
from .example import Example
from .fields import coordinates, field, grain
from .filters import Shape, blurred, rounded, standardised, stretched


def unevenness(rng: Generator, shape: Shape) -> np.ndarray:
    """A factor on the deviation: smooth, radial, in two regions, or in squares, as the patches of a stack have."""
    y, x = (axis / side - rng.uniform(0.3, 0.7) for axis, side in zip(coordinates(shape), shape, strict=True))
    form = pick(rng, {"cloud": 1, "slope": 1, "radial": 1, "regions": 1, "squares": 1})
    if form == "slope":
        plane = y + rng.normal() * x
    elif form == "radial":
        plane = (y**2 + x**2) ** rng.uniform(0.5, 1)
    elif form == "squares":
        plane = rng.random([side // 64 + 1 for side in shape]).repeat(64, 0).repeat(64, 1)[: shape[0], : shape[1]]
    else:
        plane = field(rng, shape, log_uniform(rng, 15, 100))
    plane = stretched(plane > rng.normal(0, 0.5) if form == "regions" else plane)
    return np.exp(pick(rng, {1: 1, -1: 1}) * rng.uniform(0.4, 3) * (plane - plane.mean()))


def stored(rng: Generator, noisy: np.ndarray, sigma: float) -> np.ndarray:
    return rounded(noisy) if rng.random() < 0.5 and sigma > 0.003 else noisy


def none(rng: Generator, truth: np.ndarray) -> Example:
    return Example(truth, truth, white=True)


def plain(rng: Generator, truth: np.ndarray) -> Example:
    """Normal noise, from faint to strong: white, growing with the light, or with a fine grain."""
    sigma, form = log_uniform(rng, 0.005, 0.15), pick(rng, {"white": 4, "photon": 2.5, "grain": 3})
    if form == "grain":
        noise = grain(rng, truth.shape, log_uniform(rng, 0.45, 1.3))
        return Example(truth + sigma * (noise[:1] if rng.random() < 0.15 else noise), truth)
    if form == "white":
        return Example(truth + sigma * normal(rng, truth.shape), truth, white=True)
    zero = -log_uniform(rng, 0.003, 0.1)
    gain, (least, most) = sigma**2 / (float(truth.mean()) - zero), np.quantile(truth, [0.02, 0.998]) - zero
    noisy = truth + np.sqrt(gain * (truth - zero)) * normal(rng, truth.shape)
    return Example(noisy, truth, "poisson" if most > 1.5 * least else "gaussian", True, gain=gain, zero=zero)


def white(rng: Generator, truth: np.ndarray, sigma: float | None = None) -> Example:
    """Normal noise, or now and then that of a magnitude image or of a logarithm of speckle."""
    sigma, colour, shape = sigma or log_uniform(rng, 0.004, 0.3), len(truth) == 3, truth.shape[1:]
    deviation = sigma * (log_uniform(rng, 0.5, 2, (3, 1, 1)) if colour and rng.random() < 0.2 else 1)
    uneven = rng.random() < 0.3
    deviation = np.float32(deviation * (unevenness(rng, shape) if uneven else 1))
    form = pick(rng, {"normal": 10, "clipped": 5 * (sigma < 0.4), "magnitude": 1, "uniform": 0.3, "logarithm": 0.5})
    noise = deviation * normal(rng, truth.shape)
    if form == "uniform":
        noise = deviation * rng.uniform(-(3**0.5), 3**0.5, truth.shape)
    elif form == "logarithm":
        logarithm = np.log(rng.gamma(log_uniform(rng, 1, 5), 1, truth.shape))
        noise = deviation * (logarithm - logarithm.mean()) / logarithm.std()
    noisy = truth + noise
    if form == "magnitude":
        noisy = np.hypot(noisy, deviation * normal(rng, truth.shape))
        truth = np.hypot(truth, deviation * (1 + 0.25 * np.exp(-truth / deviation)))  # Close to the noisy mean.
    clipped = form == "clipped" and not uneven and np.mean((noisy < 0) | (noisy > 1)) > 0.003
    noisy = stored(rng, noisy.clip(0, 1) if form == "clipped" else noisy, sigma)
    return Example(noisy, truth, "clipped" if clipped else "gaussian", white=True)


def correlated(rng: Generator, truth: np.ndarray) -> Example:
    """Grain, the noise of a resampled or compressed picture, or the logarithm of speckle."""
    sigma, colour, shape = log_uniform(rng, 0.005, 0.2), len(truth) == 3, truth.shape[1:]
    form = pick(rng, {"grain": 5, "logarithm": 2, "jpeg": 1.5})
    if form == "jpeg":
        return Example(
            jpeg(truth + sigma * normal(rng, truth.shape), rng.integers(60, 98), int(rng.integers(3))), truth
        )
    width = log_uniform(rng, 0.3, 1.7 if form == "grain" else 1) * np.ones(2)
    width[rng.integers(2)] *= pick(rng, {1: 2, rng.uniform(0, 1): 1})
    noise = blurred(normal(rng, truth.shape), width)
    if form == "logarithm":
        noise = np.log(
            noise**2 + blurred(normal(rng, truth.shape), width) ** 2 + log_uniform(rng, 0.05, 1) * noise.var()
        )
    noise = standardised(noise)
    if colour:  # From independent channels to gray grain.
        noise += log_uniform(rng, 0.1, 5) * pick(rng, {0: 1, 1: 1}) * noise.mean(axis=0)
        noise /= noise.std() + 1e-9
    noise += pick(rng, {0: 1, log_uniform(rng, 0.03, 0.7): 2}) * normal(rng, truth.shape)
    if rng.random() < 0.25:  # Mottle, or the stripes of a scanner.
        mottle = blurred(normal(rng, truth.shape), log_uniform(rng, 0.7, 4, 2))
        noise += log_uniform(rng, 0.05, 0.4) * mottle / (mottle.std() + 1e-9)
    truth = blurred(truth, width * rng.uniform(0, 1.3))
    noisy = truth + sigma * noise * (unevenness(rng, shape) if rng.random() < 0.15 else 1)
    return Example(stored(rng, noisy.clip(0, 1) if rng.random() < 0.3 else noisy, sigma), truth)


def _mean_by_level(values: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """For each pixel, the mean of `values` over the pixels of about the same level."""
    groups = np.array_split(np.argsort(levels, axis=None), min(16, levels.size))
    centres, means = ([x.ravel()[group].mean() for group in groups] for x in (levels, values))
    return np.interp(levels, centres, means)


def counted(rng: Generator, light: np.ndarray) -> Example:
    """Photon counts, perhaps with a multiplier's excess noise, read noise, a slow amplifier and a dark offset."""
    light = light + pick(rng, {0: 1, log_uniform(rng, 0.003, 1): 5}) * light.mean()
    mean = pick(rng, {log_uniform(rng, 0.03, 3): 2, log_uniform(rng, 1, 50): 4, log_uniform(rng, 20, 2000): 2})
    rate = light * mean / (light.mean() + 1e-9)
    counts, excess, read = rng.poisson(rate).astype(np.float32), 0.0, 0.0
    if rate.max() < 0.5 and rng.random() < 0.4:  # A detector that counts at most one.
        counts = (rng.random(rate.shape) < rate).astype(np.float32)
    elif rng.random() < 0.3:
        excess = rng.uniform(0.05, 1)
        counts = rng.gamma(counts / excess, excess).astype(np.float32)
    if rng.random() < 0.4:
        read = log_uniform(rng, 0.1, 3)
        counts += read * normal(rng, counts.shape)
    width = np.array(pick(rng, {(0, 0): 6, (0, rng.uniform(0.3, 0.8)): 1, (rng.uniform(0.3, 0.7),) * 2: 0.7}))
    impulse = blurred(np.pad([[1.0]], 6), width)
    counts, rate, gain = blurred(counts, width), blurred(rate, width), (1 + excess) * float(np.sum(impulse**2))
    if rng.random() < 0.25:  # The dark level is set too high, and cuts the faintest light off.
        black = rng.uniform(0, 1.5) * min(read + 0.5, np.quantile(rate, 0.3) + read)
        lifted = np.maximum(black - counts, 0)
        counts, rate = counts + lifted, rate + _mean_by_level(lifted, rate)
    if rng.random() < 0.4:
        step = max(np.quantile(counts, 0.999) / rng.uniform(30, 255), 1e-3)
        counts = np.rint(counts / step) * step
    top, zero = float(counts.max()) + 1e-3, -(read**2) / (1 + excess)
    # The stabiliser is worth it where the variance grows, or the noise is skewed.
    least, most = np.quantile(rate, [0.02, 0.998]) - zero
    kind = "poisson" if most > 1.5 * least or least < 4 * gain else "gaussian"
    return Example(counts / top, rate / top, kind, not width.any(), gain=gain / top, zero=zero / top)


def speckled(rng: Generator, light: np.ndarray) -> Example:
    light = light + log_uniform(rng, 0.005, 0.2) if rng.random() < 0.6 else np.exp(rng.uniform(2, 8) * (light - 1))
    if rng.random() < 0.2:  # Bright point targets.
        targets = rng.random(light.shape[1:]) < log_uniform(rng, 1e-4, 3e-3)
        light = light * np.where(targets, log_uniform(rng, 10, 3000), 1)
    looks, width = log_uniform(rng, 1, 300), pick(rng, {0: 3, rng.uniform(0.4, 1.2): 1})
    factor = 1 + normal(rng, light.shape) / looks**0.5 if looks > 9 and rng.random() < 0.6 else None
    factor = blurred(rng.gamma(looks, 1 / looks, light.shape) if factor is None else factor, width)
    factor = factor[:1] if rng.random() < 0.4 else factor  # The same in all channels, as in a render.
    least, most = np.quantile(light, [0.02, 0.998])
    kind = "speckle" if most > 1.25 * least or looks < 4 else "gaussian"
    return Example(light * factor / light.max(), light / light.max(), kind, not width, speckled=True)


def rendered(rng: Generator, scene: np.ndarray) -> Example:
    """A path tracer's: one skewed draw for all colours, far stronger in some parts, and encoded for a screen."""
    shape, fewest = scene.shape[1:], log_uniform(rng, 3, 100)
    indirect = blurred(field(rng, shape, log_uniform(rng, 12, 60)) > rng.normal(0, 0.5), pick(rng, {0: 1, 4: 1}))
    samples = fewest * log_uniform(rng, 1, 50) ** (1 - indirect)
    factor = rng.gamma(samples, 1 / samples).astype(np.float32) ** 0.45
    return Example((scene + 0.004) * factor, scene + 0.004, "speckle", white=True, speckled=True)


ANY = {none: 3.5, plain: 12, white: 1, correlated: 0.7, counted: 2.2, speckled: 0.4, rendered: 0.5}
