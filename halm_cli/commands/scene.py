"""Gather what --plot shows."""

import math

import numpy as np

from halm_cli.commands.scoring import Scaled
from halm_cli.engine.inpainter import StackInpainter
from halm_cli.engine.stack import StackWorker
from halm_cli.reports import plot


def scene_of(noisy: Scaled, result: Scaled, worker: StackWorker) -> plot.Scene:
    """Of a stack, the middle frame is shown."""
    frames = worker.frames
    index = len(frames) // 2

    def view(side: Scaled) -> plot.View:
        pixels = side.picture.upright(side.read(index))
        return lambda window: side.unit(index, pixels[window])

    shape = noisy.picture.displayed_shape(frames[index])
    rgb, channel = frames[index].rgb, list(worker.plans).index(frames[index].channel)
    names, history = _plane_names(worker), worker.totals.history
    together = worker.frames_solved_with(index)
    cuts = (_cut(noisy, together), _cut(result, together)) if len(together) > 1 else None
    return plot.Scene(view(noisy), view(result), shape, rgb, index, len(frames), channel, history, names, cuts)


def _cut(side: Scaled, indices: list[int]) -> np.ndarray:
    """The middle row of each frame: (channels, frames, columns). Of a deep stack, the middle part is taken."""
    rows, first = [], max(len(indices) - plot.OVERVIEW, 0) // 2
    for index in indices[first : first + plot.OVERVIEW]:
        pixels = side.picture.upright(side.read(index))
        rows.append(side.unit(index, pixels[[len(pixels) // 2], :: math.ceil(pixels.shape[1] / plot.OVERVIEW)]))
    return np.concatenate(rows, axis=1)


def _plane_names(worker: StackWorker) -> list[str]:
    """In the order of the log's `plane` column."""
    names = []
    for indices in worker.totals.solves:
        frame = worker.frames[indices[0]]
        plan = worker.plans[frame.channel]
        if plan.mixing is not None and isinstance(worker, StackInpainter) and worker.settings.automatic:
            own = [f"colour axis {k}" for k in (1, 2, 3)]
        elif plan.mixing is not None:
            own = ["luminance", "red − blue", "magenta − green"]
        elif frame.is_plain_rgb:
            own = ["red", "green", "blue"]
        else:
            own = [f"channel {k}" if plan.planes > 1 else "" for k in range(plan.planes)]
        place = f"frame {indices[0] + 1}" if len(worker.frames) > 1 else ""
        place = f"{len(indices)} frames from {place}" if len(indices) > 1 else place
        names += [", ".join(filter(None, (place, name))) for name in own]
    return names
