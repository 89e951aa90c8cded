import os
import struct
import zlib

import imagecodecs
import numpy as np
import pytest
from PIL import Image, PngImagePlugin

from halm_cli.errors import FileError
from halm_cli.files.photo.png import encode
from tests.files.support import (
    assert_same,
    frames_of,
    loaded,
    noise,
    pixels_of,
    profile,
    rewritten,
    saved,
    with_corner,
)


def handmade(path, size, bits, colour_type, rows, *chunks, interlace=0):
    header = struct.pack(">IIBBBBB", *size, bits, colour_type, 0, 0, interlace)
    parts = [(b"IHDR", header), *chunks, (b"IDAT", zlib.compress(rows)), (b"IEND", b"")]
    body = (struct.pack(">I", len(d)) + k + d + struct.pack(">I", zlib.crc32(k + d)) for k, d in parts)
    path.write_bytes(b"\x89PNG\r\n\x1a\n" + b"".join(body))
    return path


def chunks_of(path):
    data, chunks = path.read_bytes()[8:], []
    while data:
        length, kind = struct.unpack_from(">I4s", data)
        chunks += [] if kind == b"IDAT" else [(kind, data[8 : 8 + length])]
        data = data[12 + length :]
    return chunks


@pytest.mark.parametrize("dtype", ["uint8", "uint16"])
@pytest.mark.parametrize("samples", [(), (2,), (3,), (4,)])
def test_every_colour_type_agrees_with_libpng_across_bands(tmp_path, dtype, samples):
    pixels = noise((530, 500, *samples), dtype, top=3).cumsum(1, dtype).cumsum(0, dtype)
    source = tmp_path / "in.png"
    source.write_bytes(imagecodecs.png_encode(pixels, level=1))
    assert_same(pixels_of(source), pixels)
    assert_same(imagecodecs.png_decode(rewritten(source).read_bytes()), pixels)
    (frame,) = frames_of(source)
    assert (frame.rgb, frame.alpha) == (samples >= (3,), samples in ((2,), (4,)))


@pytest.mark.parametrize("method", encode._METHODS)
@pytest.mark.parametrize("shape", [(1, 1, 3), (9, 1, 3), (17, 23, 3)])
def test_libpng_undoes_each_filter(tmp_path, monkeypatch, method, shape):
    monkeypatch.setattr(encode, "_METHODS", (method,))
    pixels = noise(shape)
    assert_same(imagecodecs.png_decode(rewritten(saved(tmp_path / "in.png", pixels)).read_bytes()), pixels)


def test_bytes_do_not_depend_on_the_number_of_threads(tmp_path, monkeypatch):
    pixels = noise((1100, 2000), top=7)
    np.save(tmp_path / "in.npy", pixels)
    files = set()
    for cores in (1, 3):
        monkeypatch.setattr(os, "cpu_count", lambda cores=cores: cores)
        files.add(rewritten(tmp_path / "in.npy", "out.png").read_bytes())
    assert len(files) == 1
    assert_same(imagecodecs.png_decode(files.pop()), pixels)


def test_interlaced_passes_are_woven_together(tmp_path):
    # The passes of a 3×3 picture: (0,0); (0,2); row 2's even columns; column 1's even rows; row 1.
    rows = bytes([0, 1, 0, 3, 0, 7, 9, 0, 2, 0, 8, 0, 4, 5, 6])
    source = handmade(tmp_path / "in.png", (3, 3), 8, 0, rows, interlace=1)
    assert pixels_of(source).tolist() == [[1, 2, 3], [4, 5, 6], [7, 8, 9]]


@pytest.mark.parametrize(
    ("bits", "row", "values"), [(1, 0b10000000, [255, 0]), (2, 0b01100000, [85, 170]), (4, 0x1F, [17, 255])]
)
def test_low_bit_gray_keeps_its_depth_while_the_result_fits(tmp_path, bits, row, values):
    source = handmade(tmp_path / "in.png", (2, 1), bits, 0, bytes([0, row]))
    assert pixels_of(source).tolist() == [values]
    assert chunks_of(rewritten(source)) == chunks_of(source)
    assert np.asarray(loaded(rewritten(source, change=with_corner(100)))).tolist() == [[100, values[1]]]


