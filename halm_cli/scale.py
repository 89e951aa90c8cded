"""Which stored values count as 0 and 1. Parameters and metrics all refer to that [0, 1] scale."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from .auto.survey import Survey, has_declared_range
from .frame import Frame


@dataclass(frozen=True)
class Scale:
    black: float = 0.0
    span: float = 1.0
    own: bool = False  # Taken from the values, as their type says nothing.

    @property
    def zero(self) -> float:
        """Where a stored 0 lies on the [0, 1] scale."""
        return -self.black / self.span

    def to_unit(self, pixels: np.ndarray, dtype: DTypeLike) -> np.ndarray:
        """A new array of floats in C order."""
        if self.black == 0 and 1e-30 < self.span < 1e30:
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
        return np.rint(values, out=values).clip(limits.min, top, out=values)


def type_scale(frame: Frame) -> Scale:
    """The range that the type, or the file, declares."""
    if frame.dtype.kind == "f":
        return Scale()
    limits = np.iinfo(frame.dtype)
    return Scale(float(limits.min), float((frame.white or limits.max) - limits.min))


def choose_scale(frame: Frame, survey: Survey, data_range: float | None) -> Scale:
    """Integers go by their type, and floats as they are if plainly on [0, 1]. The rest go by their range."""
    if data_range is not None:
        return Scale(span=data_range)
    declared = type_scale(frame)
    if frame.dtype.kind == "f":
        plain = _plainly_on_unit_range(survey)
    else:
        plain = has_declared_range(frame) or survey.extent > declared.span / 256
    if plain or survey.extent == 0:
        return declared
    return Scale(survey.low, survey.extent, own=True)


def scale_beside(known: Scale, known_frame: Frame, frame: Frame, own: Callable[[], Scale]) -> Scale:
    """The scale on which `frame` compares with a frame on the scale `known`. `own` finds its own.

    Two pictures of one type hold values in the same units. So do floats that are not on [0, 1] and anything
    beside them. Otherwise each has its own range, so that 8 bits compare with 16, or with [0, 1].
    """
    kinds = frame.dtype.kind, known_frame.dtype.kind
    if (frame.dtype, frame.white) == (known_frame.dtype, known_frame.white) or kinds == ("f", "f"):
        return known
    if known.own or (kinds[1] == "f" and known != Scale()) or own().own:
        return known
    return own()


def _plainly_on_unit_range(survey: Survey) -> bool:
    """Strong noise may overshoot far, but the bulk stays near. Very small numbers are in some other unit."""
    if survey.low < -3 or survey.high > 4 or max(-survey.low, survey.high) < 1e-4:
        return False
    values = survey.patches[..., ::2, ::2]
    return bool(np.count_nonzero((values < -0.5) | (values > 1.5)) <= 0.1 * values.size)


def scale_note(frame: Frame, survey: Survey, scale: Scale) -> str | None:
    """What to tell a user who gave no --data-range, where the scale may surprise."""
    if scale.own:
        return (
            f"the values are not on 0 to 1, so their own range, {survey.low:g} to {survey.high:g}, is the "
            "scale for parameters and metrics. --data-range sets another."
        )
    if frame.dtype.kind != "f" and not frame.white and scale.span > 255 and survey.extent > 0:
        bits = max(8, int(max(survey.high, -survey.low)).bit_length())
        if 2 ** (bits + 2) <= scale.span + 1:
            return (
                f"the values reach only {survey.high:g}, but the range of {frame.dtype}, {scale.span:g}, is the "
                f"scale for parameters and metrics. For {bits}-bit data, pass --data-range {2**bits - 1}."
            )
    return None
