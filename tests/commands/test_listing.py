"""Which files a batch takes."""

from pathlib import Path

import pytest
import tifffile

from tests.files.support import assert_same, noise
from tests.support import halm

pytestmark = pytest.mark.usefixtures("here")


def test_tiffs_under_their_makers_suffixes_are_taken_and_other_files_are_told_of():
    Path("in").mkdir()
    for name in ("cells.lsm", "slide.SVS"):
        with open(f"in/{name}", "wb") as file:
            tifffile.imwrite(file, noise((10, 12)))
    Path("in/slide.ndpi").touch()
    assert "1 .ndpi" in halm("batch", "in", "--out-dir", "out", "--jobs", 1, "--a", 0, "--b", 0).stderr
    for name in ("cells.ome.tif", "slide.tif"):
        assert_same(tifffile.imread(f"out/{name}"), noise((10, 12)))
