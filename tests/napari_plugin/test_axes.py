from itertools import product

import pytest

from halm_cli.image.axes import Stack
from halm_cli.napari_plugin.axis_roles import axis_along, guess_letters
from halm_cli.planning.stacks import axis_for


@pytest.mark.parametrize(
    ("shape", "labels", "in_file", "letters"),
    [
        ((), "yx", None, ""),
        ((3,), "012", None, "Q"),
        ((9, 30), "0123", "QQ", "TZ"),
        ((60, 2), "0123", None, "QC"),
        ((9, 2, 30), "01234", None, "TCZ"),
        ((1, 1, 30), "01234", None, "QQQ"),
        ((9, 30), "0123", "CT", "CT"),
        ((9, 30), ["Z", "Channels", "y", "x"], "TZ", "ZC"),
    ],
)
def test_labels_come_before_the_file_and_that_before_a_guess(shape, labels, in_file, letters):
    assert guess_letters(shape, labels, in_file) == letters


def test_the_axis_of_the_neighbours_is_the_one_that_denoise_takes():
    for letters, shape, stack in product(product("TZCQ", repeat=3), product((1, 2), repeat=3), ("volume", "time")):
        assert axis_along(shape, "".join(letters), stack) == axis_for(Stack.of(shape, "".join(letters)), stack)
