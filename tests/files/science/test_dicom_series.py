"""Series as scanners write them: each is converted rightly, or refused."""

from pathlib import Path

import nibabel
import numpy as np
import pytest
import tifffile
from pydicom import dcmread, uid
from pydicom.tag import Tag

from halm_cli import denoise
from halm_cli.errors import FileError
from tests.files.science.dicom_files import dataset_of, item, write_enhanced
from tests.files.support import assert_same, noise, ome_images, round_trip, run
from tests.support import halm, report

pytestmark = pytest.mark.usefixtures("here")

VALUES = noise((3, 4, 16, 18), "uint16", 4000)
SAGITTAL = [0, 1, 0, 0, 0, -1]
COPY = {"stack": "volume", "a": 0, "b": 0}
MODEL = {"a": 0.05, "max_iter": 3, "data_range": 4000, "refine": True, "sigma": 0.05}


def write_series(values=VALUES, each=lambda t, z: {}, **shared):
    """Axial slices, 3 mm apart. A field whose name is a number is private, and comes with its type."""
    Path("in").mkdir()
    for number, (t, z) in enumerate(np.ndindex(values.shape[:2])):
        fields = {"ImagePositionPatient": [1, 2, 3 * z], "ImageOrientationPatient": [1, 0, 0, 0, 1, 0]}
        fields |= {"SOPInstanceUID": f"1.2.3.{number}", "InstanceNumber": number, "RescaleSlope": 1}
        fields |= {"RescaleIntercept": 0} | shared | each(t, z)
        private = {key: fields.pop(key) for key in list(fields) if isinstance(key, int)}
        dataset = dataset_of(values[t, z], **fields)
        for tag, (kind, value) in private.items():
            dataset.add_new(tag, kind, value)
        dataset.save_as(f"in/IM_{number * 7 % 12}", enforce_file_format=True)


def write_without_picture(name, kind):
    dataset = dataset_of(VALUES[0, 0], SOPClassUID=kind, SeriesInstanceUID="1.2.4")
    del dataset.PixelData, dataset.Rows, dataset.Columns
    dataset.save_as(name, enforce_file_format=True)


def converted():
    run("in", "out.nii", **COPY)
    return nibabel.load("out.nii")


@pytest.mark.parametrize("flags", [{}, {"dtype": "float64"}, {"dtype": "int32"}])
def test_slices_with_their_own_slopes_keep_their_values_and_their_place(flags):
    write_series(each=lambda t, z: {"RescaleSlope": 1 + t + z / 4, "RescaleIntercept": -z})
    run("in", "out.nii", files=flags, **COPY)
    image, (t, z, _, _) = nibabel.load("out.nii"), np.indices(VALUES.shape)
    np.testing.assert_allclose(image.get_fdata().T, VALUES * (1 + t + z / 4) - z, atol=0.01)
    assert (image.affine @ [4, 2, 3, 1]).tolist() == [-2, -3, 9, 1]
    np.testing.assert_allclose(image.get_qform(), image.affine, atol=1e-6)


@pytest.mark.parametrize("target", [["out"], ["out", "--format", "npy"], ["out.nii"]])
def test_slices_with_their_own_slopes_are_scored_by_their_physical_values(target):
    write_series(each=lambda t, z: {"RescaleSlope": 1 + z})
    found = report("denoise", "in", *target, "--stack", "volume", "--a", 0, "--b", 0, "--reference", "in")
    assert (found["ssim"], found["input_ssim"]) == pytest.approx((1, 1))


def test_padding_stays_among_slices_with_their_own_slopes():
    values = VALUES[:1].copy()
    values[..., :5] = 60000
    write_series(values, lambda t, z: {"RescaleSlope": 1 + z}, PixelPaddingValue=60000)
    run("in", "out.npy", stack="volume", **MODEL)
    assert np.load("out.npy")[:, 0, 0].tolist() == [60000, 120000, 180000, 240000]
    assert np.load("out.npy")[..., 5:].max() < 17000


@pytest.mark.parametrize(
    ("each", "words"),
    [
        (lambda t, z: {"ImagePositionPatient": [1, 2, [0, 3, 6, 12][z]]}, "not evenly spaced"),
        (lambda t, z: {"ImagePositionPatient": [1, 2, [0, 10, 20, 30.9][z]]}, "not evenly spaced"),
        (lambda t, z: {"ImagePositionPatient": [1, 2 + z / 2, 3 * z]}, "tilted gantry"),
        (lambda t, z: {"ImagePositionPatient": [1 + 50 * t, 2, 3 * z]}, "shifted sideways"),
        (lambda t, z: {"PixelSpacing": [1 + z, 1]}, "pixel sizes"),
    ],
)
def test_what_lies_on_no_grid_is_refused_as_nifti_and_kept_as_dicom(each, words):
    write_series(each=each)
    with pytest.raises(FileError, match=f"{words}.*dcm2niix"):
        converted()
    run("in", "out", **COPY)
    for old in Path("in").iterdir():
        assert_same(dcmread(f"out/{old.name}").pixel_array, dcmread(old).pixel_array)


