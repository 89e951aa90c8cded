"""Assemble the output frame from tiles, in its type and scale. Alpha, padding and hidden pixels are copied."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from halm_cli.errors import ImageError
from halm_cli.image import tiles
from halm_cli.image.frame import Frame, colours, hidden, is_missing
from halm_cli.image.regions import grown
from halm_cli.image.scale import Rescaling, Scale, type_scale
from halm_cli.image.windows import Box, whole_box, widened, within
from halm_cli.noise.survey import joined_range, value_range
from halm_cli.outliers.impulses import Impulses, with_guesses


class Conversion(NamedTuple):
    """The output's type, if it is not the input's."""

    dtype: str | None = None
    keep_values: bool = False
    rescalings: Mapping[int, Rescaling] = {}  # By channel, where the output records them.

    def of(self, frame: Frame, scale: Scale) -> tuple[Frame, Scale]:
        """The output's frame and scale. [0, 1] is spread over the new range, unless values are kept, as floats are."""
        if rescaling := self.rescalings.get(frame.channel):
            return replace(frame, dtype=np.dtype(self.dtype), white=None), rescaling.of(scale)
        if self.dtype is None or (self.dtype == frame.dtype and scale.own):
            return frame, scale
        output = replace(frame, dtype=np.dtype(self.dtype), white=None)
        kept = self.keep_values or frame.dtype.kind == output.dtype.kind == "f"
        return output, scale if kept else type_scale(output)


def avoid_nodata(result: np.ndarray, source: np.ndarray, nodata: tuple[float, ...]) -> None:
    """A result that happens to be a no-data value moves one step towards its source, so as not to make a hole."""
    if len(nodata) > 1 and not np.isin(result, nodata).any():
        return
    for value in nodata:
        hit = (result == value) & (source != value)
        if result.dtype.kind == "f":
            result[hit] = np.nextafter(result[hit], source[hit].astype(result.dtype))
        else:
            result[hit] = value + np.sign(source[hit].astype(np.float64) - value)


