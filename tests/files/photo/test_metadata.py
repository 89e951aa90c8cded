import numpy as np
import pytest
from PIL import ExifTags, Image, ImageOps, PngImagePlugin

from halm_cli.files import open_picture
from tests.files.support import assert_same, loaded, notes_for, pixels_of, profile, rewritten, saved, smooth

TAGGED = ["png", "jpg", "tif", "webp"]
XMP = b'<x:xmpmeta xmlns:x="adobe:ns:meta/"/>'


def displayed(path):
    if path.suffix == ".npy":
        return np.load(path)
    with path.open("rb") as file, Image.open(file) as image:
        return np.asarray(ImageOps.exif_transpose(image))


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("suffix", TAGGED)
def test_every_output_displays_as_the_input_does(tmp_path, suffix, orientation):
    exif = Image.Exif()
    exif[274] = orientation
    source = saved(tmp_path / f"in.{suffix}", smooth(), exif=exif)
    with open_picture(str(source)) as picture:
        assert picture.frames[0].shape == smooth().shape
        assert_same(picture.upright(picture.read(0)), displayed(source))
    for output in [*TAGGED, "bmp", "ppm", "npy"]:
        difference = ~displayed(rewritten(source, f"out.{output}", np.invert)) - displayed(source).astype(int)
        assert np.abs(difference).mean() <= (3 if output in ("jpg", "webp") else 0)


@pytest.mark.parametrize("second", TAGGED)
@pytest.mark.parametrize("first", TAGGED)
@pytest.mark.parametrize("order", "<>")
def test_profile_resolution_exif_and_xmp_pass_between_formats(tmp_path, first, second, order):
    exif, icc = Image.Exif(), profile()
    exif.endian = order
    exif.update({271: "Maker", ExifTags.IFD.Exif: {34855: 3200}, ExifTags.IFD.GPSInfo: {1: "N"}})
    source = saved(tmp_path / "in.jpg", smooth(), exif=exif, icc_profile=icc, dpi=(300, 150), xmp=XMP)
    middle = rewritten(source, f"middle.{first}")
    assert notes_for(middle, f"out.{second}") == ""
    with Image.open(rewritten(middle, f"out.{second}", np.invert)) as result:
        tags = result.getexif()
        assert result.info["icc_profile"] == icc
        assert result.info["xmp"] == XMP
        assert (result.info.get("dpi") or (tags[282], tags[283])) == pytest.approx((300, 150), abs=0.02)
        assert tags[271] == "Maker"
        assert tags.get_ifd(ExifTags.IFD.Exif) == {34855: 3200}
        assert tags.get_ifd(ExifTags.IFD.GPSInfo) == {1: "N"}


def test_comment_passes_between_formats(tmp_path):
    path = saved(tmp_path / "in.jpg", smooth(), comment="Zoë's".encode())
    for suffix in ("tif", "ppm", "png"):
        path = rewritten(path, f"out.{suffix}")
    assert loaded(path).text == {"Comment": "Zoë's"}


def test_note_names_what_the_output_cannot_hold(tmp_path):
    info = PngImagePlugin.PngInfo()
    info.add(b"gAMA", b"\0\1\x86\xa0")
    source = saved(tmp_path / "in.png", smooth(), icc_profile=profile(), pnginfo=info)
    assert notes_for(source, "out.ppm").endswith("leaves out the ICC profile, gamma.")
    assert notes_for(source, "out.png") == ""


def test_resolution_turns_with_the_pixels(tmp_path):
    exif = Image.Exif()
    exif[274] = 6
    result = rewritten(saved(tmp_path / "in.png", smooth(), exif=exif, dpi=(300, 100)), "out.bmp")
    assert loaded(result).info["dpi"] == pytest.approx((100, 300), abs=0.02)


@pytest.mark.parametrize("exif", [b"nonsense", b"II*\0\xff\xff\0\0", b"II*\0\x08\0\0\0\xff\xff"])
@pytest.mark.parametrize("output", ["out.tif", "out.png"])
def test_unreadable_exif_does_not_stop_the_picture(tmp_path, exif, output):
    source = saved(tmp_path / "in.png", smooth(), exif=b"Exif\0\0" + exif)
    assert_same(pixels_of(rewritten(source, output)), smooth())
