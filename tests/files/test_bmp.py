import numpy as np
import pytest
from PIL import Image

from tests.files.support import assert_same, loaded, noise, pixels_of, profile, rewritten, saved, with_corner


@pytest.mark.parametrize("mode", ["1", "L", "P", "RGB"])
def test_each_form_is_read_as_colours_and_kept(tmp_path, mode):
    image = Image.fromarray(noise((5, 7, 3))).convert(mode)
    source = saved(tmp_path / "in.bmp", image, dpi=(300, 150))
    shown = np.array(image.convert("L" if mode in "1L" else "RGB"))
    assert_same(pixels_of(source), shown)
    result = loaded(rewritten(source))
    assert (result.mode, result.tobytes(), result.info) == (mode, image.tobytes(), loaded(source).info)
    assert_same(np.asarray(loaded(rewritten(source, change=with_corner(7)))), with_corner(7)(shown))


def test_black_and_white_palette_at_eight_bits_is_read(tmp_path):
    image = Image.frombytes("P", (3, 1), b"\1\0\1")
    image.putpalette([0, 0, 0, 255, 255, 255])
    assert pixels_of(saved(tmp_path / "in.bmp", image)).tolist() == [[255, 0, 255]]


def test_alpha_and_profile_are_stored(tmp_path):
    pixels, icc = noise((5, 7, 4)), profile()
    result = rewritten(saved(tmp_path / "in.png", pixels, icc_profile=icc), "out.bmp")
    assert_same(np.asarray(loaded(result)), pixels)
    assert loaded(rewritten(result, "back.png")).info["icc_profile"] == icc
