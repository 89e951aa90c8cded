"""Leica LIF, for reading only, through liffile. Each image is a stack, and so is each tile of a mosaic."""

from contextlib import ExitStack
from functools import lru_cache, partial
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
from liffile import LifFile, LifImage

from halm_cli.files.common.guards import silence_log
from halm_cli.files.science.microscope import MicroscopePicture, Position
from halm_cli.image.axes import Description
from halm_cli.image.frame import Frame

silence_log("liffile")

# Wavelengths are channels, and the slices of an XZ scan follow each other along Y. Other axes separate stacks.
_LETTERS = {"T": "T", "Z": "Z", "Y": "Z", "λ": "C", "Λ": "C"}


def _is_channel(axis: str) -> bool:
    return axis.startswith("C")


def _step(image: Any, axis: str) -> float:
    """The distance between samples along an axis, in metres or seconds, or 0 if it is not known."""
    coordinates = image.coords.get(axis, ())
    return abs(float(coordinates[1] - coordinates[0])) if len(coordinates) > 1 else 0


def _channel_names(image: Any, sides: dict[str, int]) -> list[str]:
    """A sweep's wavelengths, or else the dyes, or else the colours in which the channels are shown."""
    if sweeps := set("λΛ") & set(sides) & set(image.coords):
        return [f"{1e9 * wavelength:.4g} nm" for wavelength in image.coords[min(sweeps)]]
    channels = image.xml_element.findall("Data/Image/ImageDescription/Channels/ChannelDescription")
    channels.sort(key=lambda channel: int(channel.get("BytesInc")))
    dyes = _detected_dyes(image.xml_element)
    return [
        channel.findtext("ChannelProperty[Key='DyeName']/Value") or dye or channel.get("LUTName", "")
        for channel, dye in zip(channels, dyes if len(dyes) == len(channels) else [""] * len(channels), strict=True)
    ]


def _detected_dyes(image: Element) -> list[str]:
    """Older files name a dye for each detector. In a sequential scan, that does not tell the channels' order."""
    settings = image.findall(".//ATLConfocalSettingDefinition")
    if len(settings) != 1:
        return []
    dyes = {band.get("Channel"): band.get("DyeName", "") for band in settings[0].iter("MultiBand")}
    return [dyes.get(detector.get("Channel"), "") for detector in settings[0].iterfind(".//Detector[@IsActive='1']")]


class Reader(MicroscopePicture):
    format = "lif"

    def _add_scenes(self, path: str, opened: ExitStack) -> None:
        self._file, others = opened.enter_context(LifFile(path)), []
        self._whole = lru_cache(1)(lambda image: image.asarray())
        for image in self._file.images:
            plane = [axis for axis in image.sizes if axis != "S" and not _is_channel(axis)][-2:]
            if isinstance(image, LifImage) and len(plane) == 2:
                self._add_scan(image, plane)
            else:
                others.append(image.path)
        if others:
            self.notes.append(f"{self.name}: these hold no plain pictures, and are left out: {', '.join(others)}.")

    def _add_scan(self, image: Any, plane: list[str]) -> None:
        """`plane` names the axes of its rows and columns."""
        block = self._file.memory_blocks.get(image.xml_element.find("Memory").get("MemoryBlockID"))
        if block is None or block.size < image.nbytes or block.offset + block.size > self._size:
            raise EOFError
        shape = tuple(image.sizes[axis] for axis in (*plane, "S") if axis in image.sizes)
        frame = Frame(shape, image.dtype.newbyteorder("="), rgb=shape[2:] == (3,))
        sides = {axis: side for axis, side in image.sizes.items() if axis not in (*plane, "S")}
        letters = _LETTERS | dict.fromkeys(filter(_is_channel, sides), "C")
        depth = next((_step(image, axis) for axis in sides if axis in "ZY"), 0)
        voxel = [depth, *(_step(image, axis) if axis in "XYZ" else 0.0 for axis in plane)]
        description = Description(image.path, voxel, _step(image, "T"), _channel_names(image, sides))
        self._add_image(frame, sides, letters, description, partial(self._read_plane, image, shape))

    def _read_plane(self, image: Any, shape: tuple[int, ...], position: Position) -> np.ndarray:
        """An image is held whole only if it is RGB or its channels alternate by line, which `frame` cannot undo."""
        channels = [axis for axis in image.sizes if _is_channel(axis)]
        if "S" not in image.sizes and len(channels) < 2 and tuple(image.frames.frame_shape) == shape:
            return image.frame(**position)
        return self._whole(image)[tuple(position.get(axis, slice(None)) for axis in image.sizes)]
