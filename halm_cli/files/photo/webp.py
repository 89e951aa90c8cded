"""WebP. The output is lossless unless the input was lossy or a quality is given."""

import io
import re

import numpy as np
from PIL.WebPImagePlugin import WebPImageFile

from halm_cli.files.common.metadata import EXIF, ICC, RESOLUTION, XMP
from halm_cli.files.common.output import DEFAULT_QUALITY, Capabilities, Output
from halm_cli.files.common.picture import Input, Picture
from halm_cli.files.photo import exif, pillow
from halm_cli.image.frame import Frame

# In lossless mode method and quality set the effort, not the fidelity. On a photograph, method 1 saves
# about 4% of the size for four times the time and up to twice the memory.
_LOSSLESS = {"lossless": True, "method": 0, "quality": 50}
_LOSSY_CHUNK = re.compile(rb"(?s)VP8 .{7}\x9d\x01\x2a")  # Its name, and the start code of its frame.


class Reader(Picture):
    format = "webp"

    def __init__(self, source: Input) -> None:
        super().__init__(source)
        end = 8 + int.from_bytes(self._take(8)[4:], "little")
        if end > self._size:
            raise EOFError
        self._check_last(end)
        data = self.file_bytes()
        if data[12:16] == b"VP8X":  # Pillow allocates the canvas on opening, and this header may claim any size.
            self._check_size(1 + int.from_bytes(data[27:30], "little"), 1 + int.from_bytes(data[24:27], "little"))
        image = WebPImageFile(io.BytesIO(data))
        self._check_size(image.height, image.width)
        if image.is_animated:
            raise self._refuse_animation()
        self.lossy = bool(_LOSSY_CHUNK.search(data, 0, end))
        shape = (image.height, image.width, len(image.getbands()))
        self.frames = [Frame(shape, np.dtype(np.uint8), rgb=True, alpha=image.mode == "RGBA")]
        exif.adopt_info(self.metadata, image.info)

    def _decode(self, index: int) -> np.ndarray:
        return pillow.to_array(WebPImageFile(io.BytesIO(self.file_bytes())))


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

    def _coded(self, pixels: np.ndarray) -> bytes:
        frame, metadata = self._frames[0], self._metadata
        mode = ("RGB" if frame.rgb else "L") + ("A" if frame.alpha else "")
        coding = {"quality": self._quality or DEFAULT_QUALITY} if self.is_lossy else _LOSSLESS
        extras = {"icc_profile": metadata.icc, "exif": metadata.exif, "xmp": metadata.xmp}
        return pillow.encode(pixels, mode, "WEBP", exact=True, **coding, **extras)
