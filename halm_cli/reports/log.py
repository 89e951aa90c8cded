"""The convergence log: a row for each plane and iteration."""

import os
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from halm_cli.engine.history import Record
from halm_cli.errors import SettingError


def _write(suffix: str, path: Path, history: Sequence[Record]) -> None:
    """`psnr`, the last column, is there only with a reference."""
    columns = Record._fields if history and history[0].psnr is not None else Record._fields[:-1]
    if suffix == ".csv":
        path.write_text("".join(",".join(map(str, row[: len(columns)])) + "\n" for row in (columns, *history)))
    else:
        from halm_cli.reports.strict_json import as_json

        rows = (as_json(dict(zip(columns, record, strict=False))) for record in history)
        path.write_text("[\n" + ",\n".join(rows) + "\n]\n")


def writer_for(name: str) -> Callable[[Path, Sequence[Record]], None]:
    if (suffix := os.path.splitext(name)[1].lower()) not in (".csv", ".json"):
        raise SettingError(f"--log must end in .csv or .json, and {name!r} does not.")
    return partial(_write, suffix)
