"""WebP. The output is lossless unless the input was lossy or a quality is given."""

import struct
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np
from PIL.WebPImagePlugin import WebPImageFile

from halm_cli.files.common.metadata import EXIF, ICC, RESOLUTION, XMP
from halm_cli.files.common.output import DEFAULT_QUALITY, Capabilities, Output
from halm_cli.files.common.picture import Input, Picture
from halm_cli.files.photo import exif, pillow
from halm_cli.image.frame import Frame

# In lossless mode these two set the effort, not the fidelity. On a photograph, method 1 saves about 4%
# of the size for four times the time and up to twice the memory.
_LOSSLESS_EFFORT = {"method": 0, "quality": 50}


class Reader(Picture):
    format = "webp"

    def __init__(self, source: Input) -> None:
        super().__init__(source)
        kinds = self._chunk_kinds()
        if kinds.count(b"ANMF") > 1:
            raise self._refuse_animation()
        self.lossy = b"VP8 " in kinds
        self._check_canvas()
        image = self._open()
        self._check_size(image.height, image.width)
        shape = (image.height, image.width, len(image.getbands()))
        self.frames = [Frame(shape, np.dtype(np.uint8), rgb=True, alpha=image.mode == "RGBA")]
        self.metadata.icc = image.info.get("icc_profile", b"")
        self.metadata.xmp = image.info.get("xmp", b"")
        exif.adopt(self.metadata, image.info.get("exif", b""))

    def _chunk_kinds(self) -> list[bytes]:
        end = 8 + struct.unpack("<4xI4x", self._take(12))[0]
        if end > self._size:
            raise EOFError
        kinds = []
        while self._stream.tell() + 8 <= end:
            kind, length = struct.unpack("<4sI", self._take(8))
            kinds.append(kind)
            self._stream.seek(length + length % 2, 1)
        return kinds

    def _check_canvas(self) -> None:
        """Pillow allocates the canvas on opening, and an extended header may claim any size."""
        self._stream.seek(12)
        header = self._stream.read(18)
        if header.startswith(b"VP8X"):
            width, height = (1 + int.from_bytes(field, "little") for field in (header[12:15], header[15:]))
            self._check_size(height, width)

    def _open(self) -> WebPImageFile:
        self._stream.seek(0)
        return WebPImageFile(self._stream)

    def _decode(self, index: int) -> np.ndarray:
        return pillow.to_array(self._open())


class Writer(Output):
    format = "webp"
    can = Capabilities("WebP", (ICC, RESOLUTION, EXIF, XMP), alpha=True, quality=True, max_side=16383)

    @property
    def is_lossy(self) -> bool:
        return bool(self._quality or self._picture.lossy)

    def _prepare(self) -> None:
        metadata = self._metadata
        if not self._frames[0].rgb:  # WebP stores gray as RGB, which a gray profile does not describe.
            metadata.icc = b""
        if metadata.dpi:  # WebP has no field of its own for the resolution.
            metadata.exif = exif.with_dpi(metadata.exif, metadata.dpi)

    def _encode(self, frames: Iterator[np.ndarray], stream: BinaryIO) -> None:
        (pixels,) = frames
        frame, metadata = self._frames[0], self._metadata
        mode = ("RGB" if frame.rgb else "L") + ("A" if frame.alpha else "")
        if self.is_lossy:
            coding = {"quality": self._quality or DEFAULT_QUALITY}
        else:
            coding = {"lossless": True, **_LOSSLESS_EFFORT}
        extras = {"icc_profile": metadata.icc, "exif": metadata.exif, "xmp": metadata.xmp}
        stream.write(pillow.encode(pixels, mode, "WEBP", exact=True, **coding, **extras))
