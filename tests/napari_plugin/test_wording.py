import numpy as np
import pytest

from halm_cli import denoise
from halm_cli.api.keywords import with_keywords
from halm_cli.napari_plugin.wording import for_panel, paragraph, remarks_on
from halm_cli.planning import remarks
from tests.support import noisy, sample


@pytest.mark.parametrize(
    ("message", "end"),
    [
        (remarks.stripes_note("columns"), "If those are not part of the scene, set Stripes to “Columns”."),
        (
            remarks.mosaic_note("header"),
            "as with Colour “Bayer mosaic”. If it is a gray picture, set Colour to “Separate”.",
        ),
        (
            remarks.leftover_warning((1, 2, 48, 64)),
            "48×64 pixels from column 1, row 2. Only the halm command has sigma.",
        ),
        (remarks.leftover_warning(None), "a rectangle that shows nothing else. Only the halm command has sigma."),
        ("For 12-bit data, pass --data-range 4095.", "For 12-bit data, set Data range to 4095."),
        ("so --stack volume or --stack time would help.", "So Stack “Volume” or Stack “Time series” would help."),
        ("Pass --solver fast, which works in tiles.", "Tick “Fast solver”, which works in tiles."),
        ("Leave those out, add --refine, or pass --stack volume.", "tick “Texture pass”, or set Stack to “Volume”."),
        ("--noise-region 1,2,3,4 is too small.", "The noise sample is too small."),
    ],
)
def test_a_message_names_the_panels_controls(message, end):
    assert for_panel(with_keywords(message)).endswith(end)


def test_a_layers_name_is_not_taken_for_html():
    assert "&lt;b&gt;" in paragraph("“<b>” is gone.", "Error")


def test_the_noise_is_told_in_the_layers_values():
    image = np.rint(noisy(1000 + 2000 * sample("ball"), 100)).astype(np.uint16)
    deviation = remarks_on(denoise(image)).partition("deviation ")[2].partition(".<")[0]
    assert float(deviation) == pytest.approx(100, rel=0.1)
