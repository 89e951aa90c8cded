"""The energy's parameters and the solver's settings."""

import math
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from halm_cli.elastica.models import MODELS, Model
from halm_cli.elastica.operators import PIXELS, PLANE_BOUND, Grid, Spacing
from halm_cli.frozen import Frozen


class Problem(Frozen):
    """E(u, n, q) = Σ φ(div n) q + ½ Σ w (u − f)² + (α/2)‖∇u − q n‖², with |n| = 1 and q ≥ 0.

    The defaults are the paper's, in which w = 1. `tau` is the step for n under the `paper` solver, and the largest step
    that any pixel takes under the `fast` one.
    """

    a: float = 0.01
    b: float = 0.005
    model: str = "elastica"
    alpha: float = 4.0
    boundary: str = "periodic"
    solver: str = "paper"
    tau: float | Literal["auto"] = 0.1
    tol: float = 1e-5
    max_iter: int = 500
    spacing: Spacing = PIXELS  # With three entries, it is a problem on a volume.
    own_weight: Any = None  # A `CurvatureWeight` in place of `model`, a and b. The kernel cannot run it.

    @property
    def settings(self) -> dict[str, Any]:
        """The fields that are set and reported as they stand here."""
        return {name: value for name, value in vars(self).items() if name not in ("spacing", "own_weight")}

    @property
    def phi(self) -> Model:
        return MODELS[self.model](self.a, self.b) if self.own_weight is None else self.own_weight

    @property
    def periodic(self) -> bool:
        return self.boundary == "periodic"

    @property
    def grid(self) -> Grid:
        return Grid(self.periodic, self.spacing)

    def sweep_step(self, w: Any, bound: Any) -> Any:
        """The fast solver's step s for u, at a pixel of weight w. Any s < 2/(w + Bα) descends, if ‖Δ‖ ≤ B."""
        return 1.5 / (w + bound * self.alpha)

    def inertia(self, iteration: int) -> float:
        """The fast solver's β, which ends at 0.7 for α = 4, with 1 − β ∝ √s as for the heavy ball on a quadratic.

        It builds up from 0, as the first steps are long and would overshoot. A volume has that of its planes.
        """
        return max(0.0, min(iteration / (iteration + 5), 1 - math.sqrt(2 * self.sweep_step(1.0, PLANE_BOUND))))

    def times(self, factor: float) -> "Problem":
        """The problem with φ multiplied by `factor`."""
        power = factor**self.phi.ROOT
        return replace(self, a=self.a * power, b=self.b * power)

    def rescaled(self, factor: float) -> "Problem":
        """The problem whose iterates for factor·f are `factor` times this one's for f."""
        return replace(self.times(factor), tau=self.tau if self.tau == "auto" else self.tau / factor**2)

    def step(self, largest_q: float) -> float:
        """The step for n. `auto` is 1/L_n, which the paper's theorem needs."""
        if self.tau != "auto":
            return self.tau
        bound = float(np.max(self.grid.bound))
        return 1 / max(bound * self.phi.lipschitz * largest_q + self.alpha * largest_q**2, 1e-12)
