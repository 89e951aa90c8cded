"""Measure a sample's noise: its kind, then its spectrum after the stabiliser that suits that kind.

Samples are on the [0, 1] scale, and `zero` is where a stored 0 lies on it.
"""

import math
from dataclasses import replace

import numpy as np

from halm_cli.image.residual import MARGIN, WHITE_PEAKS
from halm_cli.image.stabilise import ClippedGaussian, Gaussian, Multiplicative, PerChannel, Poisson, Stabiliser
from halm_cli.noise import network
from halm_cli.noise.bins import from_bins, pixel_variance
from halm_cli.noise.features import LEAST_INTACT, Features, measure_features
from halm_cli.noise.network import KINDS, Reading
from halm_cli.noise.noise import UNEVEN, Noise, PlaneNoise
from halm_cli.noise.survey import Survey

PATCHES = 48  # The networks were fitted to samples of up to 25.
STABILISED = {"poisson", "speckle"}
LEAST_GROWTH = 0.1  # Of the variance, over the whole range. With less, the Poisson stabiliser would do nothing.
SPECKLE_FLOOR = 0.1  # Of the dark level.
LEAST_LIKENESS = 0.06  # Channels that share no edges and no noise are not a photograph's.
# A picture with this share of equal neighbours is a drawing without noise, unless it holds sparse photon counts.
# Half the share is enough if the deviation is under one 8-bit level, as that is the rounding of a drawn gradient.
TIED_IN_DRAWING = 0.6
MOSTLY_PAPER, TIED_ON_PAPER = 0.2, 0.85  # So is one with so few intact blocks, and so many equal neighbours in all.
PILED_UP = 1e-3  # The share of the pixels at the least or greatest value that shows clipping.
# The map of uneven noise errs low where that is correlated, and the tuning makes up for it. White noise needs less.
WHITE, MOST_MAPPED_STRENGTH = 0.05, 1.2
PILED_AT_BOTH_ENDS = 1.5  # It adds this to the log-odds of clipping, which counts that start at 0 resemble.
CLIPPED_ODDS = 4.0  # Where pixels are piled up, clipping need only come this near the likeliest kind, in log-odds.


def measure_noise(
    sample: Survey,
    zero: float,
    kind: str | None,
    joint: bool | None,
    fitted: Stabiliser | None = None,
    sigma: float | None = None,
) -> Noise:
    """A given `kind` picks the stabiliser, unless one of that kind is `fitted` already.

    `joint` is None to leave the colour method to the measurement. A given `sigma` is a hint, as in `network.read`.
    """
    noise, features, reading = read_noise(sample, zero, kind, joint, fitted, sigma)
    rounding = noise.sigma < np.minimum(sample.extent / 255, features.steps)
    most_tied = np.where(rounding, TIED_IN_DRAWING / 2, TIED_IN_DRAWING)
    on_paper = features.intact < MOSTLY_PAPER and np.mean(np.diff(sample.some_patches(8)) == 0) > TIED_ON_PAPER
    drawn = ((features.tied > most_tied) | on_paper) & (noise.stabiliser.name != "poisson")
    planes = []
    for index, (plane, tuning) in enumerate(zip(noise.planes, network.tune(features, reading), strict=True)):
        chrominance = noise.mixing is not None and index > 0
        if plane.doubt and not chrominance:  # Texture hardly reaches the chrominances.
            tuning = tuning._replace(strength=min(tuning.strength, 1))
        if plane.spread > UNEVEN and abs(plane.correlation) < WHITE and not chrominance:
            tuning = tuning._replace(strength=min(tuning.strength, MOST_MAPPED_STRENGTH), tilt=min(tuning.tilt, 0))
        planes.append(PlaneNoise.white(0) if drawn[index] else replace(plane, tuning=tuning))
    step = 0.0 if noise.stabiliser.name in STABILISED else min(float(features.steps.max()), sample.extent / 64)
    return noise._replace(planes=planes, step=step)


