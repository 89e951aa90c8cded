"""Denoise the frames of one picture or stack, filling their outliers and masked pixels."""

from typing import Any

import numpy as np

from halm_cli.engine.callbacks import Callbacks
from halm_cli.engine.history import Run
from halm_cli.engine.marked import Denoised, MarkedFrame, Method
from halm_cli.engine.memory import threads_that_fit
from halm_cli.engine.outliers import Detectors, detectors_for, find_outliers, make_detectors
from halm_cli.engine.stack import StackWorker
from halm_cli.engine.threads import Threads
from halm_cli.image.frame import Frame, cache_last
from halm_cli.noise.survey import Survey, has_declared_range, survey_channel, visible_range
from halm_cli.outliers.detector import Impulses
from halm_cli.planning.choose import make_plan
from halm_cli.planning.frames import sample_of
from halm_cli.planning.inpainting import FillPlan, plan_filling
from halm_cli.planning.plan import Plan
from halm_cli.planning.slabs import would_help
from halm_cli.planning.stacks import neighbours_to_try
from halm_cli.planning.tiling import Volume
from halm_cli.settings import Settings

SUSPECT_RANGE = 1.5  # A range this many times the sample's may be set by outliers that the sample missed.


def plan_first_guess(frame: Frame, survey: Survey, plan: Plan, settings: Settings) -> FillPlan:
    """With --a or --b, even the first guess has no texture added."""
    return plan_filling(frame, survey, plan.scale, plan.backend, Settings(color=settings.color, refine=plan.automatic))


def _has_suspect_range(frame: Frame, found: Survey) -> bool:
    if has_declared_range(frame):
        return False
    low, high = visible_range(found.patches)
    return found.extent > SUSPECT_RANGE * (high - low)


class StackDenoiser(StackWorker):
    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        self._detectors: dict[int, Detectors] = {}
        self._outliers_of = cache_last(self._find_outliers)
        self._frames_measured_apart = 0
        self._doubts: list[str] = []  # The warnings on those frames.
        super().__init__(*arguments, **keywords)
        self._advice = self._advise() if self.settings.automatic and self.settings.stack is None else []

    def _advise(self) -> list[str]:
        """A note that names the choices of --stack which would do better, judged on a few frames."""
        flags = []
        for choices, indices in neighbours_to_try(self.stacks).items():
            frame = self.frames[indices[0]]
            plan = self.plans[frame.channel]
            patches = np.stack([sample_of(self.read(index), frame, None, plan.scale) for index in indices], axis=1)
            flags += [f"--stack {choice}" for choice in choices if would_help(plan, patches)]
        return [f"neighbouring planes are alike, so {' or '.join(flags)} would remove more noise."] if flags else []

    def _find_outliers(self, index: int) -> Impulses | None:
        frame, threads = self.frames[index], Threads(self.threads)
        return find_outliers(self.read(index), frame, self._detectors[frame.channel], self._mask_of(index), threads)

    def _marked(self, index: int, callbacks: Callbacks | None = None) -> MarkedFrame:
        reference = callbacks.reference(index) if callbacks and callbacks.reference else None
        return MarkedFrame(
            self.read(index), self.frames[index], self._mask_of(index), self._outliers_of(index), reference
        )

    def _volume_of(self, indices: list[int]) -> Volume | None:
        """How the frames of one channel are denoised together, if they are."""
        return None

    def _plan(self, channel: int, indices: list[int]) -> Plan:
        frames, settings = [self.frames[index] for index in indices], self.settings
        volume = self._volume_of(indices)
        if settings.chosen_solver == "paper" and not settings.a == settings.b == 0:
            largest = max(frames, key=lambda frame: frame.shape[0] * frame.shape[1])
            self.threads = threads_that_fit(largest, self.backend, self.threads, volume.depth if volume else 1)
        found = self._survey(indices)
        detectors = self._detectors[channel] = make_detectors(found.patches, settings)
        active = [detector for detector in detectors if detector]
        if active and (any(detector.found_any for detector in active) or _has_suspect_range(frames[0], found)):
            found = survey_channel(self.frames, indices, self.read, lambda index: self._marked(index).unknown)
        plan = make_plan(frames, found, settings, volume=volume)
        if (kept := detectors_for(plan, detectors, settings)) != detectors:
            self._detectors[channel], self._outliers_of = kept, cache_last(self._find_outliers)
        if self.masks:
            self.fill_plans[channel] = plan_first_guess(frames[0], found, plan, settings)
        return plan

    def _method(self, channel: int) -> Method:
        return Method(self.plans[channel], self.fill_plans.get(channel), self.settings, self.threads, self.conversion)

    def _process(self, index: int, callbacks: Callbacks) -> tuple[np.ndarray, list[Run]]:
        source = self._marked(index, callbacks)
        result, runs = self._method(source.frame.channel).on_frame(source, callbacks)
        return self._counted(index, source, result), runs

    def _counted(self, index: int, source: MarkedFrame, result: Denoised) -> np.ndarray:
        """Add a finished frame to the totals, and return its pixels."""
        channel, totals, output = source.frame.channel, self.totals, result.output
        plan = self.plans[channel]
        if result.plan is not plan and result.plan is not plan.for_planes:
            self._frames_measured_apart += 1
            self._doubts += [f"frame {index + 1}: {warning}" for warning in result.plan.warnings]
        totals.outliers += 0 if source.outliers is None else len(source.outliers.values)
        if plan.automatic and output.means.any():
            totals.light[channel] = totals.light.get(channel, 0) + output.means - plan.light_origin
        return output.pixels

    @property
    def parameters(self) -> dict[str, object]:
        return super().parameters | {
            "outliers": self.settings.chosen_outliers,
            "stack": "planes",
            "spacing": None,
            "likeness": None,
        }

    @property
    def notes(self) -> list[str]:
        note = (
            f"in {self._frames_measured_apart} of {len(self.frames)} frames the noise differs from that reported for "
            "the stack, and was measured apart."
        )
        return super().notes + self._advice + [note] * (self._frames_measured_apart > 0)

    @property
    def warnings(self) -> list[str]:
        more = f" The same holds for {len(self._doubts) - 1} more." * (len(self._doubts) > 1)
        return super().warnings + [doubt + more for doubt in self._doubts[:1]]
