"""What a TIFF's stored values mean stays the same: GDAL's calibration and holes, and ImageJ's display tables."""

import re

import numpy as np
import pytest
import tifffile

from tests.files.support import assert_same, noise, notes_for, round_trip, run

pytestmark = pytest.mark.usefixtures("here")

GEO_KEYS = (34735, "H", 8, (1, 1, 0, 1, 1024, 0, 1, 1))
XML = """<GDALMetadata>
  <Item name="SENSOR">ours</Item>
  <Item name="STATISTICS_MEAN" sample="0">7</Item>
  <Item name="OFFSET" sample="0" role="offset">-0.1</Item>
  <Item name="SCALE" sample="0" role="scale">0.0001</Item>
</GDALMetadata>"""


def write_raster(values, nodata=None, xml=XML):
    holes = [] if nodata is None else [(42113, "s", 0, repr(nodata))]
    with tifffile.TiffWriter("in.tif") as file:
        file.write(values, extratags=[GEO_KEYS, *holes, *[(42112, "s", 0, xml)] * bool(xml)], metadata=None)
        file.write(values[4::2, ::2], subfiletype=1, extratags=holes, metadata=None)


def physical(path):
    """Of the picture and its overview, with NaN for holes, as GDAL reads them; and the size of one step."""
    with tifffile.TiffFile(path) as file:
        xml = file.pages[0].tags.valueof(42112, "")
        found = {role: float(value) for role, value in re.findall(r'role="(\w+)">([^<]*)', xml)}
        levels = []
        for page in file.pages:
            values = page.asarray().astype(float)
            values[values == float(page.tags.valueof(42113, "nan"))] = np.nan
            levels.append(values * found.get("scale", 1) + found.get("offset", 0))
    return levels, found.get("scale", 1)


RASTERS = {
    "reflectance": (noise((24, 20), "uint16", 9000) + np.uint16(1), 0, XML),
    "heights": (noise((24, 20), "uint16", 3000).astype("int16"), -32768, ""),
    "index": (np.tanh(noise((24, 20), "float32") / 300) + np.float32(0.3), -9999, ""),
    "largest float": (noise((24, 20), "float64"), float(np.finfo("float64").min), ""),
    "nan": (noise((24, 20), "float32"), None, XML),
    "hole inside the range": (noise((24, 20), "int16"), 5, XML),
}


@pytest.mark.parametrize("dtype", ["uint8", "int16", "uint16", "float32"])
@pytest.mark.parametrize("name", RASTERS)
def test_a_new_type_keeps_physical_values_and_holes(name, dtype):
    values, nodata, xml = RASTERS[name]
    values = values.copy()
    values[6:9, 2:8] = np.nan if nodata is None else nodata
    write_raster(values, nodata, xml)
    round_trip("in.tif", "out.tif", dtype=dtype)
    (before, _), (after, step) = physical("in.tif"), physical("out.tif")
    assert tifffile.imread("out.tif").dtype == dtype
    for old, new in zip(before, after, strict=True):  # A value that would be a hole moves by up to a step more.
        np.testing.assert_allclose(new, old, rtol=1e-6, atol=step * (1e-6 if dtype == "float32" else 1.5))


def test_a_given_no_data_value_is_left_out_of_the_new_range_and_recorded():
    values = 500 + noise((24, 20), "float32")
    values[6:9] = -9999
    write_raster(values, xml="")
    run("in.tif", "out.tif", a=0, b=0, nodata=-9999, files={"dtype": "uint8"})
    (after, _), step = physical("out.tif")
    assert step < 4
    np.testing.assert_allclose(after, np.where(values == -9999, np.nan, values), atol=1.5 * step)


@pytest.mark.parametrize("files", [{}, {"dtype": "uint8"}, {"dtype": "float32", "keep_values": True}], ids=str)
def test_denoising_keeps_the_holes_and_the_mean_and_drops_old_statistics(files):
    values = (3000 + noise((64, 64), "float32")).astype("uint16")
    values[:9, :9] = 0
    write_raster(values, 0)
    run("in.tif", "out.tif", files=files)
    ((before, _), _), ((after, _), step) = physical("in.tif"), physical("out.tif")
    assert_same(np.isnan(after), np.isnan(before))
    assert np.nanmean(after) == pytest.approx(np.nanmean(before), abs=max(step / 2, 1e-3))
    with tifffile.TiffFile("out.tif") as file:
        assert re.findall(r'name="(\w+)"', file.gdal_metadata)[0] == "SENSOR"
        assert "STATISTICS" not in file.gdal_metadata


def test_a_note_says_that_a_cloud_optimised_file_stops_being_one():
    tifffile.imwrite("cog.tif", noise((32, 32)), tile=(16, 16), extratags=[GEO_KEYS])
    tifffile.imwrite("strips.tif", noise((32, 32)), extratags=[GEO_KEYS])
    assert "gdal_translate -of COG" in notes_for("cog.tif", "out.tif")
    assert notes_for("strips.tif", "out.tif") == ""


def test_an_inverting_table_leaves_measurements_alone():
    counts = noise((12, 10), "uint16")
    tifffile.imwrite("in.tif", counts, description="ImageJ=1.53t\n", photometric="miniswhite", metadata=None)
    assert "display table" in round_trip("in.tif", "out.npy")["notes"][0]
    assert_same(np.load("out.npy"), counts)
    for files, divisor in (({}, 65535), ({"keep_values": True}, 1)):
        round_trip("in.tif", "out.tif", dtype="float32", **files)
        with tifffile.TiffFile("out.tif") as file:
            np.testing.assert_allclose(file.asarray(), counts / divisor, rtol=1e-6)
            assert file.pages[0].photometric == tifffile.PHOTOMETRIC.MINISWHITE


@pytest.mark.parametrize(("place", "number", "vendor"), [(8, 54773648, "Micro-Manager"), (16, 117637889, "ScanImage")])
def test_a_header_that_no_tag_points_to_gets_a_note(place, number, vendor, here):
    tifffile.imwrite("plain.tif", noise((5, 6)), metadata=None)
    round_trip("plain.tif", "in.tif")  # Its pixels now follow the file's header.
    data = bytearray((here / "in.tif").read_bytes())
    data[place : place + 4] = number.to_bytes(4, "little")
    (here / "in.tif").write_bytes(data)
    assert all(f"{vendor} header" in notes_for("in.tif", name) for name in ("out.tif", "out.png"))
