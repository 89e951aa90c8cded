import pytest
import tifffile
from astropy.io import fits

from halm_cli.errors import FileError
from tests.files.support import assert_same, frames_of, noise, pixels_of, round_trip

pytestmark = pytest.mark.usefixtures("here")

VALUES = noise((12, 18), "uint16")
RGGB = [(33421, "H", 2, (2, 2)), (33422, "B", 4, (0, 1, 1, 2))]
SIX_BY_SIX = [(33421, "H", 2, (6, 6)), (33422, "B", 36, (0, 1, 2) * 12)]


@pytest.mark.parametrize("card", ["BAYERPAT", "COLORTYP"])
def test_a_fits_mosaic_is_one_gray_channel_and_keeps_its_card(card):
    fits.writeto("in.fits", VALUES, fits.Header({card: "GRBG"}))
    round_trip("in.fits", "out.fits")
    (frame,) = frames_of("out.fits")
    assert (frame.mosaic, frame.shape) == (True, VALUES.shape)
    assert fits.getval("out.fits", card) == "GRBG"


@pytest.mark.parametrize(("shape", "pattern"), [((12, 18), "NONE"), ((12, 18), "GGRGGB" * 6), ((3, 12, 18), "RGGB")])
def test_other_fits_pictures_are_no_mosaics(shape, pattern):
    fits.writeto("in.fits", noise(shape), fits.Header({"BAYERPAT": pattern}))
    assert not any(frame.mosaic for frame in frames_of("in.fits"))


@pytest.mark.parametrize(("photometric", "tags"), [("cfa", RGGB), ("cfa", []), ("minisblack", RGGB)])
def test_a_tiff_mosaic_is_one_gray_channel_and_keeps_its_tags(photometric, tags):
    tifffile.imwrite("in.tif", VALUES, photometric=photometric, extratags=tags)
    round_trip("in.tif", "out.tif", dtype="float32")
    (frame,) = frames_of("out.tif")
    assert (frame.mosaic, frame.shape) == (True, VALUES.shape)
    with tifffile.TiffFile("in.tif") as old, tifffile.TiffFile("out.tif") as new:
        assert all(new.pages[0].tags.valueof(code) == old.pages[0].tags.valueof(code) for code in (262, 33421, 33422))
    round_trip("in.tif", "out.png")
    assert_same(pixels_of("out.png"), VALUES)


def test_a_larger_tiff_pattern_is_no_mosaic():
    tifffile.imwrite("gray.tif", VALUES, extratags=SIX_BY_SIX)
    assert not frames_of("gray.tif")[0].mosaic
    tifffile.imwrite("raw.tif", VALUES, photometric="cfa", extratags=SIX_BY_SIX)
    with pytest.raises(FileError, match="camera raw"):
        frames_of("raw.tif")
