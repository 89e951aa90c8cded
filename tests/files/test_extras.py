"""The advice for a missing library agrees with the markers in pyproject.toml."""

import platform
import re
from itertools import product
from types import SimpleNamespace

import pytest
from packaging.requirements import Requirement

from halm_cli.files import formats
from tests.support import ROOT

SYSTEMS = [("linux", "x86_64"), ("linux", "aarch64"), ("win32", "AMD64"), ("darwin", "arm64"), ("darwin", "x86_64")]


@pytest.mark.parametrize("extra", formats._EXTRAS)
def test_an_extra_is_advised_only_where_it_installs_its_libraries(extra, monkeypatch):
    listed = re.search(rf"(?ms)^{extra} = \[(.*?)\](?: +#[^\n]*)?$", (ROOT / "pyproject.toml").read_text("utf-8"))[1]
    markers = [Requirement(text).marker for text in re.findall(r'"([^"]+)"', listed)]
    monkeypatch.setattr(formats, "find_spec", lambda library: None)
    for (system, machine), minor in product(SYSTEMS, range(10, 15)):
        monkeypatch.setattr(formats, "sys", SimpleNamespace(platform=system, version_info=(3, minor)))
        monkeypatch.setattr(platform, "machine", lambda machine=machine: machine)
        where = {"sys_platform": system, "platform_machine": machine, "python_version": f"3.{minor}"}
        installs = all(marker is None or marker.evaluate(where) for marker in markers)
        assert ("pip install" in str(formats.lacking_extra(extra))) == installs, where
