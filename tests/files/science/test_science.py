"""NIfTI, MRC and FITS, each written and read by its own library; and what holds for all the formats of science."""

import gzip
import io
import struct
import sys
from pathlib import Path

import mrcfile
import nibabel
import numpy as np
import pytest
import tifffile
from astropy.io import fits

from halm_cli import denoise
from halm_cli.errors import FileError
from halm_cli.files import formats
from tests.files.science.dicom_files import write_dicom
from tests.files.science.test_nifti import RECORD
from tests.files.support import assert_same, frames_of, noise, planes_of, round_trip, run
from tests.support import halm, report, without

pytestmark = pytest.mark.usefixtures("here")

AFFINE = np.array([[0, -0.5, 0, 9], [0.25, 0, 0, -3], [0, 0, 1.5, 2], [0, 0, 0, 1]])
VOLUME = noise((5, 10, 12), "float32")
MODEL = {"a": 0.05, "max_iter": 3, "data_range": 100}


def write_nifti(name, values, kind=nibabel.Nifti1Image, order="<", calibration=None, more=()):
    image = kind(values, AFFINE, kind.header_class(endianness=order), dtype=values.dtype)
    image.header.extensions.extend(nibabel.nifti1.Nifti1Extension(*each) for each in [("comment", b"ours"), *more])
    if calibration:
        image.header.set_slope_inter(*calibration)
    image.to_filename(name)


@pytest.mark.parametrize("kind", [nibabel.Nifti1Image, nibabel.Nifti2Image])
@pytest.mark.parametrize(("name", "order", "dtype"), [("in.nii", ">", "int16"), ("in.nii.gz", "<", "float32")])
def test_a_nifti_round_trip_adds_only_the_record(kind, name, order, dtype):
    write_nifti(name, noise((7, 6, 3, 2), dtype), kind, order, (2.5, -7))
    round_trip(name, "out.nii.gz")
    write_nifti("expected.nii", noise((7, 6, 3, 2), dtype), kind, order, (2.5, -7), [RECORD])
    assert gzip.decompress(Path("out.nii.gz").read_bytes()) == Path("expected.nii").read_bytes()


@pytest.mark.parametrize(("stack", "axis"), [("volume", 1), ("time", 0)])
def test_nifti_s_axes_and_voxel_size_reach_the_solver(stack, axis):
    values = noise((3, 4, 10, 12), "float32")  # T, Z, Y, X
    write_nifti("in.nii", values.T)
    options = MODEL | {"stack": stack} | ({"refine": True} if stack == "time" else {})
    found = run("in.nii", "out.nii", **options)
    assert found["planes"] == values.shape[1 - axis]
    np.testing.assert_array_equal(nibabel.load("out.nii").affine, AFFINE)
    if stack == "volume":
        assert found["parameters"]["spacing"] == [6, 2, 1]
        assert_same(
            nibabel.load("out.nii").get_fdata(dtype="f4").T, denoise(values, spacing=(6, 2, 1), **options).image
        )


@pytest.mark.parametrize("dtype", ["uint8", "int16", "float32"])
@pytest.mark.parametrize("old", ["uint16", "float64"])
def test_a_new_type_keeps_nifti_s_physical_values(old, dtype):
    write_nifti("in.nii", noise((7, 6, 3, 1, 2), old), calibration=(2.5, -7))
    round_trip("in.nii", "out.nii", dtype=dtype)
    before, after = nibabel.load("in.nii").get_fdata(), nibabel.load("out.nii")
    assert after.get_data_dtype() == dtype
    np.testing.assert_allclose(after.get_fdata(), before, atol=np.ptp(before) / (500 if dtype == "uint8" else 1e5))


def test_nifti_holds_rgb_and_refuses_labels_and_lost_holes():
    colours = noise((3, 6, 7, 3))
    write_nifti("rgb.nii", colours.view([(name, "u1") for name in "RGB"])[..., 0].T)
    assert_same(np.array(planes_of("rgb.nii")), colours)
    round_trip("rgb.nii", "out.nii")
    write_nifti("expected.nii", np.asarray(nibabel.load("rgb.nii").dataobj), more=[RECORD])
    assert Path("out.nii").read_bytes() == Path("expected.nii").read_bytes()
    write_nifti("nan.nii", np.where(VOLUME > 0, VOLUME, np.nan))
    with pytest.raises(FileError, match="missing values"):
        round_trip("nan.nii", "out.nii", dtype="int16")
    labels = nibabel.Nifti1Image(noise((4, 4, 4)), AFFINE)
    labels.header.set_intent("label")
    labels.to_filename("labels.nii")
    with pytest.raises(FileError, match="labels"):
        frames_of("labels.nii")


