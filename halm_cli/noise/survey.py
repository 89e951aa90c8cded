"""A sample of bounded size from a picture or stack of any size: its range, and patches from all over it."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import cycle, product
from typing import NamedTuple

import numpy as np

from halm_cli.image.frame import Frame, colours, hidden, largest_shape
from halm_cli.image.scale import Scale
from halm_cli.image.source import Source, parts_of
from halm_cli.image.tiles import Tile
from halm_cli.image.windows import Box, Read, row_bands
from halm_cli.remarks import Option

PATCH = 64
# An eighth of the pixels is looked at, within these bounds. Colour shows more noise in each patch.
FEWEST_GRAY_PATCHES, FEWEST_COLOUR_PATCHES, MOST_PATCHES = 64, 36, 256
MANY_CHANNELS = 12  # With more, there are fewer patches.
MOST_FRAMES = 8
LARGEST_FLOAT32 = 1e18  # Larger values are sampled as float64, as sums of their squares would overflow.
FRAME_PATCHES = 25  # From each frame of a stack. They must be enough to measure an odd frame's noise.


class Shown(NamedTuple):
    """What the user has pointed at as noise."""

    pieces: np.ndarray  # As `Survey.patches`.
    name: Option  # For messages.
    orientation: int  # How they are displayed.


class Survey(NamedTuple):
    low: float  # Of the visible, finite colour values.
    high: float
    patches: np.ndarray  # (channels, patches, rows, columns) of stored values as floats; NaN where hidden.
    alpha: np.ndarray | None = None  # The same patches of the alpha channel.
    windows: Sequence[tuple[Box, tuple[int, ...]]] = ()  # If they are known: each patch's, and the shape of its frame.
    orientation: int = 1  # How the frames are displayed.
    shown: Shown | None = None

    @property
    def extent(self) -> float:
        return self.high - self.low

    def with_patches(self, patches: np.ndarray) -> "Survey":
        """With these in place of its own, and with their range."""
        low, high = np.nan_to_num(visible_range(patches)).tolist()
        return self._replace(low=low, high=high, patches=patches)

    def some_patches(self, most: int) -> np.ndarray:
        count = self.patches.shape[1]
        return self.patches if count <= most else self.patches[:, spread(count, most)]

    def mosaic(self, most: int) -> np.ndarray:
        """Some of the patches side by side: (channels, rows, columns)."""
        channels, _, rows, _ = self.patches.shape
        return self.some_patches(most).swapaxes(1, 2).reshape(channels, rows, -1)


def visible_range(patches: np.ndarray) -> tuple[float, float]:
    """The least and greatest values. Both are NaN if all are hidden."""
    return float(np.fmin.reduce(patches, axis=None)), float(np.fmax.reduce(patches, axis=None))


def bulk_range(patches: np.ndarray) -> tuple[float, float]:
    """The range of all but the outer thousandths of the values."""
    values = patches.ravel()[:: 2 * (patches.size // 2**15) + 1]
    values = values[np.isfinite(values)]
    return (quantile(values, 0.001), quantile(values, 0.999)) if values.size else (0.0, 0.0)


def spread(count: int, most: int) -> list[int]:
    """At most `most` indices, evenly over `count`."""
    taken = min(count, most)
    return [(2 * k + 1) * count // (2 * taken) for k in range(taken)]


def patch_windows(shape: Sequence[int], patch: tuple[int, int], frames: int, most: int = MOST_PATCHES) -> list[Box]:
    """Where to look in each of `frames` frames: everywhere in a small one, on an even grid in a large one."""
    fewest = FEWEST_COLOUR_PATCHES if math.prod(shape[2:]) >= 3 else FEWEST_GRAY_PATCHES
    most = min(most, max(most * MANY_CHANNELS // math.prod(shape[2:]), most // 16, 4))
    wanted = min(max(fewest, frames * shape[0] * shape[1] // (8 * PATCH**2)), most) / frames
    down, across = (math.ceil(side / size) for side, size in zip(shape, patch, strict=False))
    thinning = min(1, math.sqrt(wanted / (down * across)))
    down = min(max(1, round(down * thinning)), math.ceil(wanted))
    across = min(across, max(1, math.ceil(wanted / down)))

    def spans(side: int, size: int, count: int) -> list[slice]:
        if count * size >= side:
            starts = np.linspace(0, side - size, count).astype(int).tolist()
        else:
            starts = [min(max(centre - size // 2, 0), side - size) for centre in spread(side, count)]
        return [slice(start, start + size) for start in starts]

    return list(product(spans(shape[0], patch[0], down), spans(shape[1], patch[1], across)))


def patch_shape(frames: Sequence[Frame]) -> tuple[int, int]:
    """As large as the largest frame allows; smaller frames give no patches."""
    rows, columns = largest_shape(frames)
    return min(rows, PATCH), min(columns, PATCH)


def frame_windows(frame: Frame) -> list[Box]:
    """Where each frame of a stack is sampled. What is decided from there holds for all its blocks."""
    return patch_windows(frame.shape, patch_shape([frame]), 1, FRAME_PATCHES)


def as_patches(pieces: Sequence[np.ndarray], frame: Frame, unknown: Sequence[np.ndarray | None] = ()) -> np.ndarray:
    """`unknown` holds each piece's flags, (channels or 1, rows, columns)."""
    stack = np.array(pieces) if len(pieces) > 1 else pieces[0][None]
    patches, floats = colours(stack, frame), np.promote_types(frame.dtype, np.float32)
    patches = np.asarray(patches, floats, "C") if len(pieces) > 1 else Scale().to_unit(patches[:, 0], floats)[:, None]
    if (mask := hidden(stack, frame)) is not None:
        patches[mask] = np.nan
    if frame.dtype == np.float32 and max(map(abs, visible_range(patches))) > LARGEST_FLOAT32:
        patches = patches.astype(np.float64)
    for place, flags in enumerate(unknown):
        if flags is not None:
            np.copyto(patches[:, place], np.nan, where=flags)
    return patches


