"""The noise that the user points at, with --noise-region or --noise-from. Its spectrum is measured directly."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from halm_cli.errors import ImageError
from halm_cli.image.colour import OPPONENT, mix
from halm_cli.image.frame import Frame, as_read
from halm_cli.image.orientation import as_box, displayed_shape, inverse, orient
from halm_cli.image.source import Source
from halm_cli.image.stabilise import Stabiliser
from halm_cli.image.windows import moved, shape_of, whole_box
from halm_cli.noise.noise import Noise, PlaneNoise
from halm_cli.noise.spectrum import EDGE_KURTOSIS, GRID, Measured, measure_spectrum, without_shading
from halm_cli.noise.survey import (
    MOST_FRAMES,
    PATCH,
    Patches,
    Shown,
    Survey,
    channels_of,
    patch_windows,
    read_patches,
    spread,
)
from halm_cli.remarks import Option, Remark
from halm_cli.settings import Settings

MOST_PIECES = 8
SHORTEST_SIDE, FEWEST_PIXELS = 12, 400
GRAINS_A_SIDE, FEWEST_GRAINS = 3, 25  # With fewer, the noise's lowest frequencies would be lost with the shading.
ADVISED_SIDE, ADVISED_GRAINS = 48, 10  # In a box that is too small, the grain seems finer than it is.
MOST_CLIPPED = 0.1  # The share of the pixels that may be piled up at the least or the greatest value.
PILE = 4  # Pixels are piled up at a value if it is this many times as common as the next one.
SMOOTH = 1e-4  # Noise under this share of the shading is the rounding of floats.
# Over this range of the ratio between the noise at the picture's brightness and at the pieces', their deviation
# counts ever less.
UNLIKE_BRIGHTNESS = 1.2, 1.8
AGREEING = 0.5  # If the logarithms of the variances differ by less, the picture's own tuning holds.
UNLIKE_PIECES = 2.0  # A piece whose variance is this many times the median shows more than noise.

_OTHER_CHANNELS = "The picture of {noise_from} has {} channels, but this has {}."
_NO_NOISE = "{} is {}, so it tells nothing about the noise. Choose a part that shows noise."
_TOO_SMALL = "{} is too small to show the noise's grain. Give about {}×{} pixels or more."
_SATURATED = (
    "{} is saturated: {} of its pixels are cut off at one value, which hides their noise. "
    "Choose a part of middle brightness."
)
_EDGE = (
    "{} seems to show an edge or a spot, which then counts as noise, so detail may be lost. "
    "Choose a part that shows only noise and smooth shading."
)


def read_shown(source: Source, indices: Sequence[int], settings: Settings) -> Shown | None:
    """For the channel of those frames. Of a stack, a few frames are taken."""
    if (region := settings.noise_region) is None and source.noise is None:
        return None
    shows, frame = source.noise or source, source.frames[indices[0]]
    if frame.shape[0] < source.frames[0].shape[0]:  # A reduced copy has other places, and other noise.
        return None
    name = Option("noise_from") if region is None else Option("noise_region", tuple(region))
    if source.noise:
        indices = _frames_for(frame.channel, source, source.noise)
    own = as_read(shows.frames[indices[0]], settings)
    if own.channels != frame.channels:
        raise ImageError(Remark(_OTHER_CHANNELS, own.channels, frame.channels))
    box, (height, width) = whole_box(own.shape), displayed_shape(own.shape, shows.orientation)
    if region is not None:
        if region[0] + region[2] > width or region[1] + region[3] > height:
            raise ImageError(Remark("{} reaches outside the picture, which is {}×{} pixels.", name, width, height))
        box = as_box(region, own.shape, shows.orientation)
    alike = [index for index in indices if shows.frames[index].shape == own.shape]
    taken, sides = [alike[k] for k in spread(len(alike), MOST_FRAMES)], shape_of(box)
    piece = min(sides[0], GRID), min(sides[1], GRID)
    windows = [moved(window, box) for window in patch_windows(sides, piece, len(taken), MOST_PIECES)]
    patches = [read_patches(shows, [index], windows) for index in taken]
    gain = shows.slope / source.slope if shows.slope and source.slope else 1.0
    return source.defer(_gather)(patches, own, gain, name, (shows.orientation, source.orientation))


def _gather(patches: list[Patches], frame: Frame, gain: float, name: Option, orientations: tuple[int, int]) -> Shown:
    """The pieces are turned so that, as displayed, the noise has the same direction in both pictures."""
    pieces = gain * np.concatenate([each.of_frame(0, frame) for each in patches], axis=1).transpose(2, 3, 0, 1)
    turned = orient(orient(pieces, orientations[0]), inverse(orientations[1]))
    return Shown(turned.transpose(2, 3, 0, 1), name, orientations[1])


def _frames_for(channel: int, source: Source, noise: Source) -> list[int]:
    """The frames of the noise's picture for one channel. If it has a single channel, that serves all."""
    ours, theirs = list(channels_of(source.frames)), list(channels_of(noise.frames).values())
    if len(theirs) not in (1, len(ours)):
        raise ImageError(Remark(_OTHER_CHANNELS, len(theirs), len(ours)))
    return theirs[ours.index(channel) % len(theirs)]


