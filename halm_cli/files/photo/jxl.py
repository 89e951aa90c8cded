"""JPEG XL, written lossless. imagecodecs tells nothing of the header, so its first fields are read here."""

from functools import partial

import numpy as np
from imagecodecs import jpegxl_decode, jpegxl_encode

from halm_cli.errors import FileError
from halm_cli.files.common.bands import bands_of, weigh_by_alpha
from halm_cli.files.common.guards import interruptible
from halm_cli.files.common.metadata import COLOUR_SPACE, EXIF, XMP
from halm_cli.files.common.output import Capabilities, Output
from halm_cli.files.photo.boxes import Box, BoxedPicture, bits_of, boxes_in, joined

_CODESTREAM = b"\xff\x0a"
_HEADER_BYTES = 256
_RATIOS = (None, (1, 1), (12, 10), (4, 3), (3, 2), (16, 9), (5, 4), (2, 1))
_GRAY, _D65, _SRGB_PRIMARIES, _SRGB = 1, 1, 1, 13
_DEPTH_CODES = {8: 0, 10: 1, 12: 2}  # How the header states each number of bits.
_SHORT_TRANSFERS = range(2, 18)  # These are coded in the same number of bits: linear, sRGB, PQ and DCI.


class Fields:
    """The fields of ISO/IEC 18181-1, low bit first."""

    def __init__(self, codestream: bytes) -> None:
        self.bits, self.place = int.from_bytes(codestream[:_HEADER_BYTES], "little"), 16

    def take(self, count: int) -> int:
        self.place += count
        return (self.bits >> (self.place - count)) & ((1 << count) - 1)

    def choice(self, *options: tuple[int, int]) -> int:
        """Two bits choose an offset, and how many more bits are added to it."""
        offset, count = options[self.take(2)]
        return offset + self.take(count)

    def enum(self) -> int:
        return self.choice((0, 0), (1, 0), (2, 4), (18, 6))

    def size(self) -> tuple[int, int]:
        is_small = self.take(1)

        def side() -> int:
            return 8 * (self.take(5) + 1) if is_small else self.choice((1, 9), (1, 13), (1, 18), (1, 30))

        height, ratio = side(), _RATIOS[self.take(3)]
        return height, height * ratio[0] // ratio[1] if ratio else side()

    def depth(self) -> int:
        if not self.take(1):
            return self.choice((8, 0), (10, 0), (12, 0), (1, 6))
        bits = self.choice((32, 0), (16, 0), (24, 0), (1, 6))
        self.take(4)  # How many of a float's bits are its exponent.
        return bits


class CodestreamHeader:
    bits: int = 8
    is_supported: bool = True  # Not with animation, a preview, or extra channels other than alpha.
    is_premultiplied: bool = False
    is_linear: bool = False  # Lossy pixels with a profile are decoded to linear light, with sRGB's primaries.
    depth_place: int = 0  # Of the two bits that choose among 8, 10 and 12.
    has_srgb_primaries: bool = True
    transfer: int | None = _SRGB
    transfer_place: int | None = None  # Of the last four bits that code it.

    def __init__(self, codestream: bytes) -> None:
        fields = Fields(codestream)
        self.size = fields.size()
        if fields.take(1):
            return
        if fields.take(1):
            fields.take(3)  # The orientation, which the decoder applies.
            if fields.take(1):
                fields.size()
            self.is_supported = not fields.take(2)
        self.depth_place = fields.place + 1
        self.bits = fields.depth()
        fields.take(1)  # Whether the decoder can work in 16 bits.
        extras = fields.choice((0, 0), (1, 0), (2, 4), (1, 12))
        if extras and not fields.take(1):
            kind, _, shift = fields.enum(), fields.depth(), fields.choice((0, 0), (3, 0), (4, 0), (1, 3))
            fields.take(8 * fields.choice((0, 0), (0, 4), (16, 5), (48, 10)))  # Its name.
            self.is_supported &= kind == shift == 0
            self.is_premultiplied = bool(fields.take(1))
        self.is_supported &= extras < 2
        is_xyb, is_srgb = fields.take(1), fields.take(1)
        if not is_srgb:
            self._read_colour(fields, bool(is_xyb))

    def _read_colour(self, fields: Fields, is_xyb: bool) -> None:
        has_profile, space = fields.take(1), fields.enum()
        if has_profile and is_xyb:
            self.is_linear = True
        elif has_profile or fields.enum() != _D65 or (space != _GRAY and fields.enum() != _SRGB_PRIMARIES):
            self.has_srgb_primaries, self.transfer = False, None
        else:
            self.transfer = None if fields.take(1) else fields.enum()
            self.transfer_place = fields.place - 4 if self.transfer in _SHORT_TRANSFERS else None