@pytest.fixture
def indexed(tmp_path):
    chunks = (b"PLTE", bytes([255, 0, 0, 0, 0, 200, 9, 8, 7])), (b"tRNS", b"\0\x80"), (b"bKGD", b"\2")
    return handmade(tmp_path / "in.png", (3, 1), 2, 3, bytes([0, 0b10010000]), *chunks)


def test_palette_is_read_as_colours_and_restored(indexed):
    assert pixels_of(indexed).tolist() == [[[9, 8, 7, 255], [0, 0, 200, 128], [255, 0, 0, 0]]]
    assert chunks_of(rewritten(indexed)) == chunks_of(indexed)
    assert_same(pixels_of(rewritten(indexed)), pixels_of(indexed))


def test_new_colours_turn_a_palette_and_its_background_into_full_colour(indexed):
    result = rewritten(indexed, change=with_corner([1, 2, 3, 255]))
    assert np.asarray(loaded(result)).tolist() == [[[1, 2, 3, 255], [0, 0, 200, 128], [255, 0, 0, 0]]]
    assert chunks_of(result)[1:-1] == [(b"bKGD", struct.pack(">3H", 9, 8, 7))]


def test_colour_key_is_alpha_and_never_hides_a_visible_pixel(tmp_path):
    source = saved(tmp_path / "in.png", np.uint8([[[1, 2, 4], [1, 2, 3]]]), transparency=(1, 2, 3))
    assert pixels_of(source)[0, :, 3].tolist() == [255, 0]
    assert chunks_of(rewritten(source, change=with_corner([5, 5, 5, 255]))) == chunks_of(source)
    collided = loaded(rewritten(source, change=with_corner([1, 2, 3, 255])))
    assert np.asarray(collided).tolist() == [[[1, 2, 3, 255], [1, 2, 3, 0]]]
    assert "transparency" not in collided.info


def test_colour_key_of_low_bit_gray_is_alpha(tmp_path):
    source = handmade(tmp_path / "in.png", (2, 1), 4, 0, b"\0\x1f", (b"tRNS", b"\0\x0f"))
    assert pixels_of(source).tolist() == [[[17, 255], [255, 0]]]


def test_ancillary_chunks_are_copied_unless_they_depend_on_the_old_bytes(tmp_path):
    info = PngImagePlugin.PngInfo()
    info.add_text("Title", "a" * 100, zip=True)
    info.add_itxt("Author", "Zoë", "fr")
    info.add(b"gAMA", struct.pack(">I", 100000))
    info.add(b"prVt", b"safe to copy", after_idat=True)
    info.add(b"prVT", b"not safe to copy")
    source = saved(tmp_path / "in.png", noise((4, 4, 3)), pnginfo=info, icc_profile=profile(), dpi=(300, 150))
    expected = [chunk for chunk in chunks_of(source) if chunk[0] != b"prVT"]
    assert chunks_of(rewritten(source, change=with_corner(1))) == expected


def test_orientation_is_found_in_imagemagicks_text_form(tmp_path):
    exif = Image.Exif()
    exif[274] = 6
    info = PngImagePlugin.PngInfo()
    info.add_text("Raw profile type exif", f"\nexif\n  {len(exif.tobytes())}\n{exif.tobytes().hex()}\n", zip=True)
    assert loaded(rewritten(saved(tmp_path / "in.png", noise((2, 3)), pnginfo=info), "out.bmp")).size == (
        2,
        3,
    )


def test_whole_stream_with_too_few_rows_is_not_padded(tmp_path):
    with pytest.raises(FileError, match="truncated"):
        pixels_of(handmade(tmp_path / "in.png", (2, 3), 8, 0, bytes(6)))


def test_wrong_checksum_is_refused(tmp_path):
    source = saved(tmp_path / "in.png", noise((4, 4)))
    data = bytearray(source.read_bytes())
    data[-13] ^= 1
    source.write_bytes(data)
    with pytest.raises(FileError, match="IDAT chunk has a wrong checksum"):
        pixels_of(source)


def test_huge_header_is_refused_by_default(tmp_path):
    with pytest.raises(FileError, match=r"50000×50000.*--max-pixels"):
        frames_of(handmade(tmp_path / "in.png", (50000, 50000), 8, 0, b""))
