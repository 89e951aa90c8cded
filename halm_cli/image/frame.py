"""The description of one 2-D picture, shared by the file layer and the pipeline."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from halm_cli.frozen import Frozen
from halm_cli.kernel import kernel, takes_view
from halm_cli.settings import Settings


class Frame(Frozen):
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
    nodata: tuple[float, ...] = ()
    """Values that mark a pixel as missing, as in GeoTIFF."""
    black: int | None = None
    """The least valid value, where that is not the type's."""
    mosaic: bool = False
    """The file says that it is a 2×2 colour mosaic."""
    chrominance: bool = False
    """It is one of a video's two planes of colour."""

    @property
    def channels(self) -> int:
        """Without alpha."""
        return math.prod(self.shape[2:]) - self.alpha

    @property
    def is_plain_rgb(self) -> bool:
        return self.rgb and self.shape[2] == 3 + self.alpha


# Floats this large mark missing data too, in many tools.
NO_DATA_FROM = np.float64(3e38)


def is_missing(values: np.ndarray) -> np.ndarray:
    """Where values are NaN, or so large that they mark missing data."""
    return ~(np.abs(values) < NO_DATA_FROM)


def as_read(frame: Frame, settings: Settings | None) -> Frame:
    """The frame as the settings ask to read it. Under independent or spectral colour, no sample is RGB or alpha."""
    if settings and settings.color in ("independent", "spectral"):
        frame = replace(frame, rgb=False, alpha=False)
    if settings and settings.nodata is not None and abs(settings.nodata) < NO_DATA_FROM:
        frame = replace(frame, nodata=(*frame.nodata, settings.nodata))
    return frame


def has_rgb(frames: Sequence[Frame]) -> bool:
    """Whether joint colour can apply to any of the frames."""
    return any(frame.is_plain_rgb for frame in frames)


def largest_shape(frames: Sequence[Frame]) -> tuple[int, ...]:
    """The rows and columns of the frame whose shorter side is longest."""
    return max((frame.shape[:2] for frame in frames), key=min)


def colours(pixels: np.ndarray, frame: Frame) -> np.ndarray:
    """A view (channels, ..., rows, columns) of a frame's colour samples, without alpha."""
    if len(frame.shape) == 2:
        return pixels[None]
    return np.moveaxis(pixels[..., : frame.shape[2] - frame.alpha], -1, 0)


def _largest_size(floats: np.ndarray) -> float:
    """NaN if any of them is."""
    rows = floats.reshape(1, len(floats), -1) if floats.size and floats[0].flags.c_contiguous else floats
    return kernel.largest_size(rows) if takes_view(rows) else np.maximum(-floats.min(), floats.max())


def hidden(pixels: np.ndarray, frame: Frame) -> np.ndarray | None:
    """Where `colours` are transparent, missing or not finite, or None if nowhere."""
    values = colours(pixels, frame)
    mask: np.ndarray | np.bool_ = np.False_
    if frame.dtype.kind == "f" and not _largest_size(pixels) < NO_DATA_FROM:
        mask = is_missing(values)
    if len(frame.nodata) > 2:  # A range of integers, as in DICOM.
        mask = mask | np.isin(values, frame.nodata)
    else:
        for value in frame.nodata:
            mask = mask | (values == value)
    if frame.alpha:
        mask = mask | (pixels[..., -1] == 0)
    return np.broadcast_to(mask, values.shape) if mask.any() else None
