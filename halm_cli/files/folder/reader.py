"""Read a folder as one stack. Only one of its files is open at a time."""

import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from halm_cli.errors import FileError
from halm_cli.files.common.guards import display_name
from halm_cli.files.common.names import format_in_folder, is_dicom_without_picture
from halm_cli.files.common.picture import Input, Picture
from halm_cli.files.folder.order import OWN_FOLDERS, gap_note, in_order, natural_key, several_series
from halm_cli.image.axes import Description, Stack
from halm_cli.image.frame import Frame


class Member(NamedTuple):
    """What is kept of a file once it is closed again."""

    name: str
    traits: dict[str, object]  # What all files must agree in. Each key is the word that an error uses for it.
    frames: Sequence[Frame]
    calibrations: Sequence[tuple[float, float]]
    notes: list[str]
    dicom: Any  # A `SeriesMember`, or None.


def about_folder(notes: Iterable[str], picture: Picture, folder: str) -> list[str]:
    """A file's notes, as they hold for the whole folder."""
    return [note.replace(picture.name, folder, 1) for note in notes]


class Reader(Picture):
    """The files lie along `axis`, unless DICOM names their axes. `names` fixes the files and their order."""

    format = "folder"

    def __init__(
        self, source: Input, open_file: Callable[[str], Picture], axis: str, names: Sequence[str] | None = None
    ) -> None:
        super().__init__(source)
        self.path, self._open_file = source.path, open_file
        members = [self._survey(name) for name in names or self._list()]
        self._check_alike(members)
        with self.open_member(members[0].name) as first:
            self.metadata, self.colour_space, self.inverted = first.metadata, first.colour_space, first.inverted
            description = first.stacks[0].description if first.stacks else Description()
        count = len(members[0].frames)
        shape, axes = ((len(members), count), axis + "C") if count > 1 else ((len(members),), axis)
        stack = replace(Stack.of(shape, axes), description=description)
        if names is None and members[0].dicom:
            members, stack = self._by_position(members, stack)
        elif names is None:
            members = [members[number] for number in in_order(self.name, [one.name for one in members], self.notes)]
        self.names = [member.name for member in members]
        self.notes += dict.fromkeys(note for member in members for note in member.notes)
        self.frames = [frame for member in members for frame in member.frames]
        if all(member.calibrations for member in members):
            self.calibrations = [calibration for member in members for calibration in member.calibrations]
        self._arrange_as(stack)
        self._unify_calibrations()
        # A DICOM volume is slow to open, and a run along time needs one slice of each in turn.
        kept = None if axis == "T" else 1
        self._volume_in = lru_cache(kept)(self._read_volume) if count > 1 and members[0].dicom else None

    def open_member(self, name: str) -> Picture:
        picture = self._open_file(os.path.join(self.path, name))
        picture.use_stored_values()
        return picture

    def _decode(self, index: int) -> np.ndarray:
        number, plane = divmod(index, len(self.frames) // len(self.names))
        if self._volume_in:
            return self._volume_in(number)[plane].copy()
        with self.open_member(self.names[number]) as picture:
            return picture.read(plane)

    def _read_volume(self, number: int) -> list[np.ndarray]:
        with self.open_member(self.names[number]) as picture:
            return [picture.read(plane) for plane in range(len(picture.frames))]

    def _list(self) -> list[str]:
        try:
            entries = [entry for entry in os.scandir(self.path) if not entry.name.startswith(".")]
        except OSError as error:
            raise FileError(f"{self.name} cannot be read: {str(error.strerror).lower()}.") from error
        files = sorted((entry.name for entry in entries if not entry.is_dir()), key=natural_key)
        paths = {name: os.path.join(self.path, name) for name in files}
        names = [name for name, path in paths.items() if format_in_folder(path) and not is_dicom_without_picture(path)]
        if not names:
            remedy = " Name the folder in it that holds the stack's files." if len(files) < len(entries) else ""
            raise FileError(f"There are no images in the folder {self.name}.{remedy}")
        if others := sorted(set(files).difference(names)):
            first, more = display_name(others[0]), f" and {len(others) - 1} more" if others[1:] else ""
            self.notes.append(f"{self.name}: left out, as not pictures that halm reads: {first}{more}.")
        return names

    def _survey(self, name: str) -> Member:
        with self.open_member(name) as picture:
            frames, stacks, dicom = picture.frames, picture.stacks, None
            holds_channels = len(stacks) == 1 and stacks[0].channels.max() + 1 == len(frames)
            if picture.format == "dicom":
                from halm_cli.files.science.dicom_axes import SeriesMember

                dicom = SeriesMember.of(picture.dataset, picture.places)  # type: ignore[attr-defined]
            if len(frames) > 1 and not holds_channels and not (dicom and dicom.places[0].position):
                raise FileError(
                    f"{picture.name} holds {len(frames)} planes, but each file of a stack must hold one, or one for "
                    "each channel. Denoise such files one by one with halm batch."
                )
            self.lossy |= picture.lossy
            notes = about_folder(picture.notes, picture, self.name)
            return Member(name, _traits(picture), frames, picture.calibrations, notes, dicom)

    def _check_alike(self, members: list[Member]) -> None:
        first = members[0]
        series = {member.dicom.series: member.name for member in members if member.dicom}
        if len(series) > 1:
            raise several_series(self.name, len(series), *list(series.values())[:2])
        for member in members:
            for trait, value in member.traits.items():
                if value != first.traits[trait]:
                    raise FileError(
                        f"{self.name} holds files of different {trait}: {display_name(first.name)} is "
                        f"{first.traits[trait]}, and {display_name(member.name)} is {value}. {OWN_FOLDERS}."
                    )

    def _by_position(self, members: list[Member], stack: Stack) -> tuple[list[Member], Stack]:
        """DICOM files that state no position follow their instance numbers."""
        from halm_cli.files.science.dicom_axes import MOSAIC, Volumes, are_parallel, arrange, has_axes, misfit_of

        members, count = sorted(members, key=lambda member: member.dicom.sequence), len(members[0].frames)
        places, seen = [place for member in members for place in member.dicom.places], dict[str, str]()
        for member in members:
            if not all(are_parallel(place, places[0]) for place in member.dicom.places):
                pair = f"{display_name(members[0].name)} and {display_name(member.name)}"
                raise FileError(f"{self.name} holds slices in different directions, such as {pair}. {OWN_FOLDERS}.")
            if member.dicom.instance and seen.setdefault(member.dicom.instance, member.name) != member.name:
                pair = f"{display_name(seen[member.dicom.instance])} and {display_name(member.name)}"
                raise FileError(f"{self.name} holds the same slice twice, as {pair}. Remove one.")
        volumes = arrange(places, as_stored=count > 1) if has_axes(places) else None
        self.misfit = misfit_of(places, volumes)
        if self.misfit == MOSAIC and stack.axes[0] == "Z":
            raise FileError(f"{self.name} holds {MOSAIC}. Convert it with dcm2niix, and denoise the NIfTI file.")
        if not has_axes(places):
            return members, stack
        if volumes is None:
            raise FileError(
                f"{self.name} does not hold whole volumes: some positions have more files than others. "
                "Add what is missing, or denoise the files one by one with halm batch."
            )
        if volumes.uneven_steps:
            names = [members[number // count].name for number in volumes.frames[0, 0]]
            steps = [f"{step:.3g} mm" for step in volumes.steps]
            self.notes.append(gap_note(self.name, names, volumes.uneven_steps, steps, f"{volumes.step:.3g} mm"))
        order = list(dict.fromkeys((volumes.frames // count).flat))  # The files move, but their frames stay in them.
        moved = np.arange(len(places)).reshape(-1, count)[order].ravel()
        volumes = Volumes(np.argsort(moved)[volumes.frames], [places[number] for number in moved])
        self.affine = volumes.affine(stack.description)
        return [members[number] for number in order], volumes.stack(stack.description)


def _traits(picture: Picture) -> dict[str, object]:
    frame = picture.frames[0]
    colours = picture.colour_space or (
        "RGB" if frame.rgb else f"{frame.channels}-band" if frame.channels > 1 else "gray"
    )
    if frame.alpha:
        colours += " with alpha"
    if picture.inverted:
        colours += " with 0 as white"
    return {
        "formats": picture.format.upper(),
        "sizes": f"{frame.shape[1]}×{frame.shape[0]}",
        "types": f"{frame.dtype}{f' up to {frame.white}' if frame.white else ''}",
        "colours": colours,
        "depths": f"{len(picture.frames)} {'planes' if picture.frames[1:] else 'plane'} deep",
        "orientations": f"in EXIF orientation {picture.metadata.orientation}",
        "no-data values": f"marked by {frame.nodata[0]:g}" if frame.nodata else "without one",
    }
