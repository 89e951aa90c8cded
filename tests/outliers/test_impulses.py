import numpy as np
import pytest

from halm_cli.engine.marked import MarkedFrame
from halm_cli.image.frame import Frame
from halm_cli.image.windows import crop
from halm_cli.outliers.impulses import Impulses


@pytest.mark.parametrize(
    "box", [np.s_[0:9, 0:12], np.s_[2:5, 3:4], np.s_[-3:4, 8:15], np.s_[-20:31, -13:26], np.s_[9:11, -2:0]]
)
def test_a_window_has_the_outliers_and_guesses_of_the_whole_frame_even_past_a_border(box):
    rng = np.random.default_rng(0)
    pixels, flags, mask = rng.integers(0, 99, (9, 12, 3), np.uint8), rng.random((3, 9, 12)) < 0.3, np.eye(9, 12) > 0
    guesses, before = rng.integers(100, 256, flags.sum()), pixels.copy()
    outliers = Impulses(np.nonzero(flags), guesses + 0.2).sorted_by_row()
    marked = MarkedFrame(pixels, Frame(pixels.shape, pixels.dtype), mask, outliers)
    expected = pixels.copy()
    np.moveaxis(expected, -1, 0)[flags] = guesses
    np.testing.assert_array_equal(marked.guessed_in(box), crop(expected, box))
    np.testing.assert_array_equal(np.moveaxis(marked.unknown_in(box), 0, -1), crop(np.dstack(flags | mask), box))
    np.testing.assert_array_equal(pixels, before)
