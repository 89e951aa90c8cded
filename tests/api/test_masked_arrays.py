import dask.array as da
import numpy as np
import pytest

from halm_cli import denoise, denoise_dask, inpaint
from tests.support import noisy, sample

UNIT = noisy(sample("astronaut")[:96, :96], 0.1).clip(0, 1)
HIDDEN = np.zeros(UNIT.shape, bool)
HIDDEN[30:50, 30:50], HIDDEN[70:75, :, 1] = True, True


def stored_as(dtype):
    if np.dtype(dtype).kind == "f":
        return UNIT.astype(dtype)
    limits = np.iinfo(dtype) if np.dtype(dtype).itemsize <= 2 else np.iinfo(np.int16)
    return np.rint(limits.min + UNIT * (limits.max - limits.min)).astype(dtype)


@pytest.mark.parametrize("options", [{}, {"a": 0.02, "solver": "fast"}], ids=str)
@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", "i2", "i4", "i8", "f4", ">f8"])
def test_masked_samples_are_hidden_and_the_result_is_masked_too(dtype, options):
    image = stored_as(dtype)
    one, other = (np.ma.masked_array(np.where(HIDDEN, k, image), HIDDEN, dtype, fill_value=7) for k in (0, 99))
    result = denoise(one, **options).image
    assert (type(result), result.dtype, result.fill_value) == (np.ma.MaskedArray, one.dtype, 7)
    np.testing.assert_array_equal(result.mask, HIDDEN)
    np.testing.assert_array_equal(result.data[HIDDEN], 0)
    np.testing.assert_array_equal(result.compressed(), denoise(other, **options).image.compressed())
    span = np.ptp(image.astype(float))
    with_nan = denoise(np.where(HIDDEN, np.nan, UNIT), **options).image[~HIDDEN] * span + image.min()
    assert np.abs(result.compressed() - with_nan).mean() < span / 255


def test_an_array_that_masks_nothing_gives_the_plain_result():
    image = stored_as("i1")
    np.testing.assert_array_equal(denoise(np.ma.masked_array(image)).image.data, denoise(image).image)


def test_samples_that_are_filled_are_no_longer_masked():
    result = inpaint(np.ma.masked_array(stored_as("u1"), HIDDEN), HIDDEN[..., 0]).image
    np.testing.assert_array_equal(result.mask, HIDDEN & ~HIDDEN[..., :1])


@pytest.mark.parametrize("dtype", ["u1", "f4"])
def test_dask_takes_masked_chunks(dtype):
    image = np.ma.masked_array(stored_as(dtype), HIDDEN)
    result = denoise_dask(da.from_array(image, 40, asarray=False)).compute()
    np.testing.assert_array_equal(result.mask, HIDDEN)
    np.testing.assert_array_equal(result.data, denoise(image).image.data)
