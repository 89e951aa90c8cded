"""Read the file of --mask."""

from contextlib import ExitStack
from dataclasses import replace
from itertools import combinations

import numpy as np

from halm_cli.commands.paths import open_reference
from halm_cli.commands.scoring import paired_with
from halm_cli.errors import FileError
from halm_cli.files import Picture, open_picture
from halm_cli.image.axes import Stack
from halm_cli.image.masks import marked_pixels
from halm_cli.image.windows import Read
from halm_cli.settings import FileOptions


def open_mask(path: str, files: FileOptions) -> Picture:
    return open_picture(path, max_pixels=files.max_pixels, as_mask=True, folder_axis="Q")


def open_masks(path: str, picture: Picture, files: FileOptions, opened: ExitStack) -> Read:
    """Open the mask, and return a reader of its flags for the picture's frames. Both are matched as displayed."""
    mask = opened.enter_context(open_mask(path, files))
    axis_counts = {len(own.stack_shape + own.frames[0].shape) for own in (mask, picture)}
    if files.channel_axis is not None and mask.format == "npy" and len(axis_counts) == 1:  # It has channels too.
        mask = opened.enter_context(open_reference(path, files))
    mask = paired_with(picture, mask)
    planes = _planes_for(picture, mask)
    for plane, frame in zip(planes, picture.frames, strict=True):
        if (own := mask.displayed_shape(mask.frames[plane])) != (theirs := picture.displayed_shape(frame)):
            raise FileError(
                f"The mask {mask.name} is {own[1]}×{own[0]} pixels, but {picture.name} is {theirs[1]}×{theirs[0]}."
            )

    def flags_of(index: int, pixels: np.ndarray) -> np.ndarray:
        slope, intercept = mask.calibrations[index] if mask.calibrations else (1, 0)
        if slope and intercept:  # A physical 0 is stored as another number.
            pixels = (np.abs(pixels + np.float64(intercept / slope)) > 0.5).astype(pixels.dtype)
        return np.ascontiguousarray(marked_pixels(pixels, replace(mask.frames[index], shape=pixels.shape), mask.lossy))

    flags = mask.reader_like(picture, flags_of)
    return lambda indices, box: flags([planes[index] for index in indices], box)


def _planes_for(picture: Picture, mask: Picture) -> list[int]:
    """The mask's plane for each of the picture's frames."""
    if len(mask.frames) == len(picture.frames):
        return list(range(len(mask.frames)))
    planes = np.full(len(picture.frames), 0 if len(mask.frames) == 1 else -1)
    if len(mask.frames) > 1 and len(mask.stacks) == len(picture.stacks):
        for own, theirs in zip(mask.stacks, picture.stacks, strict=True):
            planes[theirs.frames] = _repeated_over(own, theirs)
    if planes.min() < 0:
        raise FileError(
            f"The mask {mask.name} holds {len(mask.frames)} planes, but {picture.name} holds {len(picture.frames)}. "
            "Give one plane, one for each, or one for each slice or time point of a hyperstack."
        )
    return planes.tolist()


def _repeated_over(mask: Stack, stack: Stack) -> np.ndarray | int:
    """The mask's planes, repeated along those of the stack's axes that it lacks, or −1 if it fits none.

    Axes that both name go by their names. Otherwise the sizes decide, and Z comes before others of its size.
    """
    sides = stack.frames.shape
    axes = [axis for axis, name in enumerate(stack.axes) if name != "C" and sides[axis] > 1]
    parts = [kept for count in range(1, len(axes) + 1) for kept in combinations(axes, count)]
    parts.sort(key=lambda kept: ("Z" in (stack.axes[axis] for axis in kept), kept), reverse=True)
    for by_name in (True, False):
        for kept in parts:
            part = Stack.of(tuple(sides[axis] for axis in kept), "".join(stack.axes[axis] for axis in kept))
            if by_name:
                order = mask.frames_like(part)
            else:
                fits = mask.frames.squeeze().shape in (part.frames.shape, (part.frames.size,))
                order = mask.frames.ravel().tolist() if fits else None
            if order is not None:
                return np.reshape(order, [side if axis in kept else 1 for axis, side in enumerate(sides)])
    return -1