def read_noise(
    sample: Survey,
    zero: float,
    kind: str | None,
    joint: bool | None,
    fitted: Stabiliser | None = None,
    sigma: float | None = None,
) -> tuple[Noise, Features, Reading]:
    """The noise before its tuning, with the features and the reading that it came from."""
    patches = sample.some_patches(PATCHES)
    features = measure_features(patches, joint is not False, False)
    reading = network.read(features)
    unrelated = reading.stains.mean() > 0 or features.likeness < LEAST_LIKENESS
    if joint is None and (unrelated or features.intact < LEAST_INTACT):
        return read_noise(sample, zero, kind, False, fitted, sigma)
    joint = joint is not False
    odds = np.stack([_joint_odds(features, reading)] * 3) if joint else reading.kind
    many = PILED_UP * patches.size
    low, high = (limit if np.count_nonzero(patches == limit) > many else None for limit in (sample.low, sample.high))
    odds = odds + PILED_AT_BOTH_ENDS * np.equal(KINDS, "clipped") * (None not in (low, high))
    kinds = [KINDS[index] for index in odds.argmax(axis=1)]
    if kind:  # A given kind overrules any other stabiliser. Clipped and sensor noise are Gaussian too.
        kinds = [seen if kind == "gaussian" and seen not in STABILISED else kind for seen in kinds]

    stabiliser: Stabiliser = Gaussian()
    if STABILISED & set(kinds):
        stabiliser = fitted or find_stabiliser(sample, kinds, zero if kind else None, None if joint else features)
    if stabiliser != Gaussian():  # `ReadNoise` counts as stabilised, or photon noise would be read too low.
        features = measure_features(stabiliser.forward(sample.some_patches(PATCHES * 2 // 3)), joint, True)
        reading = network.read(features)
    if sigma:
        reading, kinds = network.read(features, sigma), ["gaussian" if own == "none" else own for own in kinds]
    planes = [
        _plane_noise(reading.plane(index), reference) if reference and kinds[index] != "none" else PlaneNoise.white(0)
        for index, reference in enumerate(features.references)
    ]
    noise = Noise(stabiliser, features.mixing, planes)

    could_be_clipped = (odds[:, KINDS.index("clipped")] > odds.max(axis=1) - CLIPPED_ODDS).all()
    piled = set(kinds) <= {"gaussian", "clipped"} and could_be_clipped and (low, high) != (None, None)
    if (piled or set(kinds) == {"clipped"}) and noise.sigma:
        noise = noise._replace(stabiliser=ClippedGaussian.fitted(patches, low, high, noise.sigma))
    return noise._replace(black=low if joint and kinds[0] == "sensor" else None), features, reading


def _joint_odds(features: Features, reading: Reading) -> np.ndarray:
    """The log-odds of each kind of noise, summed over the planes that are not constant."""
    return np.sign(features.references) @ reading.kind


def find_stabiliser(sample: Survey, kinds: list[str], zero: float | None, features: Features | None) -> Stabiliser:
    """For each channel's kind. Speckle's `zero` is measured unless given. `features` are the channels', if at hand."""
    features = features or measure_features(sample.some_patches(PATCHES * 2 // 3), False, False)
    laws, each = np.exp(network.read(features).law), []
    levels = features.references.tolist(), features.darks.tolist(), features.means.tolist()
    for kind, law, reference, dark, mean in zip(kinds, laws.tolist(), *levels, strict=True):
        sigma = math.sqrt(law[0] * reference)
        gain = law[1] * math.sqrt(reference)
        light = law[2] * sigma if zero is None or zero >= dark else dark - zero
        stabiliser: Stabiliser = Gaussian()
        if kind == "poisson" and reference and gain * (sample.high - dark) > LEAST_GROWTH * sigma**2:
            stabiliser = Poisson(gain, dark - sigma**2 / gain, math.sqrt(sigma**2 + gain * max(mean - dark, 0)))
        elif kind == "speckle" and reference:
            stabiliser = Multiplicative(dark - light, SPECKLE_FLOOR * light)
        each.append(stabiliser)
    return each[0] if len(set(each)) == 1 else PerChannel(tuple(each))


def _plane_noise(reading: Reading, reference: float) -> PlaneNoise:
    white = network.probability(reading.white)
    bins = np.exp((1 - white) * reading.spectrum + white * np.log(pixel_variance(np.exp(reading.spectrum))))
    spectrum = reference * from_bins(bins)
    # `find_spots` multiplies the peaks by MARGIN. A fitted peak already errs high, so it is divided by that first.
    peaks = np.maximum(reference * np.exp(reading.peaks) / MARGIN**2, spectrum[0, :2, :2].mean() * WHITE_PEAKS**2)
    least, most = np.sqrt(np.exp(reading.bounds) / pixel_variance(bins)).tolist()
    return PlaneNoise(spectrum, np.sqrt(peaks), spread=float(reading.spread[0]), bounds=(least, most))
