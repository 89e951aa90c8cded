"""The compiled kernel, or None where the install could not compile it."""

import importlib
from typing import Any

import numpy as np

kernel: Any
try:
    kernel = importlib.import_module("halm_cli.kernel._native")
except ImportError:
    kernel = None


def suits_kernel(values: np.ndarray) -> bool:
    """Whether the kernel is there, and works on such values. Otherwise NumPy does the same."""
    return kernel is not None and values.dtype == np.float32 and values.size > 0