def measure_shown(shown: Shown, stabiliser: Stabiliser, joint: bool) -> tuple[Noise, Remark | None]:
    """The noise, and any warning. The pieces are on the [0, 1] scale."""
    _check_shows_noise(shown, counts=stabiliser.name == "poisson")
    noise, strongest = measure_planes(shown.pieces[:, _usable(shown)], stabiliser, joint)
    if noise.sigma < SMOOTH * np.nanstd(stabiliser.forward(shown.pieces)):
        raise ImageError(Remark(_NO_NOISE, shown.name, "smooth"))
    if strongest.kurtosis > EDGE_KURTOSIS:
        return noise, Remark(_EDGE, shown.name)
    return noise, _check_size(shown, strongest.grain)


def at_picture_brightness(shown: Noise, sample: Survey, own: Noise) -> Noise:
    """For noise that grows with the light. `own` is what the picture itself shows, after the same stabiliser.

    The spectrum's shape is that of the pieces. So is the deviation if they are about as bright as the picture. A dark
    box or a dark frame tells little of the noise in the light, and sets only a lower bound.
    """
    assert sample.shown
    levels = np.stack([np.nanmean(x, axis=(1, 2, 3), dtype=float) for x in (sample.shown.pieces, sample.patches)], 1)
    slopes = own.stabiliser.forward(levels + 1e-4 * sample.extent) - own.stabiliser.forward(levels)
    ratio = float(np.exp(np.log(slopes[:, 1] / slopes[:, 0]).mean()))  # Of the noise in the pieces and in the picture.
    trust = float(np.interp(max(ratio, 1 / ratio), UNLIKE_BRIGHTNESS, (1, 0)))
    planes = []
    for theirs, ours in zip(shown.planes, own.planes, strict=True):
        if not (theirs.variance and ours.variance):
            planes.append(theirs if theirs.variance else ours)
            continue
        factor = max((ours.variance / theirs.variance) ** ((1 - trust) / 2), min(ratio, 1))
        plane = theirs.times(factor)
        if all(abs(np.log(plane.at(level).mean() / ours.at(level).mean())) < AGREEING for level in (0, 1)):
            plane = replace(plane, tuning=ours.tuning, peaks=ours.peaks, spread=ours.spread)
        planes.append(plane)
    return shown._replace(planes=planes, mixing=shown.mixing if trust > 0.5 else own.mixing)


def is_accepted(pieces: np.ndarray, noise: Noise) -> bool:
    """Whether a box around these would not be refused."""
    try:
        measure_shown(Shown(pieces, Option("noise_region"), 1), noise.stabiliser, noise.mixing is not None)
    except ImageError:
        return False
    return True


