"""AVIF, JPEG XL and JPEG 2000, and the simple formats that are only read."""

import struct

import imagecodecs
import numpy as np
import pytest
from PIL import Image

from halm_cli.errors import FileError
from halm_cli.files.photo.boxes import Box, boxes_in
from halm_cli.files.photo.jxl import Header
from tests.files.support import (
    assert_same,
    frames_of,
    loaded,
    noise,
    notes_for,
    pixels_of,
    profile,
    rewritten,
    round_trip,
    saved,
    smooth,
)

CODECS = {
    "avif": (imagecodecs.avif_encode, imagecodecs.avif_decode, {"level": 100}),
    "jxl": (imagecodecs.jpegxl_encode, imagecodecs.jpegxl_decode, {"lossless": True}),
    "jp2": (imagecodecs.jpeg2k_encode, imagecodecs.jpeg2k_decode, {"reversible": True}),
}


@pytest.mark.parametrize("samples", [(), (3,), (4,)], ids=str)
@pytest.mark.parametrize("bits", [8, 10, 12])
@pytest.mark.parametrize("suffix", CODECS)
def test_a_round_trip_keeps_every_bit(here, suffix, bits, samples):
    encode, decode, options = CODECS[suffix]
    image = noise((24, 32, *samples), "uint8" if bits == 8 else "uint16", 2**bits - 1)
    (here / "in").write_bytes(encode(image, bitspersample=bits, **options))
    round_trip("in", f"out.{suffix}")
    assert_same(decode((here / f"out.{suffix}").read_bytes()), image)
    assert frames_of(f"out.{suffix}")[0].white == (None if bits == 8 else 2**bits - 1)


@pytest.mark.parametrize("name", ["out.jxl", "out.jp2"])
@pytest.mark.parametrize("samples", [(), (2,), (3,), (4,)], ids=str)
def test_sixteen_bits_and_alpha_come_from_another_format(here, name, samples):
    image = noise((24, 32, *samples), "uint16")
    (here / "in.png").write_bytes(imagecodecs.png_encode(image))
    assert_same(pixels_of(result := rewritten(here / "in.png", name)), image)
    assert frames_of(result) == frames_of("in.png")


def test_avif_refuses_sixteen_bits(here):
    with pytest.raises(FileError, match="8, 10 or 12 bits"):
        rewritten(saved(here / "in.png", noise((8, 8), "uint16")), "out.avif")


def test_avif_keeps_its_colour_space_is_turned_upright_and_names_what_it_loses(here):
    exif = Image.Exif()
    exif[274] = 6
    data = saved(here / "in.avif", smooth(), exif=exif, icc_profile=profile(), quality=100).read_bytes()
    place = data.index(b"colrnclx") + 8
    (here / "in.avif").write_bytes(data[:place] + struct.pack(">HH", 9, 16) + data[place + 4 :])
    assert "leaves out the ICC profile" in notes_for("in.avif", "out.avif")
    result = rewritten(here / "in.avif")
    assert b"colrnclx\0\x09\0\x10" in result.read_bytes()
    assert_same(pixels_of(result), np.rot90(pixels_of("in.avif"), -1))
    assert rewritten(here / "in.avif", "small.avif", quality=40).stat().st_size < result.stat().st_size


def test_jpeg_xl_is_marked_as_its_input_was_and_keeps_its_exif(here):
    image, exif = noise((24, 32, 3), "uint16"), Box(b"Exif", bytes(4) + b"II*\0\x08\0\0\0\0\0\0\0\0\0")

    def transfer(path):
        return Header.of(dict(boxes_in(path.read_bytes()))[b"jxlc"]).transfer

    (here / "in.png").write_bytes(imagecodecs.png_encode(image))
    assert transfer(rewritten(here / "in.png", "out.jxl")) == 13  # sRGB.
    (here / "in.jxl").write_bytes(imagecodecs.jpegxl_encode(image, lossless=True, usecontainer=True) + exif.encoded())
    assert transfer(result := rewritten(here / "in.jxl")) == transfer(here / "in.jxl")
    assert exif in boxes_in(result.read_bytes())
    assert "EXIF" in notes_for("in.jxl", "out.png")


def test_jpeg_2000_keeps_its_boxes_and_a_fourth_band_is_not_alpha(here):
    geo = Box(b"uuid", bytes(range(40)))
    boxes = dict(boxes_in(imagecodecs.jpeg2k_encode(noise((24, 32, 4)), reversible=True)))
    boxes[b"jp2h"] = b"".join(box.encoded() for box in boxes_in(boxes[b"jp2h"]) if box.kind != b"cdef")
    (here / "in.jp2").write_bytes(b"".join(Box(*box).encoded() for box in (*boxes.items(), geo)))
    assert not frames_of("in.jp2")[0].alpha
    assert geo in boxes_in(rewritten(here / "in.jp2").read_bytes())
    assert "georeferencing" in notes_for("in.jp2", "out.j2k")
    assert_same(np.array(loaded(rewritten(saved(here / "in.png", smooth()), "out.jp2"))), smooth())


@pytest.mark.parametrize(
    ("format", "mode"),
    [("TGA", mode) for mode in ("1", "L", "LA", "P", "RGB", "RGBA")]
    + [("QOI", "RGBA"), ("PCX", "L"), ("PCX", "P"), ("PCX", "RGB"), ("SGI", "L"), ("SGI", "RGBA")],
)
def test_a_simple_format_is_read_by_its_content(here, format, mode):
    image = Image.fromarray(noise((24, 32, 4))).convert("RGB" if mode == "P" else mode).convert(mode)
    expected = image.convert({"1": "L", "P": "RGB"}.get(mode, mode))
    assert_same(pixels_of(saved(here / "in", image, format=format)), np.array(expected))


def test_deep_colour_that_would_be_cut_is_refused(here):
    with pytest.raises(FileError, match="16-bit SGI"):
        frames_of(saved(here / "in.sgi", smooth(), bpc=2))
