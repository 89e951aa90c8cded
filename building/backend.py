"""The build backend of setuptools, which here also asks for Zig if the build will use it."""

from typing import Any

from setuptools import build_meta
from setuptools.build_meta import *  # noqa: F403 - the hooks that stay as they are.

from building.compiler import zig_target

ZIG = "ziglang==0.17.1"  # Pinned, as its command line and the speed of its code change between versions.


def get_requires_for_build_wheel(config_settings: dict[str, Any] | None = None) -> list[str]:
    return build_meta.get_requires_for_build_wheel(config_settings) + _compilers()


def get_requires_for_build_editable(config_settings: dict[str, Any] | None = None) -> list[str]:
    return build_meta.get_requires_for_build_editable(config_settings) + _compilers()


def _compilers() -> list[str]:
    return [ZIG] if zig_target() else []
