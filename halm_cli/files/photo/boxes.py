"""What AVIF, HEIC, JPEG XL and JPEG 2000 share: a list of boxes, around pixels that are coded in one piece."""

import struct
from abc import abstractmethod
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from halm_cli.files.common.guards import interruptible, silence_log
from halm_cli.files.common.picture import Input, Picture
from halm_cli.image.frame import Frame

silence_log("imagecodecs")


class Box(NamedTuple):
    kind: bytes
    content: bytes

    def encoded(self) -> bytes:
        if len(self.content) < 2**32 - 8:
            return struct.pack(">I4s", 8 + len(self.content), self.kind) + self.content
        return struct.pack(">I4sQ", 1, self.kind, 16 + len(self.content)) + self.content


def joined(boxes: Iterable[Box]) -> bytes:
    return b"".join(box.encoded() for box in boxes)


def boxes_in(data: bytes) -> Iterator[Box]:
    """A length of 1 is followed by a longer field, and one of 0 reaches to the end."""
    start = 0
    while start + 8 <= len(data):
        length, kind = struct.unpack_from(">I4s", data, start)
        header = 16 if length == 1 else 8
        length = struct.unpack_from(">Q", data, start + 8)[0] if length == 1 else length or len(data) - start
        if length < header or start + length > len(data):
            raise EOFError
        yield Box(kind, data[start + header : start + length])
        start += length


class BoxedPicture(Picture):
    """It is decoded on opening, as only the pixels tell for sure what samples there are."""

    def __init__(self, source: Input) -> None:
        super().__init__(source)
        data = self._take(self._size)
        self.bits = self._read_header(data)
        pixels = self._pixels = interruptible(lambda: self._decode_all(data))
        is_packed = pixels.dtype.kind == "u" and self.bits < 8 * pixels.itemsize
        rgb, alpha = self._meaning_of(np.atleast_3d(pixels).shape[2])
        self.frames = [Frame(pixels.shape, pixels.dtype, rgb, alpha, white=2**self.bits - 1 if is_packed else None)]

    @abstractmethod
    def _read_header(self, data: bytes) -> int:
        """Check the size, take the metadata, and return the bits in a sample."""

    @abstractmethod
    def _decode_all(self, data: bytes) -> np.ndarray: ...

    def _check_unrepeated(self, data: bytes, count: int) -> None:
        """For a header that does not tell where the file ends. If its `count` bytes come again, another file starts."""
        if data.find(data[:count], count) > 0:
            raise self._refuse_several()

    def _meaning_of(self, samples: int) -> tuple[bool, bool]:
        """Whether they are RGB, and whether the last is alpha."""
        return samples in (3, 4), samples in (2, 4)

    def _decode(self, index: int) -> np.ndarray:
        return self._pixels.copy()


def bits_of(frame: Frame) -> int:
    return frame.white.bit_length() if frame.white else 8 * frame.dtype.itemsize
