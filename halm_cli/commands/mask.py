"""Read the file of --mask."""

from contextlib import ExitStack

import numpy as np

from halm_cli.commands.paths import open_reference
from halm_cli.errors import FileError
from halm_cli.files import Picture, open_picture
from halm_cli.image.frame import cache_last
from halm_cli.image.masks import Masks, as_flags
from halm_cli.settings import FileOptions


def _axis_count(picture: Picture) -> int:
    return len(picture.stack_shape + picture.frames[0].shape)


def open_mask(path: str, files: FileOptions) -> Picture:
    return open_picture(path, max_pixels=files.max_pixels, as_mask=True)


def open_masks(path: str, picture: Picture, files: FileOptions, opened: ExitStack) -> Masks:
    """One frame serves all of the picture's. A mask is drawn on the picture as it is displayed."""
    mask = opened.enter_context(open_mask(path, files))
    has_channels = mask.format == "npy" and _axis_count(mask) == _axis_count(picture)
    if files.channel_axis is not None and has_channels:
        mask = opened.enter_context(open_reference(path, files))
    mask.align_with(picture)
    if len(mask.frames) not in (1, len(picture.frames)):
        raise FileError(
            f"The mask {mask.name} holds {len(mask.frames)} planes, but {picture.name} holds {len(picture.frames)}. "
            "Give one plane, or one for each."
        )
    for index, frame in enumerate(picture.frames):
        own = mask.displayed_shape(mask.frames[index % len(mask.frames)])
        if own != (theirs := picture.displayed_shape(frame)):
            raise FileError(
                f"The mask {mask.name} is {own[1]}×{own[0]} pixels, but {picture.name} is {theirs[1]}×{theirs[0]}."
            )

    @cache_last
    def flags(index: int) -> np.ndarray:
        pixels, (slope, intercept) = mask.read(index), mask.calibrations[index] if mask.calibrations else (1, 0)
        if slope and intercept:  # A physical 0 is stored as another number.
            pixels = (np.abs(pixels + np.float64(intercept / slope)) > 0.5).astype(pixels.dtype)
        upright = mask.upright(as_flags(pixels, mask.frames[index], mask.lossy))
        return np.ascontiguousarray(picture.as_stored(upright))

    return lambda index: flags(index % len(mask.frames))
