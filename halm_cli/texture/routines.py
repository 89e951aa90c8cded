"""The routines of groups.py, tracks.py and cubes.py, in the form that this run uses."""

from types import SimpleNamespace
from typing import Any

from halm_cli.kernel import uses_kernel
from halm_cli.texture import cubes, groups, native_groups, tracks

_IN_NUMPY = SimpleNamespace(**vars(groups) | vars(tracks) | vars(cubes))


def routines() -> Any:
    return native_groups if uses_kernel() else _IN_NUMPY
