import shutil

import pytest

from tests.support import SAMPLES


@pytest.fixture(autouse=True)
def pictures(here):
    """in.png and clean.png are gray; colour.png is RGB."""
    for name, source in (("in", "ball_noisy"), ("clean", "ball_clean"), ("colour", "astronaut_noisy")):
        shutil.copy(SAMPLES / f"{source}.png", f"{name}.png")
