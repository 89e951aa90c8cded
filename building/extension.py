"""The step of setuptools that compiles the kernel."""

import os
import subprocess
from pathlib import Path

from setuptools import Extension
from setuptools.command.build_ext import build_ext
from setuptools.errors import CompileError

from building import zig
from building.compiler import requested_target, zig_target


class BuildKernel(build_ext):
    def get_ext_filename(self, fullname: str) -> str:
        if target := requested_target():
            return os.path.join(*fullname.split(".")) + target.suffix
        return super().get_ext_filename(fullname)

    def build_extension(self, ext: Extension) -> None:
        """After a CompileError, setuptools goes on without an extension that is optional."""
        if not (target := zig_target()):
            super().build_extension(ext)
            return
        try:
            zig.compile_kernel(target, Path(self.get_ext_fullpath(ext.name)))
        except (OSError, subprocess.CalledProcessError) as error:
            raise CompileError(f"Zig could not build the kernel for {target.triple}: {error}") from error
