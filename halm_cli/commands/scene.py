"""Gather what --plot shows."""

import math

import numpy as np

from halm_cli.commands.scoring import Scaled
from halm_cli.engine.block_loop import BlockLoop
from halm_cli.engine.plan import Job
from halm_cli.image.windows import Box
from halm_cli.reports import plot


class Overlay:
    """What share the check puts back in the frame that is shown, at the size of the overview."""

    def __init__(self, job: Job) -> None:
        self.index = len(job.layout.frames) // 2  # Of a stack, the middle frame is shown.
        shape = job.layout.frames[self.index].shape[:2]
        if job.plan_for(self.index).patterns.mosaic:  # Its sub-grids are denoised one after another.
            shape = tuple(-(-side // 2) for side in shape)
        self._step = math.ceil(max(shape) / plot.OVERVIEW)
        self.shares = np.zeros([-(-side // self._step) for side in shape], np.float32)

    def add(self, index: int, box: Box, shares: np.ndarray) -> None:
        if index == self.index:
            step = self._step
            target = self.shares[tuple(slice(-(-span.start // step), -(-span.stop // step)) for span in box)]
            np.maximum(target, shares[-box[0].start % step :: step, -box[1].start % step :: step], out=target)


def scene_of(noisy: Scaled, result: Scaled, loop: BlockLoop, overlay: Overlay, members: list[list[int]]) -> plot.Scene:
    """`members` holds the file's planes for each of the job's frames. Unless those are RGB, the middle one is shown."""
    frames, index = loop.job.layout.frames, overlay.index

    def shown(index: int) -> list[int]:
        return members[index] if frames[index].rgb else [members[index][len(members[index]) // 2]]

    def view(side: Scaled) -> plot.View:
        each = {own: side.picture.upright(side.picture.read_shared(own)) for own in shown(index)}
        return lambda window: np.concatenate([side.unit(own, pixels[window]) for own, pixels in each.items()])

    shape = noisy.picture.displayed_shape(frames[index])
    rgb, channel = frames[index].rgb, list(loop.job.channels).index(frames[index].channel)
    names, history = _plane_names(loop.job), loop.history
    together = [shown(own)[0] for own in next(indices for indices in loop.job.layout.solves if index in indices)]
    cuts = (_cut(noisy, together), _cut(result, together)) if len(together) > 1 else None
    views, shares = (view(noisy), view(result)), noisy.picture.upright(overlay.shares)
    return plot.Scene(*views, shape, rgb, index, len(frames), channel, history, names, cuts, shares)


def _cut(side: Scaled, indices: list[int]) -> np.ndarray:
    """The middle row of each frame: (channels, frames, columns). Of a deep stack, the middle part is taken."""
    rows, first = [], max(len(indices) - plot.OVERVIEW, 0) // 2
    for index in indices[first : first + plot.OVERVIEW]:
        pixels = side.picture.upright(side.picture.read_shared(index))
        rows.append(side.unit(index, pixels[[len(pixels) // 2], :: math.ceil(pixels.shape[1] / plot.OVERVIEW)]))
    return np.concatenate(rows, axis=1)


def _plane_names(job: Job) -> list[str]:
    """In the order of the log's `plane` column."""
    names, layout = [], job.layout
    for indices in layout.solves:
        frame, channel = layout.frames[indices[0]], job.plan_for(indices[0])
        plan, filling = channel.alone, channel.filling
        if plan.mixing is not None and filling and filling.is_reported and filling.principal_colours:
            own = [f"colour axis {k}" for k in (1, 2, 3)]
        elif plan.mixing is not None and not plan.is_joint:
            own = [f"component {k + 1}" for k in range(plan.planes)]
        elif plan.mixing is not None:
            own = ["luminance", "red − blue", "magenta − green"]
        elif frame.is_plain_rgb:
            own = ["red", "green", "blue"]
        else:
            own = [f"channel {k}" if plan.planes > 1 else "" for k in range(plan.planes)]
        place = f"frame {indices[0] + 1}" if len(layout.frames) > 1 else ""
        place = f"{len(indices)} frames from {place}" if len(indices) > 1 else place
        names += [", ".join(filter(None, (place, name))) for name in own]
    return names