def is_cut_off(sample: Survey) -> bool:
    """Whether any patch has many pixels at the least or the greatest value."""
    ends = (sample.patches == sample.low) | (sample.patches == sample.high)
    return bool(ends.mean(axis=(2, 3)).max() > MOST_CLIPPED / 2)


def measure_planes(pieces: np.ndarray, stabiliser: Stabiliser, joint: bool) -> tuple[Noise, Measured]:
    """The noise in pieces that show nothing else, and what was measured on its strongest plane."""
    pieces = stabiliser.forward(pieces)
    variances = np.nanmean(np.square([without_shading(channel) for channel in pieces]), axis=(2, 3))
    usual = variances.sum(axis=0) <= UNLIKE_PIECES * np.median(variances.sum(axis=0))
    # Channels of equal noise give planes whose noise is independent.
    shares = np.sqrt(np.maximum(variances[:, usual].mean(axis=1) / (variances[:, usual].mean() or 1), 0.01))
    mixing = OPPONENT / shares if joint else None
    each = [measure_spectrum(plane) for plane in mix(mixing, pieces[:, usual])]
    strongest = max(each, key=lambda measured: measured.noise.variance)
    faint = 1e-8 * strongest.noise.variance  # In gray that is stored as RGB, the chrominances are rounding errors.
    planes = [own.noise if own.noise.variance > faint else PlaneNoise.white(0) for own in each]
    return Noise(stabiliser, mixing, [replace(plane, tuning=plane.usual_tuning) for plane in planes]), strongest


def _usable(shown: Shown) -> np.ndarray:
    """Which pieces are mostly visible, and not constant."""
    visible = np.isnan(shown.pieces).mean(axis=(2, 3)).max(axis=0) < 0.5
    low, high = (limit.reduce(shown.pieces, axis=(2, 3)) for limit in (np.fmin, np.fmax))
    return visible & (low < high).any(axis=0)


def _check_shows_noise(shown: Shown, counts: bool) -> None:
    """Among photon `counts`, the least value may be the commonest."""
    _check_size(shown, (1.0, 1.0))
    if not _usable(shown).any():
        cause = "mostly hidden or masked" if np.isnan(shown.pieces).mean() >= 0.5 else "constant"
        raise ImageError(Remark(_NO_NOISE, shown.name, cause))
    for channel in shown.pieces[:, _usable(shown)]:
        _, tally = np.unique(channel[~np.isnan(channel)], return_counts=True)
        ends = [tally[::-1]] if counts else [tally[::-1], tally]
        if piled := [end[0] for end in ends if len(end) > 1 and end[0] > max(MOST_CLIPPED * end.sum(), PILE * end[1])]:
            raise ImageError(Remark(_SATURATED, shown.name, f"{max(piled) / tally.sum():.0%}"))


def _check_size(shown: Shown, grain: tuple[float, float]) -> Remark | None:
    """A box that is too small for the grain gets only a warning if it is as large as those that halm suggests."""
    sides = np.array(shown.pieces.shape[2:])
    grains = np.where(sides < GRID, sides / grain, np.inf)  # Of a longer side, no more would be used.
    few_pixels = sides.min() < SHORTEST_SIDE or sides.prod() < FEWEST_PIXELS
    if few_pixels or grains.min() < GRAINS_A_SIDE or grains.prod() < FEWEST_GRAINS:
        height, width = displayed_shape(advised_sides(grain), shown.orientation)
        remark = Remark(_TOO_SMALL, shown.name, width, height)
        if few_pixels or sides.min() < PATCH // 2:
            raise ImageError(remark)
        return remark
    return None


def advised_sides(grain: tuple[float, float]) -> list[int]:
    """The rows and columns of a box that is surely large enough."""
    return np.clip(ADVISED_GRAINS * np.array(grain), ADVISED_SIDE, GRID).astype(int).tolist()
