"""Image denoising by Euler's elastica.

The names in `__all__` are the public interface. Every submodule is private.
"""

from typing import TYPE_CHECKING

from .errors import HalmError

if TYPE_CHECKING:
    from .api import Result, denoise
    from .history import Record
    from .lazy import denoise_dask

__version__ = "0.1.0"
__all__ = ["HalmError", "Record", "Result", "denoise", "denoise_dask"]

_HOMES = {"Record": "history", "Result": "api", "denoise": "api", "denoise_dask": "lazy"}


def __getattr__(name: str) -> object:
    """Load NumPy only once it is needed, which `halm --help` never does."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from importlib import import_module

    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
