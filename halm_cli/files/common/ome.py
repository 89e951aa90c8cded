"""OME-XML, which describes the planes of an OME-TIFF, and of some Zarr stores."""

import math
import re
from collections.abc import Container, Sequence
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

from halm_cli.errors import FileError
from halm_cli.image.axes import Stack
from halm_cli.image.frame import Frame

_SCHEMA = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
_TYPES = {name: name for name in ("uint8", "uint16", "uint32", "int8", "int16", "int32")}
_TYPES |= {"float32": "float", "float64": "double"}


def check_types(name: str, frames: Sequence[Frame]) -> None:
    if refused := {frame.dtype.name for frame in frames}.difference(_TYPES):
        raise FileError(
            f"{name} would have {min(refused)} samples, which OME cannot store. Pass --dtype float32 --keep-values."
        )


def with_type(xml: bytes, dtype: np.dtype, spared: Container[str] = ()) -> bytes:
    """Declare a new type for all images, other than those whose names are `spared`."""

    def retype(image: re.Match[bytes]) -> bytes:
        start, name, pixels = image.groups(b"")
        if name.decode(errors="replace") in spared:
            return image[0]
        pixels = re.sub(rb"""(\s(?:Pixel)?Type=["'])\w+""", rb"\g<1>" + _TYPES[dtype.name].encode(), pixels)
        return start + re.sub(rb"""(\sSignificantBits=["'])\d+""", rb"\g<1>%d" % (8 * dtype.itemsize), pixels)

    return re.sub(rb"""(?s)(<(?:\w+:)?Image\b[^>]*\sName=["']([^"']*).*?)?(<(?:\w+:)?Pixels\s[^>]*>)""", retype, xml)


def describe(frames: Sequence[Frame], stacks: Sequence[Stack], creator: str) -> bytes:
    """For a TIFF with one page for each frame. Each stack is an image, and so is each frame that lies in none."""
    root = Element("OME", xmlns=_SCHEMA, Creator=creator)
    root.set("xmlns:xsi", "http://www.w3.org/2001/XMLSchema-instance")
    root.set("xsi:schemaLocation", f"{_SCHEMA} {_SCHEMA}/ome.xsd")
    stacked = {index for stack in stacks for index in stack.frames.ravel().tolist()}
    alone = [Stack(np.array(index), "") for index in range(len(frames)) if index not in stacked]
    for number, stack in enumerate([*stacks, *alone]):
        image = SubElement(root, "Image", {"ID": f"Image:{number}"} | _named(stack.description.name))
        image.append(_pixels(number, stack, frames[stack.frames.flat[0]]))
    # In UTF-8, as Bio-Formats does not take a character reference for µ.
    return b'<?xml version="1.0" encoding="UTF-8"?>' + tostring(root, "unicode").encode()


def _named(name: str) -> dict[str, str]:
    return {"Name": "".join(filter(str.isprintable, name))} if name else {}


def _on_ome_axes(stack: Stack) -> tuple[np.ndarray, str]:
    """The frames on the axes Z, C and T, and those letters from the fastest to the slowest.

    If no axis is Z, the last that has no name is. All others count as time.
    """
    depth = stack.axes.rfind("Z") if "Z" in stack.axes else len(stack.axes.rstrip("CT")) - 1
    letters = "".join("Z" if axis == depth else "C" if name == "C" else "T" for axis, name in enumerate(stack.axes))
    groups = [[axis for axis, name in enumerate(letters) if name == letter] for letter in "ZCT"]
    frames = stack.frames.transpose([axis for group in groups for axis in group])
    sides = [math.prod(stack.frames.shape[axis] for axis in group) for group in groups]
    return frames.reshape(sides), "".join(sorted("ZCT", key=letters.rfind, reverse=True))


def _pixels(number: int, stack: Stack, frame: Frame) -> Element:
    (pages, order), samples, description = _on_ome_axes(stack), math.prod(frame.shape[2:]), stack.description
    depth, channels, times = pages.shape
    pixels = Element("Pixels", ID=f"Pixels:{number}", DimensionOrder=f"XY{order}", Type=_TYPES[frame.dtype.name])
    for letter, side in zip("YXZCT", (*frame.shape[:2], depth, channels * samples, times), strict=True):
        pixels.set(f"Size{letter}", str(side))
    for letter, size in zip("ZYX", description.voxel, strict=True):
        if 0 < size < math.inf:
            pixels.attrib |= {f"PhysicalSize{letter}": f"{size * 1e6:.7g}", f"PhysicalSize{letter}Unit": "µm"}
    if times > 1 and 0 < description.interval < math.inf:
        pixels.attrib |= {"TimeIncrement": f"{description.interval:.7g}", "TimeIncrementUnit": "s"}
    names = description.channels if len(description.channels) == channels else [""] * channels
    for channel, name in enumerate(names):
        SubElement(pixels, "Channel", _named(name), ID=f"Channel:{number}:{channel}", SamplesPerPixel=str(samples))
    for page, (z, c, t) in sorted((page, place) for place, page in np.ndenumerate(pages)):
        SubElement(pixels, "TiffData", IFD=str(page), FirstZ=str(z), FirstC=str(c), FirstT=str(t), PlaneCount="1")
    return pixels
