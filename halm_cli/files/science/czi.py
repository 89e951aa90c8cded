"""Zeiss CZI, for reading only, through pylibCZIrw. Each scene is a stack, and libCZI joins its tiles."""

from contextlib import ExitStack, suppress
from typing import Any
from xml.etree import ElementTree

import numpy as np
from pylibCZIrw.czi import open_czi

from halm_cli.errors import FileError
from halm_cli.files.science.microscope import MicroscopePicture, Position
from halm_cli.image.axes import Description
from halm_cli.image.frame import Frame

_TYPES = {"Gray8": "u1", "Gray16": "u2", "Gray32Float": "f4", "Bgr24": "u1", "Bgr48": "u2", "Bgr96Float": "f4"}
# From the slowest to the fastest. Blocks, views, illuminations, rotations and phases count as channels.
_LETTERS = {name: name if name in "TZ" else "C" for name in "TBVIRHZC"}
Subblock = tuple[Position, tuple[int, ...]]  # Its coordinates, and its left, top, right and bottom.


class Reader(MicroscopePicture):
    format = "czi"

    def _add_scenes(self, path: str, opened: ExitStack) -> None:
        self._file = opened.enter_context(open_czi(path))
        xml = ElementTree.fromstring(self._file.raw_metadata.rstrip("\0"))
        scenes: dict[tuple[int | None, str], list[Subblock]] = {}

        def collect(index: int, block: Any) -> bool:
            place, coordinates = block.logicalRect, block.coordinate.to_dict()
            corners = place.x, place.y, place.x + place.w, place.y + place.h
            scenes.setdefault((coordinates.get("S"), block.pixelType.name), []).append((coordinates, corners))
            return True

        self._file.enumerate_subblocks_subset(collect, only_layer0=True)
        for (number, kind), tiles in sorted(scenes.items()):
            self._add_scene(number, kind, tiles, xml)

    def _add_scene(self, number: int | None, kind: str, tiles: list[Subblock], xml: ElementTree.Element) -> None:
        """Add the channels of one scene that have one pixel type."""
        if kind not in _TYPES:
            raise FileError(f"{self.name} holds samples of type {kind}, which is not supported.")
        planes, corners = zip(*tiles, strict=True)
        indices: dict[str, Any] = {name: sorted({plane.get(name, 0) for plane in planes}) for name in _LETTERS}
        # A slice or a time point that was not recorded keeps its place.
        indices |= {name: range(indices[name][0], indices[name][-1] + 1) for name in "TZ"}
        (left, top), (right, bottom) = np.min(corners, axis=0)[:2].tolist(), np.max(corners, axis=0)[2:].tolist()
        height, width, rgb = bottom - top, right - left, kind.startswith("Bgr")  # `read` turns BGR round.
        stored = {tuple(plane.get(name, 0) for name in _LETTERS) for plane in planes}

        def plane_at(position: Position) -> Position:
            return {name: indices[name][position[name]] for name in _LETTERS}

        def read(position: Position) -> np.ndarray:
            return self._file.read((left, top, width, height), plane_at(position), number, pixel_type=kind)[..., ::-1]

        frame = Frame((height, width, 3) if rgb else (height, width), np.dtype(_TYPES[kind]), rgb)
        sides, description = {name: len(own) for name, own in indices.items()}, _description(xml, number, indices["C"])
        self._add_image(frame, sides, _LETTERS, description, read, lambda at: tuple(plane_at(at).values()) in stored)
        if len(stored) < len(tiles):
            self.notes.append(f"{self.name}: its tiles are joined at their stored positions, with no blending.")


def _number(element: ElementTree.Element, path: str) -> float:
    with suppress(ValueError):
        return abs(float(element.findtext(path) or 0))
    return 0


def _description(xml: ElementTree.Element, scene: int | None, channels: list[int]) -> Description:
    dimensions = "Metadata/Information/Image/Dimensions"
    names = dict(enumerate(channel.get("Name", "") for channel in xml.iterfind(f"{dimensions}/Channels/Channel")))
    named = xml.find(f"{dimensions}/S/Scenes/Scene[@Index='{scene}']")
    return Description(
        "" if named is None else named.get("Name", ""),
        [_number(xml, f"Metadata/Scaling/Items/Distance[@Id='{axis}']/Value") for axis in "ZYX"],
        _number(xml, f"{dimensions}/T/Positions/Interval/Increment"),
        [names.get(channel, "") for channel in channels],
    )
