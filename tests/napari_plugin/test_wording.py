import numpy as np
import pytest

from halm_cli import HalmError, denoise
from halm_cli.napari_plugin.wording import for_panel, paragraph, remarks_on
from halm_cli.planning import advice
from halm_cli.remarks import FLOAT_OUTPUT, Option, Remark, using_wording
from tests.support import noisy, sample


@pytest.mark.parametrize(
    ("message", "end"),
    [
        (Remark("If not, pass {stripes}.", stripes="columns"), "If not, set Stripes to “Columns”."),
        (
            next(advice.mosaic_notes("header")),
            "as with Colour “Bayer mosaic”. If it is a gray picture, set Colour to “Separate”.",
        ),
        (
            advice.leftover_warning((1, 2, 48, 64)),
            "48×64 pixels from column 1, row 2. Only the halm command has sigma.",
        ),
        (advice.leftover_warning(None), "nothing else with the Noise sample. Only the halm command has sigma."),
        (Remark("For 12 bits, pass {data_range}.", data_range=4095), "For 12 bits, set Data range to 4095."),
        (advice.stack_note(["volume", "time"]), "so Stack “Volume” or Stack “Time series” would remove more noise."),
        (Remark("Pass {solver}, which works in tiles.", solver="fast"), "Tick “Fast solver”, which works in tiles."),
        (
            Remark("Add {refine}, or pass {stack}.", refine=True, stack="volume"),
            "Tick “Texture pass”, or set Stack to “Volume”.",
        ),
        (Remark("{} is too small.", Option("noise_region", (1, 2, 3, 4))), "The Noise sample is too small."),
        (Remark("to keep it, {}.", FLOAT_OUTPUT), "To keep it, tick “Float output”."),
        (Remark("it is treated as gaussian despite {noise}.", noise="poisson"), "despite Noise “Photon noise”."),
    ],
)
def test_a_message_names_the_panels_controls(message, end):
    assert for_panel(message).endswith(end)


def test_the_errors_and_notes_of_a_run_come_in_the_panels_words():
    image = np.rint(noisy(1000 + 2000 * sample("ball"), 100)).astype(np.uint16)
    with using_wording(for_panel):
        assert denoise(image, sigma=0.0015).notes[0].endswith("set Data range to 4095.")
        with pytest.raises(HalmError, match=r"tick “Texture pass”, or set Stack to “Volume”\.$"):
            denoise(image, a=0.01, stack="time")
    assert denoise(image, sigma=0.0015).notes[0].endswith("pass data_range=4095.")


def test_a_layers_name_is_not_taken_for_html():
    assert "&lt;b&gt;" in paragraph("“<b>” is gone.", "Error")


def test_the_noise_is_told_in_the_layers_values():
    image = np.rint(noisy(1000 + 2000 * sample("ball"), 100)).astype(np.uint16)
    deviation = remarks_on(denoise(image)).partition("deviation ")[2].partition(".<")[0]
    assert float(deviation) == pytest.approx(100, rel=0.1)
