import re

import pytest

from tests.support import halm, refusal

pytestmark = pytest.mark.usefixtures("pictures")


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        ("in.png out.png", "as in: halm denoise in.png out.png"),
        ("--a 0.01 gone.png out.png", "as in: halm denoise --a 0.01 gone.png out.png"),
        (". --out-dir out", "as in: halm batch . --out-dir out"),
        ("--quiet denoise in.png out.png", "Options go after the command"),
        ("denoize", "The commands are denoise, batch"),
        ("denoise in.png", "Usage: halm denoise IN OUT [OPTIONS]"),
        ("denoise in.png clean.png out.png", "use halm batch"),
        ("batch in.png", "Usage: halm batch IN... --out-dir PATH [OPTIONS]"),
    ],
)
def test_wrong_usage_shows_the_right_one(arguments, advice):
    assert advice in refusal(*arguments.split(), code=2)


def test_help_starts_with_the_everyday_options():
    first, rest = halm("denoise", "--help").stdout.partition("Options:")[2].split("\n\n", 1)
    assert re.findall(r"^  (--[\w-]+)", first, re.MULTILINE) == [
        "--strength",
        "--grain",
        "--polish",
        "--a",
        "--b",
        "--mask",
        "--quiet",
        "--reference",
    ]
    assert rest.startswith("The noise:")
