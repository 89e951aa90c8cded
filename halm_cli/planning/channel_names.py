"""Say which of a file's channels a message is about."""

from collections.abc import Iterable, Sequence

from halm_cli.image.axes import Stack
from halm_cli.image.frame import Frame
from halm_cli.remarks import Remark

MOST_NAMED = 6


class ChannelNames:
    """Channels count from 0, as in the summary and the JSON. A name that the file gives follows in brackets."""

    def __init__(self, frames: Sequence[Frame], stacks: Sequence[Stack]) -> None:
        self._names = {number: str(place) for place, number in enumerate(dict.fromkeys(own.channel for own in frames))}
        for stack in (stack for stack in stacks if len(stack.description.channels) == stack.channels.max() + 1):
            for channel, name in enumerate(stack.description.channels):
                if name := "".join(filter(str.isprintable, name or "")):
                    self._names[frames[stack.frames[stack.channels == channel][0]].channel] += f" ({name})"

    def on(self, remarks: Iterable[tuple[int, Remark]]) -> list[Remark]:
        """Each remark comes with a `Frame.channel`. It is returned once, after its channels unless it holds for all."""
        channels: dict[Remark, dict[str, None]] = {}
        for number, remark in remarks:
            channels.setdefault(remark, {})[self._names[number]] = None
        return [self._after(list(names), remark) for remark, names in channels.items()]

    def _after(self, names: list[str], remark: Remark) -> Remark:
        if len(names) == len(self._names):
            return remark
        more = f" and {len(names) - MOST_NAMED} more" if names[MOST_NAMED:] else ""
        return Remark(
            "{} {}{}: {}", "channels" if names[1:] else "channel", ", ".join(names[:MOST_NAMED]), more, remark
        )