def as_channels(pixels: np.ndarray, frame: Frame, mask: np.ndarray | None) -> np.ndarray:
    """One piece as (channels, rows, columns) of floats, with NaN where it is hidden or masked."""
    return as_patches([pixels], frame, [mask])[:, 0]


def value_range(pixels: np.ndarray, frame: Frame, unknown: np.ndarray | None = None) -> tuple[float, float]:
    """The least and greatest values that are visible and known; (inf, −inf) if there are none."""
    ranges = []
    for rows in row_bands(pixels):
        values, mask = colours(pixels[rows], frame), hidden(pixels[rows], frame)
        if unknown is not None:
            mask = unknown[:, rows] if mask is None else mask | unknown[:, rows]
        parts = [values] if mask is None else [x[~marks] for x, marks in zip(values, cycle(mask), strict=False)]
        ranges += [(float(part.min()), float(part.max())) for part in parts if part.size]
    return joined_range(ranges)


def joined_range(ranges: Iterable[tuple[float, float]]) -> tuple[float, float]:
    """The least range that holds them all; (inf, −inf) if there are none."""
    lows, highs = zip((math.inf, -math.inf), *ranges, strict=True)
    return min(lows), max(highs)


def has_declared_range(frame: Frame) -> bool:
    """Floats have none, and wide integers seldom use theirs: NumPy's default type holds 0–255 in 64 bits."""
    return frame.dtype.kind != "f" and (frame.dtype.itemsize <= 2 or bool(frame.white))


def sampled_windows(frames: Sequence[Frame]) -> dict[int, list[Box]]:
    """The frames that are sampled, by index, and the patches of each."""
    patch = patch_shape(frames)
    large = [i for i, frame in enumerate(frames) if frame.shape[0] >= patch[0] and frame.shape[1] >= patch[1]]
    sampled = [large[i] for i in spread(len(large), MOST_FRAMES)]
    return {index: patch_windows(frames[index].shape, patch, len(sampled)) for index in sampled}


