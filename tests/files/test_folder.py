"""A folder as one stack."""

import tracemalloc
from pathlib import Path

import nibabel
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from pydicom import dcmread

from halm_cli import denoise
from halm_cli.errors import FileError
from halm_cli.files import open_picture, plan_output
from tests.files.science.dicom_files import write_dicom
from tests.files.support import assert_same, loaded, noise, ome_images, pixels_of, run, saved
from tests.support import refusal, report

pytestmark = pytest.mark.usefixtures("here")

VOLUME = noise((4, 16, 18), "uint16")
NAMES = ["z8.png", "z9.png", "z10.png", "z11.png"]
MODEL = {"stack": "volume", "a": 0.05, "max_iter": 3, "data_range": 65535}
COPY = {"stack": "volume", "a": 0, "b": 0}
SLICES = ["c", "a", "d", "b"]  # From the first position to the last.


def write_pictures(names=NAMES, folder="in"):
    Path(folder).mkdir(exist_ok=True)
    for number, (name, plane) in enumerate(zip(names, VOLUME, strict=False)):
        saved(Path(folder, name), plane, dpi=(100 + number, 100))


def write_slice(name, plane, depth, **fields):
    """A coronal one."""
    Path("in").mkdir(exist_ok=True)
    place = {"ImagePositionPatient": [5, depth, 7], "ImageOrientationPatient": [1, 0, 0, 0, 0, -1]}
    write_dicom(f"in/{name}", plane, **place | {"SOPInstanceUID": f"1.2.3.{ord(name[0])}"} | fields)


def write_series(depths=(0, 1, 2, 3)):
    for name, plane, depth in zip(SLICES, VOLUME, depths, strict=True):
        write_slice(name, plane, depth, InstanceNumber=ord(name))


def listed(folder="."):
    return sorted(path.name for path in Path(folder).iterdir())


def test_files_in_natural_order_are_denoised_as_one_volume():
    write_pictures()
    Path("in/notes.txt").touch()
    expected = denoise(VOLUME, **MODEL).image
    assert "notes.txt" in run("in", "out.ome.tif", **MODEL)["notes"][0]
    (result,) = ome_images("out.ome.tif")
    assert result.axes == "ZYX"
    assert_same(result.values, expected)
    for _ in range(2):  # The second run replaces the first.
        run("in", "out", **MODEL)
    assert listed("out") == sorted(NAMES)
    assert_same(np.array([pixels_of(f"out/{name}") for name in NAMES]), expected)
    assert [round(loaded(f"out/{name}").info["dpi"][0]) for name in NAMES] == [100, 101, 102, 103]


def test_a_dicom_series_goes_by_position_and_stays_one_series():
    write_series()
    assert run("in", "out", **MODEL)["parameters"]["spacing"] == [4, 2, 1]
    results = [dcmread(f"out/{name}") for name in SLICES]
    assert_same(np.array([each.pixel_array for each in results]), denoise(VOLUME, spacing=(4, 2, 1), **MODEL).image)
    assert [each.ImagePositionPatient[1] for each in results] == [0, 1, 2, 3]
    assert len({each.SeriesInstanceUID for each in results} - {"1.2.3"}) == 1
    assert len({each.SOPInstanceUID for each in results}) == 4


def test_a_series_becomes_nifti_in_its_place_and_takes_a_nifti_mask():
    write_series()
    run("in", "out.nii", **COPY)
    image = nibabel.load("out.nii")
    assert_same(image.get_fdata().T, 2.0 * VOLUME - 1024)
    assert (image.affine @ [4, 2, 3, 1]).tolist() == [-6, -3, 6, 1]
    assert (image.header.get_zooms(), image.header.get_xyzt_units()[0]) == ((0.25, 0.5, 1), "mm")
    mask = np.zeros(image.shape, "uint8")
    mask[2:4, 3:5, 1] = 1
    nibabel.as_closest_canonical(nibabel.Nifti1Image(mask, image.affine)).to_filename("mask.nii")
    report("denoise", "in", "out.npy", "--stack", "volume", "--a", 0, "--b", 0, "--mask", "mask.nii")
    assert_same(np.load("out.npy") != VOLUME, mask.T > 0)


