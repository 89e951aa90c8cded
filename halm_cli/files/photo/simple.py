"""TGA, QOI, PCX and SGI, for reading only, through imageio."""

import imageio.v3 as iio
import numpy as np

from halm_cli.errors import FileError
from halm_cli.files.common.guards import interruptible
from halm_cli.files.common.picture import Input, Picture
from halm_cli.files.photo import pillow  # noqa: F401 - it lifts Pillow's own limit on the size.
from halm_cli.image.frame import Frame

_DEEP_SGI = (b"\x01\xda\0\2", b"\x01\xda\1\2")


class Reader(Picture):
    """imageio gets a stream and the name of its plugin. Given a path it would open URLs, and try other plugins."""

    format = "simple"

    def __init__(self, source: Input) -> None:
        super().__init__(source)
        if self._take(4) in _DEEP_SGI:  # It would be cut to 8 bits.
            raise FileError(f"{self.name} is a 16-bit SGI file, which is not supported. Convert it to TIFF.")
        self._stream.seek(0)
        self._file = iio.imopen(self._stream, "r", plugin="pillow")
        shape = self._file.properties(index=0).shape
        self._check_size(*shape[:2])
        # A palette's transparency, and so the number of samples, shows only in the pixels.
        pixels = interruptible(lambda: self._file.read(index=0))
        self._pixels = pixels * np.uint8(255) if pixels.dtype == bool else pixels
        samples = np.atleast_3d(pixels).shape[2]
        self.frames = [Frame(pixels.shape, self._pixels.dtype, rgb=samples > 2, alpha=samples in (2, 4))]

    def _decode(self, index: int) -> np.ndarray:
        return self._pixels.copy()
