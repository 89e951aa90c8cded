"""The rows that each network is fitted to: what it sees of an example, and what it should say. NaN is no target."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.ndimage import uniform_filter

from halm_cli.engine.levels import denoise_alone
from halm_cli.engine.stages.put_back import put_back
from halm_cli.image.axes import Axes
from halm_cli.image.colour import OPPONENT, mix
from halm_cli.image.frame import Frame
from halm_cli.image.holes import filled
from halm_cli.image.pyramid import halve
from halm_cli.image.residual import WHITE_PEAKS, smoothed
from halm_cli.image.scale import Scale
from halm_cli.image.source import Source
from halm_cli.image.stabilise import Gaussian, Multiplicative, Poisson, Stabiliser
from halm_cli.image.windows import from_whole_frames
from halm_cli.methods.automatic import Automatic
from halm_cli.methods.method import Sample
from halm_cli.noise import local, network
from halm_cli.noise.bins import pixel_variance, to_bins
from halm_cli.noise.blocks import BLOCK, TOTAL, cut, describe, in_bands, padded
from halm_cli.noise.features import Features, measure_features
from halm_cli.noise.measure import SPECKLE_FLOOR, read_noise
from halm_cli.noise.network import KINDS, WIDTHS, Reading
from halm_cli.noise.noise import LEVELS, Noise, Tuning
from halm_cli.noise.survey import Survey, take_survey
from halm_cli.planning.noise_choice import ChosenNoise
from halm_cli.settings import Settings
from halm_cli.texture.groups import cosine_basis

from .simulate import Example, example

Rows = dict[str, np.ndarray]

NO_NOISE = 0.01  # Of the reference: the variance that stands for none, which has no logarithm.
EVENED = 0.2  # Noise with a greater spread is evened out for its spectrum. Even noise reaches nearly this by chance.
LEAST_GAIN = 0.003  # Of the deviation, likewise.
STRENGTHS = np.array([0.25, 0.7, 0.92, 1.12, 1.38, 1.8, 2.5])
CHROMINANCE = 1.4  # The chrominances are tried at this many times those strengths.
REAL_WEIGHT = 3  # A factor on the share of SIDD's pairs, for the tuning.
# Errors hardly count below this share of the range, or of the noise if that is less, as it is in CT.
INVISIBLE, INVISIBLE_IN_NOISE = 0.002, 0.2
# The share of the examples that are read again with a given sigma, and the share of those in which that is wrong.
TOLD, TOLD_WRONGLY = 0.35, 0.2
_COSINES = np.kron(cosine_basis(BLOCK), cosine_basis(BLOCK)).T.astype(np.float32)


def as_frame(planes: np.ndarray) -> tuple[np.ndarray, Frame]:
    pixels = np.moveaxis(planes, 0, -1)
    return pixels, Axes(pixels.shape, 2).frame(pixels.dtype)


def sample_of(planes: np.ndarray) -> Survey:
    pixels, frame = as_frame(planes)
    return take_survey(Source([frame], from_whole_frames(lambda index: pixels)), [0])


def _weighted_mean(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return np.tensordot(weights, values, weights.ndim) / (weights.sum() + 1e-20)


def _local_mean(values: np.ndarray, weights: np.ndarray, side: int) -> np.ndarray:
    return uniform_filter(values * weights, side).clip(0) / (uniform_filter(weights, side).clip(0) + 1e-6)


def _true_noise(noise: np.ndarray, weights: np.ndarray, sparse: bool) -> tuple[np.ndarray, np.ndarray, float]:
    """One plane's spectrum, squared peaks and spread. Uneven noise is evened out to its geometric mean first."""
    rows, columns = noise.shape
    noise, weights = padded(noise, 4 * BLOCK), padded(weights, 4 * BLOCK)
    blocks = cut(weights).mean(axis=-1) ** 4
    around = _local_mean((describe(noise).powers @ TOTAL).astype(np.float64), blocks, 5)
    logarithm = np.log(around + 1e-2 * around.mean() + 1e-20) / 2
    logarithm -= _weighted_mean(logarithm, blocks)
    spread = 0.0 if sparse else math.sqrt(_weighted_mean(logarithm**2, blocks))
    if spread > EVENED:
        noise = noise / np.exp(logarithm).repeat(BLOCK, axis=0).repeat(BLOCK, axis=1)
    noise = (noise * (weights > 0)).astype(np.float32)
    # From the tenth moment, which is 945 for normal noise of deviation 1, and far more for heavy tails.
    inner = (plane[1:-1, 1:-1] if min(plane.shape) > 3 else plane for plane in smoothed(noise[:rows, :columns]))
    squares = [np.square(plane, dtype=np.float64) for plane in inner]
    moments = [np.mean(square * np.square(square * square)) / np.mean(weights > 0) for square in squares]
    peaks = 3.89**2 * (np.array(moments) / 945) ** 0.2
    spectrum = np.full((LEVELS, BLOCK, BLOCK), np.nan)
    noise -= (weights > 0) * np.float32(_weighted_mean(noise, weights))
    for level in range(LEVELS):
        if level == LEVELS - 1 and min(rows, columns) < 2 * BLOCK << level:  # The pyramid does not go that far.
            break
        noise, weights = padded(noise, BLOCK), padded(weights, BLOCK)
        cover = cut(weights > 0).mean(axis=-1)
        powers = np.square(cut(noise) @ _COSINES) / np.maximum(cover, 0.1)[..., None]
        spectrum[level].flat = _weighted_mean(powers, cut(weights).mean(axis=-1) ** 4 * cover)
        noise, weights = halve(noise), halve(weights)
    return to_bins(spectrum), np.array(peaks), spread


