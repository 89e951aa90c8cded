"""Choose, from a sample of one channel, how high a pixel must score to be an impulse."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from halm_cli.noise.survey import quantile, spread, visible_range
from halm_cli.outliers.candidates import LENIENT, MEDIAN_STEP, Candidates, is_among
from halm_cli.outliers.impulses import Impulses
from halm_cli.outliers.lines import dead_lines
from halm_cli.outliers.specks import find_specks

STRICT = 6.0  # The least score of an impulse, where impulses are rare.
COMMON = 2e-4  # Impulses count as common if they make more than this share of the pixels.
# Among print or stars, a few dots always look like impulses. So impulses are common only if they also make a good
# share of all that stands out. Salt or pepper that spoils a sixth of the pixels still has the first of these.
LEAST_LONE_SHARE, LEAST_SURE_SHARE = 0.22, 0.2
STRICT_CHANCE = 1e-7  # The chance, where they are rare, that a pixel of noise passes for one.


class Detector(NamedTuple):
    """For one channel, on its stored values."""

    step: float  # The deviation that the steps between pixels show, over the whole sample.
    threshold: float = STRICT
    common: bool = False  # Whether the sample has many impulses, so that there are surely weaker ones too.
    extremes: tuple[float, ...] = ()  # The extreme values that many impulses have.
    found_any: bool = False  # Whether the sample may have any.
    forced: bool = False  # For --outliers remove, which takes dead lines too, and all specks in a bilevel picture.
    levels: tuple[float, ...] = ()  # The two values of a bilevel picture.

    def find(self, planes: np.ndarray) -> Impulses:
        """`planes` is (planes, rows, columns), with NaN where hidden."""
        if self.levels and self.forced:
            places = np.nonzero(find_specks(planes, self.levels))
            return Impulses(places, sum(self.levels) - planes[places])
        if not self.forced:
            return self._find_points(planes)
        dead, values = map(np.stack, zip(*(dead_lines(plane, self.step) for plane in planes), strict=True))
        return self._find_points(np.where(dead, np.nan, planes)).joined(Impulses(np.nonzero(dead), values[dead]))

    def _find_points(self, planes: np.ndarray) -> Impulses:
        candidates = Candidates(planes, self.step, 0.75 * (LENIENT if self.extremes else self.threshold))
        found = candidates.impulses(self.threshold, self.common)
        if not self.forced and found.any():
            found = candidates.surely_alone(found, self.common)
        if self.extremes:
            found |= candidates.salt_and_pepper(self.extremes)
        values = candidates.values[found]
        if values.size:
            values = sum(self.levels) - values if self.levels else candidates.replacements(found, self.extremes)
        return Impulses(tuple(axis[found] for axis in candidates.places), values)


Detectors = Sequence[Detector | None]  # For each channel.


def make_detector(patches: np.ndarray, forced: bool) -> Detector | None:
    """From one channel's patches. `forced`, for --outliers remove, disregards the tail of the noise."""
    low, high = visible_range(patches)
    some = patches[spread(len(patches), 8)]
    axis = 2 if some.shape[2] > 1 else 1
    steps = np.abs(np.diff(np.where((some == low) | (some == high), np.nan, some), axis=axis))
    # Unless forced, steps of 0 are left out. One photon on black, or one dot of a drawing, is then a usual step.
    steps = steps[steps >= 0 if forced else steps > 0]
    step = quantile(steps, 0.5) / MEDIAN_STEP if steps.size else 0.0
    if forced and low < high:
        step = max(step, 1e-3 * (high - low))
    if not step:
        return None
    candidates = Candidates(patches, step, 0.75 * STRICT)
    plain = candidates.impulses(STRICT, forced)
    many = max(COMMON * patches.size, 4)
    extremes = tuple(
        value
        for value in (low, high)
        if np.count_nonzero(plain & (candidates.values == value)) > many
        and (forced or candidates.lone_share(value) > LEAST_LONE_SHARE)
    )
    levels = (low, high) if not ((patches > low) & (patches < high)).any() else ()
    detector = Detector(step, extremes=extremes, found_any=bool(plain.any()), levels=levels)
    if forced:
        threshold = LENIENT if plain.sum() > many else STRICT
        return detector._replace(threshold=threshold, common=True, found_any=True, forced=True)
    if not detector.found_any:
        return detector
    start, slope = _tail(some, step, extremes)
    strict = max(STRICT, start + slope * math.log(0.01 / STRICT_CHANCE))
    others = ~is_among(candidates.values, extremes)
    count = np.count_nonzero(candidates.surely_alone(candidates.impulses(strict, False), False) & others)
    if count <= max(many, LEAST_SURE_SHARE * np.count_nonzero((candidates.scores(strict) > strict) & others)):
        return detector._replace(threshold=strict, found_any=bool(count or extremes))
    # Lower the threshold until the tail of the noise would add one false impulse for every three found.
    return detector._replace(threshold=max(LENIENT, start + slope * math.log(0.03 * patches.size / count)), common=True)


def _tail(patches: np.ndarray, step: float, extremes: tuple[float, ...]) -> tuple[float, float]:
    """The score that one pixel in 100 reaches, and how much it grows as that share falls by a factor of e.

    Speckle, and single photons in a multiplier, have long tails. Only what lies beyond such a tail is an impulse.
    """
    candidates = Candidates(patches, step, 1)
    scores = np.sort(np.r_[0, candidates.scores(0.5)[~is_among(candidates.values, extremes)]])[::-1]
    usual, high = (scores[min(int(share * patches.size), len(scores) - 1)] for share in (0.03, 0.01))
    return float(high), float(high - usual) / math.log(3)
