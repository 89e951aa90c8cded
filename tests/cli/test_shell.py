import os
import sys
from pathlib import Path

import pytest

from halm_cli.cli.shell import command_line, expanded
from tests.support import halm
from tests.systems import needs_windows


@pytest.fixture
def scans(here):
    for name in ("scan1.png", "scan[1].png", "scan[2].png", "b.tif", "a.tif"):
        Path(name).touch()


@pytest.mark.parametrize(
    ("word", "names"),
    [
        ("*.tif", ["a.tif", "b.tif"]),
        ("scan?.png", ["scan1.png"]),
        ("scan[1].png", ["scan[1].png"]),
        ("scan[1]*", ["scan[1].png"]),
        ("*.jpg", ["*.jpg"]),
        ("$PATH.png", ["$PATH.png"]),
        ("~scan.png", ["~scan.png"]),
        ("~/a.png", [os.path.expanduser("~/a.png")]),
    ],
)
def test_on_windows_only_wildcards_and_the_home_folder_are_expanded(word, names, scans, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "win32")
        assert expanded(["batch", word]) == ["batch", *names]


def test_elsewhere_a_word_is_left_as_the_shell_gave_it(scans, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "linux")
        assert expanded(["*.tif", "~"]) == ["*.tif", "~"]


@pytest.mark.parametrize(
    ("system", "line"), [("win32", r'halm "my scan.png" out\a.png'), ("linux", r"halm 'my scan.png' 'out\a.png'")]
)
def test_a_suggested_command_is_quoted_for_the_system_s_shell(system, line, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", system)
        assert command_line(["halm", "my scan.png", r"out\a.png"]) == line


@needs_windows("elsewhere the shell expands wildcards")
def test_a_batch_takes_a_wildcard(pictures):
    halm("batch", "c*.png", "--out-dir", "out", "--jobs", 1)
    assert sorted(os.listdir("out")) == ["clean.png", "colour.png"]
