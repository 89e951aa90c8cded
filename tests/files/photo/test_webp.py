import numpy as np
import pytest

from tests.files.support import assert_same, loaded, noise, pixels_of, rewritten, saved, smooth


def test_lossless_stays_lossless_even_under_transparent_pixels(tmp_path):
    pixels = noise((9, 11, 4))
    pixels[:4, :, 3] = 0
    source = saved(tmp_path / "in.webp", pixels, lossless=True, exact=True)
    assert_same(pixels_of(source), pixels)
    assert_same(np.asarray(loaded(rewritten(source))), pixels)


@pytest.mark.parametrize(
    ("name", "quality", "chunk"),
    [
        ("in.png", None, b"VP8L"),
        ("in.png", 80, b"VP8 "),
        ("in.jpg", None, b"VP8 "),
        ("in.webp", None, b"VP8 "),
    ],
)
def test_output_is_lossy_only_for_a_lossy_input_or_a_quality(tmp_path, name, quality, chunk):
    result = rewritten(saved(tmp_path / name, smooth()), "out.webp", np.invert, quality=quality)
    assert result.read_bytes()[12:16] == chunk


def test_lossy_output_keeps_alpha_exactly(tmp_path):
    pixels = noise((9, 11, 2))
    result = rewritten(saved(tmp_path / "in.png", pixels), "out.webp", quality=50)
    assert_same(pixels_of(result)[..., 3], pixels[..., 1])
