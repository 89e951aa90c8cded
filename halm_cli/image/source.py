"""A picture or stack as the engine sees it, wherever its pixels are."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, ParamSpec, Protocol, TypeVar

import numpy as np

from halm_cli.image import tiles
from halm_cli.image.axes import Stack
from halm_cli.image.frame import Frame
from halm_cli.image.tiles import Tile
from halm_cli.image.windows import Read

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")

PART_SAMPLES = 2**25  # The most that are taken at once from frames that share their chunks, if one frame has fewer.


class Defer(Protocol):
    def __call__(self, function: Callable[Arguments, Value], /) -> Callable[Arguments, Value]: ...


def at_once(function: Callable[Arguments, Value]) -> Callable[Arguments, Value]:
    return function


class Source(NamedTuple):
    """Under Dask, `read` and `masks` only promise their pixels.

    So whatever works on pixels is called as `source.defer(function)(pixels)`, and its result is only handed on to
    other such calls, alone or in a list.
    """

    frames: Sequence[Frame]
    read: Read
    stacks: Sequence[Stack] = ()
    masks: Read | None = None  # True where a pixel is unknown.
    defer: Defer = at_once
    orientation: int = 1  # How a viewer turns the frames.
    slope: float | None = None  # The physical value of one step of the stored values, if the file states it.
    noise: "Source | None" = None  # A picture that shows only the noise. It defers nothing.


def parts_of(
    frames: Sequence[Frame], stacks: Sequence[Stack], indices: Sequence[int], halo: int | None, periodic: bool = False
) -> Iterator[tuple[list[int], list[Tile]]]:
    """Those frames in runs, each with windows that cover it, so that few chunks are read twice.

    Frames that are not stored in chunks come whole, one by one. Without a `halo`, no frame is cut.
    """
    waiting = set(indices)
    for stack in stacks:
        if not stack.chunks:
            continue
        frame, lengths = frames[stack.frames.flat[0]], stack.chunks[:-2]
        windows = (
            tiles.whole(frame.shape) if halo is None else tiles.grid(frame.shape, stack.chunks[-2:], halo, periodic)
        )
        rows = stack.along(int(np.argmax(lengths))) if lengths else stack.frames.reshape(1, 1)
        chunk = max(lengths, default=1)
        most = max(PART_SAMPLES // (windows[0].pixels * math.prod(frame.shape[2:])), 1)
        length = math.ceil(chunk / math.ceil(chunk / most))
        for row in rows.tolist():
            for stored in (row[first : first + chunk] for first in range(0, len(row), chunk)):
                for first in range(0, len(stored), length):
                    if run := [index for index in stored[first : first + length] if index in waiting]:
                        waiting.difference_update(run)
                        yield run, windows
    yield from (([index], tiles.whole(frames[index].shape)) for index in indices if index in waiting)