def _true_stabiliser(made: Example, features: Features, rng: np.random.Generator) -> Stabiliser:
    """The stabiliser for the true noise, with random errors like those of the measurement."""
    light = max(float(features.darks.mean()) - made.zero, 1e-4 * float(features.means.mean() - made.zero), 1e-9)
    error = rng.uniform(0.05, 0.5)
    zero = made.zero + light * (1 - math.exp(error * rng.normal()))
    if made.kind == "speckle":
        return Multiplicative(zero, SPECKLE_FLOOR * light)
    gain = made.gain * math.exp(2 * error * rng.normal())
    return Poisson(gain, zero, math.sqrt(gain * max(float(features.means.mean()) - zero, gain / 100)))


def _reading(made: Example, features: Features, stabiliser: Stabiliser) -> np.ndarray:
    stabilised = not isinstance(stabiliser, Gaussian)
    noise = np.nan_to_num(stabiliser.forward(made.noisy) - stabiliser.forward(made.truth))
    weights = np.ones(noise.shape[1:], np.float32) if made.valid is None else made.valid.astype(np.float32)
    sparse = False
    if isinstance(stabiliser, Poisson):  # Under about three counts, the stabilised noise is weaker. Go by the rest.
        counts = (made.truth.mean(axis=0) - made.zero) / made.gain
        sparse = bool(np.quantile(counts, 0.1) < 2)
        weights = weights * np.clip(counts / min(3, np.quantile(counts, 0.99) + 1e-9), 0.01, 1) ** 0.5
    noise = mix(features.mixing, noise)
    rows = []
    for plane, reference, dark in zip(noise, features.references, features.darks, strict=True):
        target = Reading(*(np.full(width, np.nan) for width in WIDTHS))
        if features.mixing is not None and not stabilised:
            target.stains[:] = made.stains
        if reference and not made.stains:
            spectrum, peaks, spread = _true_noise(plane, weights, sparse)
            variance = pixel_variance(spectrum) / reference + NO_NOISE
            target.spectrum[:] = np.log(variance if made.white else spectrum / reference + NO_NOISE)
            target.peaks[:] = np.log(peaks / reference + NO_NOISE * WHITE_PEAKS**2)
            target.bounds[:], target.white[:] = math.log(variance), made.white
            target.spread[:] = spread if plane.any() else 0
            if not stabilised:
                target.kind[:] = np.equal(KINDS, made.kind)
            if not stabilised and features.mixing is None and plane.any():
                target.law[:] = _law(made, float(dark), variance * reference, reference)
        rows.append(np.concatenate(target))
    return np.array(rows, np.float32)


def _law(made: Example, dark: float, variance: float, reference: float) -> np.ndarray:
    """See `Reading.law`."""
    truth = made.truth[0] if made.valid is None else made.truth[0][made.valid]
    light = max(dark - made.zero, 0.01 * made.gain, 1e-9)
    gain, distance = made.gain, np.nan
    if made.gain:
        variance = made.gain * light
    elif made.speckled:
        noisy = made.noisy[0] if made.valid is None else made.noisy[0][made.valid]
        relative = float(np.nanmean((noisy[truth > 0] / truth[truth > 0] - 1) ** 2)) + 1e-9
        variance, gain, distance = relative * light**2, relative * (light + float(truth.mean())), relative**-0.5
    return np.log(
        [variance / reference + 1e-4, (gain + LEAST_GAIN * math.sqrt(variance)) / math.sqrt(reference), distance]
    )


def reading_rows(data: Path, seed: tuple[int, ...]) -> Rows:
    """A row for each plane of the example, again after its stabiliser, and again with a given sigma."""
    made, rng = example(data, seed), np.random.default_rng((*seed, 1))
    patches, joint = sample_of(made.noisy).patches, len(made.noisy) == 3
    views = [(measure_features(patches, joint, False), Gaussian())]
    if made.kind in ("poisson", "speckle") or (made.gain and rng.random() < 0.5):
        stabiliser = _true_stabiliser(made, views[0][0], rng)
        views.append((measure_features(stabiliser.forward(patches), joint, True), stabiliser))
    inputs = [network.reading_inputs(features, None) for features, _ in views]
    targets = [_reading(made, *view) for view in views]
    if rng.random() < TOLD and (sigma := _told_sigma(made, views[-1][0], targets[-1], rng)):
        inputs.append(network.reading_inputs(views[-1][0], sigma))
        targets.append(targets[-1])
    return {"inputs": np.vstack(inputs), "targets": np.vstack(targets)}


