"""Planes that a file stores apart, as the channels of one frame: for --color spectral, and FITS's colour cubes."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from halm_cli.engine.callbacks import Reference
from halm_cli.engine.waiting import Waiting
from halm_cli.errors import SettingError
from halm_cli.image.axes import Stack
from halm_cli.image.source import Source
from halm_cli.image.windows import Box, Read, Write, from_whole_frames, whole_box
from halm_cli.planning.stacks import AXES, axis_for
from halm_cli.settings import Settings

_CHANNEL_LETTERS = "CEH"  # Channels, and TIFF's wavelengths and arrival times.


def _channel_axes(stack: Stack, settings: Settings, given: int | None, joins_colours: bool) -> list[int]:
    """Those of the stack that hold its channels. Where none is named so, it is the last that --stack leaves."""
    sides, in_stack = stack.frames.shape, settings.stack in AXES
    if settings.color != "spectral":
        return [0] if joins_colours and stack.may_be_rgb and not in_stack else []
    if given is not None:
        if not -len(sides) - 2 <= given < len(sides) or -2 <= given < 0:
            raise SettingError(f"--channel-axis {given} is no axis of the stack, whose shape is {sides}.")
        return [given % (len(sides) + 2)]
    long = [axis for axis, side in enumerate(sides) if side > 1]
    if named := [axis for axis in long if stack.axes[axis] in _CHANNEL_LETTERS]:
        return named
    left = [axis for axis in long if not (in_stack and axis == axis_for(stack, str(settings.stack)))]
    return sorted(left, key=lambda axis: -"TZ".find(stack.axes[axis]))[-1:]


class Merging:
    """A `source` whose frames each join some of the given one's, and the way back."""

    def __init__(self, given: Source, settings: Settings, channel_axis: int | None) -> None:
        # A mask or a picture of the noise may differ from plane to plane, so those keep a colour cube's planes apart.
        joins_colours = not given.noise and (settings.color == "joint" or not (settings.color or given.masks))
        gray, rgb = [len(frame.shape) == 2 for frame in given.frames], settings.color != "spectral"
        chosen = [
            _channel_axes(stack, settings, channel_axis, joins_colours) * gray[stack.frames.flat[0]]
            for stack in given.stacks
        ]
        tables = [
            np.moveaxis(stack.frames, axes, range(-len(axes), 0)).reshape(*np.delete(stack.frames.shape, axes), -1)
            for stack, axes in zip(given.stacks, chosen, strict=True)
        ]
        rows = [row for table in tables for row in table.reshape(-1, table.shape[-1]).tolist()]
        others = set(range(len(given.frames))).difference(*rows)
        self.members: list[list[int]] = sorted([*rows, *([index] for index in others)])
        self.index_of = np.empty(len(given.frames), int)  # For each given frame, the one that it is a part of.
        for index, own in enumerate(self.members):
            self.index_of[own] = index
        self.source, self.given = given, given
        if any(chosen):
            frames = [
                replace(first, shape=(*first.shape, len(own)), rgb=rgb, mosaic=False) if own[1:] else first
                for own, first in ((own, given.frames[own[0]]) for own in self.members)
            ]
            stacks = list(map(self._without_axes, given.stacks, chosen, tables))
            read: Read = self._read if any(stack.chunks for stack in stacks) else from_whole_frames(self._read_whole)
            self.source = given._replace(frames=frames, read=read, stacks=stacks, masks=given.masks and self._masks)

    def _without_axes(self, stack: Stack, axes: list[int], table: np.ndarray) -> Stack:
        letters = "".join(name for axis, name in enumerate(stack.axes) if axis not in axes)
        chunks = tuple(side for axis, side in enumerate(stack.chunks) if axis not in axes)
        return replace(stack, frames=np.asarray(self.index_of[table[..., 0]]), axes=letters, chunks=chunks)

    def _read(self, indices: Sequence[int], box: Box) -> list[np.ndarray]:
        parts = iter(self.given.read([member for index in indices for member in self.members[index]], box))
        return [_joined(parts, len(self.members[index])) for index in indices]

    def _read_whole(self, index: int) -> np.ndarray:
        box = whole_box(self.source.frames[index].shape)
        return _joined((self.given.read([member], box)[0] for member in self.members[index]), len(self.members[index]))

    def _masks(self, indices: Sequence[int], box: Box) -> list[np.ndarray]:
        """A pixel that is masked in one channel is masked in all."""
        assert self.given.masks
        return [np.logical_or.reduce(self.given.masks(self.members[index], box)) for index in indices]

    def reference(self, find: Callable[[int, Box], Reference], index: int, box: Box) -> Reference:
        each = [find(member, box) for member in self.members[index]]
        return lambda tile: np.concatenate([own(tile) for own in each])

    def _parts(self, index: int, pixels: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        members = self.members[index]
        planes = map(np.ascontiguousarray, np.moveaxis(pixels, -1, 0)) if members[1:] else [pixels]
        return zip(members, planes, strict=True)

    def split(self, frames: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        """The given frames, in their order."""
        waiting, wanted = Waiting(), 0
        for index, part in (pair for parts in map(self._parts, range(len(self.members)), frames) for pair in parts):
            waiting.put(index, part, index == wanted)
            del part
            while wanted in waiting:
                yield waiting.take(wanted)
                wanted += 1

    def splitting(self, write: Write) -> Write:
        def write_parts(indices: Sequence[int], box: Box, frames: Sequence[np.ndarray]) -> None:
            parts = dict(pair for own in map(self._parts, indices, frames) for pair in own)
            write(sorted(parts), box, [parts[index] for index in sorted(parts)])

        return write_parts


def _joined(parts: Iterator[np.ndarray], count: int) -> np.ndarray:
    """Each channel stays in one piece in memory."""
    first = next(parts)
    if count == 1:
        return first
    planes = np.empty((count, *first.shape), first.dtype)
    for index in range(count):
        planes[index] = next(parts) if index else first
    return np.moveaxis(planes, 0, -1)
