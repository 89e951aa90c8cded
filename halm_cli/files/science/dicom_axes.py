"""How DICOM's frames make volumes, whether they lie in one file or in a folder."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from pydicom import Dataset
from pydicom.datadict import keyword_for_tag

from halm_cli.image.axes import Description, Stack

_SAME_PLACE = 0.01  # In millimetres. In micro-CT, whose slices lie closer, a tenth of a pixel takes its place.
_ON_GRID = 0.2  # How far a slice may lie from where an affine puts it, in millimetres.
_SAME_INTERVAL = 0.05  # In seconds.
_SAME_DIRECTION = 0.01  # In each cosine.
_EVEN = 0.1  # The share by which a step between slices may differ from the usual one.
# The dimensions of enhanced pictures and of nuclear medicine. Any other, such as an echo, makes channels.
_SLICES = ("InStackPositionNumber", "ImagePositionPatient", "PlanePositionSequence", "SliceVector")
_TIMES = (
    *("TemporalPositionIndex", "TemporalPositionTimeOffset", "FrameAcquisitionDateTime", "FrameReferenceDateTime"),
    *("NominalCardiacTriggerDelayTime", "NominalPercentageOfCardiacPhase", "NominalPercentageOfRespiratoryPhase"),
    *("TimeSlotVector", "TimeSliceVector", "AngularViewVector"),
)
# What sorts the files at one position. Philips numbers its files in any order, but has private tags for a diffusion
# volume's number, b-value and direction, for the label of spin labelling, and for the phase.
_PHILIPS_ORDER = (0x20051596, 0x20051412, 0x20051413, 0x20051429, 0x20011008)
_ORDER = ("FrameReferenceTime", "TemporalPositionIdentifier", *_PHILIPS_ORDER, "InstanceNumber", "AcquisitionNumber")
_ECHO, _GE_COMPONENT, _UIH_GRID = "EffectiveEchoTime", 0x0043102F, 0x00651051
MOSAIC = "mosaics, in which the slices of a volume lie side by side"


class Place(NamedTuple):
    """Where a frame lies. What the file does not say is empty."""

    position: tuple[float, ...]  # Of its first pixel, in the patient's millimetres.
    orientation: tuple[float, ...]  # The directions along a row and down a column.
    pixel: tuple[float, ...]  # Its height and width.
    slice: tuple[int, ...]
    time: tuple[int, ...]
    contrast: tuple[int, ...]  # Its other indices, such as that of a diffusion direction.
    kind: tuple[Any, ...]  # Its echo, and whether it is a magnitude, a phase or the like.
    clock: float  # When it was taken, in seconds since midnight, or 0.
    is_mosaic: bool


class Volumes(NamedTuple):
    frames: np.ndarray  # The numbers of the places, on the axes T, C and Z.
    places: Sequence[Place]

    @property
    def steps(self) -> np.ndarray:
        """The distance from each slice to the next, or none if it is not known."""
        depths = _depths(self.places)
        return np.empty(0) if depths is None else np.abs(np.diff(depths[self.frames[0, 0]]))

    @property
    def uneven_steps(self) -> list[int]:
        return np.flatnonzero(np.abs(self.steps - self.step) > _EVEN * self.step).tolist()

    @property
    def step(self) -> float:
        """The median distance between slices, or 0 if it is not known."""
        return float(np.quantile(self.steps, 0.5, method="lower")) if self.steps.size else 0.0

    def stack(self, stated: Description) -> Stack:
        """Its axes keep the order in which they are stored. The positions count for more than a stated depth."""
        axes = [axis for axis, side in enumerate(self.frames.shape) if side > 1]
        order = np.argsort([np.abs(np.diff(self.frames, axis=axis)).mean() for axis in axes])[::-1].tolist()
        frames, letters = self.frames.squeeze().transpose(order), "".join("TCZ"[axes[k]] for k in order)
        depth, pixel = self.step / 1000 or stated.voxel[0], stated.voxel[1:]
        voxel, interval = [0 if self.uneven_steps else depth, *pixel], self._interval(stated.interval)
        description = stated._replace(voxel=voxel, interval=interval)
        return replace(Stack.of((), letters, [depth, *pixel]), frames=frames, description=description)

    def _interval(self, stated: float) -> float:
        """The clock counts for more than the repetition time, as a volume may take many repetitions."""
        waits = np.diff([self.places[number].clock for number in self.frames[:, 0, 0]]) % 86400
        is_usable = waits.size and 0 < waits.min() <= waits.max() < 43200 and (stated or np.ptp(waits) < _SAME_INTERVAL)
        return float(waits.mean()) if is_usable and abs(waits.mean() - stated) > _SAME_INTERVAL else stated

    def affine(self, stated: Description) -> np.ndarray | None:
        """As NIfTI states it, where x and y point the other way than in DICOM. It spreads the slices evenly."""
        first, last = (self.places[number] for number in self.frames[0, 0, [0, -1]])
        if _depths(self.places) is None or not first.pixel:
            return None
        across, down = np.reshape(first.orientation, (2, 3))
        onward = np.cross(across, down) * (1000 * stated.voxel[0] or 1)
        if self.step:
            onward = np.subtract(last.position, first.position) / len(self.steps)
        columns = np.column_stack([across * first.pixel[1], down * first.pixel[0], onward, first.position])
        return np.vstack([columns * [[-1], [-1], [1]], [0, 0, 0, 1]]) if np.linalg.det(columns[:, :3]) else None


def misfit_of(places: Sequence[Place], volumes: Volumes | None) -> str:
    """What keeps the frames off one even grid with right angles, if they say where they lie."""
    first, depths = places[0], _depths(places)
    if first.is_mosaic or len(places) == 1 or not first.orientation:
        return MOSAIC if first.is_mosaic else ""
    if volumes is None or depths is None or np.ptp([place.pixel or (0, 0) for place in places], 0).max() > 0.001:
        return "frames whose positions, directions and pixel sizes do not make whole volumes"
    if len({places[number].contrast for number in volumes.frames[0, :, 0]}) > 1:
        return "diffusion, spin-labelling or other volumes in an order of the scanner's own"
    depths = depths[volumes.frames[0, 0]]
    if volumes.uneven_steps or np.abs(depths - np.linspace(depths[0], depths[-1], len(depths))).max() > _ON_GRID:
        return "slices that are not evenly spaced"
    sideways = np.array([place.position for place in places]) @ np.reshape(first.orientation, (2, 3)).T
    return "slices that are shifted sideways, as by a tilted gantry" if np.ptp(sideways, 0).max() > _ON_GRID else ""


def group_of(dataset: Dataset, index: int, sequence: str) -> Dataset:
    """A frame's item of one functional group, or else the dataset itself."""
    own = dataset.get("PerFrameFunctionalGroupsSequence") or []
    groups = [*own[index : index + 1], *(dataset.get("SharedFunctionalGroupsSequence") or [])]
    return next((item for group in groups for item in group.get(sequence) or []), dataset)


