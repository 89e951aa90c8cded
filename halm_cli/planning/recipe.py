"""The automatic settings, from the noise. By the model's scaling law they are constants in units of the noise.

`python -m benchmarks.constants` shows what each constant is worth, on every set of pictures.
"""

import math
from dataclasses import replace

from halm_cli.elastica.models import MODELS
from halm_cli.elastica.operators import Spacing
from halm_cli.elastica.problem import Problem
from halm_cli.noise.noise import Noise, PlaneNoise, Tuning
from halm_cli.planning.plan import Plan, Stage
from halm_cli.settings import Settings

LENGTH, BENDING = 0.45, 0.15  # a and b of the `elastica` model.
ALPHA = 4.0
TAU = 0.1
ITERATIONS = 12  # More lower the energy, but give no better picture.

LEVELS = 3
STILL_CORRELATED = 0.2  # If the noise is more correlated than this at the last level, another level is added.
SMALLEST_LEVEL = 16  # Pixels a side.

COARSE = 0.42  # A factor on the variance at the coarse levels, whose result the finer ones smooth again.
FINE_TILT, COARSE_TILT = 1.17, 0.75  # Factors on the deviation at a tilt of 1. Along this line the error changes least.

# In a picture of smooth shapes, the texture pass has little to bring back, and leaves a faint ripple. A light
# second solve takes that off the luminance. On a picture with texture it would cost more than it gains.
SECOND_SOLVE = Problem(a=0.12, b=0.04, alpha=ALPHA, boundary="neumann", solver="fast", tau=TAU, tol=0, max_iter=8)
WITH_SECOND_SOLVE = 0.87  # A factor on the deviation, as that solve takes over some of the smoothing.

# Without the texture pass, the elastica result is final: less smoothing, carried further.
UNREFINED_COARSE, UNREFINED_WEIGHT, UNREFINED_ITERATIONS = 0.2, 0.75, 20

# With neighbouring frames, a shorter solve guides the texture pass as well.
VOLUME_ALPHA, VOLUME_ITERATIONS, VOLUME_WEIGHT = 1.5, 6, 1.25
CORRELATED = 0.4  # From this correlation on, the tuning that was fitted to single pictures holds in full.


def level_count(shape: tuple[int, ...], noise: Noise) -> int:
    coarse = any(max(plane.correlations(LEVELS - 1)) > STILL_CORRELATED for plane in noise.planes)
    return max(1, min(LEVELS + coarse, int(math.log2(min(shape) / SMALLEST_LEVEL)) + 1))


def overridden(problem: Problem, settings: Settings) -> Problem:
    """An explicit setting always wins."""
    given = {name: getattr(settings, name) for name in problem.settings}
    return replace(problem, **{name: value for name, value in given.items() if value is not None})


def chosen_problem(weight: float, unit: float, settings: Settings) -> Problem:
    a, b = MODELS[settings.model or "elastica"].coefficients(LENGTH * weight * unit, BENDING * weight * unit)
    problem = Problem(a, b, alpha=ALPHA, boundary=settings.chosen_boundary)
    if settings.chosen_solver == "fast":
        problem = replace(problem, solver="fast", tau=TAU / unit**2)
        if settings.tol is None:
            usual = UNREFINED_ITERATIONS if settings.refine is False else ITERATIONS
            sweeps = usual * math.sqrt(max(1, (settings.alpha or ALPHA) / ALPHA))  # A longer reach takes longer.
            problem = replace(problem, tol=0.0, max_iter=min(round(sweeps), problem.max_iter))
    return overridden(problem, settings)


def chosen_stage(noise: Noise, plane: int, level: int, refine: bool, settings: Settings) -> Stage | None:
    """None where there is no noise to remove."""
    own, chrominance = noise.planes[plane], noise.mixing is not None and plane > 0
    strength = settings.chosen_strength * own.tuning.strength * (COARSE_TILT if level else FINE_TILT) ** own.tuning.tilt
    smoothness = own.tuning.smoothness if refine and not chrominance else 0
    strength *= WITH_SECOND_SOLVE**smoothness
    variance = own.at(level) * strength**2 * ((COARSE if refine else UNREFINED_COARSE) if level else 1)
    unit = math.sqrt(variance[:3, :3].ravel()[1:].mean())  # The low frequencies are what elastica must beat.
    if unit < 1e-9:
        return None
    problem = chosen_problem(1 if refine else UNREFINED_WEIGHT, unit, settings)
    stage = Stage(
        problem,
        unit,
        peaks=own.peaks * settings.chosen_strength if level == 0 else None,
        skewed=noise.stabiliser.name == "poisson",
    )
    if not refine:
        return stage
    second = SECOND_SOLVE.times(smoothness) if smoothness and level == 0 else None
    return stage._replace(variance=variance / unit**2, with_threshold_pilot=not chrominance, second_solve=second)


def noise_with_neighbours(noise: Noise) -> Noise:
    """With neighbours, only correlated noise needs its extra strength."""

    def tuning(plane: PlaneNoise) -> Tuning:
        kept = min(abs(plane.correlation) / CORRELATED, 1)
        strength, tilt, smoothness = plane.tuning
        return Tuning(min(strength, strength**kept), kept * tilt, smoothness)

    return noise._replace(planes=[replace(plane, tuning=tuning(plane)) for plane in noise.planes])


def stage_with_neighbours(stage: Stage | None, level: int, settings: Settings) -> Stage | None:
    """The solve is shorter, and the coarse levels do with small groups."""
    if stage is None or stage.variance is None:
        return stage
    problem = stage.problem
    if problem.solver == "fast" and settings.alpha is None and settings.tol is None:
        problem = overridden(
            replace(problem, alpha=VOLUME_ALPHA, max_iter=VOLUME_ITERATIONS).times(VOLUME_WEIGHT), settings
        )
    return stage._replace(problem=problem, with_threshold_pilot=stage.with_threshold_pilot and not level)


def on_volume(plan: Plan, spacing: Spacing) -> Plan:
    def spaced(stage: Stage | None) -> Stage | None:
        return stage and stage._replace(problem=replace(stage.problem, spacing=spacing))

    return plan._replace(levels=tuple(tuple(map(spaced, stages)) for stages in plan.levels))
