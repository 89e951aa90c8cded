"""What the axes before a layer's rows stand for, as the letters of `stack_axes`."""

from collections.abc import Sequence

ROLES = {"Z": "Z", "T": "Time", "C": "Channels", "Q": "Unknown"}
MOST_CHANNELS = 4  # A longer axis is not guessed to hold channels.
_LABELS = {
    **dict.fromkeys(("z", "depth", "slice", "plane"), "Z"),
    **dict.fromkeys(("t", "time", "frame"), "T"),
    **dict.fromkeys(("c", "ch", "channel"), "C"),
}


def guess_letters(stack_shape: Sequence[int], labels: Sequence[str], in_file: str | None) -> str:
    """From the layer's labels, or else from its file, or else by the custom of time before Z.

    A single axis that nothing names stays unknown, so that it serves for both.
    """
    named = "".join(_LABELS.get(label.lower().removesuffix("s"), "Q") for label in labels[: len(stack_shape)])
    for letters in (named, in_file or ""):
        if letters.strip("Q"):
            return letters
    guessed, long = ["Q"] * len(stack_shape), [axis for axis, side in enumerate(stack_shape) if side > 1]
    if len(long) > 1:
        if stack_shape[shortest := min(reversed(long), key=stack_shape.__getitem__)] <= MOST_CHANNELS:
            guessed[shortest] = "C"
            long.remove(shortest)
        for axis, letter in zip(reversed(long), "ZT" if len(long) > 1 else "", strict=False):
            guessed[axis] = letter
    return "".join(guessed)


def axis_along(stack_shape: Sequence[int], letters: str, stack: str | None) -> int | None:
    """The axis along which `denoise` uses neighbours: the one of that name, else the last unknown, else the other."""
    last = {letter: axis for axis, letter in enumerate(letters) if stack_shape[axis] > 1}
    preferred = {"volume": "ZQT", "time": "TQZ"}.get(stack or "", "")
    return next((last[letter] for letter in preferred if letter in last), None)
