"""Which plan a frame of a stack follows."""

from dataclasses import replace

import numpy as np

from halm_cli.image.frame import Frame
from halm_cli.image.scale import Scale
from halm_cli.noise.floors import is_steady, noise_floors
from halm_cli.noise.survey import MOST_FRAMES, patch_shape, patch_windows, patches_at, survey
from halm_cli.planning.choose import make_plan
from halm_cli.planning.plan import Plan
from halm_cli.settings import Settings


def sample_of(pixels: np.ndarray, frame: Frame, unknown: np.ndarray | None, scale: Scale) -> np.ndarray:
    """A few patches on the [0, 1] scale, from the same places in every frame of a stack."""
    windows = patch_windows(frame.shape, patch_shape([frame]), MOST_FRAMES // 2)
    return scale.to_unit(patches_at(windows, pixels, frame, unknown), np.float32)


def plan_for_frame(
    plan: Plan, pixels: np.ndarray, frame: Frame, unknown: np.ndarray | None, settings: Settings
) -> Plan:
    """The stack's plan, so that a steady series does not flicker, unless this frame's noise is plainly another."""
    if plan.floors is None:
        return plan
    if is_steady(noise_floors(plan.stabiliser.forward(sample_of(pixels, frame, unknown, plan.scale))), plan.floors):
        return plan
    # It keeps the stack's planes, and is not refused if it is too thin for the texture pass.
    own = replace(settings, color=str(plan.parameters["color"]), refine=None if settings.refine else settings.refine)
    return make_plan([frame], survey([frame], lambda index: pixels, lambda index: unknown), own, plan.scale)
