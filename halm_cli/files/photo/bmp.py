"""BMP. Pillow decodes it, but writes neither alpha that readers honour nor a profile, so that is here."""

import io
import struct
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np
from PIL.BmpImagePlugin import BmpImageFile

from halm_cli.errors import FileError
from halm_cli.files.common.bands import bands_of, read_array
from halm_cli.files.common.bits import pack_rows, unpack_rows
from halm_cli.files.common.metadata import ICC, RESOLUTION, dpi_from_metric, metric_from_dpi
from halm_cli.files.common.output import Capabilities, Output
from halm_cli.files.common.palette import Palette
from halm_cli.files.common.picture import Input, Picture
from halm_cli.files.photo import pillow
from halm_cli.image.frame import Frame

# The sizes of the file header and of the three versions of the header after it.
_FILE, _CORE, _INFO, _V5 = 14, 12, 40, 124
_PLAIN, _RLE4, _BIT_FIELDS, _JPEG, _PNG, _ALPHA_BIT_FIELDS = 0, 2, 3, 4, 5, 6
_EMBEDDED_PROFILE, _SRGB = b"DEBM", b"BGRs"
_BGRA_MASKS = (0xFF0000, 0xFF00, 0xFF, 0xFF000000)
_PERCEPTUAL_INTENT = 4


class Reader(Picture):
    format = "bmp"

    def __init__(self, source: Input) -> None:
        super().__init__(source)
        (size,) = struct.unpack_from("<I", start := self._take(_FILE + 4), _FILE)
        header = self._take(size - 4)
        if size == _CORE:
            width, height, self.bits = struct.unpack("<HH2xH", header)
            coding = x = y = colours = 0
        else:
            width, height, self.bits, coding, x, y, colours = struct.unpack_from("<ii2xHI4xiiI", header)
        self._check_size(abs(height), width)
        if coding in (_JPEG, _PNG) or self.bits == 64:
            content = "64 bits for each pixel" if self.bits == 64 else "a JPEG or PNG inside"
            raise FileError(f"{self.name} is a BMP with {content}, which is not supported. Convert it to PNG.")
        self._is_upside_down, self._masks, self._coding = height > 0, list[int](), coding
        self._start = int.from_bytes(start[10:14], "little")
        self.metadata.dpi = dpi_from_metric(x, y)
        if size >= _V5 and header[52:56] == _EMBEDDED_PROFILE:
            offset, length = struct.unpack_from("<II", header, 108)
            self._stream.seek(_FILE + offset)
            self.metadata.icc = self._take(length)
        self.palette = None
        self._palette_start = _FILE + size
        if self.bits <= 8:
            entry = 3 if size == _CORE else 4
            self._stream.seek(self._palette_start)
            table = np.frombuffer(self._take(entry * (colours or 2**self.bits)), np.uint8)
            rgb = table.reshape(-1, entry)[: 2**self.bits, 2::-1]
            self.palette = Palette.of_colours(rgb, keep_rgb=bool(self.metadata.icc))
            self.frames = [self.palette.frame(abs(height), width)]
        elif coding in (_BIT_FIELDS, _ALPHA_BIT_FIELDS) and self._read_masks(size > 52 or coding == _ALPHA_BIT_FIELDS):
            deep, count = max(mask.bit_count() for mask in self._masks) > 8, len(self._masks)
            self.frames = [Frame((abs(height), width, count), np.dtype("u2" if deep else "u1"), True, count == 4)]
        else:
            samples = len(self._open().getbands())
            self.frames = [Frame((abs(height), width, samples), np.dtype("u1"), rgb=True, alpha=samples == 4)]

    def _read_masks(self, with_alpha: bool) -> bool:
        """Pillow knows only a few layouts of bit fields, so all that state their colours are unpacked here."""
        self._stream.seek(_FILE + _INFO)
        *colours, alpha = struct.unpack("<4I", self._take(16 if with_alpha else 12).ljust(16, b"\0"))
        if self.bits in (16, 32) and any(colours):
            self._masks = [*colours, alpha] if alpha else colours
        return bool(self._masks)

    def _unpack_fields(self) -> np.ndarray:
        (height, width, _), dtype, size = self.frames[0].shape, self.frames[0].dtype, self.bits // 8
        start, stride = self._start, width + width * size % 4 // size
        if start + height * stride * size > self._size:
            raise EOFError
        words = read_array(self._stream, start, (height, stride), np.dtype(f"<u{size}"))[:, :width]
        pixels = np.empty(self.frames[0].shape, dtype)
        rows = pixels[::-1] if self._is_upside_down else pixels
        for band in bands_of(words):
            for sample, mask in enumerate(self._masks):
                rows[band, :, sample] = (words[band].astype(np.uint64) & mask) * np.iinfo(dtype).max // max(mask, 1)
        return pixels

    def _unpack_runs(self) -> np.ndarray:
        """RLE4. Before version 13, which Python 3.10 cannot have, Pillow drops a pixel from each odd literal run."""
        indices, x, y = np.zeros(self.frames[0].shape[:2], np.uint8), 0, 0
        self._stream.seek(self._start)
        while y < len(indices) and (pair := self._take(2)) != b"\0\1":
            if pair == b"\0\0":  # The end of a row.
                x, y = 0, y + 1
            elif pair == b"\0\2":  # A jump.
                right, down = self._take(2)
                x, y = x + right, y + down
            else:
                count, data = (pair[0], pair[1:] * 128) if pair[0] else (pair[1], self._take((pair[1] + 3) // 4 * 2))
                run = indices[y, x : x + count]
                run[:], x = unpack_rows(np.frombuffer(data, np.uint8)[None], 4, len(run))[0], x + count
        return indices[::-1] if self._is_upside_down else indices

    def _open(self) -> BmpImageFile:
        self._stream.seek(0)
        if not self.palette:
            return BmpImageFile(self._stream)
        # Pillow misjudges the bit depth under some gray palettes. With a coloured entry it gives indices.
        file = io.BytesIO(self._stream.read())
        file.seek(self._palette_start)
        file.write(b"\0\1")
        file.seek(0)
        return BmpImageFile(file)

    def _decode(self, index: int) -> np.ndarray:
        if self._masks:
            return self._unpack_fields()
        pixels = self._unpack_runs() if self.palette and self._coding == _RLE4 else pillow.to_array(self._open())
        return self.palette.colours(pixels) if self.palette else pixels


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
        coding = _BIT_FIELDS if alpha else _PLAIN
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
