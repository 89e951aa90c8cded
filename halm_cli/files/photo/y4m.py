"""YUV4MPEG2: a line of text, and then for each of the video's frames another line and its raw planes."""

import io
import math
import os
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import BinaryIO

import numpy as np

from halm_cli.errors import FileError
from halm_cli.files.common.guards import reading
from halm_cli.files.common.output import Capabilities, Output
from halm_cli.files.common.picture import Input, Picture
from halm_cli.image.axes import Description, Stack
from halm_cli.image.frame import Frame

LONGEST_LINE = 4096
_SAMPLING = re.compile(r"(mono|411|420|422|444)(?:jpeg|mpeg2|paldv|p?(8|9|1[0-6]))?")
_STEPS = {"411": (1, 4), "420": (2, 2), "422": (1, 2), "444": (1, 1)}  # Between colour samples, down and across.


class Reader(Picture):
    """Its `frames` are the planes: Y, Cb and Cr of each of the video's frames in turn."""

    format = "y4m"

    def __init__(self, source: Input) -> None:
        super().__init__(source)
        self.header = self._stream.readline(LONGEST_LINE)
        if not self.header.endswith(b"\n"):
            raise EOFError
        fields = {word[0]: word[1:] for word in self.header.decode("latin-1").split()[1:]}
        self.planes = self._planes_of(fields)
        self._lengths = [math.prod(plane.shape) * plane.dtype.itemsize for plane in self.planes]
        frames, seconds = map(int, fields.get("F", "0:0").split(":"))
        self._description = Description(interval=frames and seconds / frames)
        if fields.get("I") in ("t", "b", "m"):
            self.notes.append(f"{self.name} is interlaced. Motion is followed better if you deinterlace it first.")
        self._lines: list[tuple[bytes, int]] = []  # Each frame's line, and where its planes start.
        while line := self._next_line():
            self._lines.append((line, self._stream.tell()))
            if self._stream.seek(sum(self._lengths), io.SEEK_CUR) > self._size:
                raise EOFError
        self.frames = self.planes * len(self._lines)
        if not self.frames and not isinstance(self, Streamed):
            raise EOFError

    def _planes_of(self, fields: dict[str, str]) -> list[Frame]:
        if not (sampling := _SAMPLING.fullmatch(fields.get("C", "420"))):
            raise FileError(f"{self.name} has the sampling C{fields['C']}. Have ffmpeg write -pix_fmt yuv444p instead.")
        rows, columns, bits = int(fields.get("H", 0)), int(fields.get("W", 0)), int(sampling[2] or 8)
        self._check_size(rows, columns)
        luma = Frame((rows, columns), np.dtype("u1" if bits == 8 else "u2"), white=2**bits - 1 if bits % 8 else None)
        if sampling[1] == "mono":
            return [luma]
        self.colour_space, (down, across) = "YCbCr", _STEPS[sampling[1]]
        colour = replace(luma, shape=(math.ceil(rows / down), math.ceil(columns / across)), chrominance=True)
        return [luma, replace(colour, channel=1), replace(colour, channel=2)]

    def _next_line(self) -> bytes:
        line = self._stream.readline(LONGEST_LINE)
        if not b"FRAME".startswith(line[:5]):
            raise ValueError("a frame does not start where the header says, so it is damaged or joins several clips")
        return line

    @property
    def stacks(self) -> list[Stack]:
        table = np.arange(len(self.frames)).reshape(-1, len(self.planes))
        return [Stack(column, "T", description=self._description) for column in table.T]

    def _decode(self, index: int) -> np.ndarray:
        (number, place), frame = divmod(index, len(self.planes)), self.frames[index]
        self._stream.seek(self._lines[number][1] + sum(self._lengths[:place]))
        stored = np.frombuffer(self._take(self._lengths[place]), frame.dtype.newbyteorder("<"))
        if frame.white and stored.max() > frame.white:
            raise ValueError(f"it has values above {frame.white}, the most that its header allows")
        return stored.astype(frame.dtype).reshape(frame.shape)

    def encoded(self, index: int, pixels: np.ndarray) -> bytes:
        """A new plane in place of that one, with the frame's line before it if it is the first."""
        number, place = divmod(index, len(self.planes))
        return (b"" if place else self._lines[number][0]) + pixels.astype(pixels.dtype.newbyteorder("<")).tobytes()


class Streamed(Reader):
    """A video of which only the header is read at first. Its `frames` stand for the planes of any one frame."""

    def __init__(self, source: Input) -> None:
        super().__init__(source._replace(stream=io.BytesIO(source.stream.readline(LONGEST_LINE))))
        self._source, self._stream, self.frames = source, source.stream, self.planes
        size = os.fstat(source.stream.fileno()).st_size if source.stream.seekable() else 0
        self.length = size // (sum(self._lengths) + len(b"FRAME\n"))  # In frames, or 0 in a pipe.

    def pieces(self, length: int, overlap: int) -> Iterator[tuple[list[bytes], slice]]:
        """Runs of frames as they arrive, each with its own among those that it shares with its neighbours.

        If the stream breaks off, the error comes after all its whole frames.
        """
        frames, start, failure = list[bytes](), 0, None
        try:
            for frame in self._frames():
                frames.append(frame)
                if len(frames) == start + length + 2 * overlap:  # What follows is never too short to be measured.
                    yield frames[: start + length + overlap], slice(start, start + length)
                    frames, start = frames[start + length - overlap :], overlap
        except FileError as error:
            failure = error
        if frames:
            yield frames, slice(start, len(frames))
        if failure:
            raise failure

    def _frames(self) -> Iterator[bytes]:
        with reading(self.name):
            line = self._next_line() or b"FRAME"  # A video with no frame counts as cut short.
            while line:
                if len(planes := self._stream.read(sum(self._lengths))) < sum(self._lengths):
                    raise EOFError
                yield line + planes
                line = self._next_line()

    def clip_of(self, frames: list[bytes]) -> Reader:
        return Reader(self._source._replace(stream=io.BytesIO(b"".join([self.header, *frames]))))


class Writer(Output):
    format = "y4m"
    can = Capabilities("YUV4MPEG2", any_array=True)

    def _prepare(self) -> None:
        if not self._same_format:
            raise FileError(f"{self._picture.name} is not YUV4MPEG2. Make it so first: ffmpeg -i IN -strict -1 IN.y4m")
        if self._converted:
            raise FileError("A video keeps its type. Leave out --dtype, and have ffmpeg convert it with -pix_fmt.")

    def _encode(self, frames: Iterator[np.ndarray], stream: BinaryIO) -> None:
        assert isinstance(self._picture, Reader)
        stream.write(self._picture.header)
        for index, pixels in enumerate(frames):
            stream.write(self._picture.encoded(index, pixels))
