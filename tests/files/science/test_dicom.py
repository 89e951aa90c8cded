from pathlib import Path

import imagecodecs
import nibabel
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from pydicom import Dataset, dcmread, uid
from pydicom.encaps import encapsulate

from halm_cli.errors import FileError
from tests.files.science.dicom_files import dataset_of, write_dicom
from tests.files.support import assert_same, frames_of, noise, planes_of, round_trip, run
from tests.support import halm

pytestmark = pytest.mark.usefixtures("here")


@pytest.mark.parametrize(
    ("values", "fields"),
    [
        (noise((10, 12), "int16"), {}),
        (noise((3, 10, 12), "uint16", 4095), {"bits": 12, "photometric": "MONOCHROME1"}),
        (noise((9, 11, 3)), {"photometric": "RGB"}),
    ],
)
def test_a_round_trip_keeps_the_values_and_is_marked_as_derived(values, fields):
    write_dicom("in.dcm", values, LargestImagePixelValue=7, **fields)
    round_trip("in.dcm", "out.dcm")
    old, new = dcmread("in.dcm"), dcmread("out.dcm")
    assert_same(new.pixel_array, values)
    changed = {element.keyword for element in old if element != new.get(element.tag)}
    assert changed == {"ImageType", "SOPInstanceUID", "SeriesInstanceUID", "LargestImagePixelValue"}
    assert new.ImageType == ["DERIVED", "PRIMARY", "AXIAL"]
    assert new.SourceImageSequence[0].ReferencedSOPInstanceUID == old.SOPInstanceUID
    assert new.SOPInstanceUID.is_valid
    assert new.SOPInstanceUID == new.file_meta.MediaStorageSOPInstanceUID
    assert "not for diagnosis" in new.DerivationDescription


@pytest.mark.parametrize("syntax", [uid.ImplicitVRLittleEndian, uid.DeflatedExplicitVRLittleEndian, uid.RLELossless])
def test_other_transfer_syntaxes_keep_their_values(syntax):
    dataset = dataset_of(values := noise((3, 10, 12), "int16"))
    if syntax.is_compressed:
        dataset.compress(syntax)
    dataset.file_meta.TransferSyntaxUID = syntax
    dataset.save_as("in.dcm", enforce_file_format=True)
    assert ("uncompressed" in " ".join(round_trip("in.dcm", "out.dcm")["notes"])) == syntax.is_compressed
    assert_same(dcmread("out.dcm").pixel_array, values)


@pytest.mark.parametrize(
    ("syntax", "encode"),
    [
        (uid.JPEGLosslessSV1, lambda x: imagecodecs.jpeg8_encode(x, lossless=True, bitspersample=12)),
        (uid.JPEGLSLossless, imagecodecs.jpegls_encode),
    ],
)
def test_lossless_jpeg_needs_no_further_package(syntax, encode):
    values = noise((2, 10, 12), "uint16", 4095).astype("int16") - 2048
    dataset = dataset_of(values, bits=12)
    dataset.PixelData = encapsulate([encode(frame.view("uint16") & 4095) for frame in values])
    dataset.file_meta.TransferSyntaxUID = syntax
    dataset.save_as("in.dcm", enforce_file_format=True)
    round_trip("in.dcm", "out.dcm")
    assert_same(dcmread("out.dcm").pixel_array, values)


@pytest.mark.parametrize("limit", [{}, {"PixelPaddingRangeLimit": -1990}], ids=["value", "range"])
def test_padding_stays_and_reaches_no_neighbour(limit):
    values = (noise((48, 48), "float32") / 5).astype("int16")
    values[:12] = -2000 + np.arange(48) % (11 if limit else 1)
    write_dicom("in.dcm", values, PixelPaddingValue=-2000, **limit)
    run("in.dcm", "out.dcm")
    result = dcmread("out.dcm").pixel_array
    assert_same(result[:12], values[:12])
    assert np.abs(result[12:]).max() < 20


