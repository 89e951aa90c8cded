"""BMP. Pillow misreads some palettes, runs and bit fields, and writes no profile, nor alpha that readers honour."""

import struct
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from halm_cli.errors import FileError
from halm_cli.files.common.bands import bands_of
from halm_cli.files.common.bits import pack_rows, unpack_rows
from halm_cli.files.common.metadata import ICC, RESOLUTION, dpi_from_metric, metric_from_dpi
from halm_cli.files.common.output import Capabilities, Output
from halm_cli.files.common.palette import Palette
from halm_cli.files.common.picture import Input, Picture
from halm_cli.image.frame import Frame

# The sizes of the file header and of the three versions of the header after it.
_FILE, _CORE, _INFO, _V5 = 14, 12, 40, 124
_PLAIN, _RLE8, _RLE4, _FIELDS, _JPEG, _PNG, _ALPHA_FIELDS = range(7)
_DEPTHS = {_PLAIN: (1, 2, 4, 8, 16, 24, 32), _RLE8: (8,), _RLE4: (4,), _FIELDS: (16, 24, 32), _ALPHA_FIELDS: (16, 32)}
_EMBEDDED_PROFILE, _SRGB = b"DEBM", b"BGRs"
_BGRA_MASKS = (0xFF0000, 0xFF00, 0xFF, 0xFF000000)
_PERCEPTUAL_INTENT = 4


