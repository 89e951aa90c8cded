import numpy as np
import pytest

from halm_cli import HalmError
from halm_cli.napari_plugin.geometry import labels_on_image, part_in_view, region_in, to_pixels, voxel_size


def placement(scale, translate=0):
    matrix = np.diag([*scale, 1.0])
    matrix[:-1, -1] = translate
    return matrix


def rectangle(top, left, bottom, right):
    return np.array([[top, left], [top, right], [bottom, right], [bottom, left]], float)


def test_a_rectangle_holds_the_pixels_whose_middles_it_covers():
    assert region_in(rectangle(9.5, 19.5, 39.5, 69.5), (100, 100)) == (20, 10, 50, 30)
    assert region_in(rectangle(40, 70, 10, 20), (100, 100)) == (20, 10, 50, 30)


def test_a_rectangle_is_cut_off_at_the_border():
    assert region_in(rectangle(-20, 80, 30, 400), (7, 50, 100)) == (80, 0, 20, 30)


def test_a_tilted_rectangle_gives_a_box_inside_it():
    assert region_in(np.array([[10.0, 50], [50, 90], [90, 50], [50, 10]]), (100, 100)) == (30, 30, 40, 40)


@pytest.mark.parametrize(
    ("corners", "cause"), [(rectangle(200, 0, 250, 50), "covers no pixel"), (rectangle(5, 0, 5, 50), "no area")]
)
def test_a_rectangle_off_the_image_is_refused(corners, cause):
    with pytest.raises(HalmError, match=cause):
        region_in(corners, (100, 100))


def test_points_with_more_or_fewer_axes_lie_along_the_last():
    volume = placement([3, 0.5, 2], [7, 10, 20])
    assert to_pixels(volume, np.array([[11.0, 26]])).tolist() == [[0, 2, 3]]
    np.testing.assert_allclose(to_pixels(volume, np.array([[99.0, 13, 11, 26]])), [[2, 2, 3]])


def test_the_voxel_size_does_not_depend_on_flips():
    assert voxel_size(placement([60, 2, 1, -0.1 * 3, 0.3]), 1) == (2, 0.3, 0.3)


def test_coarser_shifted_labels_with_fewer_axes_mark_every_plane():
    labelled = np.zeros((5, 5), bool)
    labelled[0, 4] = True
    flags = labels_on_image(labelled, placement([2, 2], [4.5, 0.5]), placement([3, 1, 1]), (6, 20, 20))
    assert np.argwhere(flags).tolist() == [[4, 8], [4, 9], [5, 8], [5, 9]]


def test_labels_of_a_volume_follow_their_own_planes():
    labelled = np.zeros((2, 4, 4), bool)
    labelled[1, 2, 3] = True
    flags = labels_on_image(labelled, placement([2, 1, 1], [4, 0, 0]), placement([1, 2, 1, 1]), (3, 5, 4, 4))
    assert np.argwhere(flags).tolist() == [[3, 2, 3]]


def test_labels_are_turned_with_their_layer():
    labelled = np.random.default_rng(0).random((4, 6)) > 0.5
    swapped = np.array([[0.0, 1, 0], [1, 0, 0], [0, 0, 1]])
    np.testing.assert_array_equal(labels_on_image(labelled, swapped, np.eye(3), (6, 4)), labelled.T)


def test_the_part_in_view_is_cut_to_the_image_and_to_its_middle():
    corners = np.c_[np.full(4, 2.2), rectangle(-30, 10.4, 20, 500)]
    assert part_in_view(corners, (5, 100, 200), {1: 999, 2: 999}) == (np.s_[2:3, 0:21, 10:200], False)
    assert part_in_view(corners, (5, 100, 200), {1: 50, 2: 50}) == (np.s_[2:3, 0:21, 80:130], True)
    assert part_in_view(corners, (2, 100, 200), {1: 50, 2: 50}) is None
