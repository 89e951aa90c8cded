"""Zeiss CZI, for reading only, through pylibCZIrw. Each scene is a stack, and libCZI joins its tiles."""

import math
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from typing import Any
from xml.etree import ElementTree

import numpy as np
from pylibCZIrw.czi import open_czi

from halm_cli.errors import FileError
from halm_cli.files.science.microscope import MicroscopePicture
from halm_cli.image.axes import Description
from halm_cli.image.frame import Frame

_TYPES = {"Gray8": "u1", "Gray16": "u2", "Gray32Float": "f4", "Bgr24": "u1", "Bgr48": "u2", "Bgr96Float": "f4"}
# From the slowest to the fastest. Blocks, views, illuminations, rotations and phases count as channels.
_DIMENSIONS = "TBVIRHZC"


@dataclass(frozen=True)
class Subblock:
    coordinates: dict[str, int]
    corners: tuple[int, int, int, int]  # Left, top, right and bottom.


@dataclass(frozen=True)
class SceneStack:
    """The channels of one scene that have one pixel type."""

    number: int | None
    kind: str
    indices: dict[str, list[int]]  # The coordinates that occur in each dimension.
    region: tuple[int, int, int, int]  # Left, top, width and height.


def _number(element: ElementTree.Element, path: str) -> float:
    with suppress(ValueError):
        return abs(float(element.findtext(path) or 0))
    return 0


class Reader(MicroscopePicture):
    format = "czi"

    def _add_scenes(self, path: str, opened: ExitStack) -> None:
        self._scenes: list[SceneStack] = []
        self._file = opened.enter_context(open_czi(path))
        xml = ElementTree.fromstring(self._file.raw_metadata.rstrip("\0"))
        for (number, kind), tiles in sorted(self._tiles().items()):
            self._add_scene(number, kind, tiles, xml)

    def _tiles(self) -> dict[tuple[int | None, str], list[Subblock]]:
        """The tiles at full resolution, by their scene and pixel type."""
        found: dict[tuple[int | None, str], list[Subblock]] = {}

        def add(index: int, block: Any) -> bool:
            place, coordinates = block.logicalRect, block.coordinate.to_dict()
            tile = Subblock(coordinates, (place.x, place.y, place.x + place.w, place.y + place.h))
            found.setdefault((coordinates.get("S"), block.pixelType.name), []).append(tile)
            return True

        self._file.enumerate_subblocks_subset(add, only_layer0=True)
        return found

    def _add_scene(self, number: int | None, kind: str, tiles: list[Subblock], xml: ElementTree.Element) -> None:
        if kind not in _TYPES:
            raise FileError(f"{self.name} holds samples of type {kind}, which is not supported.")
        indices = {name: sorted({tile.coordinates.get(name, 0) for tile in tiles}) for name in _DIMENSIONS}
        corners = np.array([tile.corners for tile in tiles])
        (left, top), (right, bottom) = corners[:, :2].min(axis=0).tolist(), corners[:, 2:].max(axis=0).tolist()
        rgb, sides = kind.startswith("Bgr"), {name: len(own) for name, own in indices.items() if len(own) > 1}
        height, width = bottom - top, right - left
        frame = Frame((height, width, 3) if rgb else (height, width), np.dtype(_TYPES[kind]), rgb)
        axes = "".join(name if name in "TZ" else "C" for name in sides)
        description = _description(xml, number, indices["C"])
        self._add_array(frame, tuple(sides.values()), axes, description.voxel, description=description)
        self._scenes.append(SceneStack(number, kind, indices, (left, top, width, height)))
        stored = len({tuple(sorted(tile.coordinates.items())) for tile in tiles})
        if stored < len(tiles):
            self.notes.append(f"{self.name}: its tiles are joined at their stored positions, with no blending.")
        if stored < math.prod(sides.values()):
            self._note_missing_planes()

    def _decode(self, index: int) -> np.ndarray:
        number, place = self.locate(index)
        scene = self._scenes[number]
        position = np.unravel_index(place, [len(own) for own in scene.indices.values()])
        plane = {name: own[step] for (name, own), step in zip(scene.indices.items(), position, strict=True)}
        pixels = self._file.read(scene.region, plane, scene.number, pixel_type=scene.kind)
        return pixels[..., ::-1].reshape(self.frames[index].shape).copy()  # From BGR.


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
