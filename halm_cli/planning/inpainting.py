"""The plan for filling holes. `python -m benchmarks.inpainting` shows what a change to a constant does."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from halm_cli.elastica.models import MODELS
from halm_cli.elastica.problem import Problem
from halm_cli.image.colour import OPPONENT
from halm_cli.image.frame import Frame
from halm_cli.image.scale import Scale
from halm_cli.image.stabilise import Gaussian
from halm_cli.noise.survey import Survey, bulk_range
from halm_cli.planning.plan import Plan
from halm_cli.planning.recipe import overridden
from halm_cli.planning.scaling import choose_scale
from halm_cli.settings import Settings

LENGTH, BENDING = 0.02, 2.0  # a and b, in units of the picture's contrast.
TAU = 10.0
KNOWN_WEIGHT = 1e4  # Enough to hold the known pixels in place.
THIN_ITERATIONS = 12  # The start is close in a scratch, and 40 gain under 0.2 dB.
WIDE_ITERATIONS = 300  # At each level of the pyramid.
PATCHES = 13  # Enough for the scale and the contrast.


class FillPlan(NamedTuple):
    scale: Scale
    contrast: float  # On the [0, 1] scale. The work is done in multiples of it.
    mixing: np.ndarray | None  # From channels to planes, under joint colour.
    problem: Problem  # On the [0, 1] scale.
    thin_iterations: int  # In place of the problem's, where no hole is wide.
    automatic: bool
    refine: bool
    smooth: bool  # Whether wide holes in smooth surfaces are filled as such.


def plan_filling(frame: Frame, survey: Survey, scale: Scale, settings: Settings) -> FillPlan:
    """With --a or --b, the other one and α are on the [0, 1] scale too, as they are in `denoise`."""
    contrast = float(np.ptp(bulk_range(survey.patches)) or survey.extent) / scale.span or 1.0
    unit = contrast if settings.automatic else 1.0
    a, b = MODELS[settings.model or "elastica"].coefficients(LENGTH * unit, BENDING * unit)
    usual = Problem(a, b, boundary="neumann", solver="fast", tau=TAU / unit**2, tol=0.0, max_iter=WIDE_ITERATIONS)
    if settings.solver == "paper":
        usual = replace(usual, tau="auto")
    problem = overridden(usual, settings)
    quick = settings.automatic and problem.solver == "fast" and (settings.max_iter, settings.tol) == (None, None)
    joint = frame.is_plain_rgb and settings.color in (None, "joint")
    refine = settings.automatic if settings.refine is None else settings.refine
    thin = THIN_ITERATIONS if quick else problem.max_iter
    return FillPlan(
        scale,
        contrast,
        OPPONENT if joint else None,
        problem,
        thin,
        settings.automatic,
        refine,
        settings.automatic,
    )


def plan_first_guess(frame: Frame, survey: Survey, plan: Plan, settings: Settings) -> FillPlan:
    """For the masked pixels of a picture that is denoised. With --a or --b, no texture is added to them."""
    own = Settings(color=settings.color, refine=plan.automatic)
    return plan_filling(frame, survey, plan.scale, own)._replace(smooth=plan.automatic)


def plan_inpainting(frame: Frame, survey: Survey, settings: Settings) -> tuple[Plan, FillPlan]:
    """The first plan has no stages. It holds the scale, and what is reported."""
    scale = choose_scale(frame, survey, settings.data_range)
    filling = plan_filling(frame, survey, scale, settings)
    parameters = filling.problem.settings | {
        "automatic": settings.automatic,
        "color": settings.color or ("separate" if filling.mixing is None else "joint"),
        "refine": filling.refine,
        "data_range": scale.span,
    }
    return Plan(scale, Gaussian(), filling.mixing, ((None,) * frame.channels,), parameters), filling