class OutputFrame:
    def __init__(
        self,
        source: np.ndarray,
        frame: Frame,
        scale: Scale,
        conversion: Conversion,
        padding: Sequence[Sequence[float]] = (),
        outliers: Impulses | None = None,
    ) -> None:
        self.frame, self.scale, self.padding = frame, scale, padding
        self.source_in = partial(with_guesses, pixels=source, frame=frame, impulses=outliers)
        self.output, self.output_scale = conversion.of(frame, scale)
        self.keep_values = conversion.keep_values
        self.rescaling = conversion.rescalings.get(frame.channel)
        if self.keep_values:
            self._check_values_fit()
        # Many channels that each lie in one piece in memory stay so, which saves a copy of the whole.
        self.pixels = np.empty_like(source, self.output.dtype, "K" if frame.channels > 4 else "C")
        self._tile_sums: dict[tuple[int, int], np.ndarray] = {}

    def _check_values_fit(self) -> None:
        dtype = self.output.dtype
        marks_holes = self.rescaling is not None and self.rescaling.hole is not None
        frame = self.frame if marks_holes else replace(self.frame, nodata=())
        ranges = []
        for source in (self.source_in(tile.core) for tile in tiles.cover(frame.shape, 0, False)):
            if dtype.kind != "f" and not marks_holes and is_missing(source).any():
                raise ImageError(f"Some values are not finite, which {dtype} cannot hold. Choose a float for --dtype.")
            ranges.append(value_range(source, frame))
        low, high = joined_range(ranges)
        limits = np.finfo(dtype) if dtype.kind == "f" else np.iinfo(dtype)
        if low < float(limits.min) - 0.5 or high > float(limits.max) + 0.5:
            raise ImageError(
                f"The values run from {low:g} to {high:g}, which {dtype} cannot hold. "
                "Choose a wider --dtype or, unless the output is Zarr, leave out --keep-values."
            )

    @property
    def light(self) -> np.ndarray:
        """Each channel's sum on the [0, 1] scale, before and after rounding to integers. 0 if nothing was rounded."""
        return np.add.reduce([sums for _, sums in sorted(self._tile_sums.items())] or [np.zeros((2, 1))])

    def store(self, box: Box, channels: np.ndarray) -> None:
        """Take a part of the frame, as channels on the [0, 1] scale."""
        source, target = self.source_in(box), self.pixels[box]
        if (sums := self.output_scale.store(channels, colours(target, self.frame), self.output)) is not None:
            self._tile_sums[box[0].start, box[1].start] = sums
        if self.output_scale == self.scale:
            avoid_nodata(colours(target, self.frame), colours(source, self.frame), self.frame.nodata)
        for mask in (flags for flags in (hidden(source, self.frame), self._padding_in(box)) if flags is not None):
            np.copyto(colours(target, self.frame), self._colours(source), "unsafe", where=mask)
        self._copy_alpha(source, target)
        self._mark_holes(source, target)

    def _padding_in(self, box: Box) -> np.ndarray | None:
        """The pixels of a padding's value that lie in a constant area, or close to one."""
        if not any(self.padding):
            return None
        planes = colours(self.source_in(around := widened(box, 8, self.frame.shape)), self.frame)
        flags = np.zeros(planes.shape, bool)
        for own, plane, values in zip(flags, planes, self.padding, strict=True):
            for others in (plane != value for value in values):
                own |= grown(~grown(others, 2), 6) & ~others
        return flags[(..., *within(box, around))]

    def copy_source(self) -> None:
        if (self.output, self.output_scale, self.rescaling) == (self.frame, self.scale, None):
            self.pixels[:] = self.source_in(whole_box(self.frame.shape))
            return
        for tile in tiles.cover(self.frame.shape, 0, False):
            source, target = self.source_in(tile.core), self.pixels[tile.core]
            colours(target, self.frame)[:] = self._colours(source)
            self._copy_alpha(source, target)
            self._mark_holes(source, target)

    def _mark_holes(self, source: np.ndarray, target: np.ndarray) -> None:
        """Give the new no-data value to all missing pixels, and to no others."""
        if self.rescaling is None or (hole := self.rescaling.hole) is None:
            return
        old, new = colours(source, self.frame), colours(target, self.frame)
        missing = np.isin(old, self.frame.nodata)
        if new.dtype.kind == "f":
            beside = np.nextafter(new.dtype.type(hole), new.dtype.type(-np.inf if hole > 0 else np.inf))
        else:
            beside = hole + (-1 if hole == np.iinfo(new.dtype).max else 1)
            missing |= is_missing(old)
        new[new == hole] = beside
        new[missing] = hole

    def _colours(self, source: np.ndarray) -> np.ndarray:
        return self._convert(colours(source, self.frame), self.scale, self.output_scale)

    def _copy_alpha(self, source: np.ndarray, target: np.ndarray) -> None:
        if self.frame.alpha:
            target[..., -1] = self._convert(source[..., -1], type_scale(self.frame), type_scale(self.output))

    def _convert(self, values: np.ndarray, before: Scale, after: Scale) -> np.ndarray:
        if (self.output, before) == (self.frame, after):
            return values
        if self.keep_values and before is self.scale:  # Exactly, and not by way of [0, 1].
            if self.frame.dtype.kind == "f" and self.output.dtype.kind != "f":
                return np.rint(np.where(is_missing(values), 0, values))  # Holes are marked later.
            return values
        unit = before.to_unit(values, np.float64)
        with np.errstate(over="ignore"):  # No-data values may be the largest that their type holds.
            converted = after.from_unit(unit if self.output.dtype.kind == "f" else np.nan_to_num(unit), self.output)
            return converted.astype(self.output.dtype)


def mean_factors(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """The factors that bring each channel's sum back to what it was, or 1 where either sum is not positive."""
    return np.divide(before, after, out=np.ones_like(before), where=(before > 0) & (after > 0))


class MeanRestorer:
    """Collects a frame's tiles, then multiplies each channel by the factor that restores the input's mean."""

    def __init__(self, output: OutputFrame, zero: float, count: int) -> None:
        self.output, self.zero = output, zero
        self.channels = np.empty((count, *output.frame.shape[:2]), np.float32)

    def store(self, box: Box, channels: np.ndarray) -> None:
        np.subtract(channels, self.zero, out=self.channels[(..., *box)])

    def finish(self, factors: np.ndarray | None) -> None:
        """Pass the tiles on, multiplied by `factors`, or else by those measured here."""
        boxes = [tile.core for tile in tiles.cover(self.output.frame.shape, 0, False)]
        if factors is None:
            factors = mean_factors(*np.sum([self._sums(box) for box in boxes], axis=0))
        for box in boxes:
            self.output.store(box, self.channels[(..., *box)] * factors[:, None, None] + self.zero)

    def _sums(self, box: Box) -> list[np.ndarray]:
        """Each channel's sum over the visible pixels, before and after."""
        source, frame = self.output.source_in(box), self.output.frame
        mask = hidden(source, frame)
        both = self.output.scale.to_unit(colours(source, frame), np.float32) - self.zero, self.channels[(..., *box)]
        return [x.sum(axis=(1, 2), dtype=np.float64, where=True if mask is None else ~mask) for x in both]