def test_a_hyperstack_s_axes_go_where_nifti_has_them():
    values = noise((2, 3, 4, 6, 7), "uint16")
    tifffile.imwrite("in.tif", values, imagej=True, resolution=(2, 2), metadata={"axes": "TZCYX", "spacing": 2})
    round_trip("in.tif", "out.nii")
    assert_same(np.asarray(nibabel.load("out.nii").dataobj), np.einsum("tzcyx->xyztc", values))
    assert nibabel.load("out.nii").header.get_zooms()[:3] == (1, 1, 4)


def test_a_reference_and_a_mask_pair_up_by_their_named_axes():
    values, mask = noise((3, 2, 12, 14), "uint16"), np.zeros((3, 2, 12, 14), np.uint8)
    mask[0, 1, 4:6, 4:6] = 1
    for name, data in (("in.tif", values), ("mask.tif", mask)):
        tifffile.imwrite(name, data, imagej=True, metadata={"axes": "ZCYX"})
    assert report("denoise", "in.tif", "in.nii", "--a", 0, "--b", 0, "--reference", "in.tif")["psnr"] is None  # Equal.
    assert report("compare", "in.tif", "in.nii")["images"][0]["psnr"] is None
    halm("inpaint", "in.nii", "out.nii", "--mask", "mask.tif")
    assert_same(np.einsum("xyztc->zcyx", nibabel.load("out.nii").get_fdata()) != values, mask > 0)


def test_pictures_with_different_calibrations_are_compared_by_their_physical_values():
    values = noise((16, 16), "uint16", 1000)
    write_nifti("one.nii", values, calibration=(2, 100))
    write_nifti("same.nii", (4 * values + 8).astype("int16"), calibration=(0.5, 96))
    write_nifti("other.nii", values, calibration=(2, 110))
    same, other = report("compare", "one.nii", "same.nii", "other.nii")["images"]
    assert same["psnr"] is None or same["psnr"] > 200
    assert other["psnr"] == pytest.approx(20 * np.log10(2 * 65535 / 10))


def test_labels_and_scaled_integers_serve_as_masks():
    write_nifti("in.nii", VOLUME.T)
    labels = nibabel.Nifti1Image((VOLUME.T > 200).astype("f4"), AFFINE, dtype="int16")  # nibabel stretches them.
    labels.header.set_intent("label")
    labels.to_filename("mask.nii")
    assert report("inpaint", "in.nii", "out.nii", "--mask", "mask.nii")["masked_pixels"] == np.sum(VOLUME > 200)


@pytest.mark.parametrize("name", ["PIXELDQ", "MASKS", "WEIGHTS", "VAR_POISSON", "err", "WAVELENGTH"])
def test_fits_planes_that_are_no_pictures_are_copied(name):
    fits.HDUList([fits.PrimaryHDU(VOLUME[0]), fits.ImageHDU(VOLUME[1], name=name)]).writeto("in.fits")
    assert name.upper() in run("in.fits", "out.fits", **MODEL)["notes"][0]
    np.testing.assert_array_equal(fits.getdata("out.fits", name), VOLUME[1])


@pytest.mark.parametrize("hole", [np.nan, -9999])
def test_kept_values_are_exact_beside_holes_that_the_new_type_cannot_hold(hole):
    counts = np.arange(120.0).reshape(10, 12)
    fits.writeto("in.fits", np.where(counts == 50, hole, counts))
    run("in.fits", "out.fits", a=0, b=0, nodata=-9999, files={"dtype": "uint8", "keep_values": True})
    np.testing.assert_array_equal(fits.getdata("out.fits"), np.where(counts == 50, np.nan, counts))


def test_another_format_gets_the_stored_values_and_a_note_with_the_calibration():
    write_nifti("in.nii", noise((7, 6, 3), "int16"), calibration=(2.5, -7))
    assert "2.5 × stored -7" in round_trip("in.nii", "out.npy")["notes"][0]
    assert_same(np.load("out.npy"), noise((7, 6, 3), "int16").T)


def write_mrc(name, values, **fields):
    with mrcfile.new(name, values, compression="gzip" if name.endswith("gz") else None) as file:
        file.voxel_size = (1, 2, 3)
        file.set_extended_header(np.frombuffer(b"our extended header.", "V1"))
        file.header.exttyp, file.header.origin = b"MRCO", (4, 5, 6)
        for field, value in fields.items():
            file.header[field] = value


