"""A run as text, JSON, CSV or a picture."""

from typing import Any

Report = dict[str, Any]  # What --json prints.
