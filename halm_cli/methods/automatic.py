"""The automatic method: what `halm` does without --a or --b. It measures the noise, and all else follows from that.

planning/noise_choice.py measures the noise, and planning/recipe.py turns it into each plane's settings.
"""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from halm_cli.elastica.operators import Spacing
from halm_cli.elastica.problem import Problem
from halm_cli.engine.layout import Cutting, Series
from halm_cli.engine.plan import ChannelPlan, Level, Plan, Stage
from halm_cli.engine.stages.cells import smooth_in_both_cells
from halm_cli.engine.stages.polish import polish
from halm_cli.engine.stages.put_back import put_back, put_back_components
from halm_cli.engine.stages.restoring import restore_frame_brightness, restore_light, restore_spots, restore_sum
from halm_cli.engine.stages.solve import second_solve, solve, take_coarse_result
from halm_cli.engine.stages.spectra import restore_rare_spectra, restore_ratios
from halm_cli.engine.stages.texture_pass import texture_pass
from halm_cli.engine.stages.transforms import from_noise_units, to_channels, to_noise_units, to_planes
from halm_cli.errors import SettingError
from halm_cli.image.frame import Frame, largest_shape
from halm_cli.image.scale import Scale
from halm_cli.methods.inpainting import plan_first_guess
from halm_cli.methods.method import Method, Sample
from halm_cli.noise.floors import is_steady, noise_floors, usual_floors
from halm_cli.noise.padding import padding_values
from halm_cli.noise.survey import Survey
from halm_cli.patterns.stripes import Patterns
from halm_cli.planning import advice, recipe, tiling
from halm_cli.planning.noise_choice import ChosenNoise, choose_mosaic_noise, choose_noise, on_scale
from halm_cli.planning.polishing import Polishing, plan_polish
from halm_cli.planning.scaling import choose_scale
from halm_cli.planning.slabs import couple_alike
from halm_cli.remarks import Option, Remark
from halm_cli.settings import Settings

# These run at every level of the pyramid, from the smallest up.
SMOOTHING = take_coarse_result, to_noise_units, solve, texture_pass, second_solve, from_noise_units
MOSAIC_SMOOTHING = take_coarse_result, partial(smooth_in_both_cells, SMOOTHING[1:])  # At full size.

SPECKLE_HALO = 48  # Speckle's local mean is restored in two passes, so its tiles need twice the overlap.
POLISH_HALO = 40  # The network looks around in a result that is itself less exact near a tile's border.
PYRAMID_REACH = 5  # In halos. Each level doubles the reach, but the coarsest hardly shows in the result.