@pytest.mark.parametrize("shape", [(10, 12), (5, 10, 12), (2, 3, 10, 12)])
@pytest.mark.parametrize(
    ("name", "dtype"), [("in.mrc", "<f4"), ("in.map.gz", ">i2"), ("in.st", "i1"), ("in.rec", "<f2")]
)
def test_mrc_keeps_its_header_and_gets_fresh_statistics(name, dtype, shape):
    values = noise(shape, dtype.lstrip("<>")).astype(dtype)
    write_mrc(name, values)
    round_trip(name, "same.mrc")
    assert_same(mrcfile.read("same.mrc"), values)
    run(name, "out.mrc", a=0.05, max_iter=3)
    with mrcfile.open(name) as old, mrcfile.open("out.mrc") as new:
        changed = [field for field in old.header.dtype.names if np.any(old.header[field] != new.header[field])]
        assert {"rms"} <= set(changed) <= {"dmin", "dmax", "dmean", "rms", "label", "nlabl"}
        assert new.extended_header.tobytes() == b"our extended header."
        data = new.data.astype(float)
        expected = data.min(), data.max(), data.mean(), data.std()
        assert [new.header[field] for field in ("dmin", "dmax", "dmean", "rms")] == pytest.approx(expected)


def test_mrc_s_voxel_size_follows_its_axis_order():
    write_mrc("in.mrc", VOLUME, mapc=3, mapr=1, maps=2)
    assert run("in.mrc", "out.mrc", stack="volume", **MODEL)["parameters"]["spacing"] == [2, 1, 3]


@pytest.mark.parametrize("patch", [(152, struct.pack("<2i", 1146047817, 0)), (76, struct.pack("<2f", 0, 255))])
def test_unsigned_bytes_in_an_old_mrc_file_do_not_wrap(patch):
    values, (place, content) = noise((2, 10, 12)), patch
    write_mrc("in.rec", values.view("i1"), map=b"", machst=0)
    data = bytearray(Path("in.rec").read_bytes())
    data[place : place + 8] = content
    Path("in.rec").write_bytes(data)
    round_trip("in.rec", "out.rec")
    assert_same(np.array(planes_of("out.rec")), values)


def write_fits(name):
    primary = fits.PrimaryHDU(noise((10, 12), "uint16"))
    primary.header.update(CTYPE1="RA---TAN", CRVAL1=202.5, CDELT1=-1e-4, DATAMAX=1e9)
    scaled = fits.ImageHDU(noise((3, 10, 12), "int16"), name="SCI")
    scaled.data[:, 2:4, 3] = -99
    scaled.header.update(BSCALE=0.5, BZERO=100, BLANK=-99)
    table = fits.BinTableHDU.from_columns([fits.Column("flux", "PE()", array=[[1], [2, 3]])], name="STARS")
    others = fits.ImageHDU(noise((10, 12), "int32"), name="DQ"), fits.ImageHDU(np.arange(9.0), name="SPECTRUM")
    fits.HDUList([primary, table, scaled, *others, fits.ImageHDU(VOLUME, name="CUBE")]).writeto(name, checksum=True)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("options", [{"a": 0, "b": 0}, {"a": 0.05, "max_iter": 3}], ids=["round trip", "denoised"])
@pytest.mark.parametrize("suffix", [".fits", ".fits.gz"])
def test_fits_keeps_every_hdu_and_card_with_true_checksums(options, suffix):
    write_fits(f"in{suffix}")
    assert "DQ" in run(f"in{suffix}", f"out{suffix}", **options)["notes"][0]
    with fits.open(f"in{suffix}") as old, fits.open(f"out{suffix}", checksum=True) as new:
        for before, after in zip(old, new, strict=True):
            if before.name in ("STARS", "DQ", "SPECTRUM"):
                assert fits.HDUDiff(before, after).identical
                continue
            difference = fits.HeaderDiff(before.header, after.header, ["CHECKSUM", "DATASUM", "HISTORY", "DATAMAX"])
            assert not difference.diff_keywords
            assert not difference.diff_keyword_values
            assert f"halm denoise --a {float(options['a'])}" in after.header["HISTORY"][0]
            assert_same(np.isnan(after.data), np.isnan(before.data))
            assert np.array_equal(after.data, before.data, equal_nan=True) == (options["a"] == 0)
            assert np.nanstd(after.data.astype(float)) <= np.nanstd(before.data.astype(float))
        assert new[0].header["DATAMAX"] == new[0].data.max()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("dtype", ["uint8", "int8", "uint16", "float32"])
