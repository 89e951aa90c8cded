"""The halm command that gives the same picture as a request, and the files that it needs."""

import os
import re
import shlex
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from halm_cli import HalmError
from halm_cli.napari_plugin.axis_roles import axis_along, channel_axes
from halm_cli.napari_plugin.panel_request import PanelRequest, Report
from halm_cli.remarks import flag

_PLAIN = re.compile(r"[A-Za-z0-9_./+-]+")
_LIVE_IN_DOUBLE_QUOTES = re.compile(r'["$`\\!%“”„]')  # In one of sh, cmd and PowerShell.


def quoted(word: str, windows: bool = os.name == "nt") -> str:
    """For sh, cmd and PowerShell alike. The few words that no quotes suit all are quoted for sh or for PowerShell."""
    if _PLAIN.fullmatch(word):
        return word
    if not _LIVE_IN_DOUBLE_QUOTES.search(word):
        return f'"{word}"'
    return "'" + re.sub("['‘’]", r"\g<0>\g<0>", word) + "'" if windows else shlex.quote(word)


def as_flags(options: dict[str, Any]) -> list[str]:
    words = []
    for keyword, value in options.items():
        words.append(flag(keyword))
        if value is not True:
            parts = value if isinstance(value, tuple) else [value]
            words.append(",".join(str(part).removesuffix(".0") for part in parts))
    return words


@dataclass(frozen=True)
class Command:
    """Its files have bare names, and lie in one folder."""

    request: PanelRequest

    @property
    def own_file(self) -> Path | None:
        """The layer's file, if the command would do the same with it."""
        file, shape, stack = self.request.file, self.request.shape, self.request.options.get("stack")
        if not (file and file.is_same):
            return None
        ours, theirs = (
            (channel_axes(shape, letters), axis_along(shape, letters, stack))
            for letters in (self.request.letters, file.letters or "")
        )
        return file.path if ours == theirs else None

    @property
    def files_to_save(self) -> dict[str, Callable[[Path, Report], None]]:
        """Each one's name, and what writes it."""
        files = {} if self.own_file else {self._input: self._save_input}
        return files | ({self._mask: self._save_mask} if self.request.mask else {})

    @property
    def line(self) -> str:
        request, suffix = self.request, Path(self._input).suffix.lower()
        is_photograph = suffix in (".png", ".jpg", ".jpeg") and not request.floats
        suffix = ".png" if is_photograph else ".npy" if suffix == ".npy" else ".tif"
        names = [f"./{name}" if name[0] == "-" else name for name in (self._input, f"{self._stem}_denoised{suffix}")]
        options = request.keywords | ({"dtype": request.dtype, "keep_values": True} if request.floats else {})
        options |= {"mask": self._mask} if request.mask else {}
        return " ".join(map(quoted, ["halm", "denoise", *names, *as_flags(options)]))

    @property
    def advice(self) -> str:
        """What to do so that the command gives the same picture."""
        if self.own_file:
            shell = " Use PowerShell." if os.name == "nt" and _LIVE_IN_DOUBLE_QUOTES.search(self._input) else ""
            mask = " The mask must be saved there first: press “Save files”." if self.request.mask else ""
            return f"Run it in the folder of {self.own_file.name}.{mask}{shell}"
        first = f"Press “Save files” to save it{' and the mask' if self.request.mask else ''}, and run it there."
        if (file := self.request.file) is None:
            return f"No file holds just this picture. {first}"
        cause = "does not name these axes" if file.is_same else "may not hold just what this layer shows"
        return f"{file.path.name} {cause}, so halm could give another picture for it. {first}"

    def save_files(self, folder: Path, report: Report) -> None:
        """A file appears only once it is whole."""
        for name, save in self.files_to_save.items():
            temporary = folder / f".{name}.part"
            try:
                save(temporary, report)
                temporary.replace(folder / name)
            except OSError as error:
                raise HalmError(f"{name} cannot be saved: {error.strerror or error}.") from None
            finally:
                if os.path.exists(temporary):
                    temporary.unlink()

    @property
    def _stem(self) -> str:
        if self.own_file:
            return re.sub(r"\.ome$", "", self.own_file.stem, flags=re.IGNORECASE)
        return re.sub(r"\W+", "_", self.request.name).strip("_")[:60] or "image"

    @property
    def _input(self) -> str:
        return self.own_file.name if self.own_file else f"{self._stem}_input.tif"

    @property
    def _mask(self) -> str:
        return f"{self._stem}_mask.tif"

    def _save_input(self, path: Path, report: Report) -> None:
        image = self.request.pixels.read(partial(report, "Reading the layer"))
        report("Saving", 0)
        _write_tiff(path, image, self.request.letters, self.request.rgb)

    def _save_mask(self, path: Path, report: Report) -> None:
        report("Saving", 0)
        flags, shape = self.request.flags(), self.request.shape
        flags = np.zeros(shape[-2:], bool) if flags is None else flags
        letters = self.request.file.letters if self.own_file and self.request.file else self.request.letters
        if flags.ndim > 2:  # A plane for each, so that halm need not guess which axes it has.
            flags = np.broadcast_to(flags, shape)
        _write_tiff(path, flags * np.uint8(255), (letters or "")[: flags.ndim - 2], False, "zlib")


def _write_tiff(path: Path, image: np.ndarray, letters: str, rgb: bool, compression: str | None = None) -> None:
    import tifffile

    axes, photometric = (letters + "YXS", "rgb") if rgb else (letters + "YX", "minisblack")
    planar = "contig" if rgb else None
    tifffile.imwrite(
        path, image, photometric=photometric, planarconfig=planar, compression=compression, metadata={"axes": axes}
    )
