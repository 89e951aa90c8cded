"""How DICOM's frames make volumes, whether they lie in one file or in a folder."""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pydicom import Dataset
from pydicom.datadict import keyword_for_tag

from halm_cli.image.axes import Description, Stack

_SAME_PLACE = 0.01  # In millimetres.
_SAME_DIRECTION = 0.01  # In each cosine.
_EVEN = 0.1  # The share by which a step between slices may differ from the usual one.
# The dimensions of enhanced pictures and of nuclear medicine. Any other, such as an echo, makes channels.
_SLICES = ("InStackPositionNumber", "ImagePositionPatient", "PlanePositionSequence", "SliceVector")
_TIMES = (
    *("TemporalPositionIndex", "TemporalPositionTimeOffset", "FrameAcquisitionDateTime", "FrameReferenceDateTime"),
    *("NominalCardiacTriggerDelayTime", "NominalPercentageOfCardiacPhase", "NominalPercentageOfRespiratoryPhase"),
    *("TimeSlotVector", "TimeSliceVector", "AngularViewVector"),
)


@dataclass(frozen=True)
class Place:
    """Where a frame lies. What the file does not say is empty."""

    position: tuple[float, ...]  # Of its first pixel, in the patient's millimetres.
    orientation: tuple[float, ...]  # The directions along a row and down a column.
    pixel: tuple[float, ...]  # Its height and width.
    slice: tuple[int, ...]
    time: tuple[int, ...]
    kind: tuple[Any, ...]


@dataclass(frozen=True)
class Volumes:
    frames: np.ndarray  # The numbers of the places, on the axes T, C and Z.
    places: list[Place]  # Of the first volume.

    @property
    def steps(self) -> np.ndarray:
        """The distance from each slice to the next, or none if it is not known."""
        depths = _depths(self.places)
        return np.empty(0) if depths is None else np.abs(np.diff(depths))

    @property
    def uneven_steps(self) -> list[int]:
        steps = self.steps
        return np.flatnonzero(np.abs(steps - self.step) > _EVEN * self.step).tolist()

    @property
    def step(self) -> float:
        """The median distance between slices, or 0 if it is not known."""
        steps = np.sort(self.steps)
        return float(steps[(len(steps) - 1) // 2]) if len(steps) else 0.0

    def flipped(self) -> "Volumes":
        return Volumes(self.frames[..., ::-1], self.places[::-1])

    def measure(self, stack: Stack, stated: Description) -> Stack:
        """The stack with its voxel size. The positions count for more than a stated depth."""
        depth, pixel = self.step / 1000 or stated.voxel[0], stated.voxel[1:]
        spacing = Stack.of((), "", [depth, *pixel]).spacing
        voxel = [0 if self.uneven_steps else depth, *pixel]
        return replace(stack, spacing=spacing, description=stated._replace(voxel=voxel))

    def affine(self) -> np.ndarray | None:
        """The affine as NIfTI states it, where x and y point the other way than in DICOM."""
        first, last = self.places[0], self.places[-1]
        if not self.step or self.uneven_steps or not first.pixel:
            return None
        across, down = np.reshape(first.orientation, (2, 3))
        onward = np.subtract(last.position, first.position) / (len(self.places) - 1)
        columns = np.column_stack([across * first.pixel[1], down * first.pixel[0], onward, first.position])
        return np.vstack([columns * [[-1], [-1], [1]], [0, 0, 0, 1]])


def group_of(dataset: Dataset, index: int, sequence: str) -> Dataset:
    """A frame's item of one functional group, or else the dataset itself."""
    own = dataset.get("PerFrameFunctionalGroupsSequence") or []
    groups = [*own[index : index + 1], *(dataset.get("SharedFunctionalGroupsSequence") or [])]
    return next((item for group in groups for item in group.get(sequence) or []), dataset)


def numbers_in(item: Dataset, keyword: str, count: int) -> tuple[float, ...]:
    """That many finite numbers, or none."""
    try:
        values = np.ravel(np.array(item.get(keyword), float))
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
    indices, plane = _indices(dataset, index, count), group_of(dataset, index, "PlanePositionSequence")
    kind = [value for name, value in indices if name not in _SLICES + _TIMES]
    return Place(
        numbers_in(plane, "ImagePositionPatient", 3) if count == 1 or plane is not dataset else (),
        numbers_in(group_of(dataset, index, "PlaneOrientationSequence"), "ImageOrientationPatient", 6),
        numbers_in(group_of(dataset, index, "PixelMeasuresSequence"), "PixelSpacing", 2),
        tuple(value for name, value in indices if name in _SLICES),
        tuple(value for name, value in indices if name in _TIMES),
        (tuple(kind), numbers_in(dataset, "EchoNumbers", 1), str(dataset.get("ImageType"))),
    )


def are_parallel(one: Place, other: Place) -> bool:
    pairs = zip(one.orientation, other.orientation, strict=False)
    return all(abs(first - second) < _SAME_DIRECTION for first, second in pairs)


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


def arrange(places: Sequence[Place]) -> Volumes | None:
    """Frames that share a position and a kind follow each other in time. None if they do not make whole volumes.

    Some scanners give each slice a time or an index of its own, so those are passed over where they do not fit.
    """
    if (depths := _depths(places)) is None:
        slices = _ranks([place.slice for place in places])
    else:
        order, ranks = np.argsort(depths), np.zeros(len(places), int)
        ranks[order[1:]] = np.cumsum(np.diff(depths[order]) > _SAME_PLACE)
        slices = ranks.tolist()
    times, kinds = _ranks([place.time for place in places]), _ranks([place.kind for place in places])
    for channels in (kinds, [0] * len(places)):
        repeats = Counter[Hashable]()
        sides = max(channels) + 1, max(slices) + 1
        frames = np.full((len(places) // (sides[0] * sides[1]), *sides), -1)
        for number in np.argsort(times, kind="stable").tolist():
            cell = channels[number], slices[number]
            frames[repeats[cell] : repeats[cell] + 1, cell[0], cell[1]] = number
            repeats[cell] += 1
        if frames.size == len(places) and frames.min() >= 0:
            return Volumes(frames, [places[number] for number in frames[0, 0]])
    return None


@dataclass(frozen=True)
class SeriesMember:
    """What places a file with one frame among the others of its folder."""

    series: str
    instance: str
    sequence: tuple[tuple[float, ...], ...]  # Sorts the files at one position.
    place: Place

    @classmethod
    def of(cls, dataset: Dataset) -> "SeriesMember":
        sequence = tuple(numbers_in(dataset, name, 1) for name in ("TemporalPositionIdentifier", "InstanceNumber"))
        series, instance = (str(dataset.get(f"{kind}InstanceUID") or "") for kind in ("Series", "SOP"))
        return cls(series, instance, sequence, place_of(dataset, 0, 1))
