"""The compiled kernel, and the choice between it and NumPy.

A run chooses once, with `using_backend`. Every function that has a form in the kernel then asks `uses_kernel`.
"""

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

kernel: Any  # None where the install could not compile it.
try:
    kernel = importlib.import_module("halm_cli.kernel._native")
except ImportError:
    kernel = None

USUAL_BACKEND = "numpy" if kernel is None else "native"
_backend = ContextVar("backend", default=USUAL_BACKEND)


@contextmanager
def using_backend(name: str) -> Iterator[None]:
    """The choice holds in this thread, and in the helpers that `Threads` starts from it."""
    token = _backend.set(name)
    try:
        yield
    finally:
        _backend.reset(token)


def uses_kernel(*arrays: np.ndarray) -> bool:
    """Whether this run uses the kernel, and the kernel can take these arrays as they are."""
    return _backend.get() == "native" and all(own.dtype == np.float32 and own.size for own in arrays)


def working_type() -> type[np.floating]:
    """The type in which this run holds its planes."""
    return np.float32 if uses_kernel() else np.float64
