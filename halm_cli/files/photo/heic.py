"""HEIC, for reading only, through pi-heif, which has libheif's decoder and no encoder."""

import io

import numpy as np
from pi_heif import open_heif, set_orientation

from halm_cli.files.common.bands import weigh_by_alpha
from halm_cli.files.photo import exif
from halm_cli.files.photo.boxes import BoxedPicture


class Reader(BoxedPicture):
    format = "heic"

    def _read_header(self, data: bytes) -> int:
        self._check_unrepeated(data, 16)
        file = open_heif(io.BytesIO(data), convert_hdr_to_8bit=False, hdr_to_16bit=False)
        self._image, info, metadata = file[file.primary_index], file.info, self.metadata
        self._check_size(*self._image.size[::-1])
        set_orientation(info)  # libheif turns the pixels upright, so the orientation in EXIF and XMP is reset.
        self.lossy = True
        exif.adopt_info(metadata, info)
        if codes := info.get("nclx_profile"):
            metadata.adopt_colour_codes(codes["color_primaries"], codes["transfer_characteristics"])
        if info.get("depth_images") or info.get("aux"):
            metadata.native.append("the depth maps, mattes and gain maps")
        if len(file) > 1:
            self.notes.append(f"{self.name}: of its {len(file)} pictures, only the main one is used.")
        return info["bit_depth"]

    def _decode_all(self, data: bytes) -> np.ndarray:
        pixels = np.array(self._image)
        if self._image.premultiplied_alpha:
            weigh_by_alpha(pixels, 2**self.bits - 1, undo=True)
        del self._image  # It holds the pixels too.
        return pixels
