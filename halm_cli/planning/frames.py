"""Which plan a frame of a stack follows."""

from dataclasses import replace

import numpy as np

from halm_cli.image.frame import Frame
from halm_cli.image.windows import Box
from halm_cli.noise.floors import is_steady, noise_floors
from halm_cli.noise.survey import Survey, patch_shape, patch_windows
from halm_cli.planning.choose import make_plan
from halm_cli.planning.plan import Plan
from halm_cli.settings import Settings

PATCHES = 25  # From each frame. They must be enough to measure an odd frame's noise.


def frame_windows(frame: Frame) -> list[Box]:
    """Where each frame of a stack is sampled. What is decided from there holds for all its blocks."""
    return patch_windows(frame.shape, patch_shape([frame]), 1, PATCHES)


def plan_for_frame(plan: Plan, patches: np.ndarray, frame: Frame, settings: Settings) -> Plan:
    """The stack's plan, so that a steady series does not flicker, unless this frame's noise is plainly another."""
    assert plan.floors is not None
    if is_steady(noise_floors(plan.stabiliser.forward(plan.scale.to_unit(patches, np.float32))), plan.floors):
        return plan
    # It keeps the stack's planes, and is not refused if it is too thin for the texture pass.
    own = replace(settings, color=str(plan.parameters["color"]), refine=None if settings.refine else settings.refine)
    return make_plan([frame], Survey(0.0, 0.0, patches).with_patches(patches), own, plan.scale)
