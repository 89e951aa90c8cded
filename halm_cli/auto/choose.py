"""From what the user asked for, and what the picture shows, to a plan."""

import math
from collections.abc import Sequence
from dataclasses import asdict, replace

import numpy as np

from ..colour import OPPONENT
from ..core.holes import filled
from ..core.loop import minimise
from ..core.native import kernel
from ..core.problem import Problem
from ..core.pyramid import halve
from ..errors import SettingError
from ..frame import Frame
from ..plan import Level, Plan, Stage, halo
from ..scale import Scale, choose_scale
from ..settings import Settings
from .measure import find_stabiliser, measure_noise
from .noise import Noise
from .recipe import ALPHA, LEVELS, chosen_problem, chosen_stage, level_count, overridden
from .spectrum import Spectrum
from .survey import Survey

# The fast solver's own defaults: the largest step of any pixel, and a stop that suits its longer strides.
FAST_TAU, FAST_TOL = 10.0, 3e-4

LARGEST_UNTILED = 1024**2  # Pixels, for a solve that stops by `tol`.

CHROMINANCE = 2.5  # Under --color joint with --a or --b: how much more the chrominances are smoothed.


def choose_backend(settings: Settings) -> str:
    if settings.backend == "native" and kernel is None:
        raise SettingError(
            "--backend native needs the compiled kernel, and this install has none. "
            "Install halm again with GCC or Clang at hand, or leave the option out."
        )
    return settings.backend or ("numpy" if kernel is None else "native")


def make_plan(frames: Sequence[Frame], survey: Survey, settings: Settings) -> Plan:
    """Plan for the frames of one channel."""
    scale = choose_scale(frames[0], survey, settings.data_range)
    joint = _is_joint(frames[0], len(survey.patches), settings)
    refine = settings.automatic if settings.refine is None else bool(settings.refine)
    count = level_count(max((frame.shape[:2] for frame in frames), key=min)) if settings.automatic else 1
    sample = _on_scale(survey, scale)
    kind = settings.noise or (None if settings.automatic else "gaussian")
    zero = scale.zero
    parameters: dict[str, object] = {"automatic": settings.automatic}

    noise = None
    if settings.automatic or refine:
        noise = measure_noise(sample, zero, kind, joint, settings.sigma, count)
        stabiliser, mixing = noise.stabiliser, noise.mixing
        spectra = [spectrum.times(settings.chosen_strength**2) for spectrum in noise.spectra]
        parameters |= _describe_noise(noise) | {"strength": settings.chosen_strength}
    else:
        stabiliser, mixing = find_stabiliser(sample, zero, kind or "gaussian"), OPPONENT if joint else None
        spectra = [Spectrum.white(0, count)] * len(survey.patches)

    if noise and settings.automatic:
        levels = [
            tuple(chosen_stage(noise, plane, level, refine, settings) for plane in range(len(spectra)))
            for level in range(count)
        ]
        first = next((stage.problem for stage in levels[0] if stage), chosen_problem(0, 1, settings))
    else:
        first = given_problem(settings)
        levels = [_given_level(first, spectra, joint)]

    linear_light = bool(settings.automatic and noise and noise.demosaiced and sample.low >= zero)
    refined = any(stage and stage.variance is not None for stage in levels[0])
    parameters = asdict(first) | parameters
    parameters |= {
        "color": "joint" if joint else "separate",
        "noise": kind or stabiliser.name,
        "refine": refine,
    }
    parameters |= {"levels": count, "linear_light": linear_light, "data_range": scale.span}
    plan = Plan(scale, stabiliser, mixing, tuple(levels), linear_light, choose_backend(settings), parameters)
    large = max(frame.shape[0] * frame.shape[1] for frame in frames) > LARGEST_UNTILED
    if first.solver == "fast" and (large or (settings.automatic and first.tol == 0)):
        return for_tiles(plan, survey)
    return plan


def for_tiles(plan: Plan, survey: Survey) -> Plan:
    """Tiles must all stop together, so each plane runs as many iterations as the survey's patches take."""
    if all(stage.problem.tol == 0 for stage in plan.stages):
        return replace(plan, tiled=True)
    channels = plan.scale.to_unit(survey.mosaic, plan.dtype)
    planes = plan.to_planes(filled(channels, np.isnan(channels)))
    levels = []
    for level, stages in enumerate(plan.levels):
        planes = halve(planes) if level else planes
        levels.append(
            tuple(stage and _counted(stage, plane, plan.backend) for stage, plane in zip(stages, planes, strict=True))
        )
    return replace(plan, levels=tuple(levels), tiled=True)


def overlap(settings: Settings) -> int:
    """How far, in pixels, the fast solver's plan for these settings can feel a border."""
    alpha = settings.alpha or (ALPHA if settings.automatic else Problem.alpha)
    return halo(alpha, settings.refine or settings.automatic) * 2 ** (LEVELS - 1 if settings.automatic else 0)


def _counted(stage: Stage, sample: np.ndarray, backend: str) -> Stage:
    solution = minimise(sample / stage.unit, stage.problem.rescaled(1 / stage.unit), backend)
    problem = replace(stage.problem, tol=0.0, max_iter=len(solution.sums))
    return replace(stage, problem=problem, capped=not solution.converged)


def given_problem(settings: Settings) -> Problem:
    """The paper's defaults, and the user's settings over them."""
    defaults = Problem(solver="fast", tau=FAST_TAU, tol=FAST_TOL) if settings.solver == "fast" else Problem()
    return overridden(defaults, settings)


def _is_joint(frame: Frame, channels: int, settings: Settings) -> bool:
    rgb = frame.rgb and channels == 3
    if settings.color == "joint" and not rgb:
        raise SettingError("--color joint has no effect on a picture that is not RGB. Leave it out.")
    return settings.color == "joint" or (settings.color is None and settings.automatic and rgb)


def _on_scale(survey: Survey, scale: Scale) -> Survey:
    """The patches on the [0, 1] scale, with their own range: a lazy array's whole range costs a whole pass."""
    patches = scale.to_unit(survey.patches, np.float32)
    low, high = np.fmin.reduce(patches, axis=None), np.fmax.reduce(patches, axis=None)
    return Survey(float(np.nan_to_num(low)), float(np.nan_to_num(high)), patches)


def _describe_noise(noise: Noise) -> dict[str, object]:
    return {
        "sigma": noise.sigma,
        "channel_sigmas": noise.sigmas,
        "correlation": float(np.mean([spectrum.correlation for spectrum in noise.spectra])),
    }


def _given_level(problem: Problem, spectra: list[Spectrum], joint: bool) -> Level:
    def stage(plane: int, spectrum: Spectrum) -> Stage | None:
        if problem.a == problem.b == 0:
            return None
        own = problem.times(CHROMINANCE) if joint and plane > 0 else problem
        if spectrum.variance == 0:
            return Stage(own)
        return Stage(own, math.sqrt(spectrum.variance), spectrum.finest / spectrum.variance)

    return tuple(stage(plane, spectrum) for plane, spectrum in enumerate(spectra))
