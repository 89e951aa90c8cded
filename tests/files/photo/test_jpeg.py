import struct

import numpy as np
import pytest
import tifffile
from PIL import Image, JpegImagePlugin

from halm_cli.errors import FileError
from tests.files.support import (
    assert_same,
    frames_of,
    loaded,
    noise,
    notes_for,
    pixels_of,
    profile,
    rewritten,
    saved,
    smooth,
)


@pytest.mark.parametrize(("quality", "expected"), [(None, 95), (60, 60)])
def test_quality_is_95_unless_given_and_chroma_is_not_subsampled(tmp_path, quality, expected):
    source = saved(tmp_path / "in.jpg", smooth(), quality=30)
    result = loaded(rewritten(source, change=np.invert, quality=quality))
    assert result.quantization == loaded(saved(tmp_path / "like.jpg", smooth(), quality=expected)).quantization
    assert JpegImagePlugin.get_sampling(result) == 0


def test_metadata_segments_are_copied_byte_for_byte(tmp_path):
    extra = b"\xff\xed\0\x06IPTC" + b"\xff\xe5\0\x06mine"
    source = saved(tmp_path / "in.jpg", smooth(), dpi=(300, 200), icc_profile=profile(), comment="hi", extra=extra)
    assert loaded(rewritten(source, quality=90)).applist == loaded(source).applist


def test_cmyk_stays_cmyk_and_black_is_not_alpha(tmp_path):
    inks = [10, 60, 120, 200]
    source = saved(tmp_path / "in.jpg", Image.new("CMYK", (8, 8), tuple(inks)), quality=100)
    (frame,) = frames_of(source)
    assert (frame.rgb, frame.alpha) == (False, False)
    assert pixels_of(source)[0, 0].tolist() == inks
    as_tiff = rewritten(source, "out.tif")
    assert tifffile.imread(as_tiff)[0, 0].tolist() == inks
    for result in (as_tiff, rewritten(source, quality=95), rewritten(as_tiff, "back.jpg")):
        assert loaded(result).mode == "CMYK"
        assert list(loaded(result).getpixel((0, 0))) == inks
    with pytest.raises(FileError, match=r"is CMYK.*Write \.tif or \.jpg"):
        rewritten(source, "out.png")


def test_jpeg_stored_as_rgb_does_not_pass_on_its_colour_transform(tmp_path):
    source = saved(tmp_path / "in.jpg", smooth(), keep_rgb=True, quality=95)
    assert np.abs(np.asarray(loaded(rewritten(source, quality=95))) - smooth().astype(int)).max() < 8


def test_unfinished_download_filled_with_zeros_is_refused(tmp_path):
    source = saved(tmp_path / "in.jpg", smooth())
    source.write_bytes(source.read_bytes()[:-60] + bytes(5000))
    with pytest.raises(FileError, match="truncated"):
        frames_of(source)


@pytest.fixture
def mpo(tmp_path):
    preview = Image.new("RGB", (8, 8))
    return saved(tmp_path / "in.jpg", smooth(), format="MPO", save_all=True, append_images=[preview])


def test_phone_jpeg_gives_its_main_picture_and_keeps_its_preview(mpo):
    assert pixels_of(mpo).shape == smooth().shape
    assert "leaves out the attachments" in notes_for(mpo, "out.png")
    assert "copied, and not denoised" in notes_for(mpo, "out.jpg")
    with Image.open(rewritten(mpo, change=np.invert)) as result:
        result.seek(1)
        assert_same(np.asarray(result), np.zeros((8, 8, 3), np.uint8))


def test_an_index_of_pictures_that_are_gone_is_dropped(mpo):
    data = mpo.read_bytes()
    mpo.write_bytes(data[: data.rindex(b"\xff\xd8")])
    assert b"MPF" not in rewritten(mpo, change=np.invert).read_bytes()


def test_stereo_pair_is_refused(mpo):
    with Image.open(mpo) as image:
        entry = image.mpinfo[0xB002][1]
    place = struct.pack("<II", entry["Size"], entry["DataOffset"])
    mpo.write_bytes(mpo.read_bytes().replace(bytes(4) + place, struct.pack("<I", 0x020002) + place))
    with pytest.raises(FileError, match="2 views"):
        frames_of(mpo)


def test_long_profile_is_split_and_joined(tmp_path):
    icc = noise(150_000).tobytes()
    result = rewritten(saved(tmp_path / "in.png", smooth(), icc_profile=icc), "out.jpg")
    assert loaded(result).info["icc_profile"] == icc
    assert loaded(rewritten(result, "back.png")).info["icc_profile"] == icc


def test_exif_too_long_for_jpeg_keeps_its_orientation(tmp_path):
    exif = Image.Exif()
    exif.update({274: 6, 270: "x" * 70_000})
    source = saved(tmp_path / "in.png", smooth(), exif=exif)
    assert dict(loaded(rewritten(source, "out.jpg")).getexif()) == {274: 6}
    assert "only the orientation" in notes_for(source, "out.jpg")
