"""A planned output, whatever its format: what it can hold, and the frames on their way to it."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO, ClassVar, NamedTuple

import numpy as np

from halm_cli import __version__
from halm_cli.errors import FileError
from halm_cli.files.common.atomic import atomic_output
from halm_cli.files.common.bands import bands_of
from halm_cli.files.common.conversion import conversion_flags
from halm_cli.files.common.metadata import ATTACHMENTS, COLOUR_SPACE, EXIF, ICC, without_attachments
from halm_cli.files.common.picture import Picture
from halm_cli.image.frame import Frame
from halm_cli.image.scale import Rescaling
from halm_cli.image.windows import Write

DEFAULT_QUALITY = 95


class Capabilities(NamedTuple):
    """What a format can store."""

    label: str
    metadata: tuple[str, ...] = ()
    dtypes: tuple[str, ...] = ("uint8",)
    alpha: bool = False
    cmyk: bool = False
    any_array: bool = False
    """It can hold stacks, and any type and number of samples."""
    copies_own: bool = True
    """From a file in the same format, all metadata is copied."""
    any_white: bool = False
    """Values need no stretching when white is less than their type's maximum."""
    nodata: bool = False
    """It can name a value that marks missing pixels."""
    nan_for_holes: bool = False
    """In floats, it always marks missing pixels by NaN."""
    quality: bool = False
    windows: bool = False
    """It can be written in parts, in any order."""
    max_side: int = 2**31 - 1