def test_positions_that_are_rounded_still_make_a_grid():
    write_series(each=lambda t, z: {"ImagePositionPatient": [1, 2, round(2.46 * z, 1)]})
    assert converted().header.get_zooms()[2] == pytest.approx(2.46, abs=0.01)


def test_one_slice_keeps_its_place_and_has_three_axes():
    write_series(VALUES[:1, :1], ImageOrientationPatient=SAGITTAL)
    round_trip("in/IM_0", "out.nii")
    image = nibabel.load("out.nii")
    assert (image.shape, (image.affine @ [4, 2, 1, 1]).tolist()) == ((18, 16, 1), [1, -3, -1, 1])


@pytest.mark.parametrize("last", ["MOSAIC", "VFRAME"])
def test_mosaics_are_no_volume_but_may_follow_each_other_in_time(last):
    moved = lambda t, z: {"ImagePositionPatient": [1, 2, -t / 10]}  # noqa: E731
    write_series(VALUES[:, :1], moved, ImageType=["ORIGINAL", "PRIMARY", "M", last])
    for source, target, stack in (("in", "out", "volume"), ("in", "out.nii", "time"), ("in/IM_0", "out.nii", None)):
        with pytest.raises(FileError, match=r"mosaics.*dcm2niix"):
            run(source, target, stack=stack, **MODEL)
    assert "side by side" in run("in", "out", stack="time", **MODEL)["notes"][0]
    assert_same(dcmread("out/IM_0").pixel_array, denoise(VALUES[:, 0], stack="time", **MODEL).image[0])


@pytest.mark.parametrize(("repetition", "wait", "interval"), [(2500, 0, 2.5), (2500, 2.51, 2.5), (4, 20, 20)])
def test_the_interval_is_the_repetition_time_unless_the_clock_says_otherwise(repetition, wait, interval):
    write_series(each=lambda t, z: {"AcquisitionTime": f"1200{wait * t:05.2f}"}, RepetitionTime=repetition)
    header = converted().header
    assert (header.get_zooms()[3], header.get_xyzt_units()) == (interval, ("mm", "sec"))
    run("in", "out.ome.tif", **COPY)
    assert ome_images("out.ome.tif")[0].interval == interval


