"""PSNR and SSIM of files against a reference."""

from collections.abc import Sequence
from typing import Any

from ..auto.survey import value_range
from ..errors import FileError, SettingError
from ..files import Picture
from ..settings import FileOptions
from .paths import check_apart, open_companion
from .scoring import Scaled, beside, check_comparable, on_own_scale, score


def _on_one_scale(truth: Scaled, other: Picture, data_range: float | None) -> tuple[Scaled, Scaled]:
    """Of two types, --data-range is meant for the one with the larger values: 4095 for 12 bits beside 8."""
    if data_range is not None and other.frames[0].dtype != truth.picture.frames[0].dtype:
        ours, theirs = (value_range(picture.read(0), picture.frames[0])[1] for picture in (truth.picture, other))
        if theirs > ours:
            image = on_own_scale(other, data_range)[0]
            return beside(image, truth.picture), image
    return truth, beside(truth, other)


def compare_files(
    reference: str, images: Sequence[str], data_range: float | None, files: FileOptions
) -> dict[str, Any]:
    """An image that cannot be compared gets an error, and does not stop the rest."""
    check_apart({str(place): path for place, path in enumerate([reference, *images])}, {}, False)
    if files.channel_axis is not None and not any(path.lower().endswith(".npy") for path in (reference, *images)):
        raise SettingError("--channel-axis is for .npy files, and none is given.")
    rows = []
    with open_companion(reference, files) as picture:
        truth, notes = on_own_scale(picture, data_range)
        for path in images:
            row: dict[str, Any] = {"image": path, "psnr": None, "ssim": None, "error": None}
            try:
                with open_companion(path, files) as other:
                    check_comparable(picture, other)
                    found = score(*_on_one_scale(truth, other, data_range))
                row |= {"psnr": found.psnr, "ssim": found.ssim}
            except FileError as error:
                row["error"] = str(error)
            rows.append(row)
    return {"reference": reference, "data_range": truth.scales[0].span, "images": rows, "notes": notes}
