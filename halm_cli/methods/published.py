"""The published method: what `--a 0.01 --b 0.005` means. It solves the paper's model, and adds only what is asked for.

The stage `solve` calls `minimise` in elastica/loop.py, which repeats the paper's three updates. They are written out in
elastica/updates.py. Those functions run under `--backend numpy` and in `halm_cli.iterate`. Any other run uses their
copy in C, kernel/updates.h, so a change to the Python has no effect there.
"""

import math
from functools import partial
from typing import Any

import numpy as np

from halm_cli.elastica.operators import Spacing
from halm_cli.elastica.problem import Problem
from halm_cli.engine.layout import Cutting, Series
from halm_cli.engine.levels import denoise_alone
from halm_cli.engine.output_frame import mean_factors
from halm_cli.engine.plan import ChannelPlan, Plan, PlanePlan
from halm_cli.engine.stages.solve import solve
from halm_cli.engine.stages.texture_pass import texture_pass
from halm_cli.engine.stages.transforms import from_noise_units, to_channels, to_noise_units, to_planes
from halm_cli.errors import SettingError
from halm_cli.image.colour import OPPONENT
from halm_cli.image.frame import largest_shape
from halm_cli.image.stabilise import ClippedGaussian, Gaussian, Speckle, Stabiliser
from halm_cli.methods.inpainting import plan_first_guess
from halm_cli.methods.method import Method, Sample
from halm_cli.noise.noise import Noise
from halm_cli.noise.photons import fit_poisson
from halm_cli.noise.survey import Survey
from halm_cli.planning import tiling
from halm_cli.planning.advice import kind_notes, mosaic_notes
from halm_cli.planning.noise_choice import choose_noise, on_scale
from halm_cli.planning.recipe import overridden
from halm_cli.planning.scaling import choose_scale
from halm_cli.planning.slabs import couple_all
from halm_cli.remarks import Option, Remark
from halm_cli.settings import Settings
from halm_cli.texture.groups import BLOCK

# Without --refine, the unit is 1 and the texture pass does nothing.
STAGES = to_planes, to_noise_units, solve, texture_pass, from_noise_units, to_channels

PAPER = Problem()
FAST = Problem(solver="fast", tau=10.0, tol=5e-4)  # The largest step of any pixel, and a tolerance that suits it.
WIDELY_CLIPPED = 0.05  # Of the range. Stronger noise is cut off in so many places that it is measured too low.
CHROMINANCE = 2.5  # Under --color joint: how much more the chrominances are smoothed.


