"""All that the panel asks for at one moment. It holds no layer, so another thread can work on it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import dask.array as da
import numpy as np

import halm_cli
from halm_cli import HalmError, Result
from halm_cli.napari_plugin.axis_roles import ROLES
from halm_cli.napari_plugin.geometry import labels_on_image
from halm_cli.napari_plugin.pixels import Pixels
from halm_cli.napari_plugin.source_file import SourceFile
from halm_cli.napari_plugin.wording import for_panel
from halm_cli.remarks import using_wording

Report = Callable[[str, float], None]  # Takes what is being done, and the share of it that is done.
NARROWEST = 5  # `denoise` takes a shorter last axis for colours.


class Mask(NamedTuple):
    name: str
    labels: Any  # Any array that napari can show.
    placement: np.ndarray


@dataclass(frozen=True)
class PanelRequest:
    name: str
    pixels: Pixels
    rgb: bool
    placement: np.ndarray
    letters: str  # For `stack_axes`.
    options: dict[str, Any]  # Keywords of `denoise` that are flags of the command too.
    mask: Mask | None = None
    floats: bool = False  # Whether the result for a layer of integers is left unrounded.
    file: SourceFile | None = None

    def __post_init__(self) -> None:
        if self.pixels.dtype.kind not in "uif":
            raise HalmError(f"“{self.name}” holds values of the type {self.pixels.dtype}. Convert it to numbers first.")
        if self.shape[-1] < NARROWEST:
            raise HalmError(
                f"“{self.name}” is only {self.shape[-1]} pixels wide. If its last axis holds channels, "
                "split them into layers first."
            )
        if twice := [ROLES[letter] for letter in "ZTC" if self.letters.count(letter) > 1]:
            raise HalmError(f"Two axes are marked as “{twice[0]}”. Mark one of them as something else.")
        if self.mask and len(self.mask.labels.shape) > len(self.shape):
            raise HalmError(
                f"“{self.mask.name}” has more axes than “{self.name}”. Select the image, and add a new Labels layer."
            )

    @property
    def shape(self) -> tuple[int, ...]:
        """Without the colours."""
        return self.pixels.shape[: -1 if self.rgb else None]

    @property
    def dtype(self) -> np.dtype:
        """That of the result."""
        return np.result_type(self.pixels.dtype, np.float32) if self.floats else self.pixels.dtype

    @property
    def keywords(self) -> dict[str, Any]:
        """The options. Integers that become floats must keep their scale, which is their type's for up to 16 bits."""
        by_type = self.floats and self.pixels.dtype.itemsize <= 2
        return ({"data_range": 256**self.pixels.dtype.itemsize - 1} if by_type else {}) | self.options

    def for_channels(self, arrays: list[Any]) -> "PanelRequest":
        """The same for several layers like this one, as the channels along a new first axis."""
        placement = np.eye(len(self.placement) + 1)
        placement[1:, 1:] = self.placement
        lazy = [own if isinstance(own, da.Array) else da.from_array(own, name=False) for own in arrays]
        pixels, letters = Pixels(da.stack(lazy)), "C" + self.letters
        return replace(self, name="all channels", pixels=pixels, placement=placement, letters=letters, file=None)

    def flags(self) -> np.ndarray | None:
        """The pixels to fill, or None while nothing is painted."""
        if self.mask is None or not (labelled := np.asarray(self.mask.labels) != 0).any():
            return None
        flags = labels_on_image(labelled, self.mask.placement, self.placement, self.shape)
        if not flags.any():
            raise HalmError(f"What is painted in “{self.mask.name}” covers no pixel of “{self.name}”.")
        return flags

    def run(self, report: Report, part: tuple[slice, ...] | None = None) -> Result:
        self.pixels.check_room(((part is None) + self.floats) * self.dtype.itemsize)
        flags, image = self.flags(), self.pixels.read(partial(report, "Reading the layer"))
        report("Measuring the noise", 0)
        image, progress = image.astype(self.dtype, copy=False), partial(report, "Denoising")
        with using_wording(for_panel):
            result = halm_cli.denoise(
                image, mask=flags, stack_axes=self.letters, part=part, progress=progress, **self.keywords
            )
        if self.floats and self.rgb:  # As a float, alpha runs from 0 to 1.
            result.image[..., 3:] /= np.iinfo(self.pixels.dtype).max
        if self.mask and flags is None:
            result.notes.append(f"Nothing is painted in “{self.mask.name}”, so nothing is filled.")
        return result
