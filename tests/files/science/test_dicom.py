from functools import partial
from pathlib import Path

import imagecodecs
import nibabel
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from pydicom import DataElement, Dataset, dcmread, uid
from pydicom.encaps import encapsulate
from pydicom.pixels import convert_color_space
from pydicom.tag import Tag

from halm_cli import __version__, denoise
from halm_cli.errors import FileError
from halm_cli.files import open_picture
from tests.files.science.dicom_files import dataset_of, write_dicom, write_enhanced
from tests.files.support import assert_same, frames_of, noise, planes_of, round_trip, run
from tests.support import halm

pytestmark = pytest.mark.usefixtures("here")

# Older releases of imagecodecs write only plain JPEG 2000, which the same decoder reads.
HTJ2K = getattr(imagecodecs, "htj2k_encode", None) or partial(imagecodecs.jpeg2k_encode, codecformat="j2k")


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
    assert (new.SeriesNumber, new.SeriesDescription) == (10000, "(halm denoise)")
    assert new.ImageType == ["DERIVED", "PRIMARY", "AXIAL"]
    assert new.SourceImageSequence[0].ReferencedSOPInstanceUID == old.SOPInstanceUID
    assert new.SOPInstanceUID.is_valid
    assert new.SOPInstanceUID == new.file_meta.MediaStorageSOPInstanceUID
    assert new.DerivationDescription.startswith("halm denoise --a 0")
    assert new.DerivationDescription.endswith(f"(version {__version__}), not for diagnosis")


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
        (uid.HTJ2KLossless, HTJ2K),
    ],
)
@pytest.mark.parametrize("lacks", ["nothing", "preamble", "preamble and header"])
def test_lossless_jpeg_needs_no_further_package(syntax, encode, lacks):
    values = noise((2, 10, 12), "uint16", 4095).astype("int16") - 2048
    dataset = dataset_of(values, bits=12)
    dataset.PixelData = encapsulate([encode(frame.view("uint16") & 4095) for frame in values])
    dataset.file_meta.TransferSyntaxUID = syntax
    dataset.save_as("in.dcm", enforce_file_format=True)
    header = 12 + dcmread("in.dcm").file_meta.FileMetaInformationGroupLength
    start = {"nothing": 0, "preamble": 132, "preamble and header": 132 + header}[lacks]
    Path("in.dcm").write_bytes(Path("in.dcm").read_bytes()[start:])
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
    found = run("in.dcm", "out.dcm", **options)
    assert found["parameters"]["stack"] == "planes"
    assert "different rescale slopes" in found["notes"][0]
    assert run("in.dcm", "out.nii", **options)["parameters"]["stack"] == "volume"
    round_trip("in.dcm", "out.tif")
    assert_same(tifffile.imread("out.tif"), noise((2, 10, 12), "int16") * np.float32([[[1]], [[2]]]))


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
    write_dicom("in.dcm", noise((5, 6)), PhotometricInterpretation="HSV")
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


@pytest.mark.parametrize("indexed", [True, False])
@pytest.mark.parametrize("order", ["time first", "slice first", "shuffled"])
def test_a_volume_in_enhanced_dicom_runs_along_its_slices(indexed, order):
    values, cells = noise((2, 1, 4, 10, 12), "int16"), list(np.ndindex(2, 1, 4))
    if order != "time first":
        cells.sort(key=lambda cell: cell[2] if order == "slice first" else (cell[0], [0, 2, 1, 3][cell[2]]))
    write_enhanced("in.dcm", np.array([values[cell] for cell in cells]), cells, indexed)
    options = {"stack": "volume", "a": 0.05, "max_iter": 3, "data_range": 65535}
    assert run("in.dcm", "out.dcm", **options)["parameters"]["spacing"] == [12, 2, 1]
    expected = denoise(values, spacing=(12, 2, 1), **options).image
    assert_same(dcmread("out.dcm").pixel_array, np.array([expected[cell] for cell in cells]))
    round_trip("in.dcm", "out.nii")
    assert_same(nibabel.load("out.nii").dataobj.get_unscaled().T, values[:, 0])


def test_echoes_are_channels_and_ragged_frames_are_no_volume():
    cells = list(np.ndindex(2, 2, 3))
    write_enhanced("in.dcm", noise((12, 10, 12), "int16"), cells)
    assert [frame.channel for frame in frames_of("in.dcm")] == [echo for _, echo, _ in cells]
    write_enhanced("in.dcm", noise((11, 10, 12), "int16"), cells[1:])
    found = run("in.dcm", "out.dcm", stack="volume", a=0.05, max_iter=2)
    assert (found["planes"], "whole volumes" in found["notes"][0]) == (11, True)


