"""Fill the masked pixels of one picture or stack, and leave all others as they are."""

import numpy as np

from halm_cli.engine.callbacks import Callbacks
from halm_cli.engine.history import Run, replay
from halm_cli.engine.inpaint import inpaint_frame
from halm_cli.engine.output import OutputFrame
from halm_cli.engine.stack import StackWorker
from halm_cli.engine.threads import Threads
from halm_cli.image.stabilise import Gaussian
from halm_cli.planning.inpainting import plan_filling
from halm_cli.planning.plan import Plan
from halm_cli.planning.scaling import choose_scale, scale_note

PATCHES = 13  # Enough for the scale and the contrast.


class StackInpainter(StackWorker):
    def _plan(self, channel: int, indices: list[int]) -> Plan:
        """A plan with no stages, for the scale and the report. The filling follows `fill_plans`."""
        frame, found, settings = self.frames[indices[0]], self._survey(indices, PATCHES), self.settings
        scale = choose_scale(frame, found, settings.data_range)
        plan = self.fill_plans[channel] = plan_filling(frame, found, scale, self.backend, settings)
        parameters = plan.problem.settings | {
            "automatic": settings.automatic,
            "color": settings.color or ("separate" if plan.mixing is None else "joint"),
            "refine": plan.refine,
            "data_range": scale.span,
        }
        note = scale_note(frame, found, scale, settings.data_range)
        levels = ((None,) * frame.channels,)
        return Plan(scale, Gaussian(), plan.mixing, levels, self.backend, parameters, notes=(note,) if note else ())

    def _process(self, index: int, callbacks: Callbacks) -> tuple[np.ndarray, list[Run]]:
        frame, pixels, mask = self.frames[index], self.read(index), self._mask_of(index)
        plan = self.fill_plans[frame.channel]
        if mask is None:
            pixels, runs = pixels.copy(), [Run(0) for _ in range(frame.channels)]
        else:
            reference = callbacks.reference(index) if callbacks.reference else None
            pixels, runs = inpaint_frame(pixels, frame, mask, plan, Threads(self.threads), callbacks, reference)
        if callbacks.on_iteration:
            replay(runs, callbacks.on_iteration)
        if self.conversion.dtype is None:
            return pixels.astype(frame.dtype, copy=False), runs
        output = OutputFrame(pixels, frame, plan.scale, self.conversion)
        output.copy_source()
        return output.pixels, runs
