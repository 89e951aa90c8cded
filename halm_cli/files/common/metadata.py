"""Metadata in the form in which it passes from one format to another."""

import re
from dataclasses import dataclass, field

ICC = "the ICC profile"
COLOUR_SPACE = "the colour space"
RESOLUTION = "the resolution"
EXIF = "EXIF"
XMP = "XMP"
COMMENT = "the comment"
ATTACHMENTS = "the attachments (such as a gain map, video or preview)"

# The XMP properties that declare a gain map, a motion photo's video, or a list of attachments.
_DECLARING = rb"(?:hdrgm:\w+|xmlns:hdrgm|\w+:(?:MotionPhoto|MicroVideo)\w*|\w*Container:Directory)"

_METRES_PER_INCH = 0.0254
_SRGB_PRIMARIES, _UNSPECIFIED, _SRGB_TRANSFER = 1, 2, 13


@dataclass
class Metadata:
    icc: bytes = b""
    dpi: tuple[float, float] | None = None
    exif: bytes = b""
    """A TIFF header and directories, without JPEG's "Exif" prefix. It includes the orientation."""
    xmp: bytes = b""
    comment: bytes = b""
    orientation: int = 1
    colour_codes: tuple[int, int] | None = None
    """The primaries and the transfer function, numbered as in ITU-T H.273, if they are not sRGB's."""
    native: list[str] = field(default_factory=list)
    """The names of whatever else there is, which only the file's own format can hold."""

    def portable(self) -> list[str]:
        """The names of the fields that are set."""
        fields = {ICC: self.icc, RESOLUTION: self.dpi, EXIF: self.exif, XMP: self.xmp, COMMENT: self.comment}
        return [name for name, value in (fields | {COLOUR_SPACE: self.colour_codes}).items() if value]

    def adopt_colour_codes(self, primaries: int, transfer: int) -> None:
        if primaries not in (_SRGB_PRIMARIES, _UNSPECIFIED) or transfer not in (_SRGB_TRANSFER, _UNSPECIFIED):
            self.colour_codes = (primaries, transfer) if max(primaries, transfer) < 256 else None


def without_attachments(xmp: bytes) -> bytes:
    """The XMP for a file that holds the main picture alone. A property may be an element or an attribute."""
    element, attribute = rb"<(%s)\b(?:[^>]*/>|.*?</\1>)" % _DECLARING, rb"""\s%s\s*=\s*(["']).*?\2""" % _DECLARING
    return xmp and re.sub(element + b"|" + attribute, b"", xmp, flags=re.DOTALL)


def metric_from_dpi(dpi: tuple[float, float]) -> tuple[int, int]:
    """Whole pixels per metre, the unit of PNG and BMP."""
    x, y = (min(round(value / _METRES_PER_INCH), 2**31 - 1) for value in dpi)
    return x, y


def dpi_from_metric(x: int, y: int) -> tuple[float, float] | None:
    """The inverse of `metric_from_dpi`. It prefers whole numbers: 11811 pixels per metre stands for 300 dpi."""
    if x <= 0 or y <= 0:
        return None
    exact = (x * _METRES_PER_INCH, y * _METRES_PER_INCH)
    whole = (round(exact[0]), round(exact[1]))
    return whole if metric_from_dpi(whole) == (x, y) else exact
