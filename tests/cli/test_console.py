import io
import shutil
import subprocess
import sys

import pytest

from halm_cli.cli.console import set_up_streams
from tests.support import HALM, halm


@pytest.mark.parametrize(("chosen", "written"), [("", "é細".encode()), ("cp1252", b"\xe9\\u7d30")])
def test_a_pipe_on_windows_gets_utf_8_unless_the_user_chose_otherwise(chosen, written, monkeypatch):
    streams = [io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True) for _ in range(2)]
    with monkeypatch.context() as patch:
        patch.setenv("PYTHONIOENCODING", chosen)
        for name, value in zip(("stdout", "stderr", "platform"), (*streams, "win32"), strict=True):
            patch.setattr(sys, name, value)
        set_up_streams()
    for stream in streams:
        stream.write("é細")
        assert stream.buffer.getvalue() == written


def test_any_name_comes_through_a_pipe(pictures):
    shutil.copy("in.png", "細胞é.png")
    assert halm("denoise", "細胞é.png", "結果.png").stdout.startswith("細胞é.png -> 結果.png")


def test_the_null_device_is_not_taken_for_a_terminal(pictures):
    command = [HALM, "denoise", "in.png", "-", "--format", "png"]
    assert subprocess.run(command, stdout=subprocess.DEVNULL).returncode == 0
