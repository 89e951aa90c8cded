"""OME-XML, which describes the planes of an OME-TIFF, and of some Zarr stores."""

import re

import numpy as np

TYPES = {name: name for name in ("uint8", "uint16", "uint32", "int8", "int16", "int32")}
TYPES |= {"float32": "float", "float64": "double"}


def with_type(xml: bytes, dtype: np.dtype) -> bytes:
    def retype(pixels: re.Match[bytes]) -> bytes:
        name = TYPES[dtype.name].encode()
        element = re.sub(rb"""(\s(?:Pixel)?Type=["'])\w+""", rb"\g<1>" + name, pixels[0])
        return re.sub(rb"""(\sSignificantBits=["'])\d+""", rb"\g<1>%d" % (8 * dtype.itemsize), element)

    return re.sub(rb"<(?:\w+:)?Pixels\s[^>]*>", retype, xml)