def test_a_new_type_keeps_fits_s_physical_values_and_blanks(dtype):
    write_fits("in.fits")
    round_trip("in.fits", "out.fits", dtype=dtype)
    with fits.open("in.fits") as old, fits.open("out.fits", checksum=True, uint=False) as new:
        for name in ("PRIMARY", "SCI", "CUBE"):
            before = old[name].data.astype(float)
            step = (np.nanmax(before) - np.nanmin(before)) / (250 if dtype.endswith("8") else 6e4)
            np.testing.assert_allclose(new[name].data, before, atol=1.5 * step)


@pytest.mark.parametrize("dtype", ["int16", "uint16", "float32"])
def test_a_compressed_fits_image_is_denoised_too(dtype):
    compressed = fits.CompImageHDU(noise((2, 10, 12), dtype), fits.Header({"OBJECT": "M51"}), name="SCI")
    fits.HDUList([fits.PrimaryHDU(), compressed]).writeto("in.fits")
    assert "uncompressed" in round_trip("in.fits", "out.fits")["notes"][0]
    np.testing.assert_array_equal(fits.getdata("out.fits", "SCI"), fits.getdata("in.fits", "SCI"))
    assert fits.getheader("out.fits", "SCI")["OBJECT"] == "M51"
    fits.open("out.fits").verify("exception")


@pytest.mark.parametrize("dtype", ["uint8", "int8", "uint16", "float32"])
@pytest.mark.parametrize(
    ("name", "read"),
    [("out.nii", lambda name: nibabel.load(name).get_fdata().T), ("out.mrc", mrcfile.read), ("out.fits", fits.getdata)],
)
def test_a_stack_from_another_format_is_written(name, read, dtype):
    np.save("in.npy", noise((5, 10, 12), dtype))
    round_trip("in.npy", name)
    np.testing.assert_array_equal(read(name), noise((5, 10, 12), dtype))
    assert name != "out.mrc" or mrcfile.validate(name)
    np.save("colour.npy", noise((5, 6, 3)))
    with pytest.raises(FileError, match="several samples"):
        round_trip("colour.npy", name)


WRITERS = {
    "in.nii": lambda name: write_nifti(name, VOLUME.T),
    "in.nii.gz": lambda name: write_nifti(name, VOLUME.T),
    "in.mrc": lambda name: write_mrc(name, VOLUME),
    "in.fits": lambda name: fits.writeto(name, noise((6, 10, 12), "float32")),
    "in.dcm": lambda name: write_dicom(name, noise((5, 10, 12), "int16")),
}


@pytest.fixture(params=WRITERS)
def sample(request):
    WRITERS[request.param](request.param)
    return Path(request.param)


def test_the_same_input_gives_the_same_bytes_on_any_number_of_threads(sample):
    for threads in (1, 2):
        run(sample, f"{threads}{sample}", threads=threads)
    assert Path(f"1{sample}").read_bytes() == Path(f"2{sample}").read_bytes() != sample.read_bytes()


def test_the_pixel_limit_holds_on_opening(sample):
    with pytest.raises(FileError, match=r"12×10.*--max-pixels"):
        frames_of(sample, max_pixels=119)


def test_a_truncated_file_is_refused_wherever_it_ends(sample):
    data = sample.read_bytes()
    for length in np.linspace(1, len(data) - 1, 40).astype(int):
        sample.write_bytes(data[:length])
        with pytest.raises(FileError, match=sample.name):
            planes_of(sample)


def test_a_damaged_header_gives_pixels_or_one_line_and_no_chatter(sample, capfd, recwarn):
    rng, data, messages = np.random.default_rng(0), np.frombuffer(sample.read_bytes(), np.uint8), []
    for _ in range(60):
        damaged = data.copy()
        damaged[rng.integers(0, 700, 4)] = rng.integers(0, 256, 4)
        sample.write_bytes(damaged.tobytes())
        try:
            run(sample, f"out{sample}", a=0, b=0, files={"max_pixels": 10**5})
        except FileError as error:
            messages.append(str(error))
    assert all(sample.name in message and "\n" not in message for message in messages)
    assert capfd.readouterr().err == ""
    assert not recwarn


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("in.nii", struct.pack("<4h", 3, 12, 10, 5), struct.pack("<4h", 3, 30000, 30000, 30000)),
        ("in.mrc", struct.pack("<4i", 12, 10, 5, 2), struct.pack("<4i", 12, 10, 2**31 - 1, 2)),
        ("in.fits", b"NAXIS3  =" + b"6".rjust(21), b"NAXIS3  =" + b"9999999999999".rjust(21)),
    ],
)
def test_a_huge_header_is_refused_before_anything_is_allocated(name, old, new):
    WRITERS[name](name)
    Path(name).write_bytes(Path(name).read_bytes().replace(old, new))
    with pytest.raises(FileError, match=r"truncated|cannot be decoded"):
        frames_of(name)


