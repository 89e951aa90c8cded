"""The compiled kernel, or None where the install could not compile it."""

import importlib
from typing import Any

kernel: Any
try:
    kernel = importlib.import_module("halm_cli.kernel._native")
except ImportError:
    kernel = None
