"""Which flags to advise when a format cannot store a picture's type."""

import numpy as np

from halm_cli.files.common.picture import Picture
from halm_cli.image.source import Source
from halm_cli.noise.survey import survey_with_range
from halm_cli.planning.scaling import choose_scale, used_bits

DIM = 0.25  # Values that span less of the 0 to 1 scale make a dark or dull picture in the new type.
MOST_NEGATIVE_NOISE = 0.25  # The share of floats that noise on black may take below 0.


def conversion_flags(picture: Picture, dtype: str) -> str | None:
    """The flags that spread the first frame over the unsigned `dtype`. None if any flags would lose much of it.

    --dtype spreads the 0 to 1 scale, of which 12-bit data in 16 bits fills a sixteenth. --data-range narrows the
    scale, but starts it at 0, so that negative values are cut off.
    """
    frame, plain = picture.frames[0], f"--dtype {dtype}"
    found = survey_with_range(Source([frame], picture.read_windows), [0])
    scale = choose_scale(frame, found, None)
    if scale.own or found.extent == 0:
        return plain
    if frame.dtype.kind == "f":
        if found.high <= 0 or np.mean(found.patches < 0) > MOST_NEGATIVE_NOISE:
            return None
        return f"{plain} --data-range {found.high:.3g}" if found.high < DIM else plain
    if found.low < 0:
        keeps_every_level = np.dtype(dtype).itemsize >= frame.dtype.itemsize
        return plain if keeps_every_level or found.extent >= DIM * scale.span else None
    white = 2 ** used_bits(found.high) - 1
    return f"{plain} --data-range {white}" if white < DIM * scale.span else plain
