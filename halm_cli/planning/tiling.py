"""Fitting a plan to tiles and blocks, which must all stop at the same iteration."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from halm_cli.elastica.loop import minimise
from halm_cli.elastica.operators import Spacing
from halm_cli.elastica.problem import Problem
from halm_cli.image.holes import filled
from halm_cli.image.pyramid import halve
from halm_cli.noise.survey import Survey
from halm_cli.planning.plan import Plan, Stage, halo
from halm_cli.planning.recipe import ALPHA
from halm_cli.settings import Settings

LARGEST_UNTILED = 2_000_000  # Pixels, for a fast solve that stops by `tol`.
PYRAMID_REACH = 5  # In halos. Each level doubles it, but the coarsest hardly shows in the result.
PROBE_PATCHES = 48
PROBE_VOLUME = (32, 128, 128)


class Volume(NamedTuple):
    """Frames that are denoised together."""

    depth: int
    spacing: Spacing
    probe: np.ndarray | None  # Its `probe_window` as patches, unless the number of iterations is fixed.


def is_tiled(settings: Settings, pixels: int) -> bool:
    """Whether a solve on that many pixels works in tiles."""
    return settings.chosen_solver == "fast" and (pixels > LARGEST_UNTILED or has_fixed_iterations(settings))


def has_fixed_iterations(settings: Settings) -> bool:
    return settings.automatic and not settings.tol


def probe_window(shape: tuple[int, ...]) -> tuple[slice, ...]:
    """The middle of a volume."""
    return tuple(
        slice(max(side - size, 0) // 2, (side + size) // 2) for side, size in zip(shape, PROBE_VOLUME, strict=True)
    )


def for_tiles(plan: Plan, survey: Survey, volume: Volume | None = None) -> Plan:
    """Give each plane as many iterations as a probe takes to reach `tol`: patches side by side, or the volume's."""
    if all(stage.problem.tol == 0 for stage in plan.stages):
        return plan._replace(tiled=True)

    def with_probed_iterations(stage: Stage | None, plane: np.ndarray) -> Stage | None:
        if stage is None:
            return None
        solution = minimise(plane / stage.unit, stage.problem.rescaled(1 / stage.unit))
        problem = replace(stage.problem, tol=0.0, max_iter=len(solution.sums))
        return stage._replace(problem=problem, capped=not solution.converged)

    probe = survey.mosaic(PROBE_PATCHES) if volume is None or volume.probe is None else volume.probe
    channels = plan.scale.to_unit(probe, plan.dtype)
    planes, levels = plan.to_planes(filled(channels, np.isnan(channels))), []
    for stages in plan.levels:
        levels.append(tuple(map(with_probed_iterations, stages, planes)))
        planes = halve(planes)
    return plan._replace(levels=tuple(levels), tiled=True)


def overlap(settings: Settings) -> int:
    """How far, in pixels, any plan of the fast solver for these settings can feel a border."""
    alpha = settings.alpha or (ALPHA if settings.automatic else Problem.alpha)
    return halo(alpha, settings.refine or settings.automatic) * (PYRAMID_REACH if settings.automatic else 1)
