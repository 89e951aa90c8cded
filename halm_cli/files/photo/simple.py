"""TGA, QOI, PCX and SGI, for reading only, through imageio."""

import imageio.v3 as iio
import numpy as np

from halm_cli.errors import FileError
from halm_cli.files.photo import pillow  # noqa: F401 - it lifts Pillow's own limit on the size.
from halm_cli.files.photo.boxes import BoxedPicture

_DEEP_SGI = (b"\x01\xda\0\2", b"\x01\xda\1\2")


class Reader(BoxedPicture):
    """imageio gets a stream and the name of its plugin. Given a path it would open URLs, and try other plugins."""

    format = "simple"

    def _read_header(self, data: bytes) -> int:
        if data.startswith(_DEEP_SGI):  # It would be cut to 8 bits.
            raise FileError(f"{self.name} is a 16-bit SGI file, which is not supported. Convert it to TIFF.")
        self._check_unrepeated(data, 14 if data.startswith(b"qoif") else 18)  # QOI's header, or else TGA's.
        self._stream.seek(0)
        self._file = iio.imopen(self._stream, "r", plugin="pillow")
        self._check_size(*self._file.properties(index=0).shape[:2])
        return 8

    def _decode_all(self, data: bytes) -> np.ndarray:
        pixels = self._file.read(index=0)
        return pixels * np.uint8(255) if pixels.dtype == bool else pixels
