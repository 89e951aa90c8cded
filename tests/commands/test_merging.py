"""Planes of a file as the channels of one frame."""

import imageio.v3 as iio
import nibabel
import numpy as np
import pytest
import tifffile
import zarr
from astropy.io import fits

from halm_cli import denoise
from tests.support import halm, noisy, psnr, refusal, report, sample
from tests.test_spectral import BANDS, counted, cube

CLEAN = np.stack([cube(BANDS[:, ::3], photons, 96) for photons in (20, 22, 24)], axis=1)  # Channels, Z, rows, columns.
COUNTS = counted(CLEAN).astype(np.uint16)
WANTED = ("--color", "spectral")


def expected(counts=COUNTS, **options):
    return denoise(counts, color="spectral", channel_axis=0, **options).image


@pytest.mark.parametrize(("axes", "order"), [("CZYX", (0, 1, 2, 3)), ("ZCYX", (1, 0, 2, 3)), ("ZEYX", (1, 0, 2, 3))])
@pytest.mark.parametrize("stack", ["planes", "volume"])
def test_a_tiff_names_the_channel_axis(here, axes, order, stack):
    tifffile.imwrite(
        "in.tif", COUNTS.transpose(order), photometric="minisblack", metadata={"axes": axes}, ome="C" in axes
    )
    summary = halm("denoise", "in.tif", "out.tif", *WANTED, "--stack", stack).stdout
    assert "3 components of 8 channels" in summary
    assert np.array_equal(tifffile.imread("out.tif").transpose(order), expected(stack=stack))


def test_a_store_is_written_in_parts(here):
    store = zarr.open_array("in.zarr", mode="w", shape=COUNTS.shape, chunks=(1, 2, 48, 48), dtype=COUNTS.dtype)
    store[:] = COUNTS
    halm("denoise", "in.zarr", "out.zarr", *WANTED, "--channel-axis", 0)
    assert np.array_equal(zarr.open_array("out.zarr")[:], expected())


def test_niftis_fourth_axis_holds_the_channels(here):
    nibabel.save(nibabel.Nifti1Image(COUNTS.T, np.eye(4)), "in.nii")
    halm("denoise", "in.nii", "out.nii", *WANTED)
    assert np.array_equal(np.asarray(nibabel.load("out.nii").dataobj).T, expected())


def test_a_fits_cube_takes_a_reference_a_mask_a_log_and_a_plot(here):
    mask = np.zeros((96, 96), np.uint8)
    mask[40:43] = 255
    iio.imwrite("mask.png", mask)
    fits.writeto("in.fits", COUNTS[:, 0].astype(np.float32))
    fits.writeto("clean.fits", CLEAN[:, 0].astype(np.float32))
    extras = "--reference", "clean.fits", "--mask", "mask.png", "--log", "log.csv", "--plot", "run.png"
    found = report("denoise", "in.fits", "out.fits", *WANTED, *extras)
    assert found["psnr"] > found["input_psnr"] + 5
    assert np.array_equal(fits.getdata("out.fits"), expected(COUNTS[:, 0].astype(np.float32), mask=mask))


@pytest.mark.parametrize(("options", "cause"), [((), "needs several channels"), (("--channel-axis", 1), "no axis")])
def test_a_picture_with_no_channel_axis_is_refused(here, options, cause):
    tifffile.imwrite("in.tif", COUNTS[0, 0])
    assert cause in refusal("denoise", "in.tif", "out.tif", *WANTED, *options, code=2)


@pytest.mark.parametrize("options", [(), ("--color", "joint"), ("--a", 0.02, "--color", "joint")], ids=str)
def test_a_colour_cube_in_fits_is_denoised_as_a_colour_picture(here, options):
    image = noisy(sample("astronaut"), 0.08).astype(np.float32)
    fits.writeto("in.fits", np.moveaxis(image, -1, 0))
    tifffile.imwrite("in.tif", image, photometric="rgb")
    assert report("denoise", "in.fits", "out.fits", *options, "--plot", "run.png")["parameters"]["color"] == "joint"
    halm("denoise", "in.tif", "out.tif", *options)
    assert psnr(np.moveaxis(fits.getdata("out.fits"), 0, -1), tifffile.imread("out.tif")) > 100


@pytest.mark.parametrize(
    ("header", "options"), [({"CTYPE3": "FREQ"}, ()), ({}, ("--stack", "volume")), ({}, ("--a", 0.02))]
)
def test_other_cubes_of_three_planes_stay_planes(here, header, options):
    fits.writeto("in.fits", np.moveaxis(noisy(sample("astronaut"), 0.08), -1, 0), fits.Header(header))
    assert report("denoise", "in.fits", "out.fits", *options)["parameters"]["color"] == "separate"
