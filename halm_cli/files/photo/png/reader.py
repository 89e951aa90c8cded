"""Read PNG: palettes and low bit depths as 8-bit colours, a colour key as alpha."""

import struct
import zlib
from collections.abc import Iterator

import numpy as np

from halm_cli.files.common.bands import bands, bands_of
from halm_cli.files.common.palette import Palette
from halm_cli.files.common.picture import Input, Picture
from halm_cli.files.photo.png.chunks import GRAY, INDEXED, RGB, SAMPLES, SIGNATURE, Chunk, Header, metadata_of
from halm_cli.image.frame import Frame


class Reader(Picture):
    format = "png"

    def __init__(self, source: Input) -> None:
        super().__init__(source)
        self._stream.seek(len(SIGNATURE))
        self._data_spans: list[tuple[int, int]] = []
        self.header = header = Header.parse(self._next_chunk())
        self._check_size(header.height, header.width)
        # Everything between IHDR and IEND, with one empty IDAT to mark the place of the pixels.
        self.chunks = self._remaining_chunks()
        self._check_last(self._stream.tell())
        if not self._data_spans:
            raise ValueError("it holds no pixel data")
        if int.from_bytes(self._find(b"acTL")[:4], "big") > 1 or self._find(b"fdAT"):
            raise self._refuse_animation()
        self.metadata = metadata_of(self.chunks)
        self.key = self._colour_key()
        self.palette = self._palette()
        if self.palette:
            self.frames = [self.palette.frame(header.height, header.width)]
        else:
            samples = SAMPLES[header.colour_type] + (self.key is not None)
            shape = (header.height, header.width, samples)[: 3 if samples > 1 else 2]
            dtype = np.dtype(f"u{header.bits // 8}")
            self.frames = [Frame(shape, dtype, rgb=samples >= 3, alpha=samples in (2, 4))]

    def _decode(self, index: int) -> np.ndarray:
        from halm_cli.files.photo.png.decode import decode

        frame = self.frames[0]
        pixels = np.empty(frame.shape[:2] if self.palette else frame.shape, frame.dtype)
        samples = np.atleast_3d(pixels)[..., : SAMPLES[self.header.colour_type]]
        decode(self.header, self._compressed(), samples)
        if self.palette:
            return self.palette.colours(pixels)
        if self.key is not None:
            for band in bands_of(pixels):
                pixels[band, :, -1] = (samples[band] != self.key).any(axis=2) * np.iinfo(frame.dtype).max
        return pixels

    def _next_chunk(self) -> Chunk:
        length, kind = struct.unpack(">I4s", self._take(8))
        if not kind.isalpha():
            raise ValueError("a chunk has no valid name")
        if kind == b"IDAT":
            self._data_spans.append((self._stream.tell(), length))
            self._stream.seek(length + 4, 1)
            return Chunk(kind, b"")
        chunk = Chunk(kind, self._take(length))
        self._verify(kind, chunk.checksum())
        return chunk

    def _remaining_chunks(self) -> list[Chunk]:
        chunks = []
        while (chunk := self._next_chunk()).kind != b"IEND":
            if chunk.kind != b"IDAT" or len(self._data_spans) == 1:
                chunks.append(chunk)
        return chunks

    def _compressed(self) -> Iterator[bytes]:
        for offset, length in self._data_spans:
            self._stream.seek(offset)
            checksum = zlib.crc32(b"IDAT")
            for span in bands(length, 1):
                piece = self._take(span.stop - span.start)
                checksum = zlib.crc32(piece, checksum)
                yield piece
            self._verify(b"IDAT", checksum)

    def _verify(self, kind: bytes, checksum: int) -> None:
        if int.from_bytes(self._take(4), "big") != checksum:
            raise ValueError(f"its {kind.decode()} chunk has a wrong checksum")

    def _find(self, kind: bytes) -> bytes:
        return next((chunk.data for chunk in self.chunks if chunk.kind == kind), b"")

    def _colour_key(self) -> np.ndarray | None:
        key, colour_type = self._find(b"tRNS"), self.header.colour_type
        if colour_type in (GRAY, RGB) and len(key) == 2 * SAMPLES[colour_type]:
            return np.frombuffer(key, ">u2") & (2**self.header.bits - 1)
        return None

    def _palette(self) -> Palette | None:
        if self.header.colour_type == INDEXED:
            rgb = np.frombuffer(self._find(b"PLTE"), np.uint8).reshape(-1, 3)[: 2**self.header.bits]
            if not rgb.size:
                raise ValueError("its palette is missing")
            opacity = self._find(b"tRNS")
            alpha = np.frombuffer(opacity.ljust(256, b"\xff"), np.uint8)[: len(rgb)] if opacity else None
            return Palette.of_colours(rgb, alpha, keep_rgb=bool(self.metadata.icc))
        if self.header.bits >= 8:
            return None
        grays = Palette.of_grays(self.header.bits)
        if self.key is None:
            return grays
        alpha = (np.arange(len(grays.table)) != self.key) * np.uint8(255)
        return Palette(np.column_stack([grays.table, alpha]))