@pytest.mark.parametrize(
    ("name", "library", "extra"),
    [
        ("in.nii", "nibabel", "nifti"),
        ("in.mrc", "mrcfile", "mrc"),
        ("in.fits", "astropy", "fits"),
        ("in.dcm", "pydicom", "dicom"),
    ],
)
def test_a_missing_extra_gets_one_line_with_what_to_install(name, library, extra):
    WRITERS[name](name)
    done = without(library, "denoise", name, "out.tif")
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert f'pip install ".[{extra}]"' in done.stderr


def test_a_batch_finds_the_new_formats_and_leaves_out_what_it_cannot_read():
    Path("in").mkdir()
    write_nifti("in/a.nii.gz", VOLUME.T)
    write_mrc("in/b.map", VOLUME)
    Path("in/script.js.map").write_text("{}")
    assert report("batch", "in", "--out-dir", "out", "--jobs", 1)["done"] == 2
    halm("batch", "in", "--out-dir", "out", "--jobs", 1, "--format", "npy")
    assert sorted(path.name for path in Path("out").iterdir()) == ["a.nii.gz", "a.npy", "b.map", "b.npy"]
    done = without("nibabel", "batch", "in", "--out-dir", "fewer", "--jobs", 1)
    assert (done.returncode, 'pip install ".[nifti]"' in done.stderr) == (0, True)


@pytest.mark.parametrize("suffix", ["fits", "fits.gz", "nii", "nii.gz", "mrc", "mrc.gz", "dcm"])
def test_input_that_waits_on_disk_opens(suffix, monkeypatch):
    values = noise((3, 10, 12), "int16")
    write_dicom("in.dcm", values)
    round_trip("in.dcm", f"big.{suffix}")
    monkeypatch.setattr(formats, "_PIPE_BYTES_IN_MEMORY", 100)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(Path(f"big.{suffix}").read_bytes())))
    round_trip("-", f"out.{suffix}")
    assert_same(np.array(planes_of(f"out.{suffix}")), values)


@pytest.mark.parametrize("kind", [fits.ImageHDU, fits.CompImageHDU])
def test_fits_flags_are_known_by_their_values_and_faint_counts_are_not(kind):
    rng, y = np.random.default_rng(0), np.mgrid[:24, :24][0]
    extensions = {
        "REGIONS": y // 4,
        "BITS": rng.choice([0, 0, 0, 1, 4, 512], y.shape),
        "FAINT": rng.poisson(0.7, y.shape),
        "SPOT": rng.poisson(4, y.shape) * (y < 5),
    }
    hdus = [kind(values.astype("int32"), name=name) for name, values in extensions.items()]
    fits.HDUList([fits.PrimaryHDU(VOLUME[0]), *hdus]).writeto("in.fits")
    assert run("in.fits", "out.fits", a=0.5, max_iter=9, data_range=9)["notes"][0].endswith("copied: REGIONS, BITS.")
    same = [np.array_equal(fits.getdata("out.fits", name), values) for name, values in extensions.items()]
    assert same == [True, True, False, False]
    assert len(frames_of("out.fits")) == 3


@pytest.mark.parametrize(("kinds", "solves"), [(("STOKES", "FREQ"), 4), (("FREQ", "STOKES"), 3), (("TIME", "WAVE"), 4)])
def test_a_fits_volume_runs_along_neither_stokes_planes_nor_time(kinds, solves):
    fits.writeto("in.fits", noise((3, 4, 10, 12), "float32"), fits.Header({"CTYPE3": kinds[0], "CTYPE4": kinds[1]}))
    assert run("in.fits", "out.fits", stack="volume", **MODEL)["planes"] == solves


@pytest.mark.parametrize("kind", [fits.ImageHDU, fits.CompImageHDU])
@pytest.mark.parametrize("letter", [b"\t", b"\0", b"\xb0"])
def test_a_fits_card_with_a_forbidden_character_is_mended(kind, letter):
    header = fits.Header([("OBJECT", "M31@a", "note@"), ("HISTORY", "one@two")])
    fits.HDUList([fits.PrimaryHDU(), kind(values := noise((10, 12), "int16"), header)]).writeto("in.fits")
    data = Path("in.fits").read_bytes()
    Path("in.fits").write_bytes(data[:5760].replace(b"@", letter) + data[5760:])
    round_trip("in.fits", "out.fits")
    assert fits.getval("out.fits", "OBJECT", 1) == ("M31?a" if letter == b"\xb0" else "M31 a")
    np.testing.assert_array_equal(fits.getdata("out.fits"), values)
