"""PSNR and SSIM of files against a reference."""

from collections.abc import Sequence

from halm_cli.commands.paths import check_distinct_files, open_reference
from halm_cli.commands.scoring import Scaled, check_comparable, on_same_scale, paired_with, score, with_own_scale
from halm_cli.errors import FileError, SettingError
from halm_cli.files import Picture
from halm_cli.noise.survey import value_range
from halm_cli.reports import Report
from halm_cli.settings import FileOptions


def _on_one_scale(truth: Scaled, other: Picture, data_range: float | None) -> tuple[Scaled, Scaled]:
    """If the types differ, --data-range applies to the picture with the larger values, such as 12 bits against 8."""
    if data_range is not None and other.frames[0].dtype != truth.picture.frames[0].dtype:
        ours, theirs = (value_range(picture.read(0), picture.frames[0])[1] for picture in (truth.picture, other))
        if theirs > ours:
            image = with_own_scale(other, data_range)[0]
            return on_same_scale(image, truth.picture), image
    return truth, on_same_scale(truth, other)


def compare_files(reference: str, images: Sequence[str], data_range: float | None, files: FileOptions) -> Report:
    """An image that cannot be compared gets an error, and does not stop the rest."""
    check_distinct_files({str(place): path for place, path in enumerate([reference, *images])}, {}, False)
    if files.channel_axis is not None and not any(path.lower().endswith(".npy") for path in (reference, *images)):
        raise SettingError("--channel-axis is for .npy files, and none is given.")
    rows = []
    with open_reference(reference, files) as picture:
        truth, notes = with_own_scale(picture, data_range)
        for path in images:
            row: Report = {"image": path, "psnr": None, "ssim": None, "error": None}
            try:
                with open_reference(path, files) as stored:
                    other = paired_with(picture, stored)
                    check_comparable(picture, other)
                    found = score(*_on_one_scale(truth, other, data_range))
                row |= {"psnr": found.psnr, "ssim": found.ssim}
            except FileError as error:
                row["error"] = str(error)
            rows.append(row)
    return {"reference": reference, "data_range": truth.scales[0].span, "images": rows, "notes": notes}
