"""Denoise the volumes or time series of one stack, slab by slab, and hand out their frames in the file's order."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from halm_cli.elastica.operators import Spacing
from halm_cli.engine.callbacks import Callbacks
from halm_cli.engine.denoiser import StackDenoiser
from halm_cli.engine.history import Run, replay, sum_runs
from halm_cli.engine.waiting import Waiting
from halm_cli.image.axes import Stack
from halm_cli.image.frame import Frame
from halm_cli.noise.survey import as_patches
from halm_cli.planning.slabs import SlabPlan
from halm_cli.planning.stacks import Slab, sequences_of, slabs_for
from halm_cli.planning.tiling import Volume, probe_window
from halm_cli.settings import Settings


@dataclass
class Progress:
    """Of one volume or series."""

    indices: list[int]
    spacing: Spacing
    slabs: list[Slab] = field(default_factory=list)  # Those that are still to do.
    runs: list[Run] = field(default_factory=list)  # Each plane's, over the slabs so far.


class VolumeDenoiser(StackDenoiser):
    """Frames must be asked for in order. A volume's iterations come with the frame that starts its last slab."""

    def __init__(
        self, frames: Sequence[Frame], read: Any, settings: Settings, *others: Any, stacks: Sequence[Stack], **more: Any
    ) -> None:
        frames = list(frames)
        self._progress: dict[int, Progress] = {}  # By frame.
        self._waiting, self._remarks = Waiting(), list[str]()
        self._likeness: list[float] = []
        for sequences in filter(None, (sequences_of(stack, settings) for stack in stacks)):
            self._remarks += [sequences.note] if sequences.note else []
            for row in sequences.rows.tolist():
                self._progress |= dict.fromkeys(row, Progress(row, sequences.spacing))
                for index in row:  # Pages that were written one by one count as a channel each.
                    frames[index] = replace(frames[index], channel=frames[row[0]].channel)
        if not self._progress:
            self._remarks.append(f"there is no stack of frames, so --stack {settings.stack} has no effect.")
        super().__init__(frames, read, settings, *others, stacks=stacks, **more)

    def _volume_of(self, indices: list[int]) -> Volume | None:
        if (progress := self._progress.get(indices[0])) is None:
            return None
        frame, depth = self.frames[indices[0]], len(progress.indices)

        def probe() -> np.ndarray:
            along, *window = probe_window((depth, *frame.shape[:2]))
            return as_patches([self.read(index)[tuple(window)].copy() for index in progress.indices[along]], frame)

        return Volume(depth, progress.spacing, probe)

    def _process(self, index: int, callbacks: Callbacks) -> tuple[np.ndarray, list[Run]]:
        if (progress := self._progress.get(index)) is None:
            return super()._process(index, callbacks)
        runs = [] if index in self._waiting else self._next_slab(progress, callbacks)
        return self._waiting.take(index), runs

    def _next_slab(self, progress: Progress, callbacks: Callbacks) -> list[Run]:
        """Returns each plane's iterations on the whole volume, once that is done."""
        frame, depth = self.frames[progress.indices[0]], len(progress.indices)
        plan = self.plans[frame.channel]
        if not progress.slabs:
            progress.slabs = slabs_for(plan, self.settings, frame, depth, progress.spacing)
        places, core = progress.slabs.pop(0)
        indices, kept = [progress.indices[place] for place in places], range(len(places))[core]
        frames = [self._marked(index, callbacks if place in kept else None) for place, index in enumerate(indices)]
        live = len(kept) == depth and not plan.automatic  # Only then is it one solve.
        own = callbacks if live else replace(callbacks, on_iteration=None)
        results, runs, measured = self._method(frame.channel).on_slab(frames, core, progress.spacing, own)
        self._remark_on(measured)
        for index, source, result in zip(indices[core], frames[core], results, strict=True):
            self._waiting.put(index, self._counted(index, source, result))
        progress.runs = [sum_runs(pair) for pair in zip(progress.runs, runs, strict=True)] if progress.runs else runs
        if progress.slabs:
            return []
        if callbacks.on_iteration and not live:
            replay(progress.runs, callbacks.on_iteration)
        runs, progress.runs = progress.runs, []
        return runs

    def _remark_on(self, slab: SlabPlan) -> None:
        self._likeness += [value for part in slab.parts for value in part.likeness.tolist()]
        remark = None
        if slab.independence is None:
            remark = "neighbouring frames share their noise, so they are denoised one by one."
        elif slab.independence.stride > 1:
            remark = (
                f"neighbouring frames share their noise, so only those {slab.independence.stride} apart are combined."
            )
        if remark and remark not in self._remarks:
            self._remarks.append(remark)

    def frames_solved_with(self, index: int) -> list[int]:
        return self._progress[index].indices if index in self._progress else [index]

    @property
    def parameters(self) -> dict[str, object]:
        first = next(iter(self._progress.values()), None)
        return super().parameters | {
            "stack": self.settings.stack if first else "planes",
            "spacing": list(first.spacing) if first and self.settings.stack == "volume" else None,
            "likeness": math.fsum(self._likeness) / len(self._likeness) if self._likeness else None,
        }

    @property
    def notes(self) -> list[str]:
        return super().notes + list(dict.fromkeys(self._remarks))
