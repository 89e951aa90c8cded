"""An output says which release and which options made it, beside what its input said."""

import json
from pathlib import Path
from xml.etree import ElementTree

import mrcfile
import numpy as np
import pytest
import tifffile
import zarr
from astropy.io import fits

from halm_cli import __version__
from tests.files.science.test_zarr import VERSIONS
from tests.files.support import assert_same, noise, run
from tests.support import halm

pytestmark = pytest.mark.usefixtures("here")

VALUES = noise((2, 10, 12), "uint16")
RECORD = f"halm denoise --a 0.05 --max-iter 3 (version {__version__})"


def denoised(source, target):
    run(source, target, a=0.05, max_iter=3)
    return target


def first_page(name):
    with tifffile.TiffFile(name) as file:
        return {tag.name: tag.value for tag in file.pages[0].tags}


def write_mrc(name, labels):
    with mrcfile.new(name, VALUES) as file:
        file.header.label[: len(labels)], file.header.nlabl = labels, len(labels)


@pytest.mark.parametrize(
    "options", [{}, {"extratags": [(34735, "H", 8, (1, 1, 0, 1, 1024, 0, 1, 1))]}], ids=["plain", "geo"]
)
def test_tiff_lists_each_run_as_software(options):
    tifffile.imwrite("in.tif", VALUES, software="Camera 2", **options)
    assert (
        first_page(denoised(denoised("in.tif", "once.tif"), "twice.tif"))["Software"] == f"Camera 2; {RECORD}; {RECORD}"
    )


def test_software_that_identifies_a_file_stays_as_it_is():
    tifffile.imwrite("in.tif", VALUES, software="MetaSeries")
    tags = first_page(denoised("in.tif", "out.tif"))
    assert (tags["Software"], tags["ImageHistory"]) == ("MetaSeries", RECORD)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(("info", "expected"), [("", f"{RECORD}\n"), ("µ = 1\n", f"µ = 1\n{RECORD}\n"), ("{}", "{}")])
def test_imagej_shows_it_as_info_and_keeps_its_other_items(order, info, expected):
    items = {"Labels": ["a", "b"], "Ranges": (0.0, 9.0, 1.0, 8.0), "ROI": b"Iout", "Properties": {"k": "v"}}
    metadata = items | ({"Info": info} if info else {})
    tifffile.imwrite("in.tif", VALUES, imagej=True, byteorder=order, metadata=metadata)
    tags = first_page(denoised("in.tif", "out.tif"))
    assert tags["IJMetadata"] == items | {"Info": expected}
    assert tags["Software"].endswith(RECORD)


def test_ome_names_it_as_a_creator():
    tifffile.imwrite("in.ome.tif", VALUES, metadata={"Creator": "Camera's own"})
    np.save("in.npy", VALUES)
    for source, expected in (("in.ome.tif", f"Camera's own; {RECORD}"), ("in.npy", RECORD)):
        xml = first_page(denoised(source, "out.ome.tif"))["ImageDescription"]
        assert ElementTree.fromstring(xml).get("Creator") == expected


def test_fits_has_it_after_its_history():
    fits.writeto("in.fits", VALUES, fits.Header([("HISTORY", "flat-fielded")]))
    assert list(fits.getheader(denoised("in.fits", "out.fits"))["HISTORY"]) == ["flat-fielded", RECORD]


def test_mrc_has_it_in_as_many_labels_as_it_takes():
    write_mrc("in.mrc", ["aligned"])
    run("in.mrc", "out.mrc", a=0.05, b=0.01, max_iter=3, tol=0, stack="volume", data_range=65535)
    assert mrcfile.validate("out.mrc")
    with mrcfile.open("out.mrc") as file:
        old, *added = file.get_labels()
    assert (old, len(added)) == ("aligned", 2)
    assert {"--stack", "volume", "--max-iter", f"{__version__})"} < set(" ".join(added).split())


def test_full_mrc_labels_are_kept_and_a_note_says_so():
    write_mrc("in.mrc", labels := [f"step {k}" for k in range(10)])
    assert "too few free labels" in run("in.mrc", "out.mrc", a=0, b=0)["notes"][0]
    with mrcfile.open("out.mrc") as file:
        assert file.get_labels() == labels


@pytest.mark.parametrize("version", VERSIONS)
def test_zarr_has_it_in_its_history(version):
    options = {"zarr_format": version} if len(VERSIONS) > 1 else {}
    zarr.open_array("in.zarr/0", mode="w", shape=VALUES.shape, dtype="u2", **options)[...] = VALUES
    image = {"axes": ["z", "y", "x"], "datasets": [{"path": "0"}]}
    zarr.open_group("in.zarr", mode="a", **options).attrs.update({"history": "stitched", "multiscales": [image]})
    if version == 2:
        zarr.consolidate_metadata("in.zarr")
    assert zarr.open_group(denoised("in.zarr", "out.zarr"), mode="r").attrs["history"] == f"stitched\n{RECORD}"
    if version == 2:
        assert RECORD in json.loads(Path("out.zarr/.zmetadata").read_bytes())["metadata"][".zattrs"]["history"]
    assert zarr.open_array(denoised("in.zarr/0", "bare.zarr"), mode="r").attrs["history"] == RECORD


@pytest.mark.parametrize("suffix", [".tif", ".ome.tif", ".fits", ".mrc"])
def test_it_depends_on_no_name(suffix):
    for name in ("one", "other"):
        np.save(f"{name}.npy", VALUES)
    one, other = (np.fromfile(denoised(f"{name}.npy", name + suffix), np.uint8) for name in ("one", "other"))
    assert_same(one, other)
    assert RECORD.encode() in one.tobytes()


@pytest.mark.parametrize("command", ["denoise --a 0.05 --max-iter 3", "noise --noise gaussian --sigma 0.1 --seed 2"])
@pytest.mark.parametrize("flags", ["--data-range 9.0 --channel-axis 0 --dtype uint8", "--dtype float32 --keep-values"])
def test_it_names_the_file_options_that_change_the_pixels_and_no_others(command, flags):
    np.save("in.npy", VALUES)
    others = "--format", "tiff", "--max-pixels", 999, "--overwrite"
    halm(*command.split(), "in.npy", "out.tif", *flags.split(), *others)
    assert first_page("out.tif")["Software"] == f"halm {command} {flags} (version {__version__})"
