"""Under --dtype, keep the physical values and the holes of a file that records how to get them."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from halm_cli.commands.scoring import Scaled
from halm_cli.engine.output_frame import Conversion
from halm_cli.files import Output
from halm_cli.files.common.output import Capabilities
from halm_cli.image.frame import as_read, is_missing
from halm_cli.image.scale import Rescaling, type_scale
from halm_cli.noise.survey import value_range
from halm_cli.settings import FileOptions


def calibrate(output: Output, source: Scaled, files: FileOptions) -> Conversion:
    """Tell the output how its values will change, and return the conversion that changes them so."""
    conversion, frames = Conversion(files.dtype, files.keep_values), source.picture.frames
    groups: dict[int, list[int]] = {}
    for index, number in enumerate(output.calibration_groups):
        groups.setdefault(number, []).append(index)
    rescalings = {number: _rescaling(source, indices, conversion, output.can) for number, indices in groups.items()}
    output.recalibrate(rescalings)
    channels = {frames[index].channel: rescalings[number] for index, number in enumerate(output.calibration_groups)}
    return conversion._replace(rescalings=channels)


def _rescaling(source: Scaled, indices: Sequence[int], conversion: Conversion, can: Capabilities) -> Rescaling:
    """One rescaling for all these frames, which fits all their values into a new range of integers."""
    old = source.picture.frames[indices[0]]
    new = replace(old, dtype=np.dtype(conversion.dtype), white=None)
    keeps_numbers = conversion.keep_values or new.dtype == old.dtype or old.dtype.kind == new.dtype.kind == "f"
    ends, has_gaps = list[float](), False
    if new.dtype.kind != "f":
        old = as_read(old, source.settings) if can.nodata else replace(old, nodata=())
        if keeps_numbers and old.dtype.kind != "f" and not old.nodata:  # Nothing depends on the values.
            return Rescaling()
        for pixels in map(source.picture.read_shared, indices):
            ends += filter(math.isfinite, value_range(pixels, old))
            has_gaps |= old.dtype.kind == "f" and bool(is_missing(pixels).any())
    gain, offset = 1.0, 0.0
    if not keeps_numbers:
        scales = {source.scales[index] for index in indices}
        spread = [*ends, *(end for scale in scales for end in (scale.black, scale.black + scale.span))]
        gain = type_scale(new).span / (max(spread) - min(spread))
        offset = type_scale(new).black - gain * min(spread)
    if not (can.nodata and old.nodata) and not has_gaps:
        return Rescaling(gain, offset)
    hole = gain * old.nodata[0] + offset if old.nodata else math.nan
    if new.dtype.kind != "f":
        return Rescaling(gain, offset, _integer_hole(hole, new.dtype, [gain * end + offset for end in ends]))
    most = float(np.finfo(new.dtype).max)
    return Rescaling(gain, offset, math.nan if can.nan_for_holes else float(new.dtype.type(np.clip(hole, -most, most))))


def _integer_hole(wanted: float, dtype: np.dtype, values: list[float]) -> float:
    """The wanted value, or else an end of the type's range that the `values` leave free, if there is one."""
    least, most = float(np.iinfo(dtype).min), float(np.iinfo(dtype).max)
    if least <= wanted <= most:
        return round(wanted)
    return most if min(values, default=most) < least + 0.5 and max(values) < most - 0.5 else least
