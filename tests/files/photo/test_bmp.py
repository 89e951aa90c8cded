import struct

import numpy as np
import pytest
from PIL import Image

from halm_cli.errors import FileError
from tests.files.support import (
    assert_same,
    loaded,
    noise,
    pixels_of,
    profile,
    rewritten,
    saved,
    with_corner,
)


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


def write_bmp(path, bits, coding, extra, data, size):
    start = 54 + len(extra)
    info = struct.pack("<IiiHHII16x", 40, *size, 1, bits, coding, len(data))
    path.write_bytes(struct.pack("<2sI4xI", b"BM", start + len(data), start) + info + extra + data)
    return path


@pytest.mark.parametrize(
    ("bits", "masks", "dtype"),
    [
        (32, (0xFF000000, 0xFF0, 0xFF0000), "uint8"),
        (32, (0x3FF00000, 0xFFC00, 0x3FF), "uint16"),
        (16, (0xF00, 0xF0, 0xF), "uint8"),
    ],
)
def test_any_bit_fields_open_with_all_their_depth(tmp_path, bits, masks, dtype):
    words = noise((5, 4), f"<u{bits // 8}")
    source = write_bmp(tmp_path / "in.bmp", bits, 3, struct.pack("<3I", *masks), words.tobytes(), (3 + bits // 32, 5))
    expected = np.dstack([(words[::-1, : 3 + bits // 32] & mask) / mask for mask in masks]) * np.iinfo(dtype).max
    assert pixels_of(source).dtype == dtype
    np.testing.assert_allclose(pixels_of(source), expected, atol=1)


def test_four_bit_runs_of_odd_length_are_read_whole(tmp_path):
    grays = np.repeat(np.arange(0, 256, 17, dtype=np.uint8), 4).tobytes()
    source = write_bmp(tmp_path / "in.bmp", 4, 2, grays, bytes([0, 3, 0x12, 0x30, 2, 0x45, 0, 0, 0, 1]), (5, 1))
    assert pixels_of(source).tolist() == [[17, 34, 51, 68, 85]]


def test_eight_bit_runs_follow_jumps_and_padding(tmp_path):
    grays = np.repeat(np.arange(256, dtype=np.uint8), 4).tobytes()
    runs = bytes([0, 3, 7, 8, 9, 0, 2, 200, 0, 0, 0, 2, 3, 0, 1, 5, 0, 1])
    source = write_bmp(tmp_path / "in.bmp", 8, 1, grays, runs, (5, 2))
    assert pixels_of(source).tolist() == [[0, 0, 0, 5, 0], [7, 8, 9, 200, 200]]


@pytest.mark.parametrize("height", [5, -5])
@pytest.mark.parametrize(("bits", "stride"), [(16, 8), (24, 12), (32, 12)])
def test_plain_colours_agree_with_pillow_even_without_the_last_padding(tmp_path, bits, stride, height):
    source = write_bmp(tmp_path / "in.bmp", bits, 0, b"", noise(4 * stride + 3 * bits // 8).tobytes(), (3, height))
    assert_same(pixels_of(source), np.asarray(loaded(source)))


def test_what_is_not_supported_is_not_called_damaged(tmp_path):
    with pytest.raises(FileError, match="PNG inside, which is not supported"):
        pixels_of(write_bmp(tmp_path / "in.bmp", 0, 5, b"", bytes(40), (5, 1)))
