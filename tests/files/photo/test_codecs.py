"""AVIF, JPEG XL and JPEG 2000, and the simple formats that are only read."""

import base64
import struct

import imagecodecs
import numpy as np
import pytest
from PIL import Image

from halm_cli.errors import FileError
from halm_cli.files.photo.boxes import Box, boxes_in
from halm_cli.files.photo.jxl import CodestreamHeader, _with_bits_flipped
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
# `ramps()` with an ICC profile that is sRGB's but for a gamma of 2.125, by cjxl -d 1. imagecodecs cannot add a profile.
LOSSY_WITH_PROFILE = base64.b64decode(
    "/wrBwRbeGgak0DwAb69Dv01wzCGd5nElbfra5kvNstEmZm2LDU6ZU46y85tFBwVBSrgy68a8MiVWe6NktVptjXIAWUdbZwT4inPXLLnEgk02AAz4"
    "v7C04msGS10ndtl2VvJQKFC0NpWVvs1Ul9/u+0vGj+pCtnV8Cxx9hc2VTT1FpcsKrJ0tCzSVLS1lzaH3XhmfqqS3MZYKcOo3f/7ktzzRk0D8RvLn"
    "Tx8of/74HcHRLjT4WPs2BMXR4WgESvLA+xagt4SgmAWyZYDNsByPzizQhM4zwVszuNIorNwcRZVt+XAAJMoKUu4gExPCdAM1mo+LHABIgCgAUAJd"
    "5RIAABUqo4wbvJzr+fJDh8W0jesMbbVtYUniGJm3cgdUvRB4wGCmpKBAmmJUjIqKQYrBQjQ9Bk+KMQzDGKNijIox6pMZJicASbLtkCQAAKChCgAA"
    "ABWwTFUAmLsBAAC+UVWVCVYAAJsFBvwtHNFagAE25vKnAMBgPkH/K0kkI9p5fW0CGGz/NhNBAwCo80w1kFwB"
)


def ramps():
    y, x = np.mgrid[:8, :16]
    return np.dstack([4 * x, 10 + 8 * y, 200 - 8 * x, 255 - 10 * y])


@pytest.mark.parametrize("samples", [(), (3,), (4,)], ids=str)
@pytest.mark.parametrize("bits", [8, 10, 12])
@pytest.mark.parametrize("suffix", CODECS)
def test_a_round_trip_keeps_every_bit(here, suffix, bits, samples):
    encode, decode, options = CODECS[suffix]
    image = noise((24, 32, *samples), "uint8" if bits == 8 else "uint16", 2**bits - 1)
    (here / "in").write_bytes(encode(image, bitspersample=bits, **options))
    round_trip("in", f"out.{suffix}", quality=100 if suffix == "avif" else None)  # Or else AVIF would be copied.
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
    result = rewritten(here / "in.avif", quality=100)
    assert b"colrnclx\0\x09\0\x10" in result.read_bytes()
    assert_same(pixels_of(result), np.rot90(pixels_of("in.avif"), -1))
    assert rewritten(here / "in.avif", "small.avif", quality=40).stat().st_size < result.stat().st_size


def test_jpeg_xl_is_marked_as_its_input_was_and_keeps_its_exif(here):
    image, exif = noise((24, 32, 3), "uint16"), Box(b"Exif", bytes(4) + b"II*\0\x08\0\0\0\0\0\0\0\0\0")

    def transfer(path):
        return CodestreamHeader(dict(boxes_in(path.read_bytes()))[b"jxlc"]).transfer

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


def test_lossy_jpeg_xl_with_a_profile_keeps_its_brightness(here):
    (here / "in.jxl").write_bytes(LOSSY_WITH_PROFILE)
    assert "converted to sRGB" in round_trip("in.jxl", "out.png")["notes"][0]
    result, stored = pixels_of("out.png"), ramps()[..., :3] / 255
    light = np.where(stored > 0.04045, ((stored + 0.055) / 1.055) ** 2.125, stored / 12.92)
    shown = 255 * np.where(light > 0.0031308, 1.055 * light ** (1 / 2.4) - 0.055, 12.92 * light)
    assert np.abs(result[..., :3] - shown).mean() < 3
    assert_same(result[..., 3], imagecodecs.jpegxl_decode(LOSSY_WITH_PROFILE)[..., 3])
    assert len(np.unique(result[..., 0][result[..., 0] < 35])) > 10  # Linear light in 8 bits has 5 such levels.


def test_premultiplied_jpeg_xl_is_divided_by_its_alpha(here):
    plain = 257 * ramps()
    stored = np.rint(plain * np.dstack([plain[..., 3] / 65535] * 3 + [np.ones((8, 16))])).astype("uint16")
    codestream = bytes(imagecodecs.jpegxl_encode(stored, lossless=True, usecontainer=True))
    codestream = b"".join(
        box.content[4 * (box.kind == b"jxlp") :] for box in boxes_in(codestream) if box.kind in (b"jxlc", b"jxlp")
    )
    # After the depth come 11 bits on the picture, and 16 on its alpha channel, before the flag.
    marked = _with_bits_flipped(codestream, 1 << CodestreamHeader(codestream).depth_place + 27)
    (here / "in.jxl").write_bytes(marked)
    round_trip("in.jxl", "out.jxl")
    np.testing.assert_allclose(imagecodecs.jpegxl_decode((here / "out.jxl").read_bytes()), plain, atol=1)


def test_a_wide_colour_space_passes_between_avif_and_png_and_other_formats_warn(here):
    data = saved(here / "plain.avif", smooth(), quality=100).read_bytes()
    assert "colour" not in notes_for("plain.avif", "out.tif")
    place = data.index(b"colrnclx") + 8
    (here / "in.avif").write_bytes(data[:place] + struct.pack(">HH", 12, 16) + data[place + 4 :])  # P3 and PQ.
    assert not notes_for("in.avif", "out.png") + notes_for("in.avif", "out.avif")
    assert b"cICP\x0c\x10\0\1" in rewritten(here / "in.avif", "out.png").read_bytes()
    assert b"colrnclx\0\x0c\0\x10" in rewritten(here / "out.png", "out.avif").read_bytes()
    for suffix in ("tif", "jpg", "webp", "jxl", "jp2", "bmp"):
        assert "leaves out the colour space" in notes_for("in.avif", f"out.{suffix}")


def test_jpeg_2000_with_one_bit_of_alpha_opens_and_keeps_its_boxes(here):
    image, geo = noise((24, 32, 4)), Box(b"uuid", bytes(range(40)))
    opaque = image[..., 3] > 99
    image[..., 3] = 127 + opaque  # The coder centres 8 bits on 128, and 1 bit on 1.
    boxes = dict(boxes_in(saved(here / "in.jp2", image).read_bytes()))
    header = dict(boxes_in(boxes[b"jp2h"])) | {b"bpcc": b"\7\7\7\0"}
    header[b"ihdr"] = header[b"ihdr"][:10] + b"\xff" + header[b"ihdr"][11:]
    boxes[b"jp2h"] = b"".join(Box(*box).encoded() for box in header.items())
    boxes[b"jp2c"] = boxes[b"jp2c"][:51] + b"\0" + boxes[b"jp2c"][52:]
    (here / "in.jp2").write_bytes(b"".join(Box(*box).encoded() for box in (*boxes.items(), geo)))
    result, image[..., 3] = rewritten(here / "in.jp2"), 255 * opaque
    assert_same(imagecodecs.jpeg2k_decode(result.read_bytes()), image)
    assert geo in boxes_in(result.read_bytes())
    assert b"bpcc" not in result.read_bytes()
