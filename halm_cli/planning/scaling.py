"""Choose which stored values count as 0 and 1, and write a note where the user may expect otherwise."""

import numpy as np

from halm_cli.image.frame import Frame
from halm_cli.image.scale import Scale, type_scale
from halm_cli.noise.survey import Survey, bulk_range, has_declared_range
from halm_cli.remarks import Remark

OUTLIER_RANGE_RATIO = 1000  # A range this many times that of most values is set by outliers, which are then ignored.


def choose_scale(frame: Frame, survey: Survey, data_range: float | None) -> Scale:
    """Integers go by their type, and floats as they are if they lie on [0, 1]. The rest go by their range."""
    if data_range is not None:
        return Scale(span=data_range)
    declared = type_scale(frame)
    if has_declared_range(frame) or survey.extent == 0:
        return declared
    low, high = bulk_range(survey.patches)
    if not 0 < OUTLIER_RANGE_RATIO * (high - low) < survey.extent:
        low, high = survey.low, survey.high
    plain = _is_on_unit_range(low, high, survey) if frame.dtype.kind == "f" else high - low > declared.span / 256
    return declared if plain else Scale(low, high - low, own=True)


def _is_on_unit_range(low: float, high: float, survey: Survey) -> bool:
    """Strong noise may overshoot far, but most values stay near. Very small numbers are in some other unit."""
    if low < -3 or high > 4 or max(-low, high) < 1e-4:
        return False
    values = survey.patches[..., ::2, ::2]
    return bool(np.count_nonzero((values < -0.5) | (values > 1.5)) <= 0.1 * values.size)


def used_bits(largest: float) -> int:
    """The depth of the data that an integer type seems to hold."""
    return max(8, int(largest).bit_length())


def scale_note(frame: Frame, ends: tuple[float, float], scale: Scale, data_range: float | None) -> Remark | None:
    """What to tell a user who gave no --data-range. `ends` are the least and greatest values, or (inf, −inf)."""
    if data_range is not None:
        return None
    if scale.own:
        text = "the values are not on 0 to 1, so their own range, {:g} to {:g}, is the scale for parameters and "
        return Remark(text + "metrics. {data_range} sets another.", scale.black, scale.black + scale.span)
    if frame.dtype.kind != "f" and not frame.white and scale.span > 255 and ends[0] < ends[1]:
        bits = used_bits(max(ends[1], -ends[0]))
        if 2 ** (bits + 2) <= scale.span + 1:
            text = "the values reach only {:g}, but the range of {}, {:g}, is the scale for parameters and metrics. "
            advice = "For {}-bit data, pass {data_range}."
            return Remark(text + advice, ends[1], frame.dtype, scale.span, bits, data_range=2**bits - 1)
    return None
