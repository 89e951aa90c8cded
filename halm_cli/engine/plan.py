"""All that the engine is told. A method of `methods/` builds these records once, and nothing changes them."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from halm_cli.elastica.operators import Spacing
from halm_cli.elastica.problem import Problem
from halm_cli.engine.coupling import SlabPlan
from halm_cli.engine.layout import Layout
from halm_cli.image.colour import mix, unmixing
from halm_cli.image.frame import Frame
from halm_cli.image.scale import Scale
from halm_cli.image.stabilise import Stabiliser, is_joint
from halm_cli.noise.noise import Noise
from halm_cli.outliers.detector import Detectors
from halm_cli.patterns.stripes import Patterns
from halm_cli.remarks import Remark

if TYPE_CHECKING:
    from halm_cli.engine.tile_work import TileWork

Stage = Callable[["TileWork"], None]  # One step of a method, on one tile. See engine/stages.


class PlanePlan(NamedTuple):
    """What happens to one plane at one level of the pyramid."""

    problem: Problem
    unit: float = 1.0  # The work is done in multiples of this, so float32 holds any noise level.
    variance: np.ndarray | None = None  # The noise's 8×8 cosine spectrum, in units², for the texture pass.
    with_threshold_pilot: bool = True  # Whether the texture pass blends a threshold estimate into its pilot.
    skewed: bool = False  # Whether the noise is that of photon counts.
    second_solve: Problem | None = None  # A light solve after the texture pass, in units.
    peaks: np.ndarray | None = None  # The largest values that noise alone should reach in the smoothed residual.
    capped: bool = False  # Whether `max_iter` is known to come before `tol`.


Level = tuple[PlanePlan | None, ...]  # For each plane. None leaves the plane as it is.


class Plan(NamedTuple):
    """For a frame, or for frames that are solved together. All their tiles follow it."""

    scale: Scale
    stabiliser: Stabiliser
    mixing: np.ndarray | None  # From channels to planes, where those differ.
    levels: tuple[Level, ...]  # From the full size down, each half the size of the one before.
    stages: Sequence[Stage] = ()  # At full size. If no plane has a plan, the pixels are copied instead.
    coarse_stages: Sequence[Stage] = ()  # At the other levels.
    halo: int = 0  # How far the stages can feel a tile's border.
    tiled: bool = False  # Every solve then runs a fixed number of iterations.
    noise: Noise | None = None  # If it is uneven, it is mapped in each frame.
    hidden_is_unknown: bool = False  # Otherwise the values that stand in for hidden pixels count as data.
    speckle_factors: np.ndarray | None = None  # For each channel, where frames cannot measure their own.
    notes: Sequence[Remark] = ()  # They are reported if any frame follows this plan.
    warnings: Sequence[Remark] = ()

    @property
    def planes(self) -> int:
        return len(self.levels[0])

    @property
    def is_joint(self) -> bool:
        return is_joint(self.stabiliser, self.mixing)

    @property
    def smooths(self) -> bool:
        return any(map(any, self.levels))

    @property
    def first_noisy_plane(self) -> int:
        return next((index for index, own in enumerate(self.levels[0]) if own), 0)

    def to_planes(self, channels: np.ndarray) -> np.ndarray:
        """From (channels, rows, columns) on the [0, 1] scale to the planes that are solved for."""
        return mix(self.mixing, self.stabiliser.forward(channels))

    def from_planes(self, planes: np.ndarray) -> np.ndarray:
        return self.stabiliser.inverse(mix(unmixing(self.mixing), planes))


class FillPlan(NamedTuple):
    """For masked pixels."""

    scale: Scale
    contrast: float  # On the [0, 1] scale. The work is done in multiples of it.
    mixing: np.ndarray | None  # From channels to planes, under joint colour.
    problem: Problem  # On the [0, 1] scale.
    thin_iterations: int  # In place of the problem's, where no hole is wide.
    principal_colours: bool  # Whether the colours around each hole give its mixing, and its planes' weights.
    refine: bool
    smooth: bool  # Whether wide holes in smooth surfaces are filled as such.
    is_reported: bool  # Whether its iterations and progress are those of the run.

    def for_alpha(self, scale: Scale, contrast: float) -> "FillPlan":
        return FillPlan(scale, contrast, None, self.problem, self.thin_iterations, False, False, self.smooth, False)


class OutlierPlan(NamedTuple):
    detectors: Detectors = ()
    finds_hits: bool = False  # Those that last one frame of a series.
    reports_dead_lines: bool = False


class ChannelPlan(NamedTuple):
    """All that is decided for one channel of a picture or stack."""

    alone: Plan  # For a frame that is denoised alone.
    parameters: dict[str, object]  # The decisions, as the user is told them.
    notes: Sequence[Remark]
    patterns: Patterns
    filling: FillPlan | None
    outliers: OutlierPlan = OutlierPlan()
    together: Plan | None = None  # For frames that are denoised with their neighbours.
    couple: Callable[[np.ndarray, Spacing], SlabPlan] | None = None  # From a slab's patches: which frames those are.
    for_frame: Callable[[np.ndarray, Frame], Plan | None] | None = None  # From a frame's patches: a plan of its own.
    padding: tuple[tuple[float, ...], ...] = ()  # Each channel's stored values whose constant areas stay as they are.
    light_origin: float | None = None  # The value that light is counted from, if its loss by rounding is reported.
    nearly_unchanged: bool = False  # Whether hardly any noise was found.


class Job(NamedTuple):
    layout: Layout
    channels: dict[int, ChannelPlan]
    threads: int
    notes: Sequence[Remark]

    def plan_for(self, index: int) -> ChannelPlan:
        """That of the frame's channel."""
        return self.channels[self.layout.frames[index].channel]
