"""A run as text, JSON, CSV or a picture."""

from typing import Any

Report = dict[str, Any]  # What --json prints.
NO_KERNEL = (
    "halm runs on NumPy, many times slower, as its kernel is not compiled. "
    "Install it again from a wheel, or with pip install -v to see why."
)
