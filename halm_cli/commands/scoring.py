"""Put two pictures on one scale and in one orientation, and measure PSNR and SSIM."""

from collections.abc import Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from halm_cli.engine.callbacks import Reference
from halm_cli.errors import FileError
from halm_cli.files import Frame, Picture
from halm_cli.files.common.grids import on_grid_of
from halm_cli.image.frame import as_read, colours, hidden
from halm_cli.image.scale import Scale, comparable_scale, recalibrated
from halm_cli.image.source import Source, parts_of
from halm_cli.image.windows import Box, Read
from halm_cli.noise.survey import channels_of, survey_with_range
from halm_cli.planning.advice import ChannelNames
from halm_cli.planning.scaling import choose_scale, scale_note
from halm_cli.reports.metrics import RADIUS, Score, bands
from halm_cli.settings import Settings


class Scaled(NamedTuple):
    """A picture, its pixels, and each frame's scale."""

    picture: Picture
    read: Read
    scales: Sequence[Scale]
    turned_as: Picture  # The pixels come as this one's are stored, so that two pictures can be compared.
    settings: Settings | None = None  # They may say that no sample is alpha, or that a value is no data.

    def unit(self, index: int, pixels: np.ndarray) -> np.ndarray:
        """Part of a frame as channels on the [0, 1] scale, with NaN where hidden."""
        frame = as_read(self.picture.frames[index], self.settings)
        values = self.scales[index].to_unit(colours(pixels, frame), np.float64)
        if (mask := hidden(pixels, frame)) is not None:
            values[mask] = np.nan
        return values


def with_own_scale(
    picture: Picture, data_range: float | None, settings: Settings | None = None
) -> tuple[Scaled, list[str]]:
    """The picture on the scale that `halm denoise` would give it, and the notes on that."""
    scales, notes = {}, []
    source = Source([as_read(frame, settings) for frame in picture.frames], picture.read_windows, picture.stacks)
    for channel, indices in channels_of(source.frames).items():
        first, found = source.frames[indices[0]], survey_with_range(source, indices)
        scales[channel] = choose_scale(first, found, data_range)
        if note := scale_note(first, (found.low, found.high), scales[channel], data_range):
            notes.append((channel, note))
    told = [f"{picture.name}: {note}" for note in ChannelNames(source.frames, source.stacks).on(notes)]
    return Scaled(picture, source.read, [scales[frame.channel] for frame in picture.frames], picture, settings), told


def _differ_only_in_sign(*pictures: Picture) -> bool:
    """Converters store unsigned values in a signed type as they are. --dtype shifts them, or changes a calibration."""
    if {picture.frames[0].dtype.kind for picture in pictures} != {"i", "u"}:
        return False
    if all(picture.calibrations for picture in pictures):
        return True
    (size, *others), planes = {one.frames[0].dtype.itemsize for one in pictures}, (one.read(0) for one in pictures)
    return not others and all(0 <= plane.min() <= plane.max() < 2 ** (8 * size - 1) for plane in planes)


def on_same_scale(known: Scaled, picture: Picture) -> Scaled:
    """`picture` on the scale that makes it comparable with `known`, and turned as that is stored."""
    own_scales = cache(lambda: with_own_scale(picture, None, known.settings)[0].scales)
    scales = list(known.scales)
    if not _differ_only_in_sign(known.picture, picture):
        for index, frames in enumerate(zip(known.picture.frames, picture.frames, strict=True)):
            scales[index] = comparable_scale(scales[index], *frames, partial(lambda k: own_scales()[k], index))
    for index, (theirs, ours) in enumerate(zip(known.picture.calibrations, picture.calibrations, strict=False)):
        if theirs != ours and ours[0]:  # Their physical values are compared.
            scales[index] = recalibrated(known.scales[index], theirs, ours)
    return Scaled(picture, picture.reader_like(known.turned_as), scales, known.turned_as, known.settings)


def paired_with(other: Picture, picture: Picture) -> Picture:
    """`picture`, with its axes turned and its frames ordered as those of `other` are."""
    turned = on_grid_of(picture, other)
    turned.align_with(other)
    return turned


def _layout(picture: Picture, frame: Frame, settings: Settings | None) -> tuple[int, ...]:
    """Channels, rows and columns, as displayed."""
    return as_read(frame, settings).channels, *picture.displayed_shape(frame)


def check_comparable(reference: Picture, picture: Picture, settings: Settings | None = None) -> None:
    if len(reference.frames) != len(picture.frames):
        raise FileError(
            f"The reference {reference.name} holds {len(reference.frames)} planes, "
            f"but {picture.name} holds {len(picture.frames)}."
        )
    for one, other in zip(reference.frames, picture.frames, strict=True):
        layouts = _layout(reference, one, settings), _layout(picture, other, settings)
        gray_as_rgb = {reference.format, picture.format} & {"webp", "bmp"} and layouts[0][0] * layouts[1][0] == 3
        if layouts[0][1:] != layouts[1][1:] or (layouts[0][0] != layouts[1][0] and not gray_as_rgb):
            first, second = (f"{w}×{h} with {c} {'channels' if c > 1 else 'channel'}" for c, h, w in layouts)
            raise FileError(
                f"The reference {reference.name} is of another size: it is {first}, and {picture.name} is {second}."
            )


def score(reference: Scaled, image: Scaled, structure: bool = True) -> Score:
    """Compare all frames and channels of two pictures that are turned alike. Without `structure`, skip SSIM."""
    total, frames = Score(), image.turned_as.frames
    for run, windows in parts_of(frames, image.turned_as.stacks, range(len(frames)), RADIUS):
        for window in windows:
            truths, results = reference.read(run, window.box), image.read(run, window.box)
            for index, truth, pixels in zip(run, truths, results, strict=True):
                for box, core in bands(window.inner, window.shape):
                    # WebP and BMP may store gray as three equal channels.
                    both = np.broadcast_arrays(reference.unit(index, truth[box]), image.unit(index, pixels[box]))
                    for x, y in zip(*both, strict=True):
                        total.add_errors(x[core], y[core])
                        if structure:
                            total.add_windows(x, y, frames[index].shape)
    return total


def reference_tiles(reference: Scaled, picture: Picture, index: int, box: Box) -> Reference:
    """The clean picture under each tile of one box, as `Callbacks.reference` needs it."""
    (pixels,) = reference.read([index], box)
    channels = as_read(picture.frames[index], reference.settings).channels  # One of the two may be gray stored as RGB.
    return lambda tile: np.broadcast_to(reference.unit(index, tile.crop(pixels))[:channels], (channels, *tile.shape))
