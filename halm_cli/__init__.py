"""Image denoising by Euler's elastica.

The names in `__all__` are the public interface. Every submodule is private.
"""

import warnings
from typing import TYPE_CHECKING

from halm_cli.errors import HalmError

if TYPE_CHECKING:
    from halm_cli.api.in_memory import Result, denoise, inpaint
    from halm_cli.api.iterates import iterate
    from halm_cli.api.lazy import denoise_dask, denoise_dask_with_report
    from halm_cli.engine.history import Record

__version__ = "0.3.0"
__all__ = ["HalmError", "Record", "Result", "denoise", "denoise_dask", "denoise_dask_with_report", "inpaint", "iterate"]

# On ARM processors with a matrix unit, such as Apple's M4, NumPy reports errors in products that are correct.
warnings.filterwarnings("ignore", ".* encountered in matmul", RuntimeWarning, r"halm_cli\.")

_MODULES = {
    "Record": "engine.history",
    "Result": "api.in_memory",
    "denoise": "api.in_memory",
    "denoise_dask": "api.lazy",
    "denoise_dask_with_report": "api.lazy",
    "inpaint": "api.in_memory",
    "iterate": "api.iterates",
}


def __getattr__(name: str) -> object:
    """Load NumPy only once it is needed, which `halm --help` never does."""
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from importlib import import_module

    return getattr(import_module(f".{_MODULES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
