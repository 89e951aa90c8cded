"""JSON that every parser accepts."""

import json
import math


def _finite(value: object) -> object:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def dumps(value: object) -> str:
    """JSON has no infinity, so the PSNR of two equal pictures becomes null."""
    return json.dumps(_finite(value), allow_nan=False)
