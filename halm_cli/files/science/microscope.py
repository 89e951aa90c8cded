"""What the microscopes' own formats share: scenes that are only read, by a library that opens the file itself."""

import os
import shutil
import tempfile
from abc import abstractmethod
from contextlib import ExitStack

from halm_cli.errors import FileError
from halm_cli.files.common.picture import Input
from halm_cli.files.science.array_formats import ArrayPicture


class MicroscopePicture(ArrayPicture):
    def __init__(self, source: Input) -> None:
        super().__init__(source)
        with ExitStack() as opened:
            self._add_scenes(self._path_of(source, opened), opened)
            if not self.frames:
                raise FileError(f"{self.name} holds no picture.")
            self._opened = opened.pop_all()
        self.notes = [*dict.fromkeys(self.notes)]
        self.metadata.native.append("the microscope's settings")

    @abstractmethod
    def _add_scenes(self, path: str, opened: ExitStack) -> None:
        """Open the file on `opened`, and add an array for each scene."""

    def _note_missing_planes(self) -> None:
        self.notes.append(f"{self.name}: some of its planes were not recorded, and are read as black.")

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
