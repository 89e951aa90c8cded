import numpy as np
import pytest
import tifffile

from halm_cli.errors import FileError, SettingError
from halm_cli.files import open_picture, plan_output
from halm_cli.files.science import npy
from tests.files.support import assert_same, frames_of, noise, planes_of, rewritten, saved, with_corner


@pytest.fixture
def source(tmp_path):
    return tmp_path / "in.npy"


@pytest.mark.parametrize(
    ("shape", "count", "frame_shape", "rgb", "alpha"),
    [
        ((5, 6), 1, (5, 6), False, False),
        ((5, 6, 3), 1, (5, 6, 3), True, False),
        ((5, 6, 4), 1, (5, 6, 4), True, True),
        ((3, 5, 6), 3, (5, 6), False, False),
        ((2, 5, 6, 3), 2, (5, 6, 3), True, False),
    ],
)
def test_shape_decides_what_the_frames_are(source, shape, count, frame_shape, rgb, alpha):
    np.save(source, noise(shape))
    assert [(f.shape, f.rgb, f.alpha) for f in frames_of(source)] == [(frame_shape, rgb, alpha)] * count


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("axis", [None, 0, 1, 2, 3, -1])
def test_frames_are_the_planes_for_any_channel_axis_and_memory_order(source, monkeypatch, order, axis):
    monkeypatch.setattr(npy, "_GATHER_BYTES", 700)
    array = np.asarray(noise((2, 3, 4, 5, 6), "int16"), ">i2", order)
    np.save(source, array)
    moved = array.astype("int16") if axis is None else np.moveaxis(array, axis, -1).astype("int16")
    planes = moved.reshape(-1, *moved.shape[-2 if axis is None else -3 :])
    assert_same(np.array(planes_of(source, channel_axis=axis)), planes)
    assert_same(np.load(rewritten(source, channel_axis=axis)), array)


def test_mask_is_read_as_black_and_white_and_stays_a_mask_while_it_can(source):
    mask = noise((2, 5, 6)) > 128
    np.save(source, mask)
    assert_same(np.array(planes_of(source)), mask * np.uint8(255))
    assert_same(np.load(rewritten(source)), mask)
    assert np.load(rewritten(source, change=with_corner(9)))[:, 0, 0].tolist() == [9, 9]


def test_stack_keeps_its_axes_through_tiff(source):
    array = noise((2, 3, 5, 6), "float32")
    np.save(source, array)
    assert_same(tifffile.imread(rewritten(source, "out.tif")), array)
    assert_same(np.load(rewritten(source.with_name("out.tif"), "back.npy")), array)


def test_output_says_how_to_find_its_frames_again(tmp_path):
    source = saved(tmp_path / "in.png", noise((5, 6, 2)))
    with open_picture(str(source)) as picture:
        axis = plan_output(picture, "out.npy").channel_axis
    assert_same(planes_of(rewritten(source, "out.npy"), channel_axis=axis)[0], noise((5, 6, 2)))


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (np.full((2, 2), None), "pickled objects"),
        (np.zeros((2, 2), complex), "complex128"),
        (np.zeros(4), "not a picture"),
        (np.zeros((0, 4)), "not a picture"),
    ],
)
def test_arrays_that_are_not_pictures_are_refused(source, array, cause):
    np.save(source, array)
    with pytest.raises(FileError, match=cause):
        frames_of(source)


@pytest.mark.parametrize(("shape", "axis"), [((4, 4), 0), ((4, 4, 3), 3), ((4, 4, 3), -4)])
def test_channel_axis_must_fit_the_array(source, shape, axis):
    np.save(source, noise(shape))
    with pytest.raises(SettingError, match="--channel-axis"):
        frames_of(source, channel_axis=axis)