class Published(Method):
    def defaults(self, given: Settings) -> dict[str, Any]:
        usual = FAST if given.solver == "fast" else PAPER
        return usual.settings | {"color": "separate", "noise": "gaussian", "refine": False}

    @property
    def problem(self) -> Problem:
        return overridden(PAPER, self.settings)

    @property
    def solves(self) -> bool:
        """--a 0 --b 0 asks for the input."""
        return bool(self.settings.a or self.settings.b)

    def plan(self, sample: Sample) -> ChannelPlan:
        settings, frame = self.settings, sample.frames[0]
        if settings.refine and min(largest_shape(sample.frames)) < BLOCK:
            text = "{refine} has no effect on a picture under {} pixels wide or high. Leave it out."
            raise SettingError(Remark(text, BLOCK, refine=True))
        scale = choose_scale(frame, sample.survey, settings.data_range)
        survey, joint = on_scale(sample.survey, scale, settings.noise), frame.is_plain_rgb and settings.color == "joint"
        stabiliser, noise, warnings = self._stabiliser(survey, scale.zero), None, list[Remark]()
        if settings.refine:  # Only the texture pass needs the noise measured.
            fitted = stabiliser if settings.noise == "poisson" else None
            noise, warnings, _ = choose_noise(survey, scale, joint, bool(sample.patterns.mosaic), settings, fitted)
            if isinstance(noise.stabiliser, ClippedGaussian):  # Clipping pulls the mean inwards, which is undone.
                stabiliser, widely = noise.stabiliser, noise.sigma > WIDELY_CLIPPED * survey.extent
                noise = noise.with_sigma(noise.stabiliser.sigma) if widely else noise
        build = partial(
            self.build,
            transforms=(scale, stabiliser, noise.mixing if noise else OPPONENT if joint else None),
            levels=(tuple(self._plan_plane(index, joint, noise) for index in range(frame.channels)),),
            stages=[*STAGES, *self.grain_stages(sample, is_photograph=True)],
            halo=self.cutting().overlap,
            warnings=warnings,
        )
        factors = None
        blocks = sample.layout.blocks() if sample.layout and self.solves and settings.noise == "speckle" else []
        if not all(block.window.is_whole for block in blocks):
            factors = _speckle_factors(build(sample, None, speckle_factors=np.ones(frame.channels)), sample.survey)
        alone = build(sample, None, speckle_factors=factors)
        together = sample.volume and build(sample, sample.volume, speckle_factors=factors)
        return ChannelPlan(
            alone,
            self.describe(sample, alone, self.problem, noise),
            [*kind_notes(settings.noise, stabiliser), *mosaic_notes(sample.patterns.mosaic)],
            sample.patterns,
            plan_first_guess(sample, scale, None, with_texture=False),
            self.plan_outliers(sample.detectors, alone),
            together,
            couple=partial(couple_all, alone),
        )

    def _stabiliser(self, survey: Survey, zero: float) -> Stabiliser:
        if self.settings.noise == "speckle":
            return Speckle(zero, floor=(survey.high - zero if survey.high > zero else 1) / 255)
        return fit_poisson(survey) if self.settings.noise == "poisson" else Gaussian()

    def _plan_plane(self, index: int, joint: bool, noise: Noise | None) -> PlanePlan | None:
        if not self.solves:
            return None
        problem = self.problem.times(CHROMINANCE) if joint and index > 0 else self.problem
        variance = noise.planes[index].at(0) * (self.settings.strength or 0) ** 2 if noise else np.zeros(1)
        unit = math.sqrt(variance.mean())
        return PlanePlan(problem) if unit < 1e-9 else PlanePlan(problem, unit, variance / unit**2)

    def cutting(self) -> Cutting:
        problem = self.problem
        untiled = 0 if not self.solves else tiling.LARGEST_UNTILED if problem.solver == "fast" else math.inf
        overlap = tiling.halo(problem.alpha, bool(self.settings.refine))
        return Cutting(untiled, overlap, problem.periodic, whole_lines=bool(self.settings.stripes))

    def series(self, frames: list[int], spacing: Spacing) -> Series:
        """The model does not reach along time. Only the texture pass does."""
        spacing = (math.inf, 1.0, 1.0) if self.settings.stack == "time" else spacing
        reach = max(
            tiling.halo(self.problem.alpha, False) / spacing[0], tiling.TEXTURE_FRAMES * bool(self.settings.refine)
        )
        return Series(frames, spacing, reach, self.problem.periodic)

    def check(self) -> None:
        settings = self.settings
        for name, unused in (("sigma", None), ("strength", 1), ("noise_region", None)):
            if getattr(settings, name) != unused:
                self.check_noise_is_used(name)
        if settings.polish:
            text = "{polish} applies only to the automatic method, and {a} or {b} gives you the model as published. {}"
            raise SettingError(Remark(text, "Leave out one or the other.", polish=True))
        if settings.stack == "time" and self.solves and not settings.refine:
            text = "{} has no effect with {a} or {b}, as the model knows no motion. Leave those out, add {refine}, or "
            raise SettingError(Remark(text + "pass {stack}.", Option("stack", "time"), refine=True, stack="volume"))
        super().check()

    def check_noise_is_used(self, name: str) -> None:
        if not self.settings.refine:
            text = "{} has no effect with {a} or {b}, which set the smoothing themselves. Leave out one or the other{}."
            raise SettingError(
                Remark(text, Option(name), Remark(", or add {refine}", refine=True) if self.solves else "")
            )


def _speckle_factors(plan: Plan, survey: Survey) -> np.ndarray:
    """Those that restore each channel's mean, from the survey. Blocks that measured their own would leave seams."""
    mosaic = np.moveaxis(survey.mosaic(survey.patches.shape[1]), 0, -1)
    sums = np.array([np.nansum(own, axis=(0, 1), dtype=np.float64) for own in (mosaic, denoise_alone(mosaic, plan))])
    return mean_factors(*sums)
