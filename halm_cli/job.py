"""All frames of one picture or stack: a plan for each channel, then frame after frame."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from .auto.choose import check_colour, choose_backend, make_plan
from .auto.scaling import scale_note
from .auto.survey import survey_channels
from .canvas import Canvas, SpeckleCanvas
from .frame import Frame, keeping_last
from .history import Record, Run
from .memory import threads_that_fit
from .monitor import Monitor
from .pipeline import Pipeline
from .plan import Plan
from .settings import Settings
from .stabilise import Speckle
from .workers import Workers, core_count


def denoise_frame(
    pixels: np.ndarray,
    frame: Frame,
    plan: Plan,
    threads: int,
    monitor: Monitor,
    dtype: str | None = None,
) -> tuple[np.ndarray, list[Run]]:
    """The denoised frame, in `dtype` or its own type, and the iterations on each of its planes."""
    canvas = Canvas(pixels, frame, plan.scale, dtype)
    pipeline = Pipeline(pixels, frame, plan, Workers(threads), monitor)
    if not plan.stages:
        canvas.copy()
        runs = [Run(0) for _ in plan.levels[0]]
    elif isinstance(plan.stabiliser, Speckle):
        held = SpeckleCanvas(canvas, plan.stabiliser, pipeline.count)
        runs = pipeline.run(held.store)
        held.finish(plan.speckle_factors)
    else:
        runs = pipeline.run(canvas.store)
    return canvas.pixels, runs


@dataclass
class Tally:
    """What the planes solved so far add up to."""

    planes: int = 0
    iterations: int = 0  # The most on any plane.
    energy: float = 0.0
    converged: bool = True
    rises: int = 0
    history: list[Record] = field(default_factory=list)


class Job:
    """`read` gives a frame's pixels, and is asked again rather than any but the last being kept."""

    def __init__(self, frames: Sequence[Frame], read: Callable[[int], np.ndarray], settings: Settings) -> None:
        self.frames, self.settings, self.read = frames, settings, keeping_last(read)
        check_colour(frames, settings)
        self.backend = choose_backend(settings)
        self.threads = settings.threads or core_count()
        if settings.chosen_solver == "paper" and not settings.a == settings.b == 0:
            largest = max(frames, key=lambda frame: frame.shape[0] * frame.shape[1])
            self.threads = threads_that_fit(largest, self.backend, self.threads)
        self.tally = Tally()
        self.notes: list[str] = []
        self.plans: dict[int, Plan] = {}
        for channel, (members, found) in survey_channels(frames, self.read).items():
            plan = self.plans[channel] = make_plan(members, found, settings)
            if settings.data_range is None and (note := scale_note(members[0], found, plan.scale)):
                self.notes.append(note)

    def denoise(self, index: int, monitor: Monitor, dtype: str | None = None, keep_history: bool = False) -> np.ndarray:
        """Denoise one frame. Planes are numbered on from those of the frames before."""
        frame, tally, first = self.frames[index], self.tally, self.tally.planes
        if iterated := monitor.iterated:
            monitor = replace(monitor, iterated=lambda record: iterated(record._replace(plane=first + record.plane)))
        pixels, runs = denoise_frame(self.read(index), frame, self.plans[frame.channel], self.threads, monitor, dtype)
        for plane, run in enumerate(runs, first):
            tally.iterations = max(tally.iterations, len(run.sums))
            tally.energy += run.sums[-1].energy if run.sums else 0
            tally.converged &= run.converged
            tally.rises += run.rises
            if keep_history:
                tally.history += [run.record(plane, step) for step in range(len(run.sums))]
        tally.planes += len(runs)
        return pixels

    @property
    def parameters(self) -> dict[str, object]:
        """The first channel's, and under "channels" each one's if there are several."""
        each = [plan.parameters for plan in self.plans.values()]
        return each[0] | ({"channels": each} if len(each) > 1 else {})