class Reader(Picture):
    format = "bmp"

    def __init__(self, source: Input) -> None:
        super().__init__(source)
        length, start, size = struct.unpack("<2xI4xII", self._take(_FILE + 4))
        header = self._take(size - 4)
        if size == _CORE:
            width, height, self.bits = struct.unpack("<HH2xH", header)
            coding = x = y = colours = 0
        else:
            width, height, self.bits, coding, x, y, colours = struct.unpack_from("<ii2xHI4xiiI", header)
        self._check_size(abs(height), width)
        if self.bits not in _DEPTHS.get(coding, ()):
            content = "a JPEG or PNG inside" if coding in (_JPEG, _PNG) else f"{self.bits} bits in compression {coding}"
            raise FileError(f"{self.name} is a BMP with {content}, which is not supported. Convert it to PNG.")
        self._is_upside_down, self._coding = height > 0, coding
        table = self._take((3 if size == _CORE else 4) * (colours or 2**self.bits)) if self.bits <= 8 else b""
        self._start = start if start > _FILE + size else self._stream.tell()  # Some writers forget the table.
        self._check_last(max(length, self._start))
        self.metadata.dpi = dpi_from_metric(x, y)
        if size >= _V5 and header[52:56] == _EMBEDDED_PROFILE:
            offset, length = struct.unpack_from("<II", header, 108)
            self._stream.seek(_FILE + offset)
            self.metadata.icc = self._take(length)
        self.palette, self._masks = None, self._read_masks(size > 52 or coding == _ALPHA_FIELDS)
        if table:
            rgb = np.frombuffer(table, np.uint8).reshape(colours or 2**self.bits, -1)[: 2**self.bits, 2::-1]
            self.palette = Palette.of_colours(rgb, keep_rgb=bool(self.metadata.icc))
            self.frames = [self.palette.frame(abs(height), width)]
        else:
            deep, count = max(mask.bit_count() for mask in self._masks) > 8, len(self._masks)
            self.frames = [Frame((abs(height), width, count), np.dtype("u2" if deep else "u1"), True, count == 4)]

    def _read_masks(self, with_alpha: bool) -> tuple[int, ...]:
        """Which bits of a pixel are red, green, blue and, if there is any, alpha."""
        if self._coding not in (_FIELDS, _ALPHA_FIELDS):
            return (0x7C00, 0x3E0, 0x1F) if self.bits == 16 else _BGRA_MASKS[:3]
        self._stream.seek(_FILE + _INFO)
        masks = struct.unpack("<4I", self._take(16 if with_alpha else 12).ljust(16, b"\0"))
        return _BGRA_MASKS if not any(masks[:3]) else masks if masks[3] else masks[:3]

    def _decode(self, index: int) -> np.ndarray:
        frame, has_runs = self.frames[0], self._coding in (_RLE4, _RLE8)
        self._stream.seek(self._start)
        rows = (self._runs if has_runs else self._rows)(*frame.shape[:2])[:: -1 if self._is_upside_down else 1]
        if self.palette:
            return self.palette.colours(rows if has_runs else unpack_rows(rows, self.bits, frame.shape[1]))
        octets = rows.reshape(*frame.shape[:2], -1)
        if self._masks == _BGRA_MASKS[:3]:
            return octets[..., 2::-1].copy()
        pixels, masks = np.empty(frame.shape, frame.dtype), np.array(self._masks, np.uint64)
        for band in bands_of(pixels):
            words = np.pad(octets[band], ((0, 0), (0, 0), (0, 8 - octets.shape[2]))).view("<u8")
            pixels[band] = (words & masks) * np.iinfo(frame.dtype).max // masks.clip(1)
        return pixels

    def _rows(self, height: int, width: int) -> np.ndarray:
        """The bytes of each row. All but perhaps the last are padded to a multiple of four."""
        length = (width * self.bits + 7) // 8
        stride = length + -length % 4
        return np.ndarray((height, length), np.uint8, self._take((height - 1) * stride + length), 0, (stride, 1))

    def _runs(self, height: int, width: int) -> np.ndarray:
        """The indices of each row. A pair of bytes is a count and what to repeat, or else a zero and a command."""
        indices, x, y = np.zeros((height, width), np.uint8), 0, 0
        while y < height and (pair := self._take(2)) != b"\0\1":
            if pair == b"\0\0":  # The end of a row.
                x, y = 0, y + 1
            elif pair == b"\0\2":  # A jump.
                right, down = self._take(2)
                x, y = x + right, y + down
            else:
                count = pair[0] or pair[1]
                data = pair[1:] * count if pair[0] else self._take((count * self.bits + 15) // 16 * 2)
                run = indices[y, x : x + count]
                run[:], x = unpack_rows(np.frombuffer(data, np.uint8)[None], self.bits, count)[0, : len(run)], x + count
        return indices


class Writer(Output):
    format = "bmp"
    can = Capabilities("BMP", (ICC, RESOLUTION), alpha=True)

    def _prepare(self) -> None:
        frame, metadata = self._frames[0], self._metadata
        if 4 * frame.shape[0] * frame.shape[1] + len(metadata.icc) >= 2**32 - 2**20:
            raise self._refusal("has over a gigapixel", "Write .png or .tif")
        if not frame.rgb:  # BMP stores gray as RGB, which a gray profile does not describe.
            metadata.icc = b""
        if metadata.dpi and metadata.orientation >= 5:
            metadata.dpi = metadata.dpi[::-1]

    def _encode(self, frames: Iterator[np.ndarray], stream: BinaryIO) -> None:
        (pixels,) = frames
        source, table, bits = self._picture, b"", 8
        if isinstance(source, Reader) and source.palette and (fit := source.palette.indices(pixels)) is not None:
            pixels, table, bits = fit, _colour_table(source.palette), source.bits
        elif pixels.ndim == 2:
            table = _colour_table(Palette.of_grays(8))
        pixels = np.atleast_3d(pixels)[::-1]
        order = {1: [0], 2: [0, 0, 0, 1], 3: [2, 1, 0], 4: [2, 1, 0, 3]}[pixels.shape[2]]
        stream.write(self._headers(len(pixels), pixels.shape[1], bits * len(order), table))
        for band in bands_of(pixels):
            rows = pack_rows(pixels[band][..., order].reshape(band.stop - band.start, -1), bits)
            stream.write(np.pad(rows, ((0, 0), (0, -rows.shape[1] % 4))).tobytes())
        stream.write(self._metadata.icc)

    def _headers(self, height: int, width: int, bits: int, table: bytes) -> bytes:
        icc, alpha = self._metadata.icc, bits == 32
        size = _V5 if alpha or icc else _INFO
        start = _FILE + size + len(table)
        length = height * 4 * ((width * bits + 31) // 32)
        x, y = metric_from_dpi(self._metadata.dpi or (0, 0))
        coding = _FIELDS if alpha else _PLAIN
        headers = struct.pack("<2sI4xI", b"BM", start + length + len(icc), start)
        headers += struct.pack("<IiiHHIIiiI4x", size, width, height, 1, bits, coding, length, x, y, len(table) // 4)
        if size == _V5:
            space, profile = (_EMBEDDED_PROFILE, start + length - _FILE) if icc else (_SRGB, 0)
            headers += struct.pack("<4I4s48xIII4x", *_BGRA_MASKS, space, _PERCEPTUAL_INTENT, profile, len(icc))
        return headers + table


def _colour_table(palette: Palette) -> bytes:
    table = np.zeros((len(palette.table), 4), np.uint8)
    table[:, 2::-1] = palette.table.reshape(len(table), -1)
    return table.tobytes()
