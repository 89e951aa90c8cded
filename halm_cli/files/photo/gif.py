"""Still GIF, for reading only: 256 colours cannot hold a denoised picture."""

import numpy as np
from PIL.GifImagePlugin import GifImageFile

from halm_cli.files.common.palette import Palette
from halm_cli.files.common.picture import Input, Picture
from halm_cli.files.photo import pillow


class Reader(Picture):
    format = "gif"

    def __init__(self, source: Input) -> None:
        super().__init__(source)
        width, height = np.frombuffer(self._take(10)[6:], "<u2").tolist()
        self._check_size(height, width)
        if self._open().is_animated:
            raise self._refuse_animation()
        image = self._open()
        self._check_size(image.height, image.width)  # The frame may be larger than the screen.
        rgb = np.repeat(np.arange(256, dtype=np.uint8), 3).reshape(256, 3)
        if image.mode == "P" and image.palette:
            table = np.frombuffer(bytes(image.palette.palette), np.uint8).reshape(-1, 3)
            rgb[: len(table)] = table
        key = image.info.get("transparency")
        alpha = None if key is None else (np.arange(256) != key) * np.uint8(255)
        self._palette = Palette.of_colours(rgb, alpha, keep_rgb=False)
        self.frames = [self._palette.frame(image.height, image.width)]
        self.metadata.comment = image.info.get("comment", b"")

    def _open(self) -> GifImageFile:
        self._stream.seek(0)
        return GifImageFile(self._stream)

    def _decode(self, index: int) -> np.ndarray:
        return self._palette.colours(pillow.to_array(self._open()))
