"""Slide scans, and other TIFFs with a thumbnail or a label beside the picture."""

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image

from tests.files.support import assert_same, frames_of, noise, notes_for, pixels_of, planes_of, rewritten, smooth

SLIDE, LABEL = np.tile(smooth(32, 32), (4, 4, 1)), noise((20, 24, 3))
HEAD = "Aperio Image Library v11.2.1\r\n"


@pytest.fixture
def source(tmp_path):
    return tmp_path / "in.svs"


def write_svs(path, codec="jpeg", thumbnail=True):
    """As Aperio's scanners do, it calls the tiles RGB whatever they hold, and yet states a subsampling."""

    def tiles(pixels):
        for top, left in np.ndindex(len(pixels) // 32, len(pixels) // 32):
            tile = np.ascontiguousarray(pixels[32 * top :, 32 * left :][:32, :32])
            if codec == "jpeg":
                yield imagecodecs.jpeg8_encode(tile, 100, colorspace="rgb", outcolorspace="rgb")
            else:
                tile = np.asarray(Image.fromarray(tile).convert("YCbCr")) if codec == 33003 else tile
                yield imagecodecs.jpeg2k_encode(tile, codecformat="j2k", reversible=True, mct=codec != 33003)

    def write_level(pixels, **more):
        options = {"shape": pixels.shape, "dtype": "uint8", "tile": (32, 32), "compression": codec, **more}
        coding = {"subsampling": (2, 2)} if codec == "jpeg" else {"extratags": [(530, "H", 2, (2, 2))]}
        file.write(
            tiles(pixels), description=f"{HEAD}128x128|AppMag = 20|MPP = 0.499", metadata=None, **options, **coding
        )

    with tifffile.TiffWriter(path) as file:
        write_level(SLIDE)
        if thumbnail:
            file.write(SLIDE[::8, ::8], description=f"{HEAD}128x128 -> 16x16", metadata=None)
        write_level(SLIDE[::4, ::4])
        file.write(LABEL, subfiletype=1, compression="lzw", description=f"{HEAD}label 24x20", metadata=None)
        file.write(LABEL[:9], subfiletype=9, description=f"{HEAD}macro 24x9", metadata=None)
    with tifffile.TiffFile(path, mode="r+b") as file:
        for page in file.pages:
            page.tags["PhotometricInterpretation"].overwrite(2)


@pytest.mark.parametrize("codec", ["jpeg", 33003, 33005])
def test_an_aperio_slide_keeps_its_colours_and_can_be_read_again(source, codec):
    write_svs(source, codec)
    full, level = planes_of(source)
    assert np.abs(full - SLIDE.astype(int)).max() <= 3
    result = rewritten(source, "out.tif")
    assert_same(planes_of(result)[1], level)
    with Image.open(result) as image:  # Through libtiff.
        assert_same(np.asarray(image), full)
    assert_same(tifffile.imread(result), full)


@pytest.mark.parametrize("thumbnail", [True, False])
def test_a_slide_s_levels_are_frames_and_its_side_pictures_are_copied(source, thumbnail):
    write_svs(source, thumbnail=thumbnail)
    assert [frame.shape[0] for frame in frames_of(source)] == [128, 32]
    assert f"not denoised: {'thumbnail, ' * thumbnail}label, macro" in notes_for(source, "out.tif")
    with tifffile.TiffFile(rewritten(source, "out.tif", np.invert)) as file:
        assert file.is_svs
        assert_same(file.pages[-3].asarray(), ~planes_of(source)[1])
        assert_same(file.pages[-2].asarray(), LABEL)


def test_a_picture_with_a_thumbnail_is_one_picture(source):
    with tifffile.TiffWriter(source) as file:
        file.write(counts := noise((40, 50), "uint16"), metadata=None)
        file.write(LABEL, subfiletype=1, metadata=None)
    assert_same(pixels_of(rewritten(source, "out.png")), counts)
    assert "leaves out the thumbnail" in notes_for(source, "out.png")


@pytest.mark.parametrize("order", [1, -1], ids=["last", "first"])
def test_a_label_in_ome_keeps_its_type_when_the_picture_s_changes(source, order):
    with tifffile.TiffWriter(source, ome=True) as file:
        for name, pixels in [("scan", SLIDE), ("label image", LABEL)][::order]:
            file.write(pixels, metadata={"Name": name})
    with tifffile.TiffFile(rewritten(source, "out.tif", np.float32, dtype="float32")) as file:
        scan, label = file.series[::order]
        assert_same(scan.asarray(), np.float32(SLIDE))
        assert_same(label.asarray(), LABEL)
        images = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"][::order]
        assert [image["Pixels"]["Type"] for image in images] == ["float", "uint8"]
