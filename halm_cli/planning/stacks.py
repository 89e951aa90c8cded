"""Which frames of a stack are denoised together, and how they are cut into slabs."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from halm_cli.elastica.operators import Spacing
from halm_cli.errors import ImageError
from halm_cli.image.axes import Stack
from halm_cli.image.frame import Frame
from halm_cli.planning.plan import Plan, halo
from halm_cli.planning.recipe import ALPHA
from halm_cli.settings import Settings

AXES = {"volume": "Z", "time": "T"}
TEXTURE_HALO = 8  # Frames. Groups reach a little less far.
SLAB_SAMPLES = 2**26  # In a slab with its halo, unless its frames are so large that it would get too thin.
THINNEST, THICKEST = 12, 48
ALIGN = 4  # Slabs start at multiples of this, so that cubes lie as they would without slabs.

Slab = tuple[Sequence[int], slice]  # Its places in the volume, with its halo, and its core among those.


class Sequences(NamedTuple):
    """A stack's frames as rows of indices. Each row is one volume, or one series in time."""

    rows: np.ndarray
    spacing: Spacing  # In pixels.
    note: str | None = None


def axis_for(stack: Stack, kind: str) -> int | None:
    """The axis of that name; or else the last that has none; or else the other of Z and T, which many files mix up."""
    named = {name: axis for axis, name in enumerate(stack.axes) if stack.frames.shape[axis] > 1}
    unnamed = [axis for name, axis in named.items() if name not in "CZT"]
    return named.get(AXES[kind], max(unnamed, default=named.get("Z", named.get("T"))))


def spacing_of(stack: Stack, settings: Settings) -> Spacing:
    """Relative to the shorter side of a pixel. With --a or --b, the model does not reach along time."""
    if settings.stack == "time":
        return 1.0 if settings.automatic else math.inf, 1.0, 1.0
    sizes = settings.spacing or stack.spacing or (1.0, 1.0, 1.0)
    return tuple(size / min(sizes[1:]) for size in sizes)


def sequences_of(stack: Stack, settings: Settings) -> Sequences | None:
    """None for a single frame."""
    kind = str(settings.stack)
    if (axis := axis_for(stack, kind)) is None:
        if stack.frames.size == 1:
            return None
        raise ImageError(
            f"Its {stack.frames.size} planes are labelled as channels, so there is no {AXES[kind]} axis for "
            f"--stack {kind}. Label them as slices or frames, or leave the option out."
        )
    name, note = stack.axes[axis], None
    if name in "ZT" and name != AXES[kind]:
        note = f"there is no {AXES[kind]} axis, so --stack {kind} runs along {name}."
    rows = np.moveaxis(stack.frames, axis, -1).reshape(-1, stack.frames.shape[axis])
    return Sequences(rows, spacing_of(stack, settings), note)


def neighbours_to_try(stacks: Sequence[Stack]) -> dict[tuple[str, ...], list[int]]:
    """For each set of --stack's choices that would run along one axis, three frames from the middle of that axis."""
    stack, tried = max(stacks, key=lambda stack: stack.frames.size), {}
    for axis in sorted({axis for kind in AXES if (axis := axis_for(stack, kind)) is not None}):
        choices = tuple(
            kind
            for kind in AXES
            if axis_for(stack, kind) == axis and stack.axes[axis] not in "ZT".replace(AXES[kind], "")
        )
        row = np.moveaxis(stack.frames, axis, -1).reshape(-1, stack.frames.shape[axis])[0].tolist()
        tried[choices] = row[max(len(row) // 2 - 1, 0) :][:3]
    return tried


def stack_halo(settings: Settings, spacing: Spacing) -> int:
    """How many frames slabs overlap by. The automatic method stops its solve before it reaches far."""
    solve = 0 if settings.automatic else halo(settings.alpha or ALPHA, False) / spacing[0]
    return math.ceil(max(solve, TEXTURE_HALO if settings.automatic or settings.refine else 0) / ALIGN) * ALIGN


def slabs_for(plan: Plan, settings: Settings, frame: Frame, depth: int, spacing: Spacing) -> list[Slab]:
    overlap = 0 if not plan.stages else stack_halo(settings, spacing) if plan.tiled else depth
    periodic = settings.chosen_boundary == "periodic" and not plan.automatic
    thickness = max(min(SLAB_SAMPLES // math.prod(frame.shape) - 2 * overlap, THICKEST), THINNEST, 2 * overlap)
    if depth <= thickness + overlap:
        return [(range(depth), slice(0, depth))]
    count, parts = math.ceil(depth / thickness), list[Slab]()
    for start, stop in pairwise([*(k * depth // count // ALIGN * ALIGN for k in range(count)), depth]):
        first, end = (
            (start - overlap, stop + overlap) if periodic else (max(start - overlap, 0), min(stop + overlap, depth))
        )
        parts.append(([place % depth for place in range(first, end)], slice(start - first, stop - first)))
    return parts