def test_the_vectors_of_nuclear_medicine_name_its_axes():
    vectors = {"TimeSlotVector": [1, 1, 1, 2, 2, 2], "SliceVector": [1, 2, 3, 1, 2, 3]}
    write_dicom("in.dcm", noise((6, 10, 12)), Modality="NM", FrameIncrementPointer=list(map(Tag, vectors)), **vectors)
    with open_picture("in.dcm") as picture:
        assert (picture.stacks[0].axes, picture.stack_shape) == ("TZ", (2, 3))


def test_derived_enhanced_mr_is_a_series_of_its_own_and_states_no_acquisition():
    fields = {"SeriesNumber": 7, "SeriesDescription": "x" * 64, "PulseSequenceName": "EPI"}
    write_enhanced("in.dcm", noise((2, 10, 12), "int16"), np.ndindex(1, 1, 2), **fields)
    round_trip("in.dcm", "out.dcm")
    result = dcmread("out.dcm")
    assert (result.SeriesNumber, result.SeriesDescription) == (10007, "x" * 49 + " (halm denoise)")
    assert "PulseSequenceName" not in result


@pytest.mark.parametrize("photometric", ["RGB", "YBR_FULL"])
@pytest.mark.parametrize("syntax", [uid.JPEGLosslessSV1, uid.JPEGLSLossless])
def test_lossless_colour_opens_and_its_compressed_icon_is_dropped(syntax, photometric):
    dataset, icon = dataset_of(values := noise((10, 12, 3)), photometric), Dataset()
    if syntax == uid.JPEGLSLossless:
        data = imagecodecs.jpegls_encode(values)
    else:
        data = imagecodecs.jpeg8_encode(values, lossless=True, colorspace="RGB", outcolorspace="RGB")
    dataset.PixelData = encapsulate([data])
    icon.add(DataElement("PixelData", "OB", dataset.PixelData, is_undefined_length=True))
    dataset.IconImageSequence, dataset.file_meta.TransferSyntaxUID = [icon], syntax
    dataset.save_as("in.dcm", enforce_file_format=True)
    round_trip("in.dcm", "out.dcm")
    assert_same(dcmread("out.dcm").pixel_array, convert_color_space(values, photometric, "RGB"))
    assert "IconImageSequence" not in dcmread("out.dcm")


@pytest.mark.parametrize(
    ("count", "entry", "gain", "form"),
    [(256, "<u2", 257, ""), (256, "<u2", 1, ""), (1000, "u1", 1, ""), (256, "<u2", 257, "Segmented")],
)
def test_a_palette_becomes_rgb(count, entry, gain, form):
    indices, table = noise((2, 10, 12), np.min_scalar_type(count - 1), count - 1), noise((count, 3))
    dataset = dataset_of(indices, "PALETTE COLOR")
    for colour, entries in zip(("Red", "Green", "Blue"), table.T, strict=True):
        dataset.add_new(f"{colour}PaletteColorLookupTableDescriptor", "US", [count, 0, 8 if entry == "u1" else 16])
        segment = np.array([0, count] if form else [], "<u2").tobytes()  # One that lists every entry.
        data = segment + (entries.astype(entry) * gain).tobytes()
        dataset.add_new(f"{form}{colour}PaletteColorLookupTableData", "OW", data)
    dataset.save_as("in.dcm", enforce_file_format=True)
    round_trip("in.dcm", "out.dcm")
    assert_same(dcmread("out.dcm").pixel_array, table[indices])
    assert not dcmread("out.dcm").dir("Palette")


@pytest.mark.parametrize(("implicit", "order"), [(True, "<"), (False, "<"), (False, ">")])
def test_a_file_with_no_preamble_opens_and_gains_one(implicit, order):
    dataset = dataset_of(values := noise((10, 12), "int16"))
    del dataset.file_meta
    dataset.PixelData = values.astype(f"{order}i2").tobytes()
    dataset.save_as("in", implicit_vr=implicit, little_endian=order == "<")
    round_trip("in", "out.dcm")
    np.testing.assert_array_equal(dcmread("out.dcm").pixel_array, values)
    assert dcmread("out.dcm").file_meta.MediaStorageSOPClassUID == uid.CTImageStorage
