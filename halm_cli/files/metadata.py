"""Metadata in the form in which it passes from one format to another."""

from dataclasses import dataclass, field

import numpy as np

ICC = "the ICC profile"
RESOLUTION = "the resolution"
EXIF = "EXIF"
XMP = "XMP"
COMMENT = "the comment"


@dataclass
class Metadata:
    icc: bytes = b""
    dpi: tuple[float, float] | None = None
    exif: bytes = b""
    """A TIFF header and directories, without JPEG's "Exif" prefix. It includes the orientation."""
    xmp: bytes = b""
    comment: bytes = b""
    orientation: int = 1
    native: list[str] = field(default_factory=list)
    """The names of whatever else there is, which only the file's own format can hold."""

    def portable(self) -> list[str]:
        """The names of the fields that are set."""
        fields = {ICC: self.icc, RESOLUTION: self.dpi, EXIF: self.exif, XMP: self.xmp, COMMENT: self.comment}
        return [name for name, value in fields.items() if value]


def orient(pixels: np.ndarray, orientation: int) -> np.ndarray:
    """A view of `pixels` as a viewer shows them under EXIF orientation 1 to 8."""
    if orientation >= 5:
        pixels = pixels.swapaxes(0, 1)
    if orientation in (2, 3, 6, 7):
        pixels = pixels[:, ::-1]
    if orientation in (3, 4, 7, 8):
        pixels = pixels[::-1]
    return pixels
