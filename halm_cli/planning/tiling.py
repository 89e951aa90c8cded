"""Fitting a plan to tiles and blocks, which must overlap enough, and must all stop at the same iteration."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from halm_cli.elastica.loop import minimise
from halm_cli.elastica.operators import Spacing
from halm_cli.engine.plan import Level, PlanePlan
from halm_cli.image.pyramid import halve

LARGEST_UNTILED = 2_000_000  # Pixels, for a fast solve that stops by `tol`.
TEXTURE_FRAMES = 8  # The texture pass's groups reach a little less far along a stack.
PROBE_PATCHES = 48
PROBE_VOLUME = (32, 128, 128)


class Volume(NamedTuple):
    """Frames that are denoised together."""

    depth: int
    spacing: Spacing
    probe: np.ndarray | None  # Its `probe_window` as patches, unless the number of iterations is fixed.


def halo(alpha: float, refined: bool) -> int:
    """How far tiles overlap. A border's effect fades over a few √α pixels, or a few blocks."""
    return math.ceil(max(4 + 6 * math.sqrt(alpha), 24 if refined else 0))


def probe_window(shape: tuple[int, ...]) -> tuple[slice, ...]:
    """The middle of a volume."""
    return tuple(
        slice(max(side - size, 0) // 2, (side + size) // 2) for side, size in zip(shape, PROBE_VOLUME, strict=True)
    )


def with_probed_iterations(levels: tuple[Level, ...], probe: np.ndarray, spacing: Spacing) -> tuple[Level, ...]:
    """Give each plane as many iterations as that plane of the probe takes to reach `tol`."""

    def probed(own: PlanePlan | None, plane: np.ndarray) -> PlanePlan | None:
        if own is None:
            return None
        solution = minimise(plane / own.unit, replace(own.problem, spacing=spacing).rescaled(1 / own.unit))
        problem = replace(own.problem, tol=0.0, max_iter=len(solution.sums))
        return own._replace(problem=problem, capped=not solution.converged)

    found = []
    for level in levels:
        found.append(tuple(map(probed, level, probe)))
        probe = halve(probe)
    return tuple(found)
