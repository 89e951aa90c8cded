"""What is measured on each slab of a stack: which of its frames are denoised together, and how they are coupled."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from halm_cli.elastica.operators import Spacing
from halm_cli.elastica.problem import Problem
from halm_cli.image.holes import filled, frames_around
from halm_cli.image.pyramid import halve
from halm_cli.noise.floors import is_steady, noise_floors
from halm_cli.noise.measure import measure_noise
from halm_cli.noise.neighbours import (
    Independence,
    brightness_steps,
    independence,
    likeness,
    likeness_where_useful,
    shared_within,
    unhelped_cells,
)
from halm_cli.noise.survey import Survey, visible_range
from halm_cli.planning.plan import Plan

NOISE_STEP = 2.0  # Neighbours whose variances differ by more than this factor are not coupled.
LEAST_NOISE_FACTOR = 1e-4


class Neighbours(NamedTuple):
    """Frames that are denoised together."""

    places: np.ndarray  # In the slab.
    spacing: Spacing  # As given.
    likeness: np.ndarray  # From 0 to 1, of each frame and the next.
    brightness: np.ndarray  # (planes, frames): the flicker and drift.
    noise_factors: np.ndarray  # Each frame's variance over that of the plan.
    measured: bool  # Whether the solve follows the likeness, and not only the spacing.

    @property
    def frame_likeness(self) -> np.ndarray:
        """Of each frame and the nearer of its neighbours."""
        return np.maximum(np.r_[0, self.likeness], np.r_[self.likeness, 0])

    def flicker(self, plane: int, dtype: DTypeLike) -> np.ndarray:
        return self.brightness[plane, :, None, None].astype(dtype)

    def spacing_for(self, problem: Problem) -> Spacing:
        """Frames that differ more than their spacing suggests are moved apart, so the solve smooths less between them.

        The paper's solver needs one distance for all.
        """
        if not self.measured:
            return self.spacing
        inverse = np.minimum(self.likeness, 1 / self.spacing[0])
        with np.errstate(divide="ignore"):
            across = 1 / np.r_[inverse, 0][:, None, None] if problem.solver == "fast" else 1 / inverse.mean()
        return across, *self.spacing[1:]


class SlabPlan(NamedTuple):
    parts: list[Neighbours]  # Frames that are in none are denoised as single pictures.
    independence: Independence | None


def _noise_factors(plan: Plan, channels: np.ndarray) -> np.ndarray:
    """Exactly 1 for each frame whose noise is like the stack's. `channels` are the stabilised samples."""
    factors = np.ones(channels.shape[1])
    if plan.floors is None or plan.noise is None:
        return factors
    floors = noise_floors(channels.reshape(-1, *channels.shape[2:])).reshape(channels.shape[:2])
    for frame, own in enumerate(floors.T):
        if is_steady(own, plan.floors):
            continue
        sample = Survey(*visible_range(channels[:, frame]), channels[:, frame])
        sigma = measure_noise(sample, 0.0, "gaussian", plan.mixing is not None).sigma
        factors[frame] = max((sigma / plan.noise.sigma) ** 2, LEAST_NOISE_FACTOR)
    return factors


def _runs(plan: Plan, sample: np.ndarray, factors: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The frames, split where the noise jumps or the next frame is no help, with the likeness across each gap."""
    jumps = np.abs(np.diff(np.log(factors))) > np.log(NOISE_STEP)
    assert plan.noise
    shared = shared_within(plan.noise.planes[plan.first_noisy_plane])
    gaps = zip(sample, sample[1:], likeness(sample, shared), strict=False)
    alike = np.array([likeness_where_useful(own, other, x, shared) for own, other, x in gaps], float)
    for run in np.split(np.arange(len(sample)), 1 + np.flatnonzero(jumps | np.isnan(alike))):
        if len(run) > 1:
            yield run, alike[run[:-1]]


def plan_slab(plan: Plan, patches: np.ndarray, spacing: Spacing) -> SlabPlan:
    """`patches` are (channels, frames, patches, rows, columns) of stored values, with NaN where unknown."""
    count = patches.shape[1]
    if not plan.stages or count < 2:
        return SlabPlan([], Independence(1, 1.0))
    channels = plan.stabiliser.forward(plan.scale.to_unit(patches, np.float32))
    hidden, first = np.isnan(channels), plan.first_noisy_plane
    planes, blank = plan.mix_colours(filled(channels, hidden)), hidden.all(axis=(0, 2, 3, 4))
    for place, (before, after, share) in frames_around(blank).items():
        planes[:, place] = (1 - share) * planes[:, before] + share * planes[:, after]
    if not plan.automatic:
        whole = Neighbours(
            np.arange(count), spacing, likeness(planes[first]), np.zeros(planes.shape[:2]), np.ones(count), False
        )
        return SlabPlan([whole], Independence(1, 1.0))

    assert plan.noise
    factors = _noise_factors(plan, channels)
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


def places_to_leave_alone(plan: Plan, frames: Iterable[np.ndarray]) -> list[np.ndarray]:
    """For each frame of a part, given as channels on the [0, 1] scale: the cells where its neighbours are no help."""
    assert plan.noise
    first = plan.first_noisy_plane
    halves = (halve(plan.to_planes(channels)[first].astype(np.float32, copy=False)) for channels in frames)
    return unhelped_cells(halves, plan.noise.planes[first])


def would_help(plan: Plan, patches: np.ndarray) -> bool:
    """Whether frames like these are alike, with noise of their own."""
    slab = plan_slab(plan._replace(floors=None), patches, (1.0, 1.0, 1.0))
    return [len(part.places) for part in slab.parts] == [patches.shape[1]]
