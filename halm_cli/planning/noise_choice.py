"""Which noise to remove: what the user has shown or stated, or else what is measured, and what to say about it."""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from halm_cli.errors import ImageError
from halm_cli.image.colour import mix
from halm_cli.image.orientation import Region, as_region
from halm_cli.image.pyramid import halve
from halm_cli.image.scale import Scale
from halm_cli.image.stabilise import Gaussian, Poisson, Stabiliser
from halm_cli.image.windows import grown_to
from halm_cli.noise.measure import PATCHES, STABILISED, measure_noise
from halm_cli.noise.noise import Noise, PlaneNoise
from halm_cli.noise.shown import (
    advised_sides,
    at_picture_brightness,
    is_accepted,
    is_cut_off,
    measure_planes,
    measure_shown,
)
from halm_cli.noise.spectrum import measure_spectrum
from halm_cli.noise.sub_grids import bounded_by_sub_grids
from halm_cli.noise.survey import Survey, bulk_range, quantile, spread
from halm_cli.noise.variation import Variation, measure_variation
from halm_cli.patterns.mosaic import COLOUR_STRENGTH, balanced_mixing
from halm_cli.planning.advice import FAR_ABOVE, doubt_warning, leftover_warning, mismatch_warning, sigma_warning
from halm_cli.remarks import Remark
from halm_cli.settings import Settings

# Each of these is a ratio of deviations, to the variation in the flattest patches.
NEARLY_NOTHING = 0.4  # If less is removed, the picture looks as it did.
MOSTLY_LEFT = 0.25  # If the noise explains less, a patch shows mostly what is left. Half of this is worth a warning.
COARSE = 0.65  # If small blocks vary more, the variation is fine, like print or foliage, and the networks can judge it.
WORTH_DOUBT = 0.5  # If the noise's upper bound is below this, it is not worth a warning.
FITTING_SIGMA = 0.6, 1.4  # A given sigma in this range may be that of the variation.
HIDDEN_IN_SHADING = 12  # How fast the upper end of that range grows with the share of a patch that one grain covers.
FAINT = 0.015  # Of the range. Stronger noise shows even on a scene that has no flat part.
FAR_BELOW = 12  # Warn if the flattest blocks vary this many times more than the noise shown. Texture seldom does.
MOST_BOXES_TRIED = 4
MOST_NEGATIVE = 0.25  # The share of values below zero that strong speckle may cause. They count as 0.
LARGEST_VALUE = 1e18  # On the [0, 1] scale. Sums of the squares of larger ones overflow in float32.


class ChosenNoise(NamedTuple):
    noise: Noise
    warnings: list[Remark]
    nearly_nothing: bool  # Whether the picture will come back nearly as it went in.


def on_scale(survey: Survey, scale: Scale, kind: str | None) -> Survey:
    """The patches on the [0, 1] scale, with their own range. Refuses a `kind` of noise that they cannot have."""
    shown = survey.shown and survey.shown._replace(pieces=scale.to_unit(survey.shown.pieces, np.float32))
    sample = survey._replace(shown=shown).with_patches(scale.to_unit(survey.patches, np.float32))
    if kind == "speckle" and np.mean(sample.patches < scale.zero) > MOST_NEGATIVE:
        text = "{noise} is for intensities, and many of these values are negative. Decibels are gaussian."
        raise ImageError(Remark(text, noise=kind))
    return sample


def choose_noise(
    sample: Survey, scale: Scale, joint: bool | None, mosaic: bool, settings: Settings, fitted: Stabiliser | None = None
) -> ChosenNoise:
    """The sample is on the [0, 1] scale. `joint` and `fitted` are as in `measure_noise`."""
    if max(-sample.low, sample.high) > LARGEST_VALUE and np.abs(bulk_range(sample.patches)).max() > LARGEST_VALUE:
        raise ImageError(
            Remark("The values lie too far beyond their range for the noise to be measured. Check {data_range}.")
        )
    kind, warnings = settings.noise, list[Remark | None]()
    if sample.shown:
        own = measure_noise(sample, scale.zero, kind, joint, fitted)
        stabiliser = own.stabiliser if own.stabiliser.name in STABILISED else Gaussian()
        noise, warning = measure_shown(sample.shown, stabiliser, own.mixing is not None)
        if stabiliser != Gaussian() and not fitted:
            noise = at_picture_brightness(noise, sample, own)
        warnings.append(warning)
    else:
        noise = measure_noise(sample, scale.zero, kind, joint, fitted, settings.sigma)
        if mosaic and len(sample.patches) == 1:
            if noise.stabiliser.name == "speckle" and not kind:  # A sensor has none.
                noise = measure_noise(sample, scale.zero, "poisson", joint, fitted, settings.sigma)
            noise = bounded_by_sub_grids(noise, sample.patches[0])
    variations = _variations(sample, noise)
    if settings.sigma is not None:
        noise = noise if sample.shown else _noise_for_sigma(settings.sigma, noise, sample, variations[0])
        warnings.append(sigma_warning(settings.sigma, noise, sample, scale))
        noise = noise.with_sigma(settings.sigma)
    elif sample.shown:
        shown, seen = _at_half_size(noise.planes[0]), variations[0]
        if (stronger := 0 < FAR_ABOVE * seen.median < shown) or seen.least > FAR_BELOW * shown:
            warnings.append(mismatch_warning(sample.shown.name, stronger))
    elif settings.strength:
        doubts = (_doubt_on(*pair, noise, sample) for pair in zip(noise.planes, variations, strict=False))
        warnings.append(next(filter(None, doubts), None))
    little = all(_removes_little(*pair, noise, sample) for pair in zip(noise.planes, variations, strict=False))
    return ChosenNoise(noise, list(filter(None, warnings)), little and settings.sigma != 0 and settings.strength != 0)


