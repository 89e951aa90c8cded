"""Build the kernel if there is a C compiler. Everything else is declared in pyproject.toml."""

from pathlib import Path

from setuptools import Extension, setup

KERNEL = Path("halm_cli/kernel")

setup(
    ext_modules=[
        Extension(
            "halm_cli.kernel._native",
            sources=sorted(path.as_posix() for path in KERNEL.glob("*.c")),
            depends=sorted(path.as_posix() for path in KERNEL.glob("*.h")),
            # No -march=native: module.c picks the instruction set at run time.
            # No -ffast-math: linking with it makes the whole process flush denormals.
            extra_compile_args=["-O3", "-g0", "-fno-math-errno", "-ffp-contract=fast", "-Wno-psabi"],
            py_limited_api=True,
            optional=True,
        )
    ],
    options={"bdist_wheel": {"py_limited_api": "cp310"}},
)
