"""The halm command that gives the same picture as a request, and the files that it needs."""

import os
import re
import shlex
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import tifffile

from halm_cli import HalmError
from halm_cli.napari_plugin.axis_roles import axis_along
from halm_cli.napari_plugin.panel_request import PanelRequest, Report
from halm_cli.napari_plugin.source_file import SourceFile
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


class Command:
    """Its files have bare names, and lie in one folder. The input is the layer's own file, if that gives the same."""

    def __init__(self, request: PanelRequest) -> None:
        self.request, file = request, request.file
        self.files_to_save: dict[str, Callable[[Path, Report], None]] = {}  # Each one's name, and what writes it.
        if file and file.is_same and _has_same_axes(request, file.letters):
            source, letters = file.path.name, file.letters
            stem = re.sub(r"\.ome$", "", file.path.stem, flags=re.IGNORECASE)
            shell = " Use PowerShell." if os.name == "nt" and _LIVE_IN_DOUBLE_QUOTES.search(source) else ""
            saving = " The mask must be saved there first: press “Save files”." if request.mask else ""
            self.advice = f"Run it in the folder of {source}.{saving}{shell}"
        else:
            stem = re.sub(r"\W+", "_", request.name).strip("_")[:60] or "image"
            source, letters = f"{stem}_input.tif", request.letters
            self.files_to_save[source] = partial(_save_input, request)
            saved = "it and the mask" if request.mask else "it"
            self.advice = f"{_objection_to(file)} Press “Save files” to save {saved}, and run the command there."
        options = request.keywords | ({"dtype": request.dtype, "keep_values": True} if request.floats else {})
        if request.mask:
            options["mask"] = mask = f"{stem}_mask.tif"
            self.files_to_save[mask] = partial(_save_mask, request, letters)
        suffix = Path(source).suffix.lower()
        suffix = ".npy" if suffix == ".npy" else ".tif" if request.floats or suffix in (".tif", ".tiff") else ".png"
        names = [f"./{name}" if name.startswith("-") else name for name in (source, f"{stem}_denoised{suffix}")]
        self.line = " ".join(map(quoted, ["halm", "denoise", *names, *as_flags(options)]))

    def save_files(self, folder: Path, report: Report) -> None:
        """A file appears only once it is whole."""
        for name, save in self.files_to_save.items():
            try:
                with TemporaryDirectory(prefix=".halm-", dir=folder) as temporary:
                    save(Path(temporary, name), report)
                    Path(temporary, name).replace(folder / name)
            except OSError as error:
                raise HalmError(f"{name} cannot be saved: {error.strerror or error}.") from None


def _has_same_axes(request: PanelRequest, letters: str) -> bool:
    """Whether those letters give the same channels and the same neighbours as the request's."""
    shape, stack = request.shape, request.options.get("stack")
    ours, theirs = (
        ([name == "C" and side > 1 for name, side in zip(own, shape, strict=False)], axis_along(shape, own, stack))
        for own in (request.letters, letters)
    )
    return ours == theirs


def _objection_to(file: SourceFile | None) -> str:
    if file is None:
        return "No file holds just this picture."
    cause = "does not name these axes" if file.is_same else "may not hold just what this layer shows"
    return f"{file.path.name} {cause}, so halm could give another picture for it."


def _save_input(request: PanelRequest, path: Path, report: Report) -> None:
    image = request.pixels.read(partial(report, "Reading the layer"))
    report("Saving", 0)
    _write_tiff(path, image, request.letters, request.rgb)


def _save_mask(request: PanelRequest, letters: str, path: Path, report: Report) -> None:
    report("Saving", 0)
    flags = np.zeros(request.shape[-2:], bool) if (painted := request.flags()) is None else painted
    if flags.ndim > 2:  # A plane for each, so that halm need not guess which axes it has.
        flags = np.broadcast_to(flags, request.shape)
    _write_tiff(path, flags * np.uint8(255), letters[: flags.ndim - 2], False, "zlib")


def _write_tiff(path: Path, image: np.ndarray, letters: str, rgb: bool, compression: str | None = None) -> None:
    layout: dict[str, Any] = {"photometric": "rgb", "planarconfig": "contig"} if rgb else {"photometric": "minisblack"}
    tifffile.imwrite(path, image, compression=compression, metadata={"axes": letters + "YX" + "S" * rgb}, **layout)
