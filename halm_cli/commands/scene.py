"""Gather what --plot shows."""

import math

import numpy as np

from halm_cli.commands.scoring import Scaled
from halm_cli.engine.block_loop import BlockLoop
from halm_cli.engine.plan import Job
from halm_cli.reports import plot


def scene_of(noisy: Scaled, result: Scaled, loop: BlockLoop) -> plot.Scene:
    """Of a stack, the middle frame is shown."""
    frames = loop.job.layout.frames
    index = len(frames) // 2

    def view(side: Scaled) -> plot.View:
        pixels = side.picture.upright(side.picture.read_shared(index))
        return lambda window: side.unit(index, pixels[window])

    shape = noisy.picture.displayed_shape(frames[index])
    rgb, channel = frames[index].rgb, list(loop.job.channels).index(frames[index].channel)
    names, history = _plane_names(loop.job), loop.history
    together = next(indices for indices in loop.job.layout.solves if index in indices)
    cuts = (_cut(noisy, together), _cut(result, together)) if len(together) > 1 else None
    return plot.Scene(view(noisy), view(result), shape, rgb, index, len(frames), channel, history, names, cuts)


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
