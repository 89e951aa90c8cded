"""Nikon ND2, for reading only, through nd2. Each stage position is a stack."""

from contextlib import ExitStack
from typing import Any

import numpy as np
from nd2 import ND2File

from halm_cli.errors import FileError
from halm_cli.files.science.microscope import MicroscopePicture, Position
from halm_cli.image.axes import Description
from halm_cli.image.frame import Frame

_JITTER = 1.05  # Phases whose intervals differ by less than this factor have the same one.


class Reader(MicroscopePicture):
    format = "nd2"

    def _add_scenes(self, path: str, opened: ExitStack) -> None:
        file = opened.enter_context(ND2File(path))
        attributes, samples = file.attributes, file.components_per_channel
        if samples not in (1, 3):
            raise FileError(f"{self.name} holds {samples} samples in each channel, which is not supported.")
        size, rgb = (attributes.heightPx, attributes.widthPx or 0), samples == 3
        # The file's own frames follow the experiment's loops, and each holds all channels.
        loops = {name: side for name, side in file.sizes.items() if name not in "CYXS"}
        sides = loops | {"C": attributes.channelCount or 1}

        def number_at(position: Position) -> int:
            return int(np.ravel_multi_index([position[name] for name in loops], tuple(loops.values())))

        def read(position: Position) -> np.ndarray:  # Colour is stored as BGR.
            return file.read_frame(number_at(position)).reshape(-1, *size, samples)[position["C"], ..., ::-1]

        letters = {name: name if name in "TZC" else "Q" for name in sides if name != "P"}
        names = [point.name or "" for loop in file.experiment for point in getattr(loop.parameters, "points", ())]
        frame, description = Frame((*size, 3) if rgb else size, file.dtype, rgb), Description()
        if channels := file.metadata.channels:
            sizes = zip(channels[0].volume.axesCalibration, channels[0].volume.axesCalibrated, strict=True)
            voxel = [1e-6 * abs(size) if is_known else 0.0 for size, is_known in sizes][::-1]
            description = Description("", voxel, self._interval(file.experiment), [c.channel.name for c in channels])
        count = attributes.sequenceCount
        self._add_image(frame, sides, letters, description, read, lambda position: number_at(position) < count, names)

    def _interval(self, loops: list[Any]) -> float:
        """In seconds, if all phases of a time-lapse share it. A phase of one time point has none of its own."""
        timed = [loop.parameters for loop in loops if loop.type in ("TimeLoop", "NETimeLoop")]
        phases = [phase for own in timed for phase in getattr(own, "periods", [own]) if getattr(phase, "count", 2) > 1]
        intervals = [(phase.periodDiff.avg or phase.periodMs) / 1000 for phase in phases] or [0]
        if max(intervals) <= _JITTER * min(intervals):
            return sum(intervals) / len(intervals)
        listed = ", ".join(f"{interval:.4g} s" for interval in intervals)
        self.notes.append(f"{self.name}: its phases have different time steps ({listed}), so the output states none.")
        return 0