def _value(item: Dataset, key: str | int) -> Any:
    return item[key].value if key in item else None


def numbers_in(item: Dataset, key: str | int, count: int) -> tuple[float, ...]:
    """That many finite numbers, or none."""
    try:
        values = np.ravel(np.array(_value(item, key), float))
    except (TypeError, ValueError):
        return ()
    return tuple(values.tolist()) if len(values) == count and np.isfinite(values).all() else ()


def _indices(dataset: Dataset, index: int, count: int) -> list[tuple[str, int]]:
    """A frame's index in each dimension, with that dimension's name."""
    if dimensions := dataset.get("DimensionIndexSequence"):
        values = numbers_in(group_of(dataset, index, "FrameContentSequence"), "DimensionIndexValues", len(dimensions))
        names = [keyword_for_tag(dimension.get("DimensionIndexPointer") or 0) for dimension in dimensions]
        return list(zip(names, map(int, values), strict=False))
    if dataset.get("Modality") != "NM" or not dataset.get("FrameIncrementPointer"):
        return []
    names = [keyword_for_tag(int(tag)) for tag in np.ravel(dataset.FrameIncrementPointer)]
    return [(name, int(vector[index])) for name in names if (vector := numbers_in(dataset, name, count))]


def place_of(dataset: Dataset, index: int, count: int) -> Place:
    """The place of one of the file's `count` frames. A position in the main header is only that of the first."""
    group, indices = partial(group_of, dataset, index), _indices(dataset, index, count)
    plane, image_type = group("PlanePositionSequence"), str(dataset.get("ImageType"))
    is_mosaic = "MOSAIC" in image_type or "VFRAME" in image_type or _UIH_GRID in dataset
    has_position = not is_mosaic and (count == 1 or plane is not dataset)
    holders = [group("PlaneOrientationSequence"), *(dataset.get("DetectorInformationSequence") or [])]
    echo = numbers_in(dataset, "EchoTime", 1) or numbers_in(group("MREchoSequence"), "EffectiveEchoTime", 1)
    echo += (*numbers_in(dataset, "EchoNumbers", 1), *(value for name, value in indices if name == _ECHO))
    clock = re.match(r"(\d\d):?(\d\d):?(\d\d\.?\d*)", str(dataset.get("AcquisitionTime")))
    return Place(
        numbers_in(plane, "ImagePositionPatient", 3) if has_position else (),
        next(filter(None, (numbers_in(item, "ImageOrientationPatient", 6) for item in holders)), ()),
        numbers_in(group("PixelMeasuresSequence"), "PixelSpacing", 2),
        (0,) if is_mosaic else tuple(value for name, value in indices if name in _SLICES),
        tuple(value for name, value in indices if name in _TIMES),
        tuple(value for name, value in indices if name not in (*_SLICES, *_TIMES, _ECHO)),
        (echo, image_type, str(_value(dataset, _GE_COMPONENT))),
        3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3]) if clock else 0,
        is_mosaic,
    )


