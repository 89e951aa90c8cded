"""The record that a NIfTI output holds of how it was made."""

from pathlib import Path

import nibabel
import numpy as np
import pytest
from nibabel.nifti1 import Nifti1Extension

from halm_cli import __version__
from halm_cli.commands.request import Request
from halm_cli.settings import FileOptions, Settings
from tests.files.support import assert_same, noise, round_trip

pytestmark = pytest.mark.usefixtures("here")

RECIPE = Request("", "", Settings(a=0, b=0), FileOptions()).recipe
RECORD = (6, f"{RECIPE} (version {__version__})".encode())
VALUES = noise((5, 6, 7), "int16")


def extensions_of(name):
    return [(each.get_code(), each.get_content()) for each in nibabel.load(name).header.extensions]


@pytest.mark.parametrize("kind", [nibabel.Nifti1Image, nibabel.Nifti2Image])
@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("earlier", [[], [(6, b"Registered"), (4, b"<AFNI/>")]])
def test_the_record_follows_the_extensions_that_were_there(kind, order, earlier):
    image = kind(VALUES, np.eye(4), kind.header_class(endianness=order), dtype="int16")
    image.header["descrip"] = b"TE=30"
    image.header.extensions.extend(Nifti1Extension(*each) for each in earlier)
    image.to_filename("in.nii")
    round_trip("in.nii", "once.nii")
    round_trip("once.nii", "twice.nii")
    assert extensions_of("twice.nii") == [*earlier, RECORD, RECORD]
    result = nibabel.load("twice.nii")
    assert (result.header["descrip"], result.dataobj.offset % 16) == (b"TE=30", 0)
    np.testing.assert_array_equal(result.get_fdata(), VALUES)


def test_the_record_takes_the_place_of_padding():
    image = nibabel.Nifti1Image(VALUES, np.eye(4))
    image.header.set_data_offset(1024)
    image.to_filename("in.nii")
    round_trip("in.nii", "out.nii")
    assert extensions_of("out.nii") == [RECORD]
    assert_same(np.asarray(nibabel.load("out.nii").dataobj), VALUES)


def test_the_same_command_gives_the_same_bytes_whatever_the_names():
    for name in ("one", "other"):
        np.save(f"{name}.npy", VALUES)
        round_trip(f"{name}.npy", f"{name}.nii.gz")
    assert extensions_of("one.nii.gz") == [RECORD]
    assert Path("one.nii.gz").read_bytes() == Path("other.nii.gz").read_bytes()
