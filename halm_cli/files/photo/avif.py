"""AVIF. Pillow reads the header, and imagecodecs the pixels, as Pillow would cut them to 8 bits."""

import io
import re
import struct
from functools import partial

import numpy as np
from imagecodecs import avif_decode, avif_encode
from PIL.AvifImagePlugin import AvifImageFile

from halm_cli.errors import FileError
from halm_cli.files.common.guards import interruptible
from halm_cli.files.common.metadata import COLOUR_SPACE
from halm_cli.files.common.output import Capabilities, Output
from halm_cli.files.photo import exif, pillow  # noqa: F401 - pillow lifts Pillow's own limit on the size.
from halm_cli.files.photo.boxes import BoxedPicture, bits_of, boxes_in

_COLOUR = re.compile(rb"(?s)(?<=colrnclx)....")  # The numbers of the primaries and of the transfer function.
_DEPTH = re.compile(rb"(?s)av1C\x81.(.)")
_DEPTH_FLAGS, _DEPTHS = 0x60, {0x40: 10, 0x60: 12}
_NATIVE = {b"tmap": "the gain map", b"clap": "the crop"}
_LOSSLESS, _SPEED = 100, 8


class Reader(BoxedPicture):
    format = "avif"

    def _read_header(self, data: bytes) -> int:
        image = AvifImageFile(io.BytesIO(data))
        self._check_size(image.height, image.width)
        if image.n_frames > 1:
            raise self._refuse_animation()
        exif.adopt_info(self.metadata, image.info)
        meta, *others = (box.content for box in boxes_in(data) if box.kind == b"meta")
        if others:
            raise self._refuse_several()
        self.lossy = True
        self.colour = found[0] if (found := _COLOUR.search(meta)) else None
        if self.colour:
            self.metadata.adopt_colour_codes(*struct.unpack(">HH", self.colour))
        self.metadata.native += [name for box, name in _NATIVE.items() if box in meta]
        return max(_DEPTHS.get(flags & _DEPTH_FLAGS, 8) for (flags,) in _DEPTH.findall(meta))

    def _decode_all(self, data: bytes) -> np.ndarray:
        return avif_decode(data)


class Writer(Output):
    format = "avif"
    can = Capabilities(
        "AVIF", (COLOUR_SPACE,), ("uint16", "uint8"), alpha=True, copies_own=False, quality=True, max_side=16384
    )

    @property
    def is_lossy(self) -> bool:
        return self._quality not in (None, _LOSSLESS)

    def _prepare(self) -> None:
        frame = self._frames[0]
        if frame.dtype == np.uint16 and frame.white not in (2**10 - 1, 2**12 - 1):
            raise FileError(
                f"AVIF stores 8, 10 or 12 bits, and the result for {self._picture.name} has {bits_of(frame)}. "
                f"{self._or_convert('Write .png or .jxl', 'uint8')}."
            )
        self.stretches = frame.dtype == np.uint8

    def _coded(self, pixels: np.ndarray) -> bytes:
        bits, level = 8 if self.stretches else bits_of(self._frames[0]), self._quality or _LOSSLESS
        encode = partial(avif_encode, level=level, speed=_SPEED, bitspersample=bits, pixelformat="yuv444", numthreads=1)
        data = interruptible(lambda: encode(np.ascontiguousarray(pixels)))
        source, codes = self._picture, self._metadata.colour_codes
        colour = source.colour if isinstance(source, Reader) else struct.pack(">HH", *codes) if codes else None
        return _COLOUR.sub(lambda old: colour or old[0], data, count=1)
