"""An array with named axes is denoised as a file with those axes is."""

import dask.array as da
import numpy as np
import pytest
import tifffile

from halm_cli import HalmError, denoise, denoise_dask
from tests.support import noisy, psnr, report, sample

SCENE = np.broadcast_to(sample("camera")[60:108, 90:138], (4, 5, 48, 48))
HYPERSTACK = np.stack([noisy(SCENE, 0.02), noisy(1 - SCENE, 0.1, seed=1)], axis=2).astype(np.float32)


@pytest.mark.parametrize("stack", ["planes", "volume", "time"])
def test_it_gives_what_the_command_gives_for_a_hyperstack(stack, here):
    tifffile.imwrite("in.tif", HYPERSTACK, imagej=True, metadata={"axes": "TZCYX"})
    found = report("denoise", "in.tif", "out.tif", "--stack", stack)
    result = denoise(HYPERSTACK, stack=stack, stack_axes="TZC")
    np.testing.assert_array_equal(result.image, tifffile.imread("out.tif"))
    quiet, loud = (own["sigma"] for own in result.parameters["channels"])
    assert [quiet, loud] == [own["sigma"] for own in found["parameters"]["channels"]]
    assert loud > 3 * quiet
    lazy = denoise_dask(da.from_array(HYPERSTACK, (1, 2, 2, -1, -1)), stack=stack, stack_axes="TZC")
    assert psnr(lazy.compute(), result.image) > 60
    part = np.s_[2, 1:3, 1]
    assert psnr(denoise(HYPERSTACK, stack=stack, stack_axes="TZC", part=part).image, result.image[part]) > 60


@pytest.mark.parametrize("names", ["TZ", "TZCYX", "tzc", ["T", "Z", "C"], 3])
def test_letters_that_do_not_fit_are_refused(names):
    with pytest.raises(HalmError, match=r"each of the 3 axes of the stack, whose shape is \(4, 5, 2\)"):
        denoise(HYPERSTACK, stack_axes=names)