class Output(ABC):
    """How `picture` will be written. Construction refuses what the format cannot hold."""

    format: ClassVar[str]
    can: Capabilities

    def __init__(
        self, picture: Picture, path: str, dtype: np.dtype | None, quality: int | None, keep_values: bool, recipe: str
    ) -> None:
        self.notes: list[str] = []
        # What `open_picture` needs to find the same frames in the written file.
        self.channel_axis: int | None = None
        # Each frame's group, if the format records how new values relate to the old. A group shares one record.
        self.calibration_groups: list[int] = []
        self.rescalings: Mapping[int, Rescaling] = {}
        self.order: Sequence[int] = ()  # Where each frame is written, if not at its index.
        self.names: Sequence[str] | None = None  # The names of its files, if the output is a folder.
        self._picture, self._made_by = picture, f"{recipe} (version {__version__})"
        self._path = Path(path)
        self._quality = quality
        self._threads = 1  # For compression.
        self._converted, self._keep_values = dtype is not None, keep_values
        self._frames = [frame if dtype is None else replace(frame, dtype=dtype, white=None) for frame in picture.frames]
        self._same_format = picture.format == self.format
        self._keeps_calibration = self._same_format
        self.stretches = not (self._same_format or self.can.any_white)
        if keep_values and picture.inverted:
            raise FileError(f"{picture.name} shows 0 as white, which a new type cannot keep. Leave out --keep-values.")
        if not self.can.any_array:
            self._check_holds(self._frames[0])
        self._metadata = replace(picture.metadata, xmp=without_attachments(picture.metadata.xmp))
        self._had_attachments = self._metadata.xmp != picture.metadata.xmp
        self._prepare()
        self._note_changes()

    @property
    def is_lossy(self) -> bool:
        return self.can.quality

    def atomically(self, path: str) -> AbstractContextManager[Path]:
        """Where to `write`, so that the output appears whole at `path`, or not at all."""
        return atomic_output(path)

    def recalibrate(self, rescalings: Mapping[int, Rescaling]) -> None:
        """Take what each of the `calibration_groups` must record. Call it before `write`."""
        self.rescalings = rescalings

    def write(self, frames: Iterable[np.ndarray], target: Path, threads: int = 1) -> None:
        """Write the file at `target`, taking the frames one at a time. The picture must still be open."""
        self._threads, source = threads, self._picture
        with open(target, "wb") as stream:
            if source.lossy and self._same_format and self._quality is None and self._frames == [source.frames[0]]:
                frames = list(frames)
                if np.array_equal(frames[0], source.read_shared(0)):
                    self.notes = [f"{source.name}: no pixel has changed, so the file is copied, not compressed again."]
                    stream.write(source.file_bytes())
                    return
            self._encode(self._adapted(frames), stream)

    def write_windows(self, target: Path) -> Write:
        """In place of `write`, for a format that `can.windows`: start the output, and return what fills it."""
        raise TypeError(f"{self.can.label} is written frame by frame")

    @abstractmethod
    def _prepare(self) -> None:
        """Make the format's own checks, and clear from `_metadata` what it cannot hold this time."""

    def _encode(self, frames: Iterator[np.ndarray], stream: BinaryIO) -> None:
        """Write the file's bytes. An output that is a folder overrides `write` instead."""
        (pixels,) = frames
        stream.write(self._coded(pixels))

    def _coded(self, pixels: np.ndarray) -> bytes:
        """In place of `_encode`, for a format whose library gives the whole file of one frame at once."""
        raise NotImplementedError

    def _refusal(self, content: str, remedy: str) -> FileError:
        return FileError(f"{self._picture.name} {content}, which {self.can.label} cannot store. {remedy}.")

    def _or_convert(self, remedy: str, dtype: str) -> str:
        """`remedy`, and the flags that turn a picture of one frame into `dtype`, if any do so and keep it visible."""
        if (flags := conversion_flags(self._picture, dtype)) is None:
            return remedy
        return f"{remedy}, or pass {flags}{' without --keep-values' if self._keep_values else ''}"

    def _check_frames_alike(self) -> None:
        if len({(frame.shape, frame.dtype) for frame in self._frames}) > 1:
            raise self._refusal("holds pages of different sizes or types", "Write .tif")

    def _check_holds(self, frame: Frame) -> None:
        space = self._picture.colour_space
        colours = (frame.shape[2] if len(frame.shape) == 3 else 1) - frame.alpha
        png_or_tiff = "Write .png or .tif" if frame.dtype.name in ("uint8", "uint16") else "Write .tif"
        if len(self._frames) > 1:
            raise self._refusal(f"holds {len(self._frames)} planes or pages", "Write .tif")
        if space == "CMYK":
            if not self.can.cmyk:
                raise self._refusal("is CMYK", "Write .tif or .jpg")
        elif space:
            raise self._refusal(f"holds {space} samples", "Write .tif")
        elif colours != (3 if frame.rgb else 1):
            raise self._refusal(f"holds {colours} channels that are not plain RGB", "Write .tif or .npy")
        if frame.alpha and not self.can.alpha:
            raise self._refusal("has transparency", "Write .tif" if space else png_or_tiff)
        if frame.dtype.name not in self.can.dtypes:
            kind = f"{8 * frame.dtype.itemsize}-bit" if frame.dtype.kind == "u" else frame.dtype.name
            verb = "is to be written with" if self._converted else "holds"
            raise self._refusal(f"{verb} {kind} samples", self._or_convert(png_or_tiff, self.can.dtypes[-1]))
        if max(frame.shape[:2]) > self.can.max_side:
            raise self._refusal(f"is over {self.can.max_side} pixels wide or high", png_or_tiff)

    def _note_changes(self) -> None:
        name, label, metadata = self._picture.name, self.can.label, self._picture.metadata
        kept = set(self._metadata.portable()) & set(self.can.metadata)
        lost = [item for item in metadata.portable() if item not in kept] + metadata.native + self._lost_meaning()
        lost += [ATTACHMENTS] if self._had_attachments else []
        if lost and not (self._same_format and self.can.copies_own):
            self.notes.append(f"{name}: the {label} output leaves out {', '.join(dict.fromkeys(lost))}.")
        if metadata.colour_codes and not kept & {COLOUR_SPACE, ICC}:
            self.notes.append(f"{name}: viewers will take the output for sRGB, and show other colours. PNG keeps them.")
        if self._turns_upright and metadata.orientation != 1:
            self.notes.append(f"{name}: {label} has no orientation tag, so the pixels are turned upright.")
        frame = self._frames[0]
        if self.stretches and frame.white:
            top = np.iinfo(frame.dtype).max
            self.notes.append(f"{name}: values on 0–{frame.white} are stretched to 0–{top} for {label}.")

    def _lost_meaning(self) -> list[str]:
        """Name the input's no-data value and calibration, if the output's format would lose them."""
        old, new, calibrations = self._picture.frames[0], self._frames[0], set(self._picture.calibrations)
        same_numbers = self._keep_values or not self._converted or old.dtype.kind == new.dtype.kind == "f"
        same_numbers &= not (self.stretches and new.white)
        lost = []
        if old.nodata:
            lost.append(f"the no-data value ({min(old.nodata):g})" if same_numbers else "the no-data value")
        if self._keeps_calibration or calibrations <= {(1, 0)}:
            return lost
        if len(calibrations) > 1 or not same_numbers:
            cause = "which differs from plane to plane" if same_numbers else "and the values are rescaled"
            return [*lost, f"the calibration, {cause}"]
        return [*lost, "the calibration (physical values are {:g} × stored {:+g})".format(*calibrations.pop())]

    @property
    def _turns_upright(self) -> bool:
        return EXIF not in self.can.metadata

    def _adapted(self, frames: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        """The frames, changed where the format could not otherwise show them as the input does."""
        # Not `zip`, which would keep each frame alive while the next is made.
        remaining = iter(frames)
        for frame in self._frames:
            yield self._adapt(next(remaining, None), frame)
        if next(remaining, None) is not None:
            raise ValueError(f"more than the {len(self._frames)} planned frames")

    def _adapt(self, pixels: np.ndarray | None, frame: Frame) -> np.ndarray:
        if pixels is None or (pixels.shape, pixels.dtype) != (frame.shape, frame.dtype):
            raise ValueError(f"expected a frame of shape {frame.shape} and type {frame.dtype}")
        if self.stretches and frame.white:
            pixels = _stretch(pixels, frame.white)
        if not self.can.any_array and pixels.shape[2:] == (1,):
            pixels = pixels[..., 0]
        return self._picture.upright(pixels) if self._turns_upright else pixels


def _stretch(pixels: np.ndarray, white: int) -> np.ndarray:
    stretched = np.empty_like(pixels)
    for band in bands_of(pixels):
        stretched[band] = np.rint(pixels[band] * (np.iinfo(pixels.dtype).max / white))
    return stretched
