"""The automatic settings, from the noise. By the model's scaling law they are constants in units of the noise.

`python -m benchmarks.constants` shows what each constant is worth, on every set of pictures.
"""

import math
from dataclasses import replace

from halm_cli.elastica.models import MODELS
from halm_cli.elastica.problem import Problem
from halm_cli.engine.plan import Level, PlanePlan
from halm_cli.noise.noise import Noise, PlaneNoise, Tuning
from halm_cli.settings import Settings
from halm_cli.texture.groups import BLOCK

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
    """The problem, with each value that the settings hold in place of its own."""
    given = {name: getattr(settings, name) for name in problem.settings}
    return replace(problem, **{name: value for name, value in given.items() if value is not None})


def chosen_levels(noise: Noise, shape: tuple[int, ...], settings: Settings, with_neighbours: bool) -> tuple[Level, ...]:
    """For frames of that shape. The settings have their defaults filled in."""
    refine = bool(settings.refine) and min(shape) >= BLOCK  # Else its blocks would be mirror images, noise and all.
    noise = _noise_with_neighbours(noise) if with_neighbours else noise

    def chosen(plane: int, level: int) -> PlanePlan | None:
        own = _chosen_plane(noise, plane, level, refine, settings)
        return _plane_with_neighbours(own, level, settings) if own and refine and with_neighbours else own

    planes = range(len(noise.planes))
    return tuple(tuple(chosen(plane, level) for plane in planes) for level in range(level_count(shape, noise)))


def chosen_problem(weight: float, unit: float, settings: Settings) -> Problem:
    a, b = MODELS[str(settings.model)].coefficients(LENGTH * weight * unit, BENDING * weight * unit)
    tau, iterations = Problem.tau if settings.solver == "paper" else TAU / unit**2, Problem.max_iter
    if settings.solver == "fast" and not settings.tol:
        reach = math.sqrt(max(1, (settings.alpha or ALPHA) / ALPHA))  # A longer reach takes longer.
        iterations = min(round((ITERATIONS if settings.refine else UNREFINED_ITERATIONS) * reach), iterations)
    return overridden(Problem(a, b, tau=tau, max_iter=iterations), settings)


def _chosen_plane(noise: Noise, plane: int, level: int, refine: bool, settings: Settings) -> PlanePlan | None:
    """None where there is no noise to remove."""
    own, chrominance, given = noise.planes[plane], noise.is_joint and plane > 0, settings.strength or 0
    strength = given * own.tuning.strength * (COARSE_TILT if level else FINE_TILT) ** own.tuning.tilt
    smoothness = own.tuning.smoothness if refine and not chrominance else 0
    strength *= WITH_SECOND_SOLVE**smoothness
    variance = own.at(level) * strength**2 * ((COARSE if refine else UNREFINED_COARSE) if level else 1)
    unit = math.sqrt(variance[:3, :3].ravel()[1:].mean())  # The low frequencies are what elastica must beat.
    if unit < 1e-9:
        return None
    return PlanePlan(
        chosen_problem(1 if refine else UNREFINED_WEIGHT, unit, settings),
        unit,
        variance / unit**2 if refine else None,
        with_threshold_pilot=not chrominance,
        skewed=noise.stabiliser.name == "poisson",
        second_solve=SECOND_SOLVE.times(smoothness) if smoothness and level == 0 else None,
        peaks=own.peaks * given if level == 0 else None,
    )


def _noise_with_neighbours(noise: Noise) -> Noise:
    """With neighbours, only correlated noise needs its extra strength."""

    def tuning(plane: PlaneNoise) -> Tuning:
        kept = min(abs(plane.correlation) / CORRELATED, 1)
        strength, tilt, smoothness = plane.tuning
        return Tuning(min(strength, strength**kept), kept * tilt, smoothness)

    return noise._replace(planes=[replace(plane, tuning=tuning(plane)) for plane in noise.planes])


def _plane_with_neighbours(own: PlanePlan, level: int, settings: Settings) -> PlanePlan:
    """The usual solve is shorter, and the coarse levels do with small groups."""
    problem = own.problem
    if (problem.solver, problem.alpha, problem.tol) == ("fast", ALPHA, 0):
        problem = replace(problem, alpha=VOLUME_ALPHA, max_iter=settings.max_iter or VOLUME_ITERATIONS)
        problem = problem.times(VOLUME_WEIGHT)
    return own._replace(problem=problem, with_threshold_pilot=own.with_threshold_pilot and not level)
