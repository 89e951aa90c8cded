"""Under --dtype, keep the physical values and the holes of a file that records how to get them."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from halm_cli.commands.scoring import Scaled
from halm_cli.engine.output import Conversion, conversion_of
from halm_cli.files import Output
from halm_cli.image.frame import NO_DATA_FROM
from halm_cli.image.scale import Rescaling, Scale, type_scale
from halm_cli.noise.survey import value_range
from halm_cli.settings import FileOptions


def calibrate(output: Output, source: Scaled, files: FileOptions) -> Conversion:
    """Tell the output how its values will change, and return the conversion that changes them so."""
    conversion, frames = conversion_of(files), source.picture.frames
    groups: dict[int, list[int]] = {}
    for index, number in enumerate(output.calibrations):
        groups.setdefault(number, []).append(index)
    rescalings = {
        number: _rescaling(source, indices, conversion, output.can.nan_for_holes) for number, indices in groups.items()
    }
    output.recalibrate(rescalings)
    channels = {frames[index].channel: rescalings[number] for index, number in enumerate(output.calibrations)}
    return replace(conversion, rescalings=channels)


def _rescaling(source: Scaled, indices: Sequence[int], conversion: Conversion, nan_for_holes: bool) -> Rescaling:
    """One for all these frames. A new range of integers is wide enough for all their values."""
    frame, scales = source.picture.frames[indices[0]], {source.scales[index] for index in indices}
    new = replace(frame, dtype=np.dtype(conversion.dtype), white=None)
    old_hole = frame.nodata[0] if frame.nodata else None
    ends, has_gaps = [end for scale in scales for end in (scale.black, scale.black + scale.span)], False
    if new.dtype.kind != "f":
        for index in indices:
            pixels = source.read(index)
            ends += filter(math.isfinite, value_range(pixels, source.picture.frames[index]))
            has_gaps |= frame.dtype.kind == "f" and not (np.abs(pixels) < NO_DATA_FROM).all()
    gain, offset = 1.0, 0.0
    if not (conversion.keep_values or new.dtype == frame.dtype or frame.dtype.kind == new.dtype.kind == "f"):
        new_scale = type_scale(new)
        gain = new_scale.span / (max(ends) - min(ends))
        offset = new_scale.black - gain * min(ends)
    if old_hole is None and not has_gaps:
        return Rescaling(gain, offset)
    hole = math.nan if old_hole is None or (nan_for_holes and new.dtype.kind == "f") else gain * old_hole + offset
    if new.dtype.kind == "f":
        most = float(np.finfo(new.dtype).max)
        return Rescaling(gain, offset, old_hole, float(new.dtype.type(np.clip(hole, -most, most))))
    stored = Scale().from_unit(np.nan_to_num(np.array([hole]), nan=np.iinfo(new.dtype).min), new)
    return Rescaling(gain, offset, old_hole, float(stored[0]))
