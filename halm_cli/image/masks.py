"""A mask as users make it, as flags: True marks a pixel as unknown."""

import numpy as np

from halm_cli.image.frame import Frame, colours


def marked_pixels(pixels: np.ndarray, frame: Frame, lossy: bool = False) -> np.ndarray:
    """Non-zero in any colour marks a pixel. In a `lossy` file, which rings around edges, over half the greatest does.

    Strokes of one colour on a transparent layer are marked by their alpha, even if they are black.
    """
    values = colours(pixels, frame)
    flags = np.logical_or.reduce(values > float(values.max()) / 2 if lossy else values != 0)
    if not frame.alpha or (visible := pixels[..., -1] != 0).all():
        return flags
    return visible & flags if flags[visible].any() else visible