@pytest.mark.parametrize(
    "order",
    [
        lambda t: {0x20051412: ("IS", 1 + (t > 0)), 0x20051413: ("IS", [10, 9, 10][t])},
        lambda t: {"TemporalPositionIdentifier": t // 2, 0x20051429: ("CS", ["CONTROL", "LABEL"][t % 2])},
        lambda t: {"FrameReferenceTime": 600 * t},
    ],
    ids=["diffusion", "spin labelling", "PET"],
)
def test_volumes_are_sorted_where_the_instance_numbers_are_jumbled(order):
    write_series(each=lambda t, z: order(t) | {"InstanceNumber": 3 * z + (t + z) % 3})
    np.testing.assert_array_equal(converted().get_fdata().T, VALUES)


@pytest.mark.parametrize("kind", [lambda t: {"EchoTime": 10 + t}, lambda t: {0x0043102F: ("SS", t)}])
def test_echoes_and_phases_are_no_time_points(kind):
    write_series(each=lambda t, z: kind(t))
    np.testing.assert_array_equal(converted().get_fdata().T, VALUES[:, None])


def test_the_planes_of_a_localiser_make_no_volume():
    write_enhanced("in.dcm", VALUES[0, :3], np.ndindex(1, 1, 3))
    dataset = dcmread("in.dcm")
    dataset.PerFrameFunctionalGroupsSequence[1].PlaneOrientationSequence = item(ImageOrientationPatient=SAGITTAL)
    dataset.save_as("in.dcm")
    assert run("in.dcm", "out.dcm", **COPY)["planes"] == 3
    with pytest.raises(FileError, match=r"directions.*dcm2niix"):
        round_trip("in.dcm", "out.nii")


def test_enhanced_diffusion_is_left_to_dcm2niix_which_writes_its_directions():
    names = ("TemporalPositionIndex", "DiffusionGradientOrientation", "InStackPositionNumber")
    write_enhanced("in.dcm", VALUES.reshape(12, 16, 18), np.ndindex(1, 3, 4))
    dataset = dcmread("in.dcm")
    dataset.DimensionIndexSequence = [item(DimensionIndexPointer=Tag(name))[0] for name in names]
    dataset.save_as("in.dcm")
    with pytest.raises(FileError, match=r"diffusion.*dcm2niix"):
        round_trip("in.dcm", "out.nii")
    assert run("in.dcm", "out.dcm", **COPY)["planes"] == 3


@pytest.mark.parametrize("stack", ["volume", "time"])
@pytest.mark.parametrize("slices", [[0, 1, 2, 3], [3, 2, 1, 0], [0, 2, 1, 3]])
def test_files_with_one_volume_each_make_a_series(stack, slices):
    Path("in").mkdir()
    for t, name in enumerate("cab"):
        write_enhanced(f"in/{name}", VALUES[t, slices], [(t, 0, z) for z in slices], SOPInstanceUID=f"1.2.3.{t}")
    run("in", "out", stack=stack, **MODEL)
    write_enhanced("whole.dcm", VALUES[:, slices].reshape(12, 16, 18), [(t, 0, z) for t in range(3) for z in slices])
    run("whole.dcm", "expected.dcm", stack=stack, **MODEL)
    results = np.concatenate([dcmread(f"out/{name}").pixel_array for name in "cab"])
    assert_same(results, dcmread("expected.dcm").pixel_array)
    image = nibabel.as_closest_canonical(converted())
    np.testing.assert_array_equal(image.get_fdata().T[..., ::-1, ::-1], 2.0 * VALUES - 1024)
    assert image.affine[2].tolist() == [0, 0, 3, 0]


def test_files_with_no_picture_are_left_out_and_told_of():
    write_series(VALUES[:1])
    kinds = {"PS_1": uid.GrayscaleSoftcopyPresentationStateStorage, "DIRFILE": uid.MediaStorageDirectoryStorage}
    for name, kind in (kinds | {"XX_1.dcm": "1.3.46.670589.11.0.0.12.2"}).items():
        write_without_picture(f"in/{name}", kind)
    assert "DIRFILE and 2 more" in run("in", "out", **COPY)["notes"][0]
    for sources in (["in"], list(Path("in").iterdir())):
        done = halm("batch", *sources, "--out-dir", "each", "--jobs", 1, "--a", 0, "--b", 0, "--overwrite")
        assert "Left out 3 files. DICOM files with no picture" in done.stderr
    assert len(list(Path("each").iterdir())) == len(list(Path("out").iterdir())) == 4


def test_a_slice_that_is_cut_short_is_not_left_out():
    write_series(VALUES[:1])
    write_without_picture("in/IM_0", uid.CTImageStorage)
    with pytest.raises(FileError, match="cut short"):
        converted()


@pytest.mark.parametrize("name", ["signed.nii", "signed.npy"])
def test_the_same_values_in_a_signed_type_compare_as_the_same(name):
    write_series(VALUES[:1])
    image = nibabel.Nifti1Image(VALUES[0].T.astype("int16"), converted().affine)
    nibabel.as_closest_canonical(image).to_filename("signed.nii")
    np.save("signed.npy", VALUES[0].astype("int16"))
    for pair in (("in", name), (name, "in")):
        assert report("compare", *pair)["images"][0]["psnr"] is None
    assert report("denoise", "in", "out", "--stack", "volume", "--a", 0, "--b", 0, "--reference", name)["psnr"] is None


def test_values_that_a_signed_type_has_shifted_still_compare_as_the_same():
    tifffile.imwrite("in.tif", VALUES[0, 0])
    round_trip("in.tif", "out.tif", dtype="int16")
    assert report("compare", "in.tif", "out.tif")["images"][0]["psnr"] is None


@pytest.mark.parametrize("step", [0.004, 0.01])
def test_the_slices_of_micro_ct_are_not_taken_for_time_points(step):
    thin = lambda t, z: {"ImagePositionPatient": [1, 2, round(7 + step * z, 4)]}  # noqa: E731
    write_series(VALUES[:1], thin, PixelSpacing=[step, step])
    assert converted().header.get_zooms() == pytest.approx([step] * 3)
    np.testing.assert_array_equal(converted().get_fdata().T, VALUES[0])


@pytest.mark.parametrize("stated", [None, 3])
def test_frames_that_the_header_does_not_count_are_not_dropped(stated):
    dataset_of(VALUES[0], NumberOfFrames=stated).save_as("in.dcm", enforce_file_format=True)
    with pytest.raises(FileError, match="more frames than"):
        round_trip("in.dcm", "out.dcm")