def test_repeated_positions_are_time_points():
    for name, plane, number in zip(SLICES, VOLUME, range(4), strict=True):
        write_slice(name, plane, number // 2, InstanceNumber=number)
    assert run("in", "out.ome.tif", **COPY)["planes"] == 2
    assert_same(ome_images("out.ome.tif")[0].values, VOLUME.reshape(2, 2, 16, 18).swapaxes(0, 1))


def test_the_channels_of_each_file_stay_apart():
    Path("in").mkdir()
    values = VOLUME.reshape(2, 2, 16, 18)
    for number, channels in enumerate(values):
        tifffile.imwrite(f"in/t{number}.tif", channels, imagej=True, metadata={"axes": "CYX"})
    run("in", "out", **MODEL)
    assert_same(tifffile.imread("out/t1.tif")[0], denoise(values[:, 0], **MODEL).image[1])


def test_the_written_folder_is_scored_in_the_order_of_its_input():
    write_series()
    options = "--stack", "volume", "--a", 0, "--b", 0, "--format", "npy", "--reference", "in"
    assert report("denoise", "in", "out", *options)["ssim"] == pytest.approx(1)
    assert listed("out") == ["a.npy", "b.npy", "c.npy", "d.npy"]


def test_a_new_type_keeps_each_file_s_physical_values():
    Path("in").mkdir()
    for number, plane in enumerate(VOLUME):
        fits.writeto(f"in/{number}.fits", plane // (number + 1))
    run("in", "out", files={"dtype": "uint8"}, **COPY)
    np.testing.assert_allclose(fits.getdata("out/2.fits"), VOLUME[2] // 3, atol=129)


@pytest.mark.parametrize(
    "stems",
    [
        ["z0p25", "z0p5", "z0p75", "z1p0"],
        ["z0,25", "z0,5", "z0,75", "z1,0"],
        ["w1p8", "w1p9", "w1p10", "w1p11"],
        ["w1.8", "w1.9", "w1.10", "w1.11"],
        ["img_12-30-05", "img_12-30-35", "img_12-31-05", "img_12-31-35"],
        ["img_12_58_05", "img_12_59_06", "img_13_00_05", "img_13_01_05"],
        ["12-30-05.123", "12-30-35.456", "12-31-05.001", "12-31-35.300"],
        ["01-30-2024", "01-31-2024", "02-01-2024", "02-02-2024"],
        ["1_30-01-2024", "2_31-01-2024", "3_01-02-2024", "4_02-02-2024"],
        ["9 12.30.05", "9 12.30.47", "9 12.31.05", "9 12.45.47"],
        ["24-01-31_23-59-10", "24-01-31_23-59-40", "24-02-01_00-00-10", "24-02-01_00-00-40"],
        ["1_t0.0", "2_t1.3", "3_t2.5", "4_t3.9"],
        ["2024-01-31_23-59-10", "2024-01-31_23-59-40", "2024-02-01_00-00-10", "2024-02-01_00-00-40"],
    ],
    ids=lambda stems: stems[0],
)
def test_decimals_and_dates_in_names_sort_by_their_values(stems):
    write_pictures([f"{stem}.png" for stem in stems])
    assert not any("gap" in note for note in run("in", "out.npy", **COPY)["notes"])
    assert_same(np.load("out.npy"), VOLUME)


def test_gaps_are_named():
    write_series((0, 1, 3, 4))
    assert "gap of 2 mm between a and d, where the usual step is 1 mm" in run("in", "out.ome.tif", **COPY)["notes"][0]
    assert ome_images("out.ome.tif")[0].voxel == [None, 500, 250]
    write_pictures(["1.png", "2.png", "5.png", "6.png"], "numbered")
    assert "gap of 3 between 2.png and 5.png" in run("numbered", "out", **COPY)["notes"][0]


def test_a_date_that_all_names_share_hides_no_gap():
    write_pictures([f"20240131_z{z}.png" for z in (1, 2, 5, 6)])
    assert "gap of 3 between 20240131_z2.png" in run("in", "out", **COPY)["notes"][0]


@pytest.mark.parametrize(
    ("write", "spoil", "words"),
    [
        (write_pictures, lambda: saved("in/z12.png", VOLUME[0, :9]), "sizes: z8.png is 18×16, and z12.png is 18×9"),
        (write_pictures, lambda: saved("in/z12.png", noise((16, 18))), "different types"),
        (write_pictures, lambda: saved("in/z12.tif", VOLUME[0]), "different formats"),
        (write_pictures, lambda: write_pictures(["y1.png", "y2.png"]), "2 series"),
        (write_pictures, lambda: Path("in/z12.png").touch(), "z12.png is empty"),
        (write_pictures, lambda: np.save("in/z12.npy", VOLUME), "holds 4 planes"),
        (list, lambda: write_pictures(["t1z1.png", "t1z2.png", "t2z1.png", "t2z2.png"]), "2 numbers run"),
        (list, lambda: write_pictures(["z1_c1.png", "z1_c2.png", "z2_c1.png"]), "2 numbers run"),
        (list, lambda: write_pictures(["1_c1.png", "2_c2.png", "3_c1.png", "4_c2.png"]), "2 numbers run"),
        (list, lambda: write_pictures(["t1p1.png", "t1p2.png", "t2p1.png", "t2p2.png"]), "2 numbers run"),
        (list, lambda: write_pictures([f"01-0{t}-0{z}.png" for t in "12" for z in "12"]), "2 numbers run"),
        (list, lambda: write_pictures([f"0{t}_0{z}_00.png" for t in "12" for z in "05"]), "2 numbers run"),
        (list, lambda: write_pictures([f"12-30-{s}5_c{c}.png" for s in "03" for c in "12"]), "2 numbers run"),
        (list, lambda: write_pictures(["23-59-40.png", "00-00-10.png", "00-00-40.png"]), "pass midnight"),
        (list, lambda: write_pictures(["23h59m40.png", "00h00m10.png", "00h00m40.png"]), "pass midnight"),
        (list, lambda: write_pictures(["31-01-2024.png", "01-02-2024.png"]), "end in the year"),
        (list, lambda: write_pictures(["12-31-2023.png", "01-01-2024.png"]), "end in the year"),
        (list, lambda: write_pictures(["z0p25.png", "z0p5.png", "z1p0.png"]), "decimals or two numbers"),
        (list, lambda: Path("in/deeper").mkdir(parents=True), "no images.*folder in it"),
        (write_series, lambda: write_slice("e", VOLUME[0], 4, SeriesInstanceUID="1.2.4"), "2 series"),
        (write_series, lambda: write_slice("e", VOLUME[0], 3), "whole volumes"),
        (write_series, lambda: write_slice("a2", VOLUME[0], 1), "same slice twice"),
        (
            write_series,
            lambda: write_slice("e", VOLUME[0], 4, ImageOrientationPatient=[1, 0, 0, 0, 1, 0]),
            "directions",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_not_one_stack_is_refused(write, spoil, words):
    write()
    spoil()
    with pytest.raises(FileError, match=words):
        run("in", "out", **COPY)
    assert listed() == ["in"]


def test_a_folder_needs_the_option_and_replaces_no_other_files():
    write_pictures()
    assert all(words in refusal("denoise", "in", "out", code=1) for words in ("--stack volume", "halm batch"))
    write_pictures(["z8.png", "mine.png"], "out")
    assert "such as mine.png" in refusal("denoise", "in", "out", "--stack", "time", code=1)
    assert "among the files of IN" in refusal("denoise", "in", "in/z8.png", "--stack", "time", code=2)


def test_a_run_that_stops_leaves_the_old_folder_whole():
    def frames():
        yield VOLUME[3]
        raise KeyboardInterrupt

    write_pictures()
    write_pictures(folder="out")
    with open_picture("in", folder_axis="Z") as picture:
        output = plan_output(picture, "out")
        with pytest.raises(KeyboardInterrupt), output.atomically("out") as temporary:
            output.write(frames(), temporary)
    assert listed() == ["in", "out"]
    assert_same(pixels_of("out/z8.png"), VOLUME[0])


def test_memory_does_not_grow_with_the_number_of_files():
    Path("in").mkdir()
    plane = noise((256, 256), "float32")
    for number in range(60):
        np.save(f"in/{number}.npy", plane)
    tracemalloc.start()
    try:
        with open_picture("in", folder_axis="Z") as picture:
            Path("out").mkdir()
            plan_output(picture, "out").write(map(picture.read_shared, range(60)), Path("out"))
        assert tracemalloc.get_traced_memory()[1] < 10 * plane.nbytes
    finally:
        tracemalloc.stop()


def test_slices_with_different_slopes_are_denoised_alone_and_keep_them():
    for number, (name, plane) in enumerate(zip(SLICES, VOLUME, strict=True)):
        write_slice(name, plane, number, RescaleSlope=number + 1)
    found = run("in", "out", **MODEL)
    assert (found["planes"], "different rescale slopes" in found["notes"][0]) == (4, True)
    assert [dcmread(f"out/{name}").RescaleSlope for name in SLICES] == [1, 2, 3, 4]
