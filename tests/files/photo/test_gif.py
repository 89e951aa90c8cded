import numpy as np
import pytest
from PIL import Image

from tests.files.support import assert_same, noise, pixels_of, saved


@pytest.mark.parametrize("options", [{}, {"transparency": 2}])
def test_still_gif_is_read_as_colours(tmp_path, options):
    source = saved(tmp_path / "in.gif", Image.fromarray(noise((5, 7, 3))).quantize(6), **options)
    with Image.open(source) as image:
        assert_same(pixels_of(source), np.asarray(image.convert("RGBA" if options else "RGB")))


def test_gray_gif_is_gray(tmp_path):
    assert_same(pixels_of(saved(tmp_path / "in.gif", noise((5, 7)))), noise((5, 7)))
