"""What the methods have in common."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from halm_cli.elastica.operators import PIXELS, Spacing
from halm_cli.elastica.problem import Problem
from halm_cli.engine.layout import Cutting, Layout, Series
from halm_cli.engine.plan import ChannelPlan, Level, OutlierPlan, Plan, Stage
from halm_cli.engine.stages.restoring import keep_grain
from halm_cli.errors import SettingError
from halm_cli.image.colour import mix
from halm_cli.image.frame import Frame, as_read, has_rgb
from halm_cli.image.holes import filled
from halm_cli.image.scale import Scale
from halm_cli.image.source import Source
from halm_cli.image.stabilise import Stabiliser
from halm_cli.kernel import USUAL_BACKEND, working_type
from halm_cli.noise.noise import Noise
from halm_cli.noise.survey import Survey
from halm_cli.outliers.detector import Detectors
from halm_cli.patterns.stripes import Patterns
from halm_cli.planning.stacks import series_in
from halm_cli.planning.tiling import PROBE_PATCHES, Volume, with_probed_iterations
from halm_cli.remarks import Option, Remark
from halm_cli.settings import Settings

_NO_KERNEL = (
    "{backend} needs the compiled kernel, and this install has none. "
    "Install halm again with pip install -v to see why, or leave the option out."
)
_CORNER = "{model} with {} has a corner, so no step is safe. Give {a} above 0, or use {solver} with a number for {tau}."
_ALWAYS_SAFE = "{tau} has no effect on the fast solver, whose steps are always safe. Leave it out, or pass {solver}."


class Sample(NamedTuple):
    """What is known of one channel when its plan is made."""

    frames: Sequence[Frame]
    survey: Survey  # Without outliers and stripes.
    patterns: Patterns = Patterns()
    detectors: Detectors = ()
    volume: Volume | None = None  # If its frames are denoised together.
    is_masked: bool = False
    layout: Layout | None = None


class Method(ABC):
    """`settings` has the defaults filled in, so a run cannot tell whether the user stated one."""

    finds_mosaics = False  # Whether they are looked for if --color is not given.
    is_automatic = False  # Only then are channels and sub-grids mixed, wide stripes sought, and other options advised.
    survey_patches: int | None = None  # The most that are needed from each frame, if that is fewer than usual.
    removes_noise = True

    def __init__(self, given: Settings) -> None:
        defaults: dict[str, Any] = {"model": Problem.model, "strength": 1.0, "outliers": "keep", "grain": 0.0}
        defaults |= self.defaults(given)
        self.settings = replace(given, **{name: own for name, own in defaults.items() if getattr(given, name) is None})
        self.backend = given.backend or USUAL_BACKEND
        self.check()

    @abstractmethod
    def defaults(self, given: Settings) -> dict[str, Any]:
        """As --help shows them. An option that is left out here is chosen from the picture."""

    @abstractmethod
    def cutting(self) -> Cutting:
        """How far the stages reach, and so how a picture may be cut. No pixel has been read yet."""

    @abstractmethod
    def plan(self, sample: Sample) -> ChannelPlan: ...

    def series(self, frames: list[int], spacing: Spacing) -> Series:
        """For frames that --stack puts together."""
        return Series(frames, spacing)

    def check(self) -> None:
        """Refuse settings that do not go together."""
        settings = self.settings
        if self.backend == "native" != USUAL_BACKEND:
            raise SettingError(Remark(_NO_KERNEL, backend="native"))
        if settings.refine and settings.a == settings.b == 0:
            text = "{refine} has no effect with {a} {b}, which solve for nothing. Leave it out."
            raise SettingError(Remark(text, refine=True, a=0, b=0))
        if settings.color == "spectral" and not self.is_automatic:
            text = "{color} applies only to automatic denoising, not to inpainting or with {a} or {b}. Leave it out."
            raise SettingError(Remark(text, color="spectral"))
        if settings.spacing and settings.stack != "volume":
            text = "{spacing} has no effect without {stack}. Add that, or leave it out."
            raise SettingError(Remark(text, stack="volume"))
        if settings.tau == "auto" and settings.solver == "fast":
            raise SettingError(Remark(_ALWAYS_SAFE, tau="auto", solver="paper"))
        if settings.has_corner and (settings.solver == "fast" or settings.tau == "auto"):
            raise SettingError(Remark(_CORNER, Option("a", 0), model="trv", solver="paper"))

    def check_noise_is_used(self, name: str) -> None:  # noqa: B027 - most methods refuse none.
        """Refuse an option that describes the noise, if this method makes no use of the noise."""

    def lay_out(self, source: Source) -> Layout:
        settings, frames = self.settings, [as_read(frame, self.settings) for frame in source.frames]
        found, notes = series_in(source.stacks, settings)
        for indices, _ in found:
            for index in indices:  # Pages that were written one by one count as a channel each.
                if frames[index].channel != (channel := frames[indices[0]].channel):
                    frames[index] = replace(frames[index], channel=channel)
        if settings.color == "joint" and not has_rgb(frames):
            raise SettingError(
                Remark("{color} has no effect on a picture that is not RGB. Leave it out.", color="joint")
            )
        if settings.color == "bayer" and all(frame.channels > 1 for frame in frames):
            text = "{color} is for a mosaic, which has one channel, and this has several. Leave it out."
            raise SettingError(Remark(text, color="bayer"))
        if settings.color == "spectral" and all(frame.channels == 1 for frame in frames):
            text = "{color} needs several channels, and this has one. Name their axis with {channel_axis}."
            raise SettingError(Remark(text, color="spectral"))
        if source.noise:
            self.check_noise_is_used("noise_from")
        series = [self.series(*own) for own in found]
        return Layout(frames, source.stacks, series, self.cutting(), notes, bool(source.noise))

    def build(
        self,
        sample: Sample,
        volume: Volume | None,
        transforms: tuple[Scale, Stabiliser, np.ndarray | None],
        levels: tuple[Level, ...],
        **others: Any,
    ) -> Plan:
        """Tiles must all stop at the same iteration, so a solve that stops by `tol` is first tried on a probe."""
        pixels = max(math.prod(frame.shape[:2]) for frame in sample.frames) * (volume.depth if volume else 1)
        tiled, (scale, stabiliser, mixing) = pixels > self.cutting().largest_untiled, transforms
        if tiled and self.settings.tol and any(map(any, levels)):
            probe = sample.survey.mosaic(PROBE_PATCHES) if volume is None or volume.probe is None else volume.probe
            channels = scale.to_unit(probe, working_type())
            planes = mix(mixing, stabiliser.forward(filled(channels, np.isnan(channels))))
            levels = with_probed_iterations(levels, planes, volume.spacing if volume else PIXELS)
        return Plan(*transforms, levels, tiled=tiled, **others)

    def grain_stages(self, sample: Sample, is_photograph: bool) -> list[Stage]:
        """The stage of --grain, if it has anything to keep. Other channels than a photograph's each keep their own."""
        if not self.settings.grain or sample.frames[0].chrominance:
            return []
        gray = np.ones(3) if is_photograph and sample.frames[0].is_plain_rgb else None
        if sample.patterns.mixed:  # A sensor's colours are not balanced, so the scene's mean colour stands for gray.
            gray = np.nanmean(sample.survey.patches, axis=(1, 2, 3)) - sample.survey.low
        return [partial(keep_grain, self.settings.grain, gray)]

    @property
    def finds_hits(self) -> bool:
        return self.settings.outliers == "remove" and self.settings.stack == "time"

    def plan_outliers(self, detectors: Detectors, plan: Plan) -> OutlierPlan:
        return OutlierPlan(detectors, self.finds_hits, self.settings.outliers == "auto" and plan.smooths)

    def describe(self, sample: Sample, plan: Plan, problem: Problem, noise: Noise | None) -> dict[str, object]:
        """The parameters that a method that removes noise reports for a channel."""
        colour = self.settings.color if self.settings.color in ("independent", "spectral") else None
        colour = "joint" if plan.is_joint else colour
        parameters = problem.settings | {
            "automatic": self.settings.a is None,
            "color": "bayer" if sample.patterns.mosaic not in (None, "chequers") else colour or "separate",
            "noise": plan.stabiliser.name,
            "refine": any(own and own.variance is not None for level in plan.levels for own in level),
            "levels": len(plan.levels),
            "linear_light": plan.noise is not None and plan.noise.black is not None,
            "data_range": plan.scale.span,
        }
        if noise is None:
            return parameters
        return parameters | {
            "sigma": noise.sigma,
            "channel_sigmas": noise.sigmas,
            "correlation": float(np.mean([plane.correlation for plane in noise.planes])),
            "strength": self.settings.strength,
            **({"components": plan.planes} if colour == "spectral" else {}),
        }
