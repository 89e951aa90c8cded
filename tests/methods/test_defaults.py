"""Stating an option at the default that --help shows changes nothing."""

import re

import numpy as np
import pytest

from halm_cli import denoise, inpaint
from halm_cli.cli import halm as group
from tests.support import noisy, page_of_text, sample

GRAY, COLOUR = sample("camera", "noisy")[60:108, 90:138], sample("astronaut", "noisy")[60:100, 80:120]
DRAWING = page_of_text(12, "L", 255, 20)[:64, :64]
DRAWING[::9, ::11] = 0
PICTURES = {
    "gray": (GRAY, {}),
    "colour": (COLOUR, {}),
    "drawing": (DRAWING, {}),
    "thin": (GRAY[:5], {}),
    "masked": (COLOUR, {"mask": np.eye(40)}),
    "volume": (noisy(np.stack([sample("camera")[60:84, 90:114]] * 6), 0.05), {"stack": "volume"}),
}
WORDS = {"on": True, "off": False, "all cores": 2}
# These defaults depend on the picture or the file, so they cannot be stated.
DESCRIBED = "measured", "recognised", "chosen", "as the file", "by the file", "by its", "the ", "95 for JPEG"


def shown_defaults(command, given):
    """By keyword, as they hold beside the `given` options."""
    for option in group.commands[command].params:
        shown = re.search(r"\[default: (.*)\]", getattr(option, "help", None) or "")
        if (
            not shown
            or option.name == "max_pixels"
            or option.name in given
            or ("only" in shown[1] and "a" not in given)
        ):
            continue
        text = shown[1].split("; ")[-1 if "a" in given else 0]
        if other := re.search(rf"\((\S+) for the {given.get('solver')}('s)? solver\)", text):
            text = other[1]
        if not text.startswith(DESCRIBED):
            word = text if text in WORDS else text.split()[0].rstrip(",")
            yield option.name, WORDS.get(word, float(word) if "." in word or "e-" in word else word)


def assert_same(function, image, given, command):
    usual, stated = function(image, **given), dict(shown_defaults(command, given))
    assert len(stated) >= 6
    for name, value in stated.items():
        result = function(image, **given, **{name: int(value) if str(value).isdigit() else value})
        assert result.parameters == usual.parameters, name
        assert np.array_equal(result.image, usual.image), name


@pytest.mark.parametrize(
    "method", [{}, {"solver": "paper", "max_iter": 4}, {"a": 0.01}, {"a": 0.01, "solver": "fast"}], ids=str
)
@pytest.mark.parametrize("picture", PICTURES)
def test_a_default_that_is_stated_does_not_change_a_denoising(picture, method):
    image, options = PICTURES[picture]
    assert_same(denoise, image, method | options, "denoise")


@pytest.mark.parametrize("method", [{}, {"a": 0.02}, {"a": 0.02, "solver": "paper", "max_iter": 3}], ids=str)
def test_nor_an_inpainting(method):
    assert_same(inpaint, COLOUR, method | {"mask": np.eye(40)}, "inpaint")


@pytest.mark.parametrize("name", ["refine", "polish"])
@pytest.mark.parametrize("value", [0, np.False_, 1, np.True_])
def test_whatever_equals_true_or_false_acts_as_that(name, value):
    result, expected = denoise(GRAY, **{name: value}), denoise(GRAY, **{name: bool(value)})
    assert np.array_equal(result.image, expected.image)
    assert result.parameters[name] is bool(value)
