"""Which frames of a slab are denoised together, and how tightly."""

from typing import NamedTuple

import numpy as np

from halm_cli.elastica.operators import Spacing
from halm_cli.elastica.problem import Problem
from halm_cli.kernel import working_type
from halm_cli.noise.neighbours import Independence


class Neighbours(NamedTuple):
    """Frames that are denoised together."""

    places: np.ndarray  # In the slab.
    spacing: Spacing  # As given.
    likeness: np.ndarray  # From 0 to 1, of each frame and the next.
    brightness: np.ndarray  # (planes, frames): the flicker and drift.
    noise_factors: np.ndarray  # Each frame's variance over that of the plan.
    measured: bool  # Whether the likeness sets the solve's spacing, and the places that do without neighbours.

    @property
    def frame_likeness(self) -> np.ndarray:
        """Of each frame and the nearer of its neighbours."""
        return np.maximum(np.r_[0, self.likeness], np.r_[self.likeness, 0])

    def flicker(self, plane: int) -> np.ndarray:
        return self.brightness[plane, :, None, None].astype(working_type())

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

    def is_one_solve(self, frames: int) -> bool:
        return [len(part.places) for part in self.parts] == [frames]
