"""Make a plan from the settings and the measured noise."""

import math
from collections.abc import Sequence

import numpy as np

from halm_cli.elastica.problem import Problem
from halm_cli.errors import ImageError, SettingError
from halm_cli.image.colour import OPPONENT
from halm_cli.image.frame import Frame, has_rgb, largest_shape
from halm_cli.image.scale import Scale
from halm_cli.image.stabilise import Gaussian, Speckle, Stabiliser
from halm_cli.kernel import USUAL_BACKEND, kernel
from halm_cli.noise.floors import usual_floors
from halm_cli.noise.noise import Noise
from halm_cli.noise.padding import padding_values
from halm_cli.noise.photons import fit_poisson
from halm_cli.noise.survey import Survey
from halm_cli.planning.noise_choice import choose_noise
from halm_cli.planning.plan import Plan, Polishing, Stage
from halm_cli.planning.recipe import (
    chosen_problem,
    chosen_stage,
    level_count,
    noise_with_neighbours,
    on_volume,
    overridden,
    stage_with_neighbours,
)
from halm_cli.planning.remarks import NOT_POLISHED_WITH_NEIGHBOURS, alpha_note, kind_note
from halm_cli.planning.scaling import choose_scale
from halm_cli.planning.tiling import Volume, for_tiles, is_tiled
from halm_cli.settings import Settings
from halm_cli.texture.groups import BLOCK

# The fast solver's own defaults: the largest step of any pixel, and a tolerance that suits its longer steps.
FAST_TAU, FAST_TOL = 10.0, 5e-4
MOST_NEGATIVE = 0.25  # The share of values below zero that strong speckle may cause. They count as 0.
CHROMINANCE = 2.5  # Under --color joint with --a or --b: how much more the chrominances are smoothed.


def choose_backend(settings: Settings) -> str:
    if settings.backend == "native" and kernel is None:
        raise SettingError(
            "--backend native needs the compiled kernel, and this install has none. "
            "Install halm again with pip install -v to see why, or leave the option out."
        )
    return settings.backend or USUAL_BACKEND


def check_colour(frames: Sequence[Frame], settings: Settings) -> None:
    if settings.color == "joint" and not has_rgb(frames):
        raise SettingError("--color joint has no effect on a picture that is not RGB. Leave it out.")
    if settings.color == "bayer" and all(frame.channels > 1 for frame in frames):
        raise SettingError("--color bayer is for a mosaic, which has one channel, and this has several. Leave it out.")


def make_plan(
    frames: Sequence[Frame],
    survey: Survey,
    settings: Settings,
    scale: Scale | None = None,
    volume: Volume | None = None,
) -> Plan:
    """Plan for the frames of one channel, which are denoised with their neighbours if they form a `volume`."""
    scale = scale or choose_scale(frames[0], survey, settings.data_range)
    sample = _on_scale(survey, scale)
    joint: bool | None = frames[0].is_plain_rgb and settings.color == "joint"
    if frames[0].is_plain_rgb and settings.automatic and not settings.color:
        joint = None  # The measurement decides.
    shape = largest_shape(frames)
    thin = min(shape) < BLOCK  # Its blocks would be mirror images, noise and all.
    if settings.refine and thin:
        raise SettingError(f"--refine has no effect on a picture under {BLOCK} pixels wide or high. Leave it out.")
    if settings.noise == "speckle" and np.mean(sample.patches < scale.zero) > MOST_NEGATIVE:
        raise ImageError(
            "--noise speckle is for intensities, and many of these values are negative. Decibels are gaussian."
        )
    refine = not thin and (settings.automatic if settings.refine is None else bool(settings.refine))
    if settings.automatic:
        plan, problem = _automatic_plan(frames, sample, scale, joint, refine, settings)
    else:
        plan, problem = _given_plan(sample, scale, bool(joint), refine, settings)

    decisions = {
        "automatic": settings.automatic,
        "color": settings.color if settings.color == "independent" else "separate" if plan.mixing is None else "joint",
        "noise": plan.stabiliser.name,
        "refine": any(stage.variance is not None for stage in plan.stages),
        "levels": len(plan.levels),
        "linear_light": plan.black is not None,
        "data_range": scale.span,
    }
    notes = (
        kind_note(settings.noise, plan.stabiliser),
        alpha_note(survey.alpha) if settings.automatic else None,
    )
    plan = plan._replace(parameters=problem.settings | decisions | plan.parameters, notes=tuple(filter(None, notes)))
    if settings.automatic and plan.stages and plan.stabiliser.name != "poisson":  # Sparse counts have runs of 0 too.
        plan = plan._replace(padding=tuple(map(padding_values, survey.patches)))
    if settings.polish and plan.noise:
        from halm_cli.planning.polishing import plan_polish

        plan = plan._replace(polishing=plan_polish(plan.noise, plan))
    pixels = max(frame.shape[0] * frame.shape[1] for frame in frames)

    def tiled(plan: Plan, volume: Volume | None) -> Plan:
        return for_tiles(plan, survey, volume) if is_tiled(settings, pixels * (volume.depth if volume else 1)) else plan

    if volume is None:
        return tiled(plan, None)
    if plan.noise:
        alone = plan_for_noise(noise_with_neighbours(plan.noise), frames, scale, refine, settings).levels
        levels = tuple(
            tuple(stage_with_neighbours(stage, k, settings) for stage in stages) for k, stages in enumerate(alone)
        )
        solved = next((stage.problem for stage in levels[0] if stage), problem).settings
        plan = plan._replace(levels=levels, parameters=plan.parameters | solved, for_planes=tiled(plan, None))
        plan = plan._replace(polishing=Polishing(note=NOT_POLISHED_WITH_NEIGHBOURS if settings.polish else None))
    return tiled(on_volume(plan, volume.spacing), volume)


