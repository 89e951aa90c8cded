"""A window on one frame, of which some pixels are unknown: masked ones and outliers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from halm_cli.engine.callbacks import Callbacks, Reference
from halm_cli.engine.holes import inpaint_frame
from halm_cli.engine.threads import Threads
from halm_cli.image.frame import Frame, colours, hidden
from halm_cli.image.holes import frames_around
from halm_cli.image.scale import Scale
from halm_cli.image.windows import Box
from halm_cli.noise.survey import value_range
from halm_cli.outliers.detector import Impulses
from halm_cli.patterns.stripes import Stripes
from halm_cli.planning.inpainting import FillPlan


@dataclass(frozen=True)
class MarkedFrame:
    pixels: np.ndarray
    frame: Frame  # With the window's shape.
    mask: np.ndarray | None = None
    outliers: Impulses | None = None
    reference: Reference | None = None
    stripes: Stripes | None = None

    @property
    def unknown(self) -> np.ndarray | None:
        """(channels, rows, columns), or (1, rows, columns) if it is the same in each."""
        if self.outliers is None:
            return None if self.mask is None else self.mask[None]
        unknown = np.zeros((self.frame.channels, *self.frame.shape[:2]), bool)
        if self.mask is not None:
            unknown |= self.mask
        unknown[self.outliers.places] = True
        return unknown

    @cached_property
    def is_all_masked(self) -> bool:
        return self.mask is not None and bool(self.mask.all())

    def range_in(self, box: Box) -> tuple[float, float]:
        """The least and greatest values there that are known."""
        unknown = self.unknown
        return value_range(self.pixels[box], self.frame, None if unknown is None else unknown[(..., *box)])

    def with_first_guess(self, filling: FillPlan | None, threads: int) -> "MarkedFrame":
        """The unknown pixels get values for the solve to start from."""
        pixels, frame = self.pixels, self.frame
        if self.outliers is not None:
            pixels, (places, values) = pixels.copy(), self.outliers
            colours(pixels, frame)[places] = (
                values if frame.dtype.kind == "f" else Scale().from_unit(values.astype(np.float64), frame)
            )
        if self.mask is not None and filling is not None and not self.is_all_masked:
            pixels, _ = inpaint_frame(pixels, frame, self.mask, filling, Threads(threads), Callbacks())
        return replace(self, pixels=pixels)


def with_masked_frames_filled(frames: Sequence[MarkedFrame]) -> list[MarkedFrame]:
    """A frame that is masked all over gets its first guess from the nearest others. Hidden pixels are not blended."""
    result = list(frames)
    for place, (before, after, share) in frames_around(np.array([each.is_all_masked for each in frames])).items():
        first, second, frame = frames[before].pixels, frames[after].pixels, frames[place].frame
        with np.errstate(invalid="ignore", over="ignore"):
            blend = (1 - share) * first.astype(np.float64) + share * second
            pixels = (blend if frame.dtype.kind == "f" else np.rint(blend)).astype(frame.dtype)
        for own, other in ((first, second), (second, first)):
            if (marks := hidden(own, frame)) is not None:
                np.copyto(colours(pixels, frame), colours(other, frame), where=marks)
        result[place] = replace(frames[place], pixels=pixels, stripes=frames[before].stripes)
    return result
