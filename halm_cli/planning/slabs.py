"""What is measured on each slab of a stack: which of its frames are denoised together, and how they are coupled."""

from collections.abc import Iterator

import numpy as np

from halm_cli.elastica.operators import Spacing
from halm_cli.engine.coupling import Neighbours, SlabPlan
from halm_cli.engine.plan import Plan
from halm_cli.image.colour import mix
from halm_cli.image.holes import filled, frames_around
from halm_cli.image.stabilise import ReadNoise
from halm_cli.noise.floors import is_steady, noise_floors
from halm_cli.noise.measure import measure_noise
from halm_cli.noise.neighbours import (
    Independence,
    brightness_steps,
    independence,
    likeness,
    likeness_where_useful,
    shared_within,
)
from halm_cli.noise.survey import Survey, visible_range

NOISE_STEP = 2.0  # Neighbours whose variances differ by more than this factor are not coupled.
LEAST_NOISE_FACTOR = 1e-4


def _noise_factors(plan: Plan, usual_floors: np.ndarray | None, channels: np.ndarray) -> np.ndarray:
    """Exactly 1 for each frame whose noise is like the stack's. `channels` are the stabilised samples.

    A frame in which no noise is found has LEAST_NOISE_FACTOR.
    """
    factors = np.ones(channels.shape[1])
    if usual_floors is None or plan.noise is None:
        return factors
    floors = noise_floors(channels.reshape(-1, *channels.shape[2:])).reshape(channels.shape[:2])
    for frame, own in enumerate(floors.T):
        if is_steady(own, usual_floors):
            continue
        sample = Survey(*visible_range(channels[:, frame]), channels[:, frame])
        # They are stabilised already. As Gaussian noise, sparse counts would pass for a drawing.
        kind = "poisson" if plan.stabiliser.name == "poisson" else "gaussian"
        sigma = measure_noise(sample, 0.0, kind, plan.is_joint, ReadNoise()).sigma
        factors[frame] = max((sigma / plan.noise.sigma) ** 2, LEAST_NOISE_FACTOR)
    if plan.stabiliser.name == "poisson":  # Sparse counts in one frame are easily read too low, and they fade slowly.
        usual = np.sort(np.lib.stride_tricks.sliding_window_view(np.pad(factors, 2, "reflect"), 5))[:, 3]
        return np.where(factors > LEAST_NOISE_FACTOR, np.maximum(factors, usual), factors)
    return factors


def _runs(plan: Plan, sample: np.ndarray, factors: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The frames, split where the noise jumps or the next frame is no help, with the likeness across each gap."""
    jumps = np.abs(np.diff(np.log(factors))) > np.log(NOISE_STEP)
    assert plan.noise
    shared = shared_within(plan.noise.planes[plan.first_noisy_plane])
    gaps = zip(sample, sample[1:], likeness(sample, shared), strict=False)
    alike = np.array([likeness_where_useful(own, other, x, shared) for own, other, x in gaps], float)
    for run in np.split(np.arange(len(sample)), 1 + np.flatnonzero(jumps | np.isnan(alike))):
        if len(run) > 1 and factors[run].max() > LEAST_NOISE_FACTOR:  # Otherwise each is measured again alone.
            yield run, alike[run[:-1]]


def _sampled_planes(plan: Plan, patches: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The stabilised channels, the planes with no gaps in them, and which frames are wholly unknown."""
    channels = plan.stabiliser.forward(plan.scale.to_unit(patches, np.float32))
    hidden = np.isnan(channels)
    planes, blank = mix(plan.mixing, filled(channels, hidden)), np.asarray(hidden.all(axis=(0, 2, 3, 4)))
    for place, (before, after, share) in frames_around(blank).items():
        planes[:, place] = (1 - share) * planes[:, before] + share * planes[:, after]
    return channels, planes, blank


def couple_all(plan: Plan, patches: np.ndarray, spacing: Spacing) -> SlabPlan:
    """All frames, at the given spacing. `patches` are (channels, frames, patches, rows, columns), NaN where unknown."""
    if not plan.smooths or (count := patches.shape[1]) < 2:
        return SlabPlan([], Independence(1, 1.0))
    _, planes, _ = _sampled_planes(plan, patches)
    alike = likeness(planes[plan.first_noisy_plane])
    whole = Neighbours(np.arange(count), spacing, alike, np.zeros(planes.shape[:2]), np.ones(count), False)
    return SlabPlan([whole], Independence(1, 1.0))


def couple_alike(plan: Plan, usual_floors: np.ndarray | None, patches: np.ndarray, spacing: Spacing) -> SlabPlan:
    """As `couple_all`, but only those frames that are alike and have noise of their own."""
    if not plan.smooths or (count := patches.shape[1]) < 2:
        return SlabPlan([], Independence(1, 1.0))
    assert plan.noise
    (channels, planes, blank), first = _sampled_planes(plan, patches), plan.first_noisy_plane
    factors = _noise_factors(plan, usual_floors, channels)
    found = independence(planes[first, ~blank], factors[~blank] * plan.noise.planes[first].variance)
    if found is None:
        return SlabPlan([], None)
    parts = []
    for places in (np.arange(start, count, found.stride) for start in range(min(found.stride, count - found.stride))):
        for run, gaps in _runs(plan, planes[first, places], factors[places]):
            own = places[run]
            brightness = np.cumsum([np.r_[0, gaps * brightness_steps(plane[own])] for plane in planes], axis=1)
            parts.append(Neighbours(own, spacing, gaps, brightness, found.share * factors[own], True))
    return SlabPlan(parts, found)
