"""PBM, PGM and PPM, as text or binary, with any maxval. Pillow would rescale, and drop 16-bit colour."""

import math
import re
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from halm_cli.errors import FileError
from halm_cli.files.common.bands import bands, bands_of, read_array, write_array
from halm_cli.files.common.bits import pack_rows, unpack_rows
from halm_cli.files.common.metadata import COMMENT
from halm_cli.files.common.output import Capabilities, Output
from halm_cli.files.common.palette import Palette
from halm_cli.files.common.picture import Input, Picture
from halm_cli.image.frame import Frame

_BILEVEL = Palette(np.array([255, 0], np.uint8))
_COMMENT = re.compile(rb"# ?([^\r\n]*)")
_GAP = rb"(?:\s|#[^\r\n]*[\r\n])"  # A comment counts as white space. Exactly one gap ends the header.
_LONGEST_HEADER = 1 << 20


class Reader(Picture):
    format = "pnm"

    def __init__(self, source: Input) -> None:
        super().__init__(source)
        start = self._stream.read(_LONGEST_HEADER)
        kind = int(start[1:2])
        self.is_bilevel, self._is_text, rgb = kind in (1, 4), kind <= 3, kind in (3, 6)
        if not (header := re.match(b"P." + (_GAP + rb"+(\d{1,20})") * (2 if self.is_bilevel else 3) + _GAP, start)):
            raise ValueError("its PNM header is invalid or incomplete")
        width, height, self._maxval = [*map(int, header.groups()), 1][:3]
        self._check_size(height, width)
        if not 1 <= self._maxval <= 65535:
            raise ValueError(f"its maxval is {self._maxval}")
        self._start = header.end()
        self.metadata.comment = b"\n".join(_COMMENT.findall(header[0]))
        dtype = np.dtype(np.uint8 if self._maxval < 256 else np.uint16)
        white = None if self.is_bilevel or self._maxval in (255, 65535) else self._maxval
        shape = (height, width, 3) if rgb else (height, width)
        self.frames = [Frame(shape, dtype, rgb=rgb, white=white)]
        self._stored_shape = (height, (width + 7) // 8) if kind == 4 else shape
        end = self._start + math.prod(self._stored_shape) * (1 if self._is_text else dtype.itemsize)
        if end > self._size:
            raise EOFError
        if not self._is_text:
            self._check_last(end)

    def _decode(self, index: int) -> np.ndarray:
        frame = self.frames[0]
        if self._is_text:
            values = self._parse_text(frame)
        else:
            values = read_array(self._stream, self._start, self._stored_shape, frame.dtype.newbyteorder(">"))
            values = unpack_rows(values, 1, frame.shape[1]) if self.is_bilevel else values
            self._check_range(values)
        return _BILEVEL.colours(values) if self.is_bilevel else values

    def _parse_text(self, frame: Frame) -> np.ndarray:
        self._stream.seek(self._start)
        values, filled = np.empty(math.prod(frame.shape), frame.dtype), 0
        for span in bands(self._size - self._start, 1):
            text = _COMMENT.sub(b"", self._stream.read(span.stop - span.start) + self._stream.readline())
            if b"P" in text:
                raise self._refuse_several()
            words = re.findall(rb"\S", text) if self.is_bilevel else text.split()
            numbers = np.array([int(word) for word in words[: len(values) - filled]], np.int64)
            self._check_range(numbers)
            values[filled : filled + len(numbers)] = numbers
            filled += len(numbers)
        if filled < len(values):
            raise EOFError
        return values.reshape(frame.shape)

    def _check_range(self, values: np.ndarray) -> None:
        if values.size and not 0 <= values.min() <= values.max() <= self._maxval:
            raise ValueError(f"it has values outside 0–{self._maxval}")


class Writer(Output):
    format = "pnm"
    can = Capabilities("PNM", (COMMENT,), ("uint8", "uint16"), any_white=True)

    def _prepare(self) -> None:
        source, frame, suffix = self._picture, self._frames[0], self._path.suffix.lower()
        was_bilevel = isinstance(source, Reader) and source.is_bilevel
        if frame.rgb and suffix in (".pbm", ".pgm"):
            raise FileError(f"{source.name} is in colour, which {suffix} cannot store. Write .ppm.")
        if suffix == ".pbm":
            self.notes.append(f"{source.name}: a result with grays is stored as PGM, under the name .pbm.")
        self._try_bilevel = frame.dtype == np.uint8 and not frame.white and (was_bilevel or suffix == ".pbm")

    def _encode(self, frames: Iterator[np.ndarray], stream: BinaryIO) -> None:
        (pixels,) = frames
        comments = b"".join(b"# %s\n" % line for line in self._metadata.comment.splitlines())
        header = b"\n%s%d %d\n" % (comments, pixels.shape[1], pixels.shape[0])
        if self._try_bilevel and (bits := _BILEVEL.indices(pixels)) is not None:
            stream.write(b"P4" + header)
            for band in bands_of(bits):
                stream.write(pack_rows(bits[band], 1).tobytes())
            return
        maxval = self._frames[0].white or np.iinfo(pixels.dtype).max
        stream.write((b"P6" if pixels.ndim == 3 else b"P5") + header + b"%d\n" % maxval)
        write_array(stream, pixels, pixels.dtype.newbyteorder(">"))