def test_frames_are_a_volume_with_their_spacing_unless_their_scales_differ():
    options = {"stack": "volume", "a": 0.01, "max_iter": 2}
    write_dicom("in.dcm", noise((2, 10, 12), "int16"))
    assert run("in.dcm", "out.dcm", **options)["parameters"]["spacing"] == [8, 2, 1]
    groups = [Dataset(), Dataset()]
    for slope, group in enumerate(groups, 1):
        group.PixelValueTransformationSequence = [Dataset()]
        group.PixelValueTransformationSequence[0].RescaleSlope = slope
    write_dicom("in.dcm", noise((2, 10, 12), "int16"), PerFrameFunctionalGroupsSequence=groups)
    found = run("in.dcm", "out.nii", **options)
    assert found["parameters"]["stack"] == "planes"
    assert "different rescale slopes" in found["notes"][0]
    assert "differs from plane to plane" in found["notes"][1]


def test_a_series_stays_one_new_series_whatever_its_files_are_called():
    Path("in").mkdir()
    names = "1.dcm", "IM0002", "1.2.3.3"
    for number, name in enumerate(names):
        write_dicom(f"in/{name}", noise((10, 12), "int16") // (number + 1), SOPInstanceUID=f"1.2.3.{number}")
    halm("batch", "in", "--out-dir", "out", "--jobs", 1)
    results = [dcmread(f"out/{name}") for name in names]
    (series,) = {result.SeriesInstanceUID for result in results}
    assert len({result.SOPInstanceUID for result in results}) == 3
    halm("batch", "in", "--out-dir", "arrays", "--jobs", 1, "--format", "npy")
    assert sorted(path.name for path in Path("arrays").iterdir()) == ["1.2.3.3.npy", "1.npy", "IM0002.npy"]
    run("in/1.dcm", "alone.dcm")
    run("in/1.dcm", "other.dcm", strength=2)
    assert Path("alone.dcm").read_bytes() == Path("out/1.dcm").read_bytes()
    assert len({series, "1.2.3", dcmread("other.dcm").SeriesInstanceUID}) == 3


def test_a_tiff_header_in_the_preamble_is_passed_over_and_dropped():
    dataset = dataset_of(values := noise((10, 12), "int16"))
    dataset.preamble = b"II*\0\xff\xff\0\0".ljust(128, b"\0")
    dataset.save_as("in", enforce_file_format=True)
    assert_same(planes_of("in")[0], values)
    round_trip("in", "out.dcm")
    assert dcmread("out.dcm").preamble == bytes(128)


def test_what_dicom_cannot_be_is_refused():
    np.save("in.npy", noise((5, 6)))
    with pytest.raises(FileError, match="only from DICOM"):
        round_trip("in.npy", "out.dcm")
    write_dicom("in.dcm", noise((5, 6)))
    for dtype in ("float32", "uint8"):
        with pytest.raises(FileError, match="type is fixed"):
            round_trip("in.dcm", "out.dcm", dtype=dtype)
    write_dicom("in.dcm", noise((5, 6)), Modality="SEG")
    with pytest.raises(FileError, match="segmentation"):
        frames_of("in.dcm")
    write_dicom("in.dcm", noise((5, 6)), photometric="PALETTE COLOR")
    with pytest.raises(FileError, match="not supported"):
        frames_of("in.dcm")


def test_other_formats_keep_the_physical_values_or_say_how_to_get_them():
    values = noise((10, 12), "uint16", 4094)
    write_dicom("in.dcm", values, bits=12, photometric="MONOCHROME1", PixelPaddingValue=4095)
    (note,) = (note for note in round_trip("in.dcm", "out.tif")["notes"] if "leaves out" in note)
    assert all(words in note for words in ("2 × stored -1024", "no-data value (4095)", "a negative"))
    assert_same(tifffile.imread("out.tif"), values)
    assert "values are rescaled" in round_trip("in.dcm", "out.tif", dtype="float32")["notes"][0]
    for files in ({}, {"dtype": "float32"}, {"dtype": "int16"}):
        for name, read in (("out.nii", lambda name: nibabel.load(name).get_fdata().T), ("out.fits", fits.getdata)):
            assert "calibration" not in round_trip("in.dcm", name, **files)["notes"][0]
            np.testing.assert_allclose(read(name), 2.0 * values - 1024, atol=0.01)