class Patches(NamedTuple):
    """The same few windows on each of some frames, as they are stored."""

    pixels: list[np.ndarray]  # For each window, with an axis of frames before the rows.
    masks: list[np.ndarray]  # Likewise, or none.

    def of_frame(self, place: int, frame: Frame) -> np.ndarray:
        """As `Survey.patches`, with NaN where masked too."""
        return as_patches([own[place] for own in self.pixels], frame, [own[place, None] for own in self.masks])

    def only(self, place: int) -> "Patches":
        return Patches(*([own[place : place + 1] for own in each] for each in self))

    def on_sub_grid(self, grid: Box, windows: Sequence[Box]) -> "Patches":
        """Every other row and column of the frames, from where `grid` starts."""

        def part(pixels: np.ndarray, window: Box) -> np.ndarray:
            top, left = ((own.start - span.start) % 2 for own, span in zip(grid, window, strict=True))
            return pixels[:, top::2, left::2][:, : pixels.shape[1] // 2, : pixels.shape[2] // 2]

        return Patches(*(list(map(part, each, windows)) for each in self))


def read_patches(source: Source, indices: Sequence[int], windows: Sequence[Box]) -> Patches:
    def copies(read: Read | None) -> list[np.ndarray]:
        return [source.defer(_stacked)(read(indices, window)) for window in windows] if read else []

    return source.defer(Patches)(copies(source.read), copies(source.masks))


def _stacked(frames: Sequence[np.ndarray]) -> np.ndarray:
    return np.array(frames)


def take_survey(source: Source, indices: Sequence[int], most: int | None = None, shown: Shown | None = None) -> Survey:
    """Sample the frames of one channel. The range is that of the sample. `most` lowers the patches from each frame."""
    frames, sampled, places = [source.frames[index] for index in indices], [], []
    for member, windows in sampled_windows(frames).items():
        windows = [windows[k] for k in spread(len(windows), most or len(windows))]
        sampled.append(read_patches(source, [indices[member]], windows))
        places += [(window, frames[member].shape) for window in windows]
    empty = Survey(0.0, 0.0, np.empty(0), None, places, source.orientation)
    return source.defer(_with_sample)(empty, sampled, frames[0], shown)


def _with_sample(survey: Survey, sampled: list[Patches], frame: Frame, shown: Shown | None) -> Survey:
    each = [own.of_frame(0, frame) for own in sampled]
    alpha = np.stack([piece[0, ..., -1] for own in sampled for piece in own.pixels])[None] if frame.alpha else None
    return survey._replace(alpha=alpha, shown=shown).with_patches(np.concatenate(each, axis=1) if each[1:] else each[0])


def with_ranges(survey: Survey, ranges: Sequence[tuple[float, float]]) -> Survey:
    """The survey, with the range that spans all these, if they hold any value."""
    low, high = joined_range(ranges)
    return survey._replace(low=low, high=high) if low <= high else survey


def range_parts(source: Source, indices: Sequence[int], halo: int) -> Iterator[tuple[list[int], Tile]]:
    """The parts to search for a channel's range. Where the type declares the scale, the sampled frames will do."""
    frames = [source.frames[index] for index in indices]
    chosen = [indices[member] for member in sampled_windows(frames)] if has_declared_range(frames[0]) else indices
    return (
        (run, window) for run, windows in parts_of(source.frames, source.stacks, chosen, halo) for window in windows
    )


def survey_with_range(source: Source, indices: Sequence[int]) -> Survey:
    """A survey with the channel's whole range, of a source that defers nothing."""
    frame, parts = source.frames[indices[0]], range_parts(source, indices, 0)
    found = take_survey(source, indices)
    return with_ranges(
        found, [value_range(own, frame) for run, window in parts for own in source.read(run, window.box)]
    )


def channels_of(frames: Sequence[Frame]) -> dict[int, list[int]]:
    """For each channel, the indices of its frames."""
    channels: dict[int, list[int]] = {}
    for index, frame in enumerate(frames):
        channels.setdefault(frame.channel, []).append(index)
    return channels


def quantile(values: np.ndarray, share: float) -> float:
    """The value below which `share` of them lie. NumPy's own would import numpy.ma, at every start of halm."""
    place = round(share * (values.size - 1))
    return float(np.partition(values.ravel(), place)[place])
