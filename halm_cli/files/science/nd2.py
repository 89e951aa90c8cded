"""Nikon ND2, for reading only, through nd2. Each stage position is a stack."""

from contextlib import ExitStack

import numpy as np
from nd2 import ND2File

from halm_cli.errors import FileError
from halm_cli.files.science.microscope import MicroscopePicture
from halm_cli.image.axes import Description, Stack
from halm_cli.image.frame import Frame


class Reader(MicroscopePicture):
    format = "nd2"

    def _add_scenes(self, path: str, opened: ExitStack) -> None:
        file = self._file = opened.enter_context(ND2File(path))
        attributes, samples = file.attributes, file.components_per_channel
        if samples not in (1, 3):
            raise FileError(f"{self.name} holds {samples} samples in each channel, which is not supported.")
        size, rgb = (attributes.heightPx, attributes.widthPx or 0), samples == 3
        frame = Frame((*size, 3) if rgb else size, file.dtype, rgb)
        # The file's own frames follow the experiment's loops, and each holds all channels.
        loops = {name: side for name, side in file.sizes.items() if name not in "CYXS"}
        loops.setdefault("P", 1)
        self._channels = attributes.channelCount or 1
        sides = {name: side for name, side in (loops | {"C": self._channels}).items() if name != "P" and side > 1}
        axes, description = "".join(name if name in "TZC" else "Q" for name in sides), self._description()
        points = [
            point.name for loop in file.experiment if loop.type == "XYPosLoop" for point in loop.parameters.points
        ]
        for position in range(loops["P"]):
            own = description._replace(name=dict(enumerate(points)).get(position) or "")
            self._add_array(frame, tuple(sides.values()), axes, description.voxel, description=own)
        numbers = Stack.of(tuple(loops.values())).frames
        self._numbers = np.moveaxis(numbers, list(loops).index("P"), 0).reshape(loops["P"], -1)
        if attributes.sequenceCount < numbers.size:
            self._note_missing_planes()

    def _description(self) -> Description:
        channels, interval = self._file.metadata.channels, 0.0
        if not channels:
            return Description()
        sizes = zip(channels[0].volume.axesCalibration, channels[0].volume.axesCalibrated, strict=True)
        for loop in self._file.experiment:
            if loop.type == "TimeLoop":
                interval = (loop.parameters.periodDiff.avg or loop.parameters.periodMs) / 1000
        voxel = [1e-6 * abs(size) if is_known else 0.0 for size, is_known in sizes][::-1]
        return Description("", voxel, interval, [channel.channel.name for channel in channels])

    def _decode(self, index: int) -> np.ndarray:
        position, place = self.locate(index)
        place, channel = divmod(place, self._channels)
        frame, number = self.frames[index], self._numbers[position, place]
        pixels = self._file.read_frame(number).reshape(self._channels, *frame.shape)[channel]
        return (pixels[..., ::-1] if frame.rgb else pixels).copy()  # Colour is stored as BGR.
