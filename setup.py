"""Build the kernel if it can be built. Everything else is declared in pyproject.toml."""

from setuptools import Extension, setup

from building import kernel
from building.compiler import requested_target
from building.extension import BuildKernel

target = requested_target()
wheel = {"py_limited_api": "cp310"}
if target:
    wheel["plat_name"] = target.tag

setup(
    ext_modules=[
        Extension(
            "halm_cli.kernel._native",
            sources=kernel.SOURCES,
            depends=kernel.HEADERS,
            extra_compile_args=kernel.FLAGS,
            py_limited_api=True,
            optional=target is None,
        )
    ],
    cmdclass={"build_ext": BuildKernel},
    options={"bdist_wheel": wheel},
)
