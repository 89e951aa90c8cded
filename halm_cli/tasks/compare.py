"""PSNR and SSIM of files against a reference."""

from collections.abc import Sequence
from typing import Any

from ..errors import FileError
from ..settings import FileOptions
from .paths import check_apart, open_companion
from .scoring import beside, check_comparable, on_own_scale, score


def compare_files(
    reference: str, images: Sequence[str], data_range: float | None, files: FileOptions
) -> dict[str, Any]:
    """An image that cannot be compared gets an error, and does not stop the rest."""
    check_apart({str(place): path for place, path in enumerate([reference, *images])}, {}, False)
    rows = []
    with open_companion(reference, files) as picture:
        truth, notes = on_own_scale(picture, data_range)
        for path in images:
            row: dict[str, Any] = {"image": path, "psnr": None, "ssim": None, "error": None}
            try:
                with open_companion(path, files) as other:
                    check_comparable(picture, other)
                    found = score(truth, beside(truth, other))
                row |= {"psnr": found.psnr, "ssim": found.ssim}
            except FileError as error:
                row["error"] = str(error)
            rows.append(row)
    return {"reference": reference, "data_range": truth.scales[0].span, "images": rows, "notes": notes}
