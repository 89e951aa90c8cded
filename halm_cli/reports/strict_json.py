"""JSON that every parser accepts."""

import json

from halm_cli import __version__
from halm_cli.reports import Report


def as_json(value: object) -> str:
    """JSON has no NaN or infinity, so the PSNR of two equal pictures becomes null."""
    return json.dumps(json.loads(json.dumps(value), parse_constant=lambda name: None))


def dumps(report: Report) -> str:
    """What --json prints, in every command."""
    return as_json(report | {"version": __version__})
