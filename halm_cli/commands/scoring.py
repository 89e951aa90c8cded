"""Put two pictures on one scale and in one orientation, and measure PSNR and SSIM."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from halm_cli.errors import FileError
from halm_cli.files import Frame, Picture
from halm_cli.image.frame import as_read, cache_last, colours, hidden
from halm_cli.image.scale import Scale, comparable_scale, recalibrated
from halm_cli.image.tiles import Tile
from halm_cli.noise.survey import channels_of, survey_channel
from halm_cli.planning.scaling import choose_scale, scale_note
from halm_cli.reports.metrics import Score, bands
from halm_cli.settings import Settings


@dataclass(frozen=True)
class Scaled:
    """A picture, where to get its frames, and each frame's scale."""

    picture: Picture
    read: Callable[[int], np.ndarray]
    scales: Sequence[Scale]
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
    scales, notes, read = {}, [], cache_last(picture.read)
    frames = [as_read(frame, settings) for frame in picture.frames]
    for channel, indices in channels_of(frames).items():
        first, found = frames[indices[0]], survey_channel(frames, indices, read)
        scales[channel] = choose_scale(first, found, data_range)
        if note := scale_note(first, found, scales[channel], data_range):
            notes.append(f"{picture.name}: {note}")
    return Scaled(picture, read, [scales[frame.channel] for frame in picture.frames], settings), notes


def on_same_scale(known: Scaled, picture: Picture) -> Scaled:
    """`picture` on the scale that makes it comparable with `known`."""
    own = cache(lambda: with_own_scale(picture, None, known.settings)[0].scales)
    pairs = zip(known.scales, known.picture.frames, picture.frames, strict=True)
    scales = [comparable_scale(*pair, lambda k=k: own()[k]) for k, pair in enumerate(pairs)]  # type: ignore[misc]
    for index, (theirs, ours) in enumerate(zip(known.picture.calibrations, picture.calibrations, strict=False)):
        if theirs != ours and ours[0]:  # Their physical values are compared.
            scales[index] = recalibrated(known.scales[index], theirs, ours)
    return Scaled(picture, cache_last(picture.read), scales, known.settings)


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
            first, second = (f"{w}×{h} with {c} channel{'s' * (c > 1)}" for c, h, w in layouts)
            raise FileError(
                f"The reference {reference.name} is of another size: it is {first}, and {picture.name} is {second}."
            )


def score(reference: Scaled, image: Scaled, structure: bool = True) -> Score:
    """Over all frames and colour channels. Without `structure`, only the PSNR is measured."""
    total = Score()
    for index in range(len(reference.scales)):
        truth, pixels = (side.picture.upright(side.read(index)) for side in (reference, image))
        for rows, radii, repeated in bands(truth.shape):
            # WebP and BMP may store gray as three equal channels.
            both = np.broadcast_arrays(reference.unit(index, truth[rows]), image.unit(index, pixels[rows]))
            for x, y in zip(*both, strict=True):
                total.add_errors(x[repeated:], y[repeated:])
                if structure:
                    total.add_windows(x, y, radii)
    return total


def reference_tiles(reference: Scaled, picture: Picture, index: int) -> Callable[[Tile], np.ndarray]:
    """For `Callbacks.reference`: one frame of the reference, turned as `picture` is stored."""
    pixels = picture.as_stored(reference.picture.upright(reference.read(index)))
    channels = as_read(picture.frames[index], reference.settings).channels  # One of the two may be gray stored as RGB.
    return lambda tile: np.broadcast_to(
        reference.unit(index, tile.crop(pixels))[:channels], (channels, len(tile.rows), len(tile.columns))
    )
