"""Denoise a video as it arrives. Each piece of it is planned and run as a short stack of its own."""

import gc
import math
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from typing import BinaryIO

from halm_cli.engine.block_loop import BlockLoop
from halm_cli.engine.callbacks import Callbacks
from halm_cli.engine.layout import SLAB_SAMPLES, THINNEST
from halm_cli.engine.plan import Job
from halm_cli.engine.totals import Totals
from halm_cli.errors import FileError
from halm_cli.files import atomic_output
from halm_cli.files.common.guards import display_name
from halm_cli.files.photo.y4m import Reader, Streamed
from halm_cli.methods import Method
from halm_cli.methods.job import plan_job
from halm_cli.methods.outcome import Outcome, outcome_of
from halm_cli.noise.floors import frame_floor, lasting_jumps

LONGEST_PIECE = 24  # Frames that are finished at once. Large ones come in shorter pieces, to save memory.
OVERLAP = 4  # Under --stack time, so many frames before and after a piece help it.


def denoise_video(video: Streamed, target: str, method: Method, advance: Callable[[float], None] | None) -> Outcome:
    """The parameters in the outcome are those of the noisiest piece."""
    totals, notes, warnings, planes, done, noisiest = Totals(), _Remarks(), _Remarks(), 0, 0, None
    with _streamed_output(target) as stream:
        for piece, core in _pieces_of(video, OVERLAP * (method.settings.stack == "time")):
            count = core.stop - core.start
            callbacks = Callbacks(advance if video.length else None).for_share(count / (video.length or 1))
            stream.write(b"" if done else video.header)
            loop = _denoise_piece(piece, core, method, callbacks, stream)
            loop.totals.measured_apart.clear()  # In a video, it is no news that the noise changes.
            outcome = outcome_of(method, loop.job, loop.totals, str)
            notes.add(outcome.notes, done, count)
            warnings.add(outcome.warnings, done, count)
            totals.add(loop.totals)
            planes, done = planes + outcome.planes, done + count
            noisiest = max(noisiest or loop.job, loop.job, key=_deviation)
            gc.collect()  # A picture and its cache refer to each other, so nothing else frees the last piece soon.
    assert noisiest
    whole = outcome_of(method, noisiest, totals, str)
    return whole._replace(planes=planes, notes=notes.told(done), warnings=warnings.told(done))


def _pieces_of(video: Streamed, overlap: int) -> Iterator[tuple[Reader, slice]]:
    """Each with its core. A piece has one plan, so it also ends where the noise changes for good."""
    length = max(min(SLAB_SAMPLES // math.prod(video.planes[0].shape), LONGEST_PIECE), THINNEST)
    for frames, core in video.pieces(length, overlap):
        luminances = (video.clip_of([frame]).read(0) for frame in frames)
        floors = [frame_floor(pixels, video.planes[0]) for pixels in luminances]
        for start, stop in pairwise([0, *lasting_jumps(floors), len(frames)]):
            if (first := max(start, core.start)) < (end := min(stop, core.stop)):
                yield video.clip_of(frames[start:stop]), slice(first - start, end - start)


def _deviation(job: Job) -> float:
    return noise.sigma if (noise := job.plan_for(0).alone.noise) else 0.0


def _denoise_piece(piece: Reader, core: slice, method: Method, callbacks: Callbacks, stream: BinaryIO) -> BlockLoop:
    source = piece.as_source()
    layout = method.lay_out(source)
    layout = layout._replace(series=[own._replace(core=core) for own in layout.series])
    loop = BlockLoop(source, plan_job(source, method, layout), callbacks)
    for index, pixels in enumerate(loop.frames(), core.start * len(piece.planes)):
        stream.write(piece.encoded(index, pixels))
    stream.flush()
    return loop


class _Remarks:
    """Each note or warning is told once, as the first piece worded it, and says how much of the video it concerns."""

    def __init__(self) -> None:
        self._seen: dict[str, tuple[str, int, int]] = {}  # By its words without their numbers.

    def add(self, texts: list[str], start: int, count: int) -> None:
        for words, text in {re.sub(r"(?<!channel )\d[\d.]*", "", text): text for text in texts}.items():
            text, first, frames = self._seen.get(words, (text, start, 0))
            self._seen[words] = text, first, frames + count

    def told(self, length: int) -> list[str]:
        return [
            text if frames == length else f"in {frames} of {length} frames, first at frame {first + 1}: {text}"
            for text, first, frames in self._seen.values()
        ]


@contextmanager
def _streamed_output(path: str) -> Iterator[BinaryIO]:
    """A pipe gets each piece at once. A file still appears whole or not at all."""
    if not (path == "-" or Path(path).is_fifo() or Path(path).is_char_device()):
        with atomic_output(path) as temporary, open(temporary, "wb") as stream:
            yield stream
        return
    try:
        with open(sys.stdout.fileno() if path == "-" else path, "wb", closefd=path != "-") as stream:
            yield stream
    except OSError as error:
        name = "standard output" if path == "-" else display_name(path)
        raise FileError(f"{name} took only a part of the video: {str(error.strerror).lower()}.") from error