def _told_sigma(made: Example, features: Features, targets: np.ndarray, rng: np.random.Generator) -> float | None:
    """What a user may pass: about the true deviation, or now and then one that is far off."""
    wrong, known = rng.random() < TOLD_WRONGLY, Reading(*np.split(targets, np.cumsum(WIDTHS)[:-1], axis=1))
    if made.is_clean:
        return float(np.ptp(made.truth) * np.exp(rng.uniform(-6, -2))) if wrong else None
    variance = np.nan_to_num(np.exp(known.bounds[:, 0]) * features.references).mean()
    return float(np.sqrt(variance) * np.exp(rng.uniform(-1.2, 1.8) if wrong else rng.normal(0.03, 0.12)))


def _measured(made: Example) -> tuple[Noise, Features, Reading]:
    return read_noise(sample_of(made.noisy), 0.0, None, None if len(made.noisy) == 3 else False)


def local_rows(data: Path, seed: tuple[int, ...]) -> Rows | None:
    """Some blocks of an example whose noise is read as uneven."""
    made, rng = example(data, seed), np.random.default_rng((*seed, 2))
    noise = _measured(made)[0]
    if made.stains or not noise.uneven_groups:
        return None
    group = noise.uneven_groups[0]
    planes = [noise.planes[index] for index in group]
    hidden = np.isnan(made.noisy)
    noisy, truth = (noise.stabiliser.forward(filled(x, hidden)) for x in (made.noisy, made.truth))
    noisy, truth = (mix(noise.mixing, x) for x in (noisy, truth))
    seen, true = (local.block_powers(x, hidden)[group] for x in (noisy, noisy - truth))
    inputs = local.local_features(local.relative_rings(seen, planes), planes)
    ratios = true.sum(axis=0) @ TOTAL / sum(in_bands(plane.at(0)) @ TOTAL for plane in planes)
    targets = np.log(ratios + math.exp(-local.LOG_RANGE))
    chosen = rng.permutation(targets.size)[:250]
    return {"inputs": inputs.reshape(targets.size, -1)[chosen], "targets": targets.reshape(-1, 1)[chosen]}


def tuning_rows(data: Path, seed: tuple[int, ...]) -> Rows | None:
    """Each plane's loss when the whole method runs with a second solve, at each tilt, and at each of STRENGTHS."""
    made = example(data, seed, REAL_WEIGHT)
    noise, features, reading = _measured(made)
    if not noise.sigma or (len(made.noisy) == 3 and noise.mixing is None):
        return None
    (pixels, frame), sample = as_frame(made.noisy), sample_of(made.noisy)
    valid = np.ones(pixels.shape[:2], bool) if made.valid is None else made.valid
    deviation = np.std((made.noisy - made.truth)[:, valid])
    extent = np.ptp(made.truth[:, valid])
    invisible = min(INVISIBLE * extent, INVISIBLE_IN_NOISE * deviation if deviation else np.inf) ** 2 + 1e-12
    factors = np.array([1, CHROMINANCE, CHROMINANCE][: len(made.noisy)])

    def errors(strengths: np.ndarray, tilt: float = 0, smoothness: float = 0) -> np.ndarray:
        tunings = [Tuning(strength, tilt, smoothness) for strength in (strengths * factors).tolist()]
        tried = noise._replace(planes=[replace(p, tuning=t) for p, t in zip(noise.planes, tunings, strict=True)])
        plan = Automatic(Settings()).plan_for_noise(Sample([frame], sample), Scale(), ChosenNoise(tried, [], False))
        unchecked = plan._replace(stages=[stage for stage in plan.stages if stage is not put_back])
        error = np.moveaxis(denoise_alone(pixels, unchecked), -1, 0) - made.truth
        return np.mean((error if len(error) == 1 else mix(OPPONENT, error))[:, valid] ** 2, axis=1) + invisible

    table = np.array([errors(strength) for strength in STRENGTHS]).T
    best, least = STRENGTHS[table.argmin(axis=1)], table.min(axis=1, keepdims=True)
    table = np.column_stack([errors(best, smoothness=1), errors(best, tilt=-1), errors(best, tilt=1), table])
    losses = np.log1p((table - least) / least.sum())  # Of the whole picture, with the other planes at their best.
    inputs = network.tuning_inputs(features, reading)
    return {"inputs": inputs, "targets": np.column_stack([np.log(factors), losses])}