def choose_mosaic_noise(sample: Survey, scale: Scale, settings: Settings) -> ChosenNoise:
    """The sample has the four sub-grids as its channels. One sensor made them, so they are measured as one."""
    whole = np.block([list(sample.patches[:2]), list(sample.patches[2:])])[None]
    choose = partial(choose_noise, sample._replace(patches=whole), scale, False, True, settings)
    chosen = choose()
    law = chosen.noise.stabiliser
    if isinstance(law, Poisson) and (darkest := quantile(whole[np.isfinite(whole)], 1e-4)) < law.zero:
        # The law has no noise below its zero, so the shadows would keep theirs. Dead pixels must not pull it far down.
        excess = min(law.zero - darkest, law.level)
        chosen = choose(Poisson(law.gain / (1 + law.gain * excess / law.level**2), law.zero - excess, law.level))
    mixing = balanced_mixing(chosen.noise.stabiliser.forward(sample.patches), [box for box, _ in sample.windows])
    (plane,) = chosen.noise.planes
    difference = replace(plane, tuning=plane.tuning._replace(strength=COLOUR_STRENGTH * plane.tuning.strength))
    return chosen._replace(noise=chosen.noise._replace(mixing=mixing, planes=[plane, *[difference] * 3]))


def _variations(sample: Survey, noise: Noise) -> list[Variation]:
    """For each plane. Under joint colour the luminance decides, as it holds the texture."""
    planes = mix(noise.mixing, noise.stabiliser.forward(halve(sample.some_patches(PATCHES))))
    return [measure_variation(halves) for halves in (planes if noise.mixing is None else planes[:1])]


def _at_half_size(plane: PlaneNoise) -> float:
    return math.sqrt(plane.at(1).mean())


def _may_be_missed(plane: PlaneNoise, variation: Variation, noise: Noise) -> bool:
    """Whether the flattest patches vary as coarse noise does, by much more than the noise that was measured."""
    coarse = variation.is_like_noise and variation.least < COARSE * variation.deviation
    return coarse and max(_at_half_size(plane), noise.step / 2) < MOSTLY_LEFT / 2 * variation.deviation


def _noise_for_sigma(sigma: float, noise: Noise, sample: Survey, variation: Variation) -> Noise:
    """If the networks have missed noise as strong as `sigma`, its spectrum is measured on the flatter patches."""
    if noise.sigma > sigma / 2 or not variation.is_normal:
        return noise
    patches = sample.some_patches(PATCHES)[:, variation.flatter_without_edges]
    seen, strongest = measure_planes(patches, noise.stabiliser, noise.mixing is not None)
    # A patch's shading takes much of the noise with it, unless the grain is far smaller.
    hidden = 1 + HIDDEN_IN_SHADING * math.prod(strongest.grain) / math.prod(patches.shape[2:])
    return seen if FITTING_SIGMA[0] < sigma / seen.sigma < FITTING_SIGMA[1] * hidden else noise


def _doubt_on(plane: PlaneNoise, variation: Variation, noise: Noise, sample: Survey) -> Remark | None:
    if plane.doubt and plane.doubt[1] > max(WORTH_DOUBT * variation.deviation, noise.step):
        return doubt_warning(plane.doubt, _box_to_try(plane, variation, noise, sample))
    if _may_be_missed(plane, variation, noise):
        return leftover_warning(_box_to_try(plane, variation, noise, sample))
    return None


def _box_to_try(plane: PlaneNoise, variation: Variation, noise: Noise, sample: Survey) -> Region | None:
    """Around a flat patch that shows what is left, and that --noise-region would accept.

    The box grows to suit the grain, unless it could then take in pixels that are cut off.
    """
    numbers = spread(len(sample.windows), PATCHES)
    places = variation.places_to_try(_at_half_size(plane) / MOSTLY_LEFT) if numbers else []
    for number in (numbers[place] for place in places[:MOST_BOXES_TRIED]):
        if is_accepted(patch := sample.patches[:, [number]], noise):
            window, shape = sample.windows[number]
            if not is_cut_off(sample):
                window = grown_to(window, advised_sides(measure_spectrum(patch[:, 0]).grain), shape)
            return as_region(window, shape, sample.orientation)
    return None


def _removes_little(plane: PlaneNoise, variation: Variation, noise: Noise, sample: Survey) -> bool:
    removed = math.sqrt(plane.variance) * min(plane.tuning.strength, 1)
    return removed <= max(min(NEARLY_NOTHING * variation.least, FAINT * sample.extent), noise.step)
