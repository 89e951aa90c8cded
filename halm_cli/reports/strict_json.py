"""JSON that every parser accepts."""

import json
import math

from halm_cli import __version__
from halm_cli.reports import Report


def _finite(value: object) -> object:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_json(value: object) -> str:
    """JSON has no infinity, so the PSNR of two equal pictures becomes null."""
    return json.dumps(_finite(value), allow_nan=False)


def dumps(report: Report) -> str:
    """What --json prints, in every command."""
    return as_json(report | {"version": __version__})
