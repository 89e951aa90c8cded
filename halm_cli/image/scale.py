"""Which stored values count as 0 and 1. Parameters and metrics all refer to that [0, 1] scale."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from halm_cli.image.frame import NO_DATA_FROM, Frame
from halm_cli.kernel import kernel, takes_view, uses_kernel

LARGEST_VALUE = float(np.nextafter(np.float32(NO_DATA_FROM), 0))  # A result beyond it would be read as missing.


class Scale(NamedTuple):
    black: float = 0.0
    span: float = 1.0
    own: bool = False  # Whether it is the range of the values, and not that of their type.

    @property
    def zero(self) -> float:
        """Where a stored 0 lies on the [0, 1] scale."""
        return -self.black / self.span

    @property
    def is_plain(self) -> bool:
        """Whether it is just a factor, and one that is safe in float32."""
        return self.black == 0 and 1e-30 < self.span < 1e30

    def to_unit(self, pixels: np.ndarray, dtype: DTypeLike) -> np.ndarray:
        """A new array of floats in C order."""
        if self.is_plain and dtype == np.float32 and takes_view(pixels):
            kernel.to_unit(pixels, self.span, values := np.empty(pixels.shape, np.float32))
            return values
        if self.is_plain:
            return np.divide(pixels, self.span, dtype=dtype, order="C")
        with np.errstate(over="ignore"):
            shifted = np.subtract(pixels, self.black, dtype=np.float64, order="C")
            return (shifted / self.span).astype(dtype, copy=False)

    def from_unit(self, values: np.ndarray, frame: Frame) -> np.ndarray:
        """Values that fit `frame.dtype` when assigned. Integers are rounded and clipped; floats are not."""
        wide = frame.dtype.itemsize > (4 if frame.dtype.kind == "f" else 2) or self.own
        values = np.multiply(values, self.span, dtype=np.float64 if wide else values.dtype)
        if self.black:
            values += self.black
        if frame.dtype.kind == "f":
            if frame.dtype.itemsize == 2:
                return values.clip(-65504, 65504)  # Beyond lies float16's infinity.
            return values
        limits = np.iinfo(frame.dtype)
        top = frame.white or (limits.max if limits.bits < 64 else np.nextafter(float(limits.max), 0))
        return np.rint(values, out=values).clip(frame.black or limits.min, top, out=values)

    def store(self, channels: np.ndarray, target: np.ndarray, frame: Frame) -> np.ndarray | None:
        """Fill `target` as `from_unit` says. Integers give each channel's sum on [0, 1], before and after rounding."""
        is_usual = self.is_plain and not (self.own or frame.black) and channels.strides[-1] == 4
        if is_usual and uses_kernel(channels) and takes_view(target):
            white = frame.white or 2 ** (8 * target.itemsize) - 1
            kernel.from_unit(channels, self.span, white, target, sums := np.zeros((2, len(channels))))
            return None if frame.dtype.kind == "f" else sums / [[1], [self.span]]
        values = self.from_unit(channels, frame)
        if frame.dtype.kind == "f" and abs(self.black) + self.span > LARGEST_VALUE / 1e3:
            values = values.clip(-LARGEST_VALUE, LARGEST_VALUE)
        for channel, plane in zip(target, values, strict=True):
            channel[:] = plane
        if frame.dtype.kind == "f":
            return None
        exact, rounded = (x.sum(axis=2).sum(axis=1, dtype=np.float64) for x in (channels, values))
        return np.array([exact, (rounded - channels[0].size * self.black) / self.span])


class Rescaling(NamedTuple):
    """How stored values change with their type, where a file records that: new = gain · old + offset."""

    gain: float = 1.0
    offset: float = 0.0
    hole: float | None = None  # The new value that marks missing data.

    @property
    def is_identity(self) -> bool:
        return (self.gain, self.offset) == (1, 0)

    def of(self, scale: Scale) -> Scale:
        return scale if self.is_identity else Scale(self.gain * scale.black + self.offset, self.gain * scale.span, True)

    def calibration(self, slope: float, intercept: float) -> tuple[float, float]:
        """From the pair that turned the old values into physical ones, the pair that does so for the new."""
        return slope / self.gain, intercept - slope * self.offset / self.gain


def type_scale(frame: Frame) -> Scale:
    """The range that the type, or the file, declares."""
    if frame.dtype.kind == "f":
        return Scale()
    limits = np.iinfo(frame.dtype)
    black = frame.black or limits.min
    return Scale(float(black), float((frame.white or limits.max) - black))


def recalibrated(scale: Scale, old: tuple[float, float], new: tuple[float, float]) -> Scale:
    """The scale that spans the same physical values under another slope and intercept."""
    return Scale((old[0] * scale.black + old[1] - new[1]) / new[0], old[0] * scale.span / new[0], own=True)


def comparable_scale(known: Scale, known_frame: Frame, frame: Frame, own: Callable[[], Scale]) -> Scale:
    """The scale on which `frame` compares with a frame on the scale `known`. `own` finds its own.

    Two pictures of one type hold values in the same units. So do floats that are not on [0, 1] and any picture
    compared with them. Otherwise each has its own range, so that 8 bits compare with 16, or with [0, 1].
    """
    kinds = frame.dtype.kind, known_frame.dtype.kind
    if (frame.dtype, frame.white) == (known_frame.dtype, known_frame.white) or kinds == ("f", "f"):
        return known
    if known.own or (kinds[1] == "f" and known != Scale()) or own().own:
        return known
    return own()
