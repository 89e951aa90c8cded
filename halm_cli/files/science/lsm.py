"""Zeiss LSM, for reading only, through tifffile. It is a TIFF, but its own block states the axes and mends the tags."""

import math
from contextlib import ExitStack
from functools import lru_cache
from typing import Any

import numpy as np
from tifffile import TiffFile

from halm_cli.files.science.microscope import MicroscopePicture, Position
from halm_cli.image.axes import Description
from halm_cli.image.frame import Frame


class Reader(MicroscopePicture):
    format = "lsm"

    def _add_scenes(self, path: str, opened: ExitStack) -> None:
        file = opened.enter_context(TiffFile(path))
        series, fields = file.series[0], file.lsm_metadata or {}  # The second series holds thumbnails.
        first, sides = series.keyframe, dict(zip(series.axes, series.shape, strict=True))
        rows = "Y" if "Y" in sides else "Z" if "Z" in sides else "T"  # A line may be scanned in depth or over time.
        across = {axis: side for axis, side in sides.items() if axis not in ("C", rows, "X")}
        frame = Frame((first.imagelength, first.imagewidth), series.dtype.newbyteorder("="))
        if len(series) != (count := math.prod(across.values())):
            raise ValueError(f"it holds {len(series)} of {count} planes. Save those as OME-TIFF, as with Fiji")
        pages = dict(zip(np.ndindex(*across.values()), series, strict=True))
        samples_of = lru_cache(1)(lambda page: np.moveaxis(page.asarray(squeeze=False), -1, 0))

        def page_at(position: Position) -> Any:
            return pages[tuple(position[axis] for axis in across)]

        def read(position: Position) -> np.ndarray:
            return samples_of(page_at(position)).reshape(-1, *frame.shape)[position["C"]]

        voxel = [fields.get(f"VoxelSize{axis}", 0) for axis in ("Z", rows, "X")]
        steps = np.diff(fields.get("TimeStamps", []))
        interval = fields.get("TimeIntervall") or (np.median(steps) if len(steps) else 0)
        description = Description("", voxel, interval, fields.get("ChannelColors", {}).get("ColorNames", ()))
        sides, letters = across | {"C": first.samplesperpixel}, {axis: axis for axis in "TZC"}
        self._add_image(frame, sides, letters, description, read, lambda position: all(page_at(position).dataoffsets))
