"""Which frames of a stack are denoised together."""

from collections.abc import Sequence

from halm_cli.elastica.operators import Spacing
from halm_cli.errors import ImageError
from halm_cli.image.axes import Stack
from halm_cli.remarks import Remark
from halm_cli.settings import Settings

AXES = {"volume": "Z", "time": "T"}


def axis_for(stack: Stack, kind: str) -> int | None:
    """Z for a volume and T for time.

    Without that axis, the last unnamed one is taken, and then the other of Z and T, which many files mix up.
    """
    named = {name: axis for axis, name in enumerate(stack.axes) if stack.frames.shape[axis] > 1}
    unnamed = [axis for name, axis in named.items() if name not in "CZT"]
    return named.get(AXES[kind], max(unnamed, default=named.get("Z", named.get("T"))))


def series_in(stacks: Sequence[Stack], settings: Settings) -> tuple[list[tuple[list[int], Spacing]], list[Remark]]:
    """The frames and the spacing of each series that --stack asks for, and the notes on them."""
    found, notes = list[tuple[list[int], Spacing]](), list[Remark]()
    if (kind := settings.stack) is None or kind == "planes":
        return found, notes
    for stack in (stack for stack in stacks if stack.frames.size > 1):
        if (axis := axis_for(stack, kind)) is None:
            text = "Its {} planes are labelled as channels, so there is no {} axis for {stack}. {}"
            remedy = "Label them as slices or frames, or leave the option out."
            raise ImageError(Remark(text, stack.frames.size, AXES[kind], remedy, stack=kind))
        if (name := stack.axes[axis]) in "ZT" and name != AXES[kind]:
            notes.append(Remark("there is no {} axis, so {stack} runs along {}.", AXES[kind], name, stack=kind))
        sizes = (kind == "volume" and (settings.spacing or stack.spacing)) or (1.0, 1.0, 1.0)
        spacing = tuple(size / min(sizes[1:]) for size in sizes)  # Relative to the shorter side of a pixel.
        found += [(row, spacing) for row in stack.along(axis).tolist()]
    if not found:
        notes.append(Remark("there is no stack of frames, so {stack} has no effect.", stack=kind))
    return found, notes


def neighbours_to_try(stacks: Sequence[Stack]) -> dict[tuple[str, ...], list[int]]:
    """For each set of --stack's choices that would run along one axis, three frames from the middle of that axis."""
    stack, tried = max(stacks, key=lambda stack: stack.frames.size, default=Stack.of(())), {}
    axes = {kind: axis for kind in AXES if (axis := axis_for(stack, kind)) is not None}
    for axis in sorted(set(axes.values())):
        name = stack.axes[axis]
        choices = tuple(kind for kind in axes if axes[kind] == axis and (name == AXES[kind] or name not in "ZT"))
        row = stack.along(axis)[0].tolist()
        tried[choices] = row[max(len(row) // 2 - 1, 0) :][:3]
    return tried
