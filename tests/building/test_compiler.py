"""Which compiler an install takes. Nothing here needs Zig, or a package index."""

import os
import platform
import shutil
import subprocess
import sys
import sysconfig
import zipfile
from pathlib import Path

import pytest

from building import backend, compiler, zig
from building.targets import TARGETS
from tests.support import ROOT


@pytest.fixture
def machine(monkeypatch, tmp_path):
    """Pretend to be a system with Python's headers, on which only the programs that are named succeed."""
    (tmp_path / "Python.h").touch()

    def target_on(system, processor, programs=(), *, libc="glibc", release="24.0.0", headers=tmp_path):
        with monkeypatch.context() as patch:
            patch.delenv("HALM_TARGET", raising=False)
            patch.delenv("CC", raising=False)
            patch.setattr(compiler, "_succeeds", lambda program, *arguments: program in programs)
            patch.setattr(sysconfig, "get_config_var", {"CC": "cc -pthread"}.get)
            patch.setattr(sysconfig, "get_path", lambda name: str(headers))
            patch.setattr(sysconfig, "get_platform", lambda: f"win-{processor.lower()}")
            patch.setattr(platform, "machine", lambda: processor)
            patch.setattr(platform, "libc_ver", lambda: (libc, ""))
            patch.setattr(platform, "release", lambda: release)
            patch.setattr(sys, "platform", system)
            target = compiler.zig_target()
        return target and target.tag

    return target_on


def test_zig_builds_where_no_compiler_of_the_system_can(machine):
    assert machine("linux", "x86_64") == "manylinux2014_x86_64"
    assert machine("linux", "aarch64") == "manylinux2014_aarch64"
    assert machine("win32", "AMD64", ["cc"]) == "win_amd64"
    assert machine("darwin", "arm64", ["cc"]) == "macosx_11_0_arm64"
    assert machine("darwin", "x86_64", ["xcode-select"]) == "macosx_11_0_x86_64"


def test_a_compiler_that_works_is_preferred(machine):
    assert machine("linux", "x86_64", ["cc"]) is None
    assert machine("darwin", "arm64", ["xcode-select", "cc"]) is None


def test_zig_is_not_fetched_where_it_would_not_help(machine, tmp_path):
    assert machine("linux", "riscv64") is None
    assert machine("linux", "x86_64", libc="") is None
    assert machine("linux", "x86_64", headers=tmp_path / "none") is None
    assert machine("win32", "ARM64") is None
    assert machine("darwin", "arm64", release="21.6.0") is None


@pytest.mark.parametrize("kind", ["wheel", "editable"])
def test_the_backend_asks_for_zig_only_if_it_is_used(kind, monkeypatch):
    hook = f"get_requires_for_build_{kind}"
    monkeypatch.setattr(backend.build_meta, hook, lambda settings: ["wheel"])
    for target, wanted in ((None, ["wheel"]), (TARGETS["windows-x86_64"], ["wheel", backend.ZIG])):
        monkeypatch.setattr(backend, "zig_target", lambda target=target: target)
        assert getattr(backend, hook)() == wanted


def test_make_dist_has_the_zig_that_an_install_gets():
    assert f'"{backend.ZIG}"' in (ROOT / "pyproject.toml").read_text("utf-8")


def test_an_unknown_target_is_refused(monkeypatch):
    monkeypatch.setenv("HALM_TARGET", "amiga")
    with pytest.raises(SystemExit, match=r"HALM_TARGET must be one of linux-x86_64, .*not 'amiga'"):
        compiler.requested_target()


def test_the_import_library_gets_python_s_names_and_no_others():
    symbols = b"\0__imp_PyList_New\0__imp_SwitchToThread\0PyInit__native\0__imp__Py_NoneStruct\0__imp_PyList_New\0"
    assert zig.python_names(symbols) == ["PyList_New", "_Py_NoneStruct"]


@pytest.fixture
def build_with_failing_compilers(here):
    for name in ("building", "halm_cli"):
        shutil.copytree(ROOT / name, name, ignore=shutil.ignore_patterns("*.so", "*.pyd", "__pycache__"))
    for name in ("setup.py", "pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, name)
    Path("ziglang.py").write_text("raise SystemExit('this Zig is broken')")

    def build(target):
        program = "from building import backend; backend.build_wheel('dist')"
        environment = os.environ | {"CC": "no-such-compiler", "HALM_TARGET": target}
        return subprocess.run([sys.executable, "-c", program], env=environment, capture_output=True, text=True)

    return build


def test_an_install_goes_on_without_the_kernel_if_every_compiler_fails(build_with_failing_compilers):
    done = build_with_failing_compilers("")
    assert done.returncode == 0, done.stderr
    (wheel,) = Path("dist").iterdir()
    with zipfile.ZipFile(wheel) as archive:
        assert "halm_cli/kernel/__init__.py" in archive.namelist()
        assert not [name for name in archive.namelist() if "_native." in name or name.startswith("building")]


def test_a_wheel_for_release_is_not_built_without_the_kernel(build_with_failing_compilers):
    done = build_with_failing_compilers("windows-x86_64")
    assert done.returncode != 0
    assert "this Zig is broken" in done.stderr
    assert not list(Path().glob("dist/*.whl"))
