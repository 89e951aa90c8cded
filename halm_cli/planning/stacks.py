"""Which frames of a stack are denoised together."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from halm_cli.elastica.operators import Spacing
from halm_cli.errors import ImageError
from halm_cli.image.axes import Stack
from halm_cli.settings import Settings

AXES = {"volume": "Z", "time": "T"}


class Series(NamedTuple):
    """One volume, or one series in time."""

    frames: list[int]
    spacing: Spacing  # In pixels.


def axis_for(stack: Stack, kind: str) -> int | None:
    """Z for a volume and T for time.

    Without that axis, the last unnamed one is taken, and then the other of Z and T, which many files mix up.
    """
    named = {name: axis for axis, name in enumerate(stack.axes) if stack.frames.shape[axis] > 1}
    unnamed = [axis for name, axis in named.items() if name not in "CZT"]
    return named.get(AXES[kind], max(unnamed, default=named.get("Z", named.get("T"))))


def spacing_of(stack: Stack, settings: Settings) -> Spacing:
    """Relative to the shorter side of a pixel. With --a or --b, the model does not reach along time."""
    if settings.stack == "time":
        return 1.0 if settings.automatic else math.inf, 1.0, 1.0
    sizes = settings.spacing or stack.spacing or (1.0, 1.0, 1.0)
    return tuple(size / min(sizes[1:]) for size in sizes)


def series_in(stacks: Sequence[Stack], settings: Settings) -> tuple[list[Series], list[str]]:
    """Those that --stack asks for, and the notes on them."""
    kind, found, notes = settings.chosen_stack, list[Series](), list[str]()
    if kind == "planes":
        return found, notes
    for stack in stacks:
        if stack.frames.size <= 1:
            continue
        if (axis := axis_for(stack, kind)) is None:
            raise ImageError(
                f"Its {stack.frames.size} planes are labelled as channels, so there is no {AXES[kind]} axis for "
                f"--stack {kind}. Label them as slices or frames, or leave the option out."
            )
        if (name := stack.axes[axis]) in "ZT" and name != AXES[kind]:
            notes.append(f"there is no {AXES[kind]} axis, so --stack {kind} runs along {name}.")
        found += [Series(row, spacing_of(stack, settings)) for row in stack.along(axis).tolist()]
    if not found:
        notes.append(f"there is no stack of frames, so --stack {kind} has no effect.")
    return found, notes


def neighbours_to_try(stacks: Sequence[Stack]) -> dict[tuple[str, ...], list[int]]:
    """For each set of --stack's choices that would run along one axis, three frames from the middle of that axis."""
    stack, tried = max(stacks, key=lambda stack: stack.frames.size, default=Stack.of(())), {}
    for axis in sorted({axis for kind in AXES if (axis := axis_for(stack, kind)) is not None}):
        name = stack.axes[axis]
        choices = tuple(
            kind for kind in AXES if axis_for(stack, kind) == axis and (name == AXES[kind] or name not in "ZT")
        )
        row = stack.along(axis)[0].tolist()
        tried[choices] = row[max(len(row) // 2 - 1, 0) :][:3]
    return tried
