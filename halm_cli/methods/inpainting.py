"""The method of `halm inpaint`: fill the masked pixels, and leave all others. engine/filling.py does the work.

`python -m benchmarks.inpainting` shows what a change to a constant does.
"""

import math
from typing import Any

import numpy as np

from halm_cli.elastica.models import MODELS
from halm_cli.elastica.problem import Problem
from halm_cli.engine.layout import Cutting
from halm_cli.engine.plan import ChannelPlan, FillPlan, Plan
from halm_cli.image.colour import OPPONENT
from halm_cli.image.scale import Scale
from halm_cli.image.stabilise import Gaussian
from halm_cli.methods.method import Method, Sample
from halm_cli.noise.survey import bulk_range
from halm_cli.planning.advice import mosaic_notes
from halm_cli.planning.recipe import overridden
from halm_cli.planning.scaling import choose_scale
from halm_cli.settings import Settings

LENGTH, BENDING = 0.02, 2.0  # a and b, in units of the picture's contrast.
TAU = 10.0
THIN_ITERATIONS = 12  # The start is close in a scratch, and 40 gain under 0.2 dB.
WIDE_ITERATIONS = 300  # At each level of the pyramid.


class Inpainting(Method):
    survey_patches = 13  # Enough for the scale and the contrast.
    removes_noise = False

    def __init__(self, given: Settings) -> None:
        self.chooses = self.finds_mosaics = given.a is None and given.b is None
        super().__init__(given)

    def defaults(self, given: Settings) -> dict[str, Any]:
        return {"solver": "fast", "tol": 0.0, "boundary": "neumann", "refine": self.chooses}

    def cutting(self) -> Cutting:
        """A hole may be of any size, so no frame is cut."""
        return Cutting(math.inf)

    def plan(self, sample: Sample) -> ChannelPlan:
        """No plane is smoothed, so the result is the frame with its holes filled."""
        scale = choose_scale(sample.frames[0], sample.survey, self.settings.data_range)
        filling = self.plan_filling(sample, scale, smooth=self.chooses, is_reported=True)
        parameters = filling.problem.settings | {
            "automatic": self.chooses,
            "color": self.settings.color or ("separate" if filling.mixing is None else "joint"),
            "refine": filling.refine,
            "data_range": scale.span,
        }
        plan = Plan(scale, Gaussian(), filling.mixing, ((None,) * sample.frames[0].channels,))
        return ChannelPlan(plan, parameters, [*mosaic_notes(sample.patterns.mosaic)], sample.patterns, filling)

    def plan_filling(self, sample: Sample, scale: Scale, smooth: bool, is_reported: bool) -> FillPlan:
        """With --a or --b, the other one and α are on the [0, 1] scale too, as they are in `denoise`."""
        settings, survey = self.settings, sample.survey
        contrast = float(np.ptp(bulk_range(survey.patches)) or survey.extent) / scale.span or 1.0
        unit = contrast if self.chooses else 1.0
        a, b = MODELS[str(settings.model)].coefficients(LENGTH * unit, BENDING * unit)
        usual = Problem(a, b, tau="auto" if settings.solver == "paper" else TAU / unit**2, max_iter=WIDE_ITERATIONS)
        problem = overridden(usual, settings)
        quick = self.chooses and problem.solver == "fast" and not (settings.max_iter or settings.tol)
        mixing = OPPONENT if sample.frames[0].is_plain_rgb and settings.color in (None, "joint") else None
        thin = THIN_ITERATIONS if quick else problem.max_iter
        return FillPlan(
            scale, contrast, mixing, problem, thin, self.chooses, bool(settings.refine), smooth, is_reported
        )


def plan_first_guess(sample: Sample, scale: Scale, colour: str | None, with_texture: bool) -> FillPlan | None:
    """For the masked pixels of a picture that is denoised."""
    if not sample.is_masked:
        return None
    colour = "independent" if colour == "spectral" else colour
    return Inpainting(Settings(color=colour, refine=with_texture)).plan_filling(sample, scale, with_texture, False)
