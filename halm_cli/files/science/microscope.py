"""What the microscopes' own formats share: scenes that are only read, by a library that opens the file itself."""

import os
import shutil
import tempfile
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

import numpy as np

from halm_cli.errors import FileError
from halm_cli.files.common.picture import Input
from halm_cli.files.science.array_formats import ArrayPicture
from halm_cli.image.axes import Description
from halm_cli.image.frame import Frame

Position = dict[str, int]  # A plane's place on each of the axes, by the library's names for them.


class MicroscopePicture(ArrayPicture):
    def __init__(self, source: Input) -> None:
        super().__init__(source)
        self._readers: list[Callable[[], np.ndarray]] = []
        with ExitStack() as opened:
            self._add_scenes(self._path_of(source, opened), opened)
            if not self.frames:
                raise FileError(f"{self.name} holds no picture.")
            self._opened = opened.pop_all()
        self.notes = [*dict.fromkeys(self.notes)]
        self.metadata.native.append("the microscope's settings")

    @abstractmethod
    def _add_scenes(self, path: str, opened: ExitStack) -> None:
        """Open the file on `opened`, and add each of its images."""

    def _add_image(
        self,
        frame: Frame,
        sides: Mapping[str, int],
        letters: Mapping[str, str],
        description: Description,
        read: Callable[[Position], np.ndarray],
        is_recorded: Callable[[Position], bool] = lambda position: True,
        names: Sequence[str] = (),
    ) -> None:
        """The axes that have `letters` make a stack. The others separate scenes, which get `names` or else numbers."""
        inner = [axis for axis, side in sides.items() if axis in letters and side != 1]
        apart = [axis for axis in sides if axis not in letters]
        shape, axes = tuple(sides[axis] for axis in inner), "".join(letters[axis] for axis in inner)
        for number, place in enumerate(np.ndindex(*(sides[axis] for axis in apart))):
            name = names[number] if number < len(names) else " ".join([description.name, *(str(k + 1) for k in place)])
            self._add_array(frame, shape, axes, description.voxel, description=description._replace(name=name.strip()))
            for steps in np.ndindex(shape):
                position = dict.fromkeys(sides, 0) | dict(zip(apart + inner, place + steps, strict=True))
                self._readers.append(partial(read, position))
                if not is_recorded(position):
                    self._mark_missing(len(self._readers) - 1)

    def _mark_missing(self, index: int) -> None:
        """The plane keeps its place. Its pixels count as missing, so that they do not darken its neighbours."""
        frame = self.frames[index] = replace(self.frames[index], nodata=(0,))
        self._readers[index] = partial(np.zeros, frame.shape)
        self.notes.append(f"{self.name}: some of its planes were not recorded, and are read as black.")

    def _decode(self, index: int) -> np.ndarray:
        return np.array(self._readers[index](), self.frames[index].dtype, order="C").reshape(self.frames[index].shape)

    def _path_of(self, source: Input, opened: ExitStack) -> str:
        """What came through a pipe is copied to a file with a name."""
        if source.path != "-" and os.path.isfile(source.path):
            return os.path.abspath(source.path)
        path = os.path.join(opened.enter_context(tempfile.TemporaryDirectory()), f"piped.{self.format}")
        with open(path, "wb") as copy:
            shutil.copyfileobj(self._stream, copy)
        return path

    def close(self) -> None:
        self._opened.close()
        super().close()