def are_parallel(one: Place, other: Place) -> bool:
    return all(abs(a - b) < _SAME_DIRECTION for a, b in zip(one.orientation, other.orientation, strict=False))


def _depths(places: Sequence[Place]) -> np.ndarray | None:
    """Each slice's position along their normal, or None if they have no normal in common."""
    if not all(place.position and place.orientation and are_parallel(place, places[0]) for place in places):
        return None
    return np.array([place.position for place in places]) @ np.cross(*np.reshape(places[0].orientation, (2, 3)))


def has_axes(places: Sequence[Place]) -> bool:
    """Whether the headers say anything about how the frames are arranged."""
    return _depths(places) is not None or all(place.slice or place.time for place in places)


def _ranks(keys: Sequence[Any]) -> list[int]:
    ranks = {key: rank for rank, key in enumerate(sorted(set(keys)))}
    return [ranks[key] for key in keys]


def arrange(places: Sequence[Place], as_stored: bool = True) -> Volumes | None:
    """Frames that share a position and a kind follow each other in time. None if they do not make whole volumes.

    Some scanners give each slice a time or an index of its own, so those are passed over where they do not fit.
    The slices keep the direction in which they are stored, or else run along their normal.
    """
    if (depths := _depths(places)) is None:
        slices = _ranks([place.slice for place in places])
    else:
        order, ranks = np.argsort(depths), np.zeros(len(places), int)
        tolerance = min([_SAME_PLACE, *(side / 10 for side in places[0].pixel if side > 0)])
        ranks[order[1:]] = np.cumsum(np.diff(depths[order]) > tolerance)
        slices = ranks.tolist()
    times, kinds = _ranks([place.time for place in places]), _ranks([(place.contrast, place.kind) for place in places])
    for channels in (kinds, [0] * len(places)):
        sides, repeats = (max(channels) + 1, max(slices) + 1), Counter(zip(channels, slices, strict=True))
        if max(repeats.values()) * sides[0] * sides[1] == len(places):
            cells = np.moveaxis(np.lexsort((times, slices, channels)).reshape(*sides, -1), -1, 0)
            if all(are_parallel(places[row[0]], places[number]) for row in cells[0] for number in row):
                return Volumes(cells[..., ::-1] if as_stored and cells[0, 0, 0] > cells[0, 0, -1] else cells, places)
    return None


class SeriesMember(NamedTuple):
    """What places a file among the others of its folder."""

    series: str
    instance: str
    sequence: list[tuple[tuple[float, ...], str]]  # Sorts the files at one position.
    places: list[Place]

    @classmethod
    def of(cls, dataset: Dataset, places: list[Place]) -> "SeriesMember":
        sequence = [(numbers_in(dataset, key, 1), str(_value(dataset, key))) for key in _ORDER]
        series, instance = (str(dataset.get(f"{kind}InstanceUID") or "") for kind in ("Series", "SOP"))
        return cls(series, instance, sequence, places)
