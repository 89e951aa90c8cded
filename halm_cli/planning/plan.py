"""Every decision about one channel of a picture or stack. All its frames and tiles follow the same plan."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from halm_cli.elastica.problem import Problem
from halm_cli.image.colour import mix
from halm_cli.image.scale import Scale
from halm_cli.image.stabilise import Stabiliser
from halm_cli.kernel import working_type
from halm_cli.noise.noise import Noise

if TYPE_CHECKING:
    from halm_cli.polish.correction import Polish

SPECKLE_HALO = 48  # Its light is restored twice over, which reaches twice as far.
POLISH_HALO = 40  # The network looks around in a result that is itself less exact near a tile's border.


class Stage(NamedTuple):
    """What happens to one plane at one level of the pyramid."""

    problem: Problem
    unit: float = 1.0  # The work is done in multiples of this, so float32 holds any noise level.
    variance: np.ndarray | None = None  # The noise's 8×8 cosine spectrum, in units², for the texture pass.
    with_threshold_pilot: bool = True  # Whether the texture pass blends a threshold estimate into its pilot.
    skewed: bool = False  # Whether the noise is that of photon counts.
    second_solve: Problem | None = None  # A light solve after the texture pass, in units.
    peaks: np.ndarray | None = None  # What the noise reaches, for the check on what was removed.
    capped: bool = False  # Whether `max_iter` is known to come before `tol`.


def halo(alpha: float, refined: bool) -> int:
    """How far tiles overlap. A border's effect fades over a few √α pixels, or a few blocks."""
    return math.ceil(max(4 + 6 * math.sqrt(alpha), 24 if refined else 0))


Level = tuple[Stage | None, ...]  # For each plane. None leaves the plane as it is.


class Polishing(NamedTuple):
    """What --polish does."""

    steps: tuple["Polish", ...] = ()
    note: str | None = None  # Why some planes or all are left as they are.


class Plan(NamedTuple):
    scale: Scale
    stabiliser: Stabiliser
    mixing: np.ndarray | None  # From channels to planes, under joint colour.
    levels: tuple[Level, ...]  # From the full size down, each half the size of the one before.
    parameters: dict[str, object]  # The decisions, as the user is told them.
    noise: Noise | None = None  # What the automatic method measured.
    automatic: bool = False
    light_origin: float = 0.0  # The value that light is counted from, for the warning on rounding.
    black: float | None = None  # Where no light lies, if the shadows are to be corrected for a camera's tone curve.
    floors: np.ndarray | None = None  # In a stack, each channel's noise floor, which frames are checked against.
    tiled: bool = False  # Every stage then runs a fixed number of iterations.
    speckle_factors: np.ndarray | None = None  # For each channel, where frames cannot measure their own.
    for_planes: "Plan | None" = None  # In a plan for a volume, that for a frame that is denoised alone.
    padding: tuple[tuple[float, ...], ...] = ()  # Each channel's stored values whose constant areas stay as they are.
    nearly_unchanged: bool = False  # Whether the automatic method found hardly any noise.
    polishing: Polishing = Polishing()
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def dtype(self) -> type[np.floating]:
        return working_type()

    @property
    def planes(self) -> int:
        return len(self.levels[0])

    @property
    def halo(self) -> int:
        least = SPECKLE_HALO if self.automatic and self.stabiliser.name == "speckle" else 0
        least = max(least, POLISH_HALO if self.polishing.steps else 0)
        if self.automatic and len(self.stages[0].problem.spacing) == 3:
            return max(least, *(halo(stage.problem.alpha, False) for stage in self.stages))
        return max(least, *(halo(stage.problem.alpha, stage.variance is not None) for stage in self.stages))

    @property
    def first_noisy_plane(self) -> int:
        return next((index for index, stage in enumerate(self.levels[0]) if stage), 0)

    @property
    def stages(self) -> list[Stage]:
        return [stage for level in self.levels for stage in level if stage]

    def mix_colours(self, channels: np.ndarray) -> np.ndarray:
        return mix(self.mixing, channels)

    def unmix_colours(self, planes: np.ndarray) -> np.ndarray:
        return planes if self.mixing is None else mix(np.linalg.inv(self.mixing), planes)

    def to_planes(self, channels: np.ndarray) -> np.ndarray:
        """From (channels, rows, columns) on the [0, 1] scale to the planes that are solved for."""
        return self.mix_colours(self.stabiliser.forward(channels))

    def from_planes(self, planes: np.ndarray) -> np.ndarray:
        return self.stabiliser.inverse(self.unmix_colours(planes))
