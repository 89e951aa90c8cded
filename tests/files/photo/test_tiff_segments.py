"""Strips and tiles that are shorter or longer than they should be, and codings that libraries get wrong."""

import zlib

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image

from halm_cli.errors import FileError
from tests.files.support import assert_same, noise, pixels_of, rewritten, saved, smooth

pytestmark = pytest.mark.usefixtures("here")


def halve_a_count(path):
    with tifffile.TiffFile(path, mode="r+") as file:
        tag = file.pages[0].tags.get("StripByteCounts") or file.pages[0].tags["TileByteCounts"]
        first, *others = tag.value
        tag.overwrite([first // 2, *others])


@pytest.mark.parametrize("layout", [{}, {"rowsperstrip": 8}, {"tile": (16, 16)}], ids=str)
@pytest.mark.parametrize("compression", [None, "lzw", "zlib", "packbits", "zstd", "lzma", "jpeg", "png"])
def test_a_short_strip_or_tile_is_refused(compression, layout):
    tifffile.imwrite("in.tif", noise((40, 48)), compression=compression, **layout)
    assert_same(pixels_of("in.tif"), tifffile.imread("in.tif"))
    halve_a_count("in.tif")
    with pytest.raises(FileError, match=r"in\.tif"):
        pixels_of("in.tif")


@pytest.mark.parametrize("compression", ["raw", "packbits", "tiff_lzw", "group3", "group4"])
def test_a_short_strip_of_bits_is_refused(compression, capfd):
    saved("in.tif", noise((40, 48)) > 127, compression=compression)
    assert_same(pixels_of("in.tif"), (noise((40, 48)) > 127) * np.uint8(255))
    halve_a_count("in.tif")
    with pytest.raises(FileError, match=r"in\.tif"):
        pixels_of("in.tif")
    assert capfd.readouterr().err == ""


def test_a_last_strip_may_hold_more_than_the_picture():
    image = noise((48, 20), "uint16")
    strips = (zlib.compress(image[top : top + 16].tobytes()) for top in (0, 16, 32))
    tifffile.imwrite("in.tif", strips, shape=(35, 20), dtype="uint16", compression="zlib", rowsperstrip=16)
    assert_same(pixels_of("in.tif"), image[:35])


def test_planar_jpeg_opens():
    planes = np.moveaxis(smooth(), 2, 0)
    strips = (imagecodecs.jpeg_encode(plane[top : top + 8].copy(), 95) for plane in planes for top in (0, 8, 16))
    options = {"compression": "jpeg", "photometric": "rgb", "planarconfig": "separate", "rowsperstrip": 8}
    tifffile.imwrite("in.tif", strips, shape=planes.shape, dtype="uint8", **options)
    assert np.abs(pixels_of("in.tif") - smooth().astype(int)).max() < 3


@pytest.mark.parametrize("compression", ["group3", "group4", "tiff_ccitt"])
def test_a_fax_has_libtiff_s_pixels(compression, here):
    page = np.zeros((120, 2700), bool)
    page[10:20], page[40:, 2600:] = True, True  # Runs longer than one code can state.
    page[60:] ^= noise((60, 2700)) > 250
    source = saved(here / "in.tif", page, compression=compression)
    assert_same(np.array(Image.open(rewritten(source))), page)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("dtype", ["uint8", "int16", "uint32", "float16", "float32", "float64"])
def test_predictors_are_undone_and_redone_in_either_byte_order(order, dtype, here):
    image, options = noise((20, 24, 3), dtype), {"compression": "zlib", "predictor": True, "photometric": "rgb"}
    tifffile.imwrite("in.tif", image, byteorder=order, tile=(16, 16), **options)
    assert_same(pixels_of("in.tif"), image)
    assert_same(tifffile.imread(rewritten(here / "in.tif")), image)
