"""A batch's CSV summary."""

import csv
from collections.abc import Sequence
from pathlib import Path

from halm_cli.reports import Report

COLUMNS = (
    "input", "output", "status", "error", "noise", "sigma", "a", "b", "alpha", "iterations", "converged",
    "energy", "seconds", "input_psnr", "psnr", "input_ssim", "ssim", "outliers_filled", "masked_pixels",
    "warnings", "put_back",
)  # fmt: skip


def _escape_formula(value: object) -> object:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    risky = isinstance(value, str) and (value[:1].isspace() or value.startswith(("=", "+", "-", "@")))
    return f"'{value}" if risky else value


def write_summary(path: Path, reports: Sequence[Report]) -> None:
    """All text is quoted, or a spreadsheet that splits at semicolons could find a formula inside a name."""
    with path.open("w", newline="", encoding="utf-8", errors="backslashreplace") as stream:
        stream.write(",".join(COLUMNS) + "\n")
        writer = csv.writer(stream, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
        for report in reports:
            values = report.get("parameters", {}) | report | {"warnings": " | ".join(report.get("warnings", ()))}
            writer.writerow(_escape_formula(values.get(column)) for column in COLUMNS)
