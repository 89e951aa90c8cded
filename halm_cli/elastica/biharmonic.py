"""The start for elastica in a hole: the smoothest surface that meets the known pixels, Δ²u = 0.

The energy is not convex. From a cruder start, the solver ends in a worse minimum.
"""

import numpy as np

from halm_cli.elastica.operators import Grid, Plane, divergence, gradient
from halm_cli.elastica.work_array import WorkArray
from halm_cli.kernel import kernel, uses_kernel

# Chebyshev's iteration, for the eigenvalues of Δ² in holes up to about five pixels wide.
SWEEPS, LEAST_EIGENVALUE, GREATEST_EIGENVALUE = 18, 0.4, 64.0


def _schedule() -> np.ndarray:
    """Each sweep's inertia and step."""
    centre = (GREATEST_EIGENVALUE + LEAST_EIGENVALUE) / 2
    radius, weights = (GREATEST_EIGENVALUE - centre) / centre, [2.0]
    for _ in range(1, SWEEPS):
        weights.append(1 / (1 - radius**2 * weights[-1] / 4))
    return np.array([(weight - 1, weight / centre) for weight in (1, *weights[1:])], np.float32)


SCHEDULE = _schedule()
GRID = Grid(periodic=False)


def smooth_holes(start: Plane, unknown: np.ndarray, active: np.ndarray) -> Plane:
    """u ← u + β(u − u_prev) − s Δ²u at the unknown pixels. `active` is `state.active_around(unknown)`."""
    if uses_kernel():
        work = WorkArray(start.shape, kernel.N1, GRID, active=active)
        work[kernel.F][:], work[kernel.U][:] = unknown, start
        kernel.smooth_holes(work.description, SCHEDULE)
        return work[kernel.V if SWEEPS % 2 else kernel.U]
    u = previous = start
    for inertia, step in SCHEDULE.tolist():
        bending = divergence(gradient(divergence(gradient(u, GRID), GRID), GRID), GRID)
        u, previous = u + unknown * (inertia * (u - previous) - step * bending), u
    return u
