from itertools import permutations

import nibabel
import numpy as np
import pytest

from halm_cli.commands.compare import compare_files
from halm_cli.commands.denoise_file import denoise_file
from halm_cli.commands.request import Request
from halm_cli.errors import FileError
from halm_cli.settings import FileOptions, Settings
from tests.files.support import assert_same, noise

pytestmark = pytest.mark.usefixtures("here")

AFFINE = np.array([[0, -0.5, 0.1, 9], [0.25, 0, 0, -3], [0, 0.1, 1.5, 2], [0, 0, 0, 1]])
VALUES = noise((12, 10, 8, 2), "float32")


def save(name, values, turn=((0, 1), (1, 1), (2, 1)), affine=AFFINE):
    nibabel.Nifti1Image(values, affine).as_reoriented(np.array(turn)).to_filename(name)


def filled_by(mask):
    save("in.nii", VALUES)
    denoise_file(Request("in.nii", "out.nii", Settings(max_iter=2), FileOptions(), mask=mask, inpainting=True))
    return nibabel.load("out.nii").get_fdata() != VALUES


@pytest.mark.parametrize("flips", [(-1, 1, 1), (1, -1, -1)])
@pytest.mark.parametrize("axes", list(permutations(range(3))))
def test_a_mask_and_a_reference_are_turned_by_their_affines(axes, flips):
    mask, turn = np.zeros(VALUES.shape[:3], "uint8"), list(zip(axes, flips, strict=True))
    mask[1:3, 2:5, 1] = 1
    save("mask.nii", mask, turn)
    assert_same(filled_by("mask.nii"), np.stack([mask > 0] * 2, axis=-1))
    save("turned.nii", VALUES, turn)
    assert compare_files("in.nii", ["turned.nii"], None, FileOptions())["images"][0]["psnr"] == np.inf


def test_one_flipped_slice_masks_every_slice():
    mask = np.zeros((12, 10, 1), "uint8")
    mask[1:3, 2:5] = 1
    save("mask.nii", mask, [(0, -1), (1, 1), (2, 1)])
    assert_same(filled_by("mask.nii"), np.broadcast_to(mask[..., None] > 0, VALUES.shape))


@pytest.mark.parametrize("change", [np.diag([2, 1, 1, 1]), np.diag([-1, 1, 1, 1]), np.eye(4) + np.eye(4, k=3)])
def test_another_grid_is_refused(change):
    save("mask.nii", np.ones(VALUES.shape[:3], "uint8"), affine=AFFINE @ change)
    with pytest.raises(FileError, match="different grids"):
        filled_by("mask.nii")