def _automatic_plan(
    frames: Sequence[Frame], sample: Survey, scale: Scale, joint: bool | None, refine: bool, settings: Settings
) -> tuple[Plan, Problem]:
    """The plan, and the problem to report: that of its first plane at full size."""
    noise, warnings, nearly_nothing = choose_noise(sample, scale, settings.noise, joint, settings)
    # Counts may have an offset.
    origin = sample.low if noise.stabiliser.name == "poisson" else min(sample.low, scale.zero)
    plan = plan_for_noise(noise, frames, scale, refine, settings)._replace(light_origin=origin, warnings=warnings)
    plan = plan._replace(nearly_unchanged=nearly_nothing and settings.sigma != 0 and settings.strength != 0)
    if len(frames) > 1 and settings.sigma is None and not sample.shown:
        plan = plan._replace(floors=usual_floors(noise.stabiliser.forward(sample.patches), len(frames)))
    return plan, next((stage.problem for stage in plan.levels[0] if stage), chosen_problem(0, 1, settings))


def plan_for_noise(noise: Noise, frames: Sequence[Frame], scale: Scale, refine: bool, settings: Settings) -> Plan:
    planes, count = range(len(noise.planes)), level_count(largest_shape(frames), noise)
    levels = tuple(tuple(chosen_stage(noise, k, level, refine, settings) for k in planes) for level in range(count))
    described = _describe(noise, settings)
    return Plan(scale, noise.stabiliser, noise.mixing, levels, described, noise, True, black=noise.black)


def _given_plan(sample: Survey, scale: Scale, joint: bool, refine: bool, settings: Settings) -> tuple[Plan, Problem]:
    """The paper's defaults, and the user's settings over them. Only the texture pass needs the noise measured."""
    defaults = Problem(solver="fast", tau=FAST_TAU, tol=FAST_TOL) if settings.solver == "fast" else Problem()
    problem, kind = overridden(defaults, settings), settings.noise or "gaussian"
    poisson = fit_poisson(sample) if kind == "poisson" else None
    noise, warnings, _ = choose_noise(sample, scale, kind, joint, settings, poisson) if refine else (None, (), False)

    def stage(plane: int) -> Stage | None:
        if problem.a == problem.b == 0:
            return None
        own = problem.times(CHROMINANCE) if joint and plane > 0 else problem
        variance = noise.planes[plane].at(0) * settings.chosen_strength**2 if noise else np.zeros(1)
        unit = math.sqrt(variance.mean())
        return Stage(own) if unit < 1e-9 else Stage(own, unit, variance / unit**2)

    levels = (tuple(map(stage, range(len(sample.patches)))),)
    stabiliser: Stabiliser = poisson or Gaussian()
    if kind == "speckle":
        stabiliser = Speckle(scale.zero, floor=(sample.high - scale.zero if sample.high > scale.zero else 1) / 255)
    mixing = noise.mixing if noise else OPPONENT if joint else None
    described = _describe(noise, settings) if noise else {}
    return Plan(scale, stabiliser, mixing, levels, described, warnings=warnings), problem


def _on_scale(survey: Survey, scale: Scale) -> Survey:
    """The patches on the [0, 1] scale, with their own range."""
    shown = survey.shown and survey.shown._replace(pieces=scale.to_unit(survey.shown.pieces, np.float32))
    return survey._replace(shown=shown).with_patches(scale.to_unit(survey.patches, np.float32))


def _describe(noise: Noise, settings: Settings) -> dict[str, object]:
    return {
        "sigma": noise.sigma,
        "channel_sigmas": noise.sigmas,
        "correlation": float(np.mean([plane.correlation for plane in noise.planes])),
        "strength": settings.chosen_strength,
    }
