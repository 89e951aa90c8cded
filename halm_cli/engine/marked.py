"""Denoise a frame, or a slab of frames, of which some pixels may be unknown."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from halm_cli.elastica.operators import Spacing
from halm_cli.engine.callbacks import Callbacks
from halm_cli.engine.frame import denoise_into
from halm_cli.engine.history import Run, sum_runs
from halm_cli.engine.inpaint import inpaint_frame
from halm_cli.engine.outliers import marked, without_outliers
from halm_cli.engine.output import Conversion, OutputFrame
from halm_cli.engine.slab import SlabSource
from halm_cli.engine.source import FrameSource
from halm_cli.engine.threads import Threads
from halm_cli.image.frame import Frame
from halm_cli.image.tiles import Tile
from halm_cli.outliers.detector import Impulses
from halm_cli.planning.frames import plan_for_frame, sample_of
from halm_cli.planning.inpainting import FillPlan
from halm_cli.planning.plan import Plan
from halm_cli.planning.slabs import SlabPlan, plan_slab
from halm_cli.settings import Settings


class MarkedFrame(NamedTuple):
    """A frame's pixels, which of them are unknown, and its reference, if any."""

    pixels: np.ndarray
    frame: Frame
    mask: np.ndarray | None
    outliers: Impulses | None
    reference: Callable[[Tile], np.ndarray] | None = None

    @property
    def unknown(self) -> np.ndarray | None:
        return marked(self.frame, self.mask, self.outliers)


class Denoised(NamedTuple):
    output: OutputFrame
    plan: Plan  # The one that was used.


class Method(NamedTuple):
    """All that is decided for one channel."""

    plan: Plan
    filling: FillPlan | None
    settings: Settings
    threads: int
    conversion: Conversion

    def on_frame(self, frame: MarkedFrame, callbacks: Callbacks) -> tuple[Denoised, list[Run]]:
        plan = plan_for_frame(
            self.plan.for_planes or self.plan, frame.pixels, frame.frame, frame.unknown, self.settings
        )
        source = self._with_first_guess(frame, plan)
        output = OutputFrame(source.pixels, frame.frame, plan.scale, self.conversion)
        return Denoised(output, plan), denoise_into([output], source, self.threads, callbacks)

    def on_slab(
        self, frames: Sequence[MarkedFrame], core: slice, spacing: Spacing, callbacks: Callbacks
    ) -> tuple[list[Denoised], list[Run], SlabPlan]:
        """The results for the `core` frames, each plane's iterations on them, and what was measured."""
        plan, wanted = self.plan, range(len(frames))[core]
        samples = [sample_of(frame.pixels, frame.frame, frame.unknown, plan.scale) for frame in frames]
        slab, results, runs = plan_slab(plan, np.stack(samples, axis=1), spacing), dict[int, Denoised](), []
        for part in slab.parts:
            own = slice(*np.searchsorted(part.places, (wanted.start, wanted.stop)).tolist())
            if places := part.places[own].tolist():
                sources = [self._with_first_guess(frames[place], plan) for place in part.places]
                outputs = [OutputFrame(each.pixels, each.frame, plan.scale, self.conversion) for each in sources[own]]
                source = SlabSource(sources, own, part)
                runs.append(denoise_into(outputs, source, self.threads, callbacks.for_frames(len(places))))
                results |= {place: Denoised(output, plan) for place, output in zip(places, outputs, strict=True)}
        for place in (place for place in wanted if place not in results):
            results[place], own_runs = self.on_frame(frames[place], callbacks)
            runs.append(own_runs)
        return [results[place] for place in wanted], [sum_runs(plane) for plane in zip(*runs, strict=True)], slab

    def _with_first_guess(self, marked: MarkedFrame, plan: Plan) -> FrameSource:
        """The unknown pixels get a first guess for the solve to start from."""
        pixels, frame = marked.pixels, marked.frame
        if marked.outliers is not None:
            pixels = without_outliers(pixels, frame, marked.outliers)
        if marked.mask is not None and self.filling is not None:
            pixels, _ = inpaint_frame(pixels, frame, marked.mask, self.filling, Threads(self.threads), Callbacks())
        return FrameSource(pixels, frame, plan, marked.unknown, marked.reference)
