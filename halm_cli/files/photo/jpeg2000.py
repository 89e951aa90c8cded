"""JPEG 2000, written lossless. In its own format, the boxes around the pixels are copied."""

import io
import struct
from functools import partial

import numpy as np
from imagecodecs import jpeg2k_decode, jpeg2k_encode

from halm_cli.errors import FileError
from halm_cli.files.common.guards import interruptible
from halm_cli.files.common.metadata import COLOUR_SPACE
from halm_cli.files.common.output import Capabilities, Output
from halm_cli.files.common.palette import Palette
from halm_cli.files.photo.boxes import Box, BoxedPicture, bits_of, boxes_in, joined

_CODESTREAM = b"\xff\x4f\xff\x51"
_SRGB, _GRAY, _SYCC, _CMYK = (b"\0\0\0" + bytes([number]) for number in (16, 17, 18, 12))
_OPACITY = (1, 2)
_SIGNED = 128  # A flag in the byte that states the depth.
# The boxes of a new file. The last two are filled in.
_NEW_BOXES = [Box(b"jP  ", b"\r\n\x87\n"), Box(b"ftyp", b"jp2 \0\0\0\0jp2 "), Box(b"jp2h", b""), Box(b"jp2c", b"")]


class Reader(BoxedPicture):
    format = "jpeg2000"

    def _read_header(self, data: bytes) -> int:
        self._check_unrepeated(data, 12)
        self.boxes = [] if data.startswith(_CODESTREAM) else list(boxes_in(data))
        streams = [box.content for box in self.boxes if box.kind == b"jp2c"] if self.boxes else [data]
        if len(streams) > 1:
            raise FileError(f"{self.name} holds {len(streams)} pictures, which is not supported.")
        if not streams:
            raise EOFError
        right, bottom, left, top, count = struct.unpack_from(">8x4I16xH", streams[0])
        self._check_size(bottom - top, right - left)
        self._check_size((bottom - top) * count // 5 + 1, right - left)
        self._header = dict(box for outer in self.boxes if outer.kind == b"jp2h" for box in boxes_in(outer.content))
        colour = self._header.get(b"colr", b"")
        if colour[:1] in (b"\2", b"\3"):
            self.metadata.icc = colour[3:]
        elif colour and colour[3:] not in (_SRGB, _GRAY, _SYCC, _CMYK):
            self.metadata.native.append(COLOUR_SPACE)
        self.colour_space = "CMYK" if colour[3:] == _CMYK else None
        if len(self.boxes) > 4:
            self.metadata.native.append("the JPEG 2000 boxes, such as georeferencing")
        # Each channel's number, kind and colour.
        self._channels = np.frombuffer(self._header.get(b"cdef", b"")[2:], ">u2").reshape(-1, 3).tolist()
        # Otherwise the decoder gives other samples than those that the boxes describe.
        self.is_plain = (
            b"pclr" not in self._header
            and colour[3:] not in (_SYCC, _CMYK)
            and all(kind or number + 1 == place for number, kind, place in self._channels)
        )
        depths = self._header[b"pclr"][3:][:1] if b"pclr" in self._header else streams[0][42::3][:count]
        self.depths = [(depth & 127) + 1 for depth in depths]
        if len(set(self.depths)) > 1 and (max(depths) >= 8 or count > 4):
            raise FileError(
                f"{self.name} has channels of {' and '.join(map(str, sorted(set(self.depths))))} bits, which is not "
                "supported. Convert it with GDAL: gdal_translate IN OUT.tif."
            )
        return max(self.depths) if len(set(self.depths)) == 1 else 8

    def _decode_all(self, data: bytes) -> np.ndarray:
        if len(set(self.depths)) == 1:
            return jpeg2k_decode(data, planar=False)
        # As with GDAL's alpha of one bit. Only Pillow decodes that, and puts each sample in the high bits of a byte.
        from PIL.Jpeg2KImagePlugin import Jpeg2KImageFile

        from halm_cli.files.photo.pillow import to_array

        pixels = to_array(Jpeg2KImageFile(io.BytesIO(data)))
        for samples, depth in zip(np.moveaxis(pixels, 2, 0), self.depths, strict=True):
            samples[...] = Palette.of_grays(depth).table[samples >> (8 - depth)]
        return pixels

    def _meaning_of(self, samples: int) -> tuple[bool, bool]:
        """A fourth band, as of a satellite, is alpha only if a box says so."""
        alpha = any(kind in _OPACITY and number == samples - 1 for number, kind, _ in self._channels)
        return samples >= 3 and self._header.get(b"colr", b"")[3:] not in (_GRAY, _CMYK), alpha


class Writer(Output):
    format = "jpeg2000"
    can = Capabilities("JPEG 2000", any_array=True, any_white=True)

    def _prepare(self) -> None:
        source, frame = self._picture, self._frames[0]
        self._is_bare = self._path.suffix.lower() in (".j2k", ".j2c", ".jpc")
        if len(self._frames) > 1 or source.colour_space:
            raise self._refusal(f"holds {source.colour_space or len(self._frames)} planes", "Write .tif")
        if frame.dtype.kind == "f" or frame.dtype.itemsize > 2:
            raise self._refusal(f"would have {frame.dtype} samples", self._or_convert("Write .tif", "uint16"))
        if frame.alpha and self._is_bare:
            raise self._refusal("would be a bare codestream with transparency", "Write .jp2")
        self._same_format = isinstance(source, Reader) and source.is_plain and not (self._converted or self._is_bare)
        self._boxes = source.boxes if isinstance(source, Reader) and self._same_format else []
        self._bits = source.bits if isinstance(source, Reader) and not self._converted else bits_of(frame)

    def _coded(self, pixels: np.ndarray) -> bytes:
        frame = self._frames[0]
        if frame.dtype.kind == "i":
            pixels = pixels.clip(-(2 ** (self._bits - 1)), 2 ** (self._bits - 1) - 1)
        encode = partial(jpeg2k_encode, codecformat="j2k", reversible=True, planar=False, mct=frame.rgb)
        coded = bytes(interruptible(lambda: encode(np.ascontiguousarray(pixels), bitspersample=self._bits)))
        if self._is_bare:
            return coded
        boxes = self._boxes or _NEW_BOXES
        new = {b"jp2h": self._header(pixels.shape[:2], dict(boxes).get(b"jp2h", b"")), b"jp2c": coded}
        return joined(Box(kind, new.get(kind, content)) for kind, content in boxes)

    def _header(self, size: tuple[int, ...], old: bytes) -> bytes:
        """It states one depth for all channels, and otherwise what the `old` header does, if there is one."""
        frame, flags = self._frames[0], dict(boxes_in(old)).get(b"ihdr", b"")[12:]
        depth = self._bits - 1 + (_SIGNED if frame.dtype.kind == "i" else 0)
        header = [Box(b"ihdr", struct.pack(">IIHBB2s", *size, frame.channels + frame.alpha, depth, 7, flags))]
        if old:
            return joined(header + [box for box in boxes_in(old) if box.kind not in (b"ihdr", b"bpcc")])
        header.append(Box(b"colr", b"\1\0\0" + (_SRGB if frame.rgb else _GRAY)))
        if frame.alpha:
            channels = [*((number, 0, number + 1) for number in range(frame.channels)), (frame.channels, 1, 0)]
            header.append(Box(b"cdef", struct.pack(">H", len(channels)) + np.array(channels, ">u2").tobytes()))
        return joined(header)
