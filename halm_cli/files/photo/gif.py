"""Still GIF, for reading only: 256 colours cannot hold a denoised picture."""

import io
import re
import struct

import numpy as np
from PIL.GifImagePlugin import GifImageFile

from halm_cli.files.common.palette import Palette
from halm_cli.files.photo import pillow
from halm_cli.files.photo.boxes import BoxedPicture

# The end of the file, and then another file or, as ffmpeg writes it, the start of a frame.
_FURTHER_PICTURE = re.compile(rb"(?s)\0;(GIF8[79]a|!\xf9\x04....\0,)")


class Reader(BoxedPicture):
    format = "gif"

    def _read_header(self, data: bytes) -> int:
        self._check_size(*struct.unpack_from("<6xHH", data)[::-1])
        image = GifImageFile(io.BytesIO(data))
        self._check_size(image.height, image.width)  # The frame may be larger than the screen.
        self.metadata.comment = image.info.get("comment", b"")
        if image.is_animated:
            raise self._refuse_animation()
        if _FURTHER_PICTURE.search(data):
            raise self._refuse_several()
        return 8

    def _decode_all(self, data: bytes) -> np.ndarray:
        image = GifImageFile(io.BytesIO(data))
        rgb = np.repeat(np.arange(256, dtype=np.uint8), 3).reshape(256, 3)
        if image.mode == "P" and image.palette:
            table = np.frombuffer(bytes(image.palette.palette), np.uint8).reshape(-1, 3)
            rgb[: len(table)] = table
        key = image.info.get("transparency")
        alpha = None if key is None else (np.arange(256) != key) * np.uint8(255)
        return Palette.of_colours(rgb, alpha, keep_rgb=False).colours(pillow.to_array(image))
