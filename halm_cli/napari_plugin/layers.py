"""Read what napari's layers hold, and make new layers that look like them."""

from pathlib import Path
from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Image, Labels, Layer, Shapes

from halm_cli import HalmError
from halm_cli.napari_plugin.axis_roles import guess_letters
from halm_cli.napari_plugin.geometry import mapped, region_in, to_pixels, voxel_size
from halm_cli.napari_plugin.pixels import Pixels
from halm_cli.napari_plugin.source_file import look_at

COLOURS = ("colormap", "contrast_limits", "gamma", "interpolation2d")
TRANSFORMS = ("scale", "translate", "rotate", "shear", "affine", "units")


class ImageLayer:
    """An image layer, and what is found out about it once."""

    def __init__(self, layer: Image) -> None:
        self.layer, self.pixels = layer, Pixels(full_size(layer))
        self.stack_shape, path = self.pixels.shape[: layer.ndim - 2], layer.source.path
        self.file = look_at(Path(path), self.pixels.data, layer.rgb) if path else None
        self.letters = guess_letters(self.stack_shape, layer.axis_labels, self.file.letters if self.file else None)

    def voxel_along(self, axis: int) -> tuple[float, ...]:
        """From the layer's scale. napari's own reader sets none, and then the file is asked."""
        voxel = voxel_size(placement_of(self.layer), axis)
        return self.file.voxel if voxel == (1, 1, 1) and self.file and self.file.voxel else voxel


def channels_of(viewer: Viewer, layer: Image) -> list[Image]:
    """The layer, and any others that may be channels of its recording: those of its shape, type and place."""

    def traits(own: Image) -> tuple[object, ...]:
        return tuple(full_size(own).shape), own.dtype, own.rgb, placement_of(own, viewer).round(9).tolist()

    images = [own for own in viewer.layers if isinstance(own, Image) and "halm" not in own.metadata]
    return [own for own in images if traits(own) == traits(layer)] if layer in images and not layer.rgb else []


def full_size(layer: Image | Labels) -> Any:
    return layer.data[0] if layer.multiscale else layer.data


def world_units(viewer: Viewer, layer: Layer) -> tuple[Any, ...]:
    """Those in which the viewer shows the layer's axes. If the layers' units do not agree, it converts none."""
    units = viewer.layers.extent.units
    return tuple(layer.units if units is None else units[-layer.ndim :])


def _ratio(unit: Any, other: Any) -> float:
    """Between two of Pint's units, or 1 if they measure different things."""
    return float((1.0 * unit).to(other).magnitude) if unit.dimensionality == other.dimensionality else 1.0


def placement_of(layer: Layer, viewer: Viewer | None = None) -> np.ndarray:
    """From its pixels to the world, in the viewer's units, or else all in the unit of its last axis."""
    units = layer.units[-1:] * layer.ndim if viewer is None else world_units(viewer, layer)
    origin, *steps = (np.array(layer.data_to_world(point)) for point in np.eye(layer.ndim + 1, layer.ndim, -1))
    placement = np.eye(layer.ndim + 1)
    placement[:-1] = np.column_stack([*(step - origin for step in steps), origin])
    return placement * np.array([*map(_ratio, layer.units, units), 1])[:, None]


def region_of(viewer: Viewer, shapes: Shapes, placement: np.ndarray, shape: tuple[int, ...]) -> tuple[int, ...]:
    """The pixels of an image with that placement and shape, under the rectangle that was drawn last."""
    rectangles = [own for own, kind in zip(shapes.data, shapes.shape_type, strict=False) if kind == "rectangle"]
    if not rectangles:
        raise HalmError(f"“{shapes.name}” has no rectangle. Draw one on a part of the image that shows only noise.")
    corners = mapped(placement_of(shapes, viewer), np.asarray(rectangles[-1], float))
    return region_in(to_pixels(placement, corners), shape)


def add_result(viewer: Viewer, source: Image, image: np.ndarray, told: dict[str, Any]) -> Image:
    """Right above the source. That and its earlier results are hidden, as they would cover it or add to it."""
    state, origin = source.as_layer_data_tuple()[1], str(source.unique_id)
    metadata = {"halm": told, "halm_source": origin}
    data = [_reduced(image, level.shape) for level in source.data] if source.multiscale else image
    result = Image(data, **state | {"name": f"{source.name} denoised", "metadata": metadata, "visible": True})
    result.contrast_limits_range, result.contrast_limits = source.contrast_limits_range, source.contrast_limits
    earlier = [layer for layer in viewer.layers if layer.metadata.get("halm_source") == origin]
    viewer.layers.insert(viewer.layers.index(source) + 1, result)
    for layer in (source, *earlier):
        layer.visible = False
    return result


def _reduced(image: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """A level of that shape for the display, by picking the nearest pixels."""
    nearest = ((2 * np.arange(new) + 1) * old // (2 * new) for old, new in zip(image.shape, shape, strict=True))
    return image if image.shape == tuple(shape) else image[np.ix_(*nearest)]
