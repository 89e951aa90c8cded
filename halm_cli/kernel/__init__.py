"""The compiled kernel, and the choice between it and NumPy.

A run chooses once, with `using_backend`. Every function that has a form in the kernel then asks `uses_kernel`.
"""

import importlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

kernel: Any  # None where the install could not compile it.
try:
    kernel = importlib.import_module("halm_cli.kernel._native")
except ImportError:
    kernel = None

bytes(2**24)  # Once it has freed a block this large, glibc keeps smaller ones for reuse, which saves page faults.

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


def takes_view(stored: np.ndarray) -> bool:
    """The same for a function that takes (planes, rows, columns) of the usual stored types, however they lie."""
    is_usual = stored.dtype in (np.uint8, np.uint16, np.float32) and stored.flags.aligned
    return uses_kernel() and is_usual and stored.ndim == 3 and stored.size > 0


def in_kernel(function: Callable[..., None], values: np.ndarray, *others: object) -> np.ndarray:
    """The result of a function of the kernel whose last argument takes an array of the same shape as its first."""
    function(np.ascontiguousarray(values), *others, result := np.empty(values.shape, np.float32))
    return result


def working_type() -> type[np.floating]:
    """The type in which this run holds its planes."""
    return np.float32 if uses_kernel() else np.float64
