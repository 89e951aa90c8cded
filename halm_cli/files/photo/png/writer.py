"""Write PNG: in the input's own form while the pixels fit it, otherwise in full colour."""

import struct
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from halm_cli.files.common.bands import bands_of
from halm_cli.files.common.metadata import COLOUR_SPACE, COMMENT, EXIF, ICC, RESOLUTION, XMP
from halm_cli.files.common.output import Capabilities, Output
from halm_cli.files.photo.png.chunks import INDEXED, SAMPLES, SIGNATURE, Chunk, Header, chunks_for
from halm_cli.files.photo.png.encode import encode
from halm_cli.files.photo.png.reader import Reader

_COLOUR_TYPES = {samples: colour_type for colour_type, samples in SAMPLES.items() if colour_type != INDEXED}
# Chunks whose layout depends on the colour type or bit depth.
_TYPE_DEPENDENT = (b"PLTE", b"tRNS", b"hIST", b"sBIT", b"bKGD")
# An editor may copy a chunk whose name ends in a capital only if it knows that the chunk stays true.
_SAFE_TO_COPY = (*b"IDAT iCCP sRGB gAMA cHRM cICP mDCV cLLI tIME sPLT sCAL pCAL sTER".split(), *_TYPE_DEPENDENT)


class Writer(Output):
    format = "png"
    can = Capabilities("PNG", (ICC, RESOLUTION, EXIF, XMP, COMMENT, COLOUR_SPACE), ("uint8", "uint16"), alpha=True)

    def _prepare(self) -> None:
        if isinstance(self._picture, Reader):
            self._chunks = [chunk for chunk in self._picture.chunks if _may_copy(chunk.kind)]
        else:
            self._chunks = [*chunks_for(self._metadata), Chunk(b"IDAT", b"")]

    def _encode(self, frames: Iterator[np.ndarray], stream: BinaryIO) -> None:
        (pixels,) = frames
        height, width, count = np.atleast_3d(pixels).shape
        header, chunks = Header(width, height, 8 * pixels.itemsize, _COLOUR_TYPES[count]), self._chunks
        if isinstance(source := self._picture, Reader):
            samples = _in_original_form(source, pixels)
            if samples is None:
                chunks = list(_in_new_form(source, chunks, header))
            else:
                header, pixels = source.header._replace(interlace=0), samples
        stream.write(SIGNATURE)
        for chunk in (header.chunk(), *chunks, Chunk(b"IEND", b"")):
            for data in encode(header, pixels, self._threads) if chunk.kind == b"IDAT" else (chunk.data,):
                Chunk(chunk.kind, data).write(stream)


def _may_copy(kind: bytes) -> bool:
    return kind[3:].islower() or kind in _SAFE_TO_COPY


def _in_original_form(source: Reader, pixels: np.ndarray) -> np.ndarray | None:
    """The samples to store under the input's header, or None if they would show another picture."""
    if pixels.dtype != source.frames[0].dtype:
        return None
    if source.palette:
        return source.palette.indices(pixels)
    if source.key is None:
        return pixels
    for band in bands_of(pixels):
        visible = (pixels[band, :, :-1] != source.key).any(axis=2)
        if (pixels[band, :, -1] != visible * np.iinfo(pixels.dtype).max).any():
            return None
    return pixels[..., :-1]


def _in_new_form(source: Reader, chunks: list[Chunk], header: Header) -> Iterator[Chunk]:
    for chunk in chunks:
        if chunk.kind not in _TYPE_DEPENDENT:
            yield chunk
        elif chunk.kind == b"bKGD" and (background := _background(source, chunk.data)):
            colours = 3 if SAMPLES[header.colour_type] >= 3 else 1
            values = [round(value * (2**header.bits - 1)) for value in (background * 3)[:colours]]
            yield Chunk(b"bKGD", struct.pack(f">{colours}H", *values))


def _background(source: Reader, data: bytes) -> list[float]:
    """The background colour on [0, 1], as one gray or as RGB and perhaps alpha."""
    if source.palette and source.header.colour_type == INDEXED:
        entries = source.palette.table[data[0] : data[0] + 1] if data else np.empty(0)
        return (entries.ravel() / 255).tolist()
    white = 2**source.header.bits - 1
    return [(value & white) / white for value in struct.unpack_from(f">{len(data) // 2}H", data)]
