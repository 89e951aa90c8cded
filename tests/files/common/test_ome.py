"""OME-TIFF from other formats, read back by tifffile."""

from pathlib import Path

import mrcfile
import nibabel
import numpy as np
import pytest
import tifffile
import zarr

from halm_cli.errors import FileError
from tests.files.science.dicom_files import write_enhanced
from tests.files.science.test_zarr import IMAGE, write_store
from tests.files.support import assert_same, noise, notes_for, ome_images, round_trip, saved, smooth

pytestmark = pytest.mark.usefixtures("here")


@pytest.mark.parametrize(("unit", "voxel"), [("mm", [3000, 500, 250]), ("micron", [3, 0.5, 0.25]), (None, [None] * 3)])
def test_nifti_s_axes_and_units_are_kept(unit, voxel):
    image = nibabel.Nifti1Image((values := noise((2, 3, 10, 12), "int16")).T, None)
    image.header.set_zooms((0.25, 0.5, 3, 1500))
    image.header.set_xyzt_units(unit, "msec")
    image.to_filename("in.nii")
    round_trip("in.nii", "out.ome.tif")
    (result,) = ome_images("out.ome.tif")
    assert (result.axes, result.voxel, result.interval) == ("TZYX", voxel, 1.5)
    assert_same(result.values, values)
    round_trip("in.nii", "again.ome.tif")
    assert Path("again.ome.tif").read_bytes() == Path("out.ome.tif").read_bytes()


def test_mrc_s_voxel_size_reaches_ome_and_comes_back_from_nifti():
    mrcfile.write("in.mrc", noise((3, 10, 12), "float32"), voxel_size=(2, 4, 8))
    round_trip("in.mrc", "out.ome.tiff")
    assert ome_images("out.ome.tiff")[0].voxel == [0.0008, 0.0004, 0.0002]
    round_trip("in.mrc", "out.nii")
    round_trip("out.nii", "out.mrc")
    with mrcfile.open("out.mrc") as result:
        assert result.voxel_size.item() == pytest.approx((2, 4, 8))


def test_shuffled_dicom_frames_find_their_planes():
    values, cells = noise((2, 2, 3, 10, 12), "int16"), list(np.ndindex(2, 2, 3))
    cells[1:8] = cells[7:0:-1]
    write_enhanced("in.dcm", np.array([values[cell] for cell in cells]), cells)
    round_trip("in.dcm", "out.ome.tif")
    (result,) = ome_images("out.ome.tif")
    assert_same(np.einsum(f"{result.axes}->TCZYX", result.values), values)
    assert result.voxel == [3000, 500, 250]


def test_each_level_of_a_store_is_an_image_with_its_channel_names():
    write_store("in.zarr")
    zarr.open_group("in.zarr", mode="a").attrs["omero"] = {"channels": [{"label": "DAPI"}, {"label": "<α & β>"}]}
    round_trip("in.zarr", "out.ome.tif")
    full, half = ome_images("out.ome.tif")
    assert (full.axes, full.channels) == ("TCZYX", ["DAPI", "<α & β>"])
    assert (full.voxel, half.voxel) == ([2, 0.5, 0.5], [2, 1, 1])
    assert 'PhysicalSizeXUnit="µm"'.encode() in Path("out.ome.tif").read_bytes()
    assert_same(full.values, IMAGE)
    assert_same(half.values, IMAGE[..., ::2, ::2])


def test_rgb_is_one_channel_and_what_ome_cannot_be_is_named(here):
    round_trip(saved(here / "in.png", smooth()), "out.ome.tif")
    assert_same(ome_images("out.ome.tif")[0].values, smooth())
    with pytest.raises(FileError, match="float16 samples, which OME cannot"):
        round_trip("in.png", "out.ome.tif", dtype="float16")
    tifffile.imwrite("in.tif", smooth())
    assert "does not become OME" in notes_for("in.tif", "out.ome.tif")
