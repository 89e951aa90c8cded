"""The description of one 2-D picture, shared by the file layer and the pipeline."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Frame:
    """One 2-D picture: a whole photograph, or one plane of a stack."""

    shape: tuple[int, ...]
    """(H, W) or (H, W, S), samples last."""
    dtype: np.dtype
    """In native byte order, and never bool."""
    rgb: bool = False
    """The first three samples are red, green and blue. Otherwise each colour sample is independent."""
    alpha: bool = False
    """The last sample is alpha, not premultiplied. Pixels where it is 0 are hidden."""
    channel: int = 0
    """Frames with one number are one channel of one stack, with the same type and sample count."""
    white: int | None = None
    """The largest valid value, where the file declares less than the type holds: 4095 for 12 bits."""