class Automatic(Method):
    finds_mosaics = is_automatic = True

    def defaults(self, given: Settings) -> dict[str, Any]:
        return {
            "alpha": recipe.ALPHA,
            "solver": "fast",
            "tol": Problem.tol if given.solver == "paper" else 0.0,
            "boundary": "neumann",
            "refine": True,
            "outliers": "keep" if given.strength == 0 else "auto",  # --strength 0 asks for the input.
        }

    def stages(self, sample: Sample, polishing: Polishing, is_joint: bool) -> list[Stage]:
        """What happens to each tile at full size, in order."""
        checked, polishes = self.is_checked(sample), partial(polish, polishing.corrections)
        smoothing = MOSAIC_SMOOTHING if sample.patterns.mixed else SMOOTHING
        on_planes: list[Stage] = [to_planes, *smoothing, polishes, restore_frame_brightness, restore_spots]
        grain = self.grain_stages(sample, is_joint)
        if self.settings.color == "spectral":
            check = [put_back_components] if checked else []
            return [*on_planes, *check, restore_ratios, to_channels, restore_light, restore_rare_spectra, *grain]
        check = [put_back] if checked else []
        return [*on_planes, to_channels, restore_light, *check, restore_sum, *grain]

    def is_checked(self, sample: Sample) -> bool:
        """If the user has stated the noise, or asked for more smoothing, that word wins over the check."""
        return self.settings.sigma is None and not sample.survey.shown and (self.settings.strength or 0) <= 1

    def plan(self, sample: Sample) -> ChannelPlan:
        settings, detectors = self.settings, sample.detectors
        if settings.sigma != 0 and detectors and all(each and each.forced and each.levels for each in detectors):
            colour = "independent" if settings.color == "spectral" else settings.color
            return Automatic(replace(settings, sigma=0, color=colour)).plan(sample)  # It only loses its specks.
        scale = choose_scale(sample.frames[0], sample.survey, settings.data_range)
        survey = on_scale(sample.survey, scale, settings.noise)
        chosen = self._measure(sample, survey, scale, settings.color)
        noise, alone = chosen.noise, self.plan_for_noise(sample, scale, chosen)
        together = sample.volume and self.plan_for_noise(sample, scale, chosen, sample.volume)
        # Under `tol`, a plan may hold a probe's count of iterations, and not what the user gave.
        levels = self._levels(sample, chosen, sample.volume) if settings.tol else (together or alone).levels
        solved = (own.problem for own in levels[0] if own)
        parameters = self.describe(sample, alone, next(solved, recipe.chosen_problem(0, 1, settings)), noise)
        floors = None
        if len(sample.frames) > 1 and settings.sigma is None and not survey.shown and settings.color != "spectral":
            floors = usual_floors(noise.stabiliser.forward(survey.patches), len(sample.frames))
        if not alone.smooths and settings.outliers == "auto" and settings.strength:
            # Dots in a drawing or a label image are intentional, unless they are both salt and pepper.
            detectors = [each if each and len(each.extremes) == 2 else None for each in detectors]
        colour = str(parameters["color"])
        counts = noise.stabiliser.name == "poisson"  # They may have an offset, and sparse ones have runs of 0.
        return ChannelPlan(
            alone,
            parameters,
            [
                *advice.kind_notes(settings.noise, noise.stabiliser),
                *advice.alpha_notes(survey.alpha),
                *(() if settings.color else advice.spectral_notes(sample.survey.patches)),
                *advice.mosaic_notes(sample.patterns.mosaic),
                *(advice.stripes_notes(sample.survey) if alone.smooths and not settings.stripes else ()),
            ],
            sample.patterns,
            plan_first_guess(sample, scale, settings.color, with_texture=True),
            self.plan_outliers(detectors, alone),
            together,
            couple=partial(couple_alike, together or alone, floors if together else None),
            for_frame=None if floors is None else partial(self._plan_frame, sample.patterns, alone, floors, colour),
            padding=tuple(map(padding_values, sample.survey.patches)) if alone.smooths and not counts else (),
            light_origin=survey.low if counts else min(survey.low, scale.zero),
            nearly_unchanged=chosen.nearly_nothing and not settings.stripes,
        )

    def plan_for_noise(
        self, sample: Sample, scale: Scale, chosen: ChosenNoise, volume: tiling.Volume | None = None
    ) -> Plan:
        noise, levels = chosen.noise, self._levels(sample, chosen, volume)
        polishing = plan_polish(chosen, levels[0], bool(volume)) if self.settings.polish else Polishing()
        planned = [own for level in levels for own in level if own]
        halos = [tiling.halo(own.problem.alpha, own.variance is not None and not volume) for own in planned]
        return self.build(
            sample,
            volume,
            (scale, noise.stabiliser, noise.mixing),
            levels,
            stages=self.stages(sample, polishing, noise.is_joint),
            coarse_stages=SMOOTHING,
            halo=max(
                *halos, SPECKLE_HALO * (noise.stabiliser.name == "speckle"), POLISH_HALO * any(polishing.corrections)
            ),
            noise=noise,
            hidden_is_unknown=True,
            notes=polishing.notes,
            warnings=chosen.warnings,
        )

    def _measure(self, sample: Sample, survey: Survey, scale: Scale, colour: str | None) -> ChosenNoise:
        """Without a given `colour`, the measurement decides whether RGB is a photograph's."""
        if colour == "spectral":
            from halm_cli.noise.spectral import measure_spectral

            noise = measure_spectral(survey, self.settings.noise)
            return ChosenNoise(noise, [], not any(plane.variance for plane in noise.planes))
        if sample.patterns.mixed:
            return choose_mosaic_noise(survey, scale, self.settings)
        joint = sample.frames[0].is_plain_rgb and (colour == "joint" if colour else None)
        return choose_noise(survey, scale, joint, bool(sample.patterns.mosaic) or colour == "bayer", self.settings)

    def _levels(self, sample: Sample, chosen: ChosenNoise, volume: tiling.Volume | None) -> tuple[Level, ...]:
        return recipe.chosen_levels(chosen.noise, largest_shape(sample.frames), self.settings, bool(volume))

    def _plan_frame(
        self, patterns: Patterns, usual: Plan, floors: np.ndarray, colour: str, patches: np.ndarray, frame: Frame
    ) -> Plan | None:
        """None unless the frame's noise plainly differs from the stack's, so that a steady series does not flicker."""
        if is_steady(noise_floors(usual.stabiliser.forward(usual.scale.to_unit(patches, np.float32))), floors):
            return None
        sample = Sample([frame], Survey(0.0, 0.0, patches), Patterns(mixed=patterns.mixed))
        chosen = self._measure(sample, on_scale(sample.survey, usual.scale, self.settings.noise), usual.scale, colour)
        return self.plan_for_noise(sample, usual.scale, chosen)

    def cutting(self) -> Cutting:
        settings = self.settings
        return Cutting(
            largest_untiled=math.inf if settings.solver == "paper" else tiling.LARGEST_UNTILED if settings.tol else 0,
            overlap=PYRAMID_REACH * tiling.halo(settings.alpha or recipe.ALPHA, True),
            periodic=settings.boundary == "periodic",
            whole_lines=bool(settings.stripes),
            fixed_grid=True,
            samples_frames=True,
        )

    def series(self, frames: list[int], spacing: Spacing) -> Series:
        """The solve stops before it reaches far, so slabs overlap only as far as the texture pass looks."""
        return Series(frames, spacing, tiling.TEXTURE_FRAMES)

    def check(self) -> None:
        if self.settings.polish and not self.settings.refine:
            text = "{polish} corrects the result of the texture pass, which {refine} turns off. Leave out one of them."
            raise SettingError(Remark(text, polish=True, refine=False))
        for name in ("sigma", "noise_region"):
            if getattr(self.settings, name) is not None:
                self.check_noise_is_used(name)
        super().check()

    def check_noise_is_used(self, name: str) -> None:
        if self.settings.color == "spectral":
            text = "{} has no effect with {color}, which measures each channel's noise from the others. Leave it out."
            raise SettingError(Remark(text, Option(name), color="spectral"))
