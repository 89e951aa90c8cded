"""Write a folder with one file for each of the input's, each with that file's own metadata."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from itertools import islice
from pathlib import Path

import numpy as np

from halm_cli.errors import FileError
from halm_cli.files.common.atomic import atomic_folder
from halm_cli.files.common.guards import display_name
from halm_cli.files.common.names import comparable_name, output_name
from halm_cli.files.common.output import Output
from halm_cli.files.common.picture import Picture
from halm_cli.files.folder.reader import Reader, about_folder


class Writer(Output):
    """`plan_file` plans the output of one file at a path."""

    format = "folder"

    def __init__(
        self, picture: Reader, path: str, format: str | None, plan_file: Callable[[Picture, str], Output]
    ) -> None:
        picture.keep_calibrations()
        self._source, self._plan_file = picture, plan_file
        self._names = [output_name(name, format) for name in picture.names]
        if len(set(map(comparable_name, self._names))) < len(self._names):
            raise FileError(f"Two files of {picture.name} would get the same name in {display_name(path)}. Rename one.")
        notes, is_calibrated = list[str](), False
        for member, output in self._planned(Path(path)):
            notes += about_folder(output.notes, member, picture.name)
            is_calibrated |= bool(output.calibration_groups)
            self.can = output.can._replace(any_array=True, quality=output.is_lossy)
        super().__init__(picture, path, None, None, False, "")
        self.notes, self.names = list(dict.fromkeys(notes)), self._names
        self.stretches, self.channel_axis = output.stretches, output.channel_axis
        if is_calibrated:
            self.calibration_groups = [0] * len(picture.frames)

    def atomically(self, path: str) -> AbstractContextManager[Path]:
        """An existing folder is replaced only if each of its files is written again."""

        def objection(folder: Path) -> str | None:
            names = set(self._names)
            others = sorted(entry.name for entry in os.scandir(folder) if entry.name not in names or entry.is_dir())
            return f"it holds other files, such as {display_name(others[0])}. Name a new folder" if others else None

        return atomic_folder(path, objection)

    def write(self, frames: Iterable[np.ndarray], target: Path, threads: int = 1) -> None:
        remaining = iter(frames)
        for name, (member, output) in zip(self._names, self._planned(self._path), strict=True):
            output.recalibrate({group: self.rescalings[0] for group in output.calibration_groups if self.rescalings})
            output.write(islice(remaining, len(member.frames)), target / name, threads)
        if next(remaining, None) is not None:
            raise ValueError(f"more than the {len(self._frames)} planned frames")

    def _planned(self, folder: Path) -> Iterator[tuple[Picture, Output]]:
        for old, new in zip(self._source.names, self._names, strict=True):
            with self._source.open_member(old) as member:
                yield member, self._plan_file(member, str(folder / new))

    def _prepare(self) -> None:
        """Each file's own output has made its checks."""