def _split(data: bytes) -> tuple[bytes, list[Box]]:
    """The codestream, and the boxes beside it."""
    boxes = [] if data.startswith(_CODESTREAM) else list(boxes_in(data))
    parts = [content[4:] if kind == b"jxlp" else content for kind, content in boxes if kind in (b"jxlc", b"jxlp")]
    return b"".join(parts) if boxes else data, [box for box in boxes if box.kind not in (b"jxlc", b"jxlp")]


def _with_bits_flipped(codestream: bytes, change: int) -> bytes:
    start = codestream[:_HEADER_BYTES]
    return (int.from_bytes(start, "little") ^ change).to_bytes(len(start), "little") + codestream[len(start) :]


def _white(pixels: np.ndarray, bits: int) -> int:
    return 1 if pixels.dtype.kind == "f" else 2**bits - 1


def _from_linear_light(codestream: bytes, header: CodestreamHeader) -> np.ndarray:
    """Decode to sRGB. Linear light needs more bits in the shadows, and in a lossy file their number is only a label."""
    bits = header.bits
    if bits in (8, 10):
        codestream = _with_bits_flipped(codestream, (_DEPTH_CODES[bits] ^ _DEPTH_CODES[12]) << header.depth_place)
        bits = 12
    linear = jpegxl_decode(codestream)
    pixels = np.empty(linear.shape, np.uint8 if header.bits == 8 else linear.dtype)
    for band in bands_of(linear):
        values = np.atleast_3d(linear[band]).astype(np.float32) / _white(linear, bits)
        light = values[..., : 3 if values.shape[2] > 2 else 1]
        light[...] = np.where(light > 0.0031308, 1.055 * np.abs(light) ** (1 / 2.4) - 0.055, 12.92 * light)
        values = values if pixels.dtype.kind == "f" else np.rint(values * _white(pixels, header.bits))
        pixels[band] = values.reshape(pixels[band].shape)
    return pixels


class Reader(BoxedPicture):
    format = "jxl"

    def _read_header(self, data: bytes) -> int:
        self._check_unrepeated(data, 8)
        codestream, boxes = _split(data)
        header = self.header = CodestreamHeader(codestream)
        self._check_size(*header.size)
        if not header.is_supported:
            raise FileError(
                f"{self.name} has animation, a preview, or channels beyond colour and alpha, which is not "
                "supported. Convert it with libjxl: djxl IN OUT.png."
            )
        # A "brob" box is another one, compressed, and starts with that one's kind.
        kinds = [box.content[:4] if box.kind == b"brob" else box.kind for box in boxes]
        self.metadata_boxes = [box for box, kind in zip(boxes, kinds, strict=True) if kind in (b"Exif", b"xml ")]
        self.metadata.native += [name for kind, name in ((b"Exif", EXIF), (b"xml ", XMP)) if kind in kinds]
        if (header.has_srgb_primaries, header.transfer) != (True, _SRGB):
            self.metadata.native.append(COLOUR_SPACE)
        if header.is_linear:
            self.notes.append(f"{self.name}: its ICC profile cannot be copied, so its colours are converted to sRGB.")
        return header.bits

    def _decode_all(self, data: bytes) -> np.ndarray:
        header = self.header
        pixels = _from_linear_light(_split(data)[0], header) if header.is_linear else jpegxl_decode(data)
        if header.is_premultiplied:
            weigh_by_alpha(pixels, _white(pixels, header.bits), undo=True)
        return pixels


class Writer(Output):
    format = "jxl"
    can = Capabilities("JPEG XL", dtypes=("uint8", "float16", "float32", "uint16"), alpha=True)

    def _prepare(self) -> None:
        source, frame = self._picture, self._frames[0]
        self._transfer, self._boxes = _SRGB, source.metadata_boxes if isinstance(source, Reader) else []
        self.stretches = bool(frame.white and frame.white & (frame.white + 1))  # Only whole bits can be declared.
        if not isinstance(source, Reader) or source.header.transfer == _SRGB:
            return
        if source.header.transfer in _SHORT_TRANSFERS and frame.dtype != np.uint8:
            self._transfer = source.header.transfer or _SRGB
        else:
            self.notes.append(f"{source.name}: the colour space cannot be copied, and the output is marked as sRGB.")

    def _coded(self, pixels: np.ndarray) -> bytes:
        bits = None if self.stretches or not self._frames[0].white else bits_of(self._frames[0])
        encode = partial(jpegxl_encode, lossless=True, effort=3, bitspersample=bits, planar=False, usecontainer=True)
        codestream, boxes = _split(bytes(interruptible(lambda: encode(np.ascontiguousarray(pixels)))))
        return joined([*boxes, *self._boxes, Box(b"jxlc", self._with_transfer(codestream))])

    def _with_transfer(self, codestream: bytes) -> bytes:
        """imagecodecs marks all but 8-bit samples as linear light, which would make viewers show them too bright."""
        header = CodestreamHeader(codestream)
        if header.transfer is None or header.transfer_place is None:
            return codestream
        return _with_bits_flipped(codestream, ((header.transfer - 2) ^ (self._transfer - 2)) << header.transfer_place)
