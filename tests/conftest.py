import shutil
import signal

import pytest
from hypothesis import settings

from tests.support import SAMPLES

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def _answer_ctrl_c():
    """A script's background job starts with SIGINT ignored, and so would every process that a test starts."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)


@pytest.fixture
def here(tmp_path, monkeypatch):
    """Work in an empty folder."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def cluster():
    """A scheduler and two worker processes, on loopback."""
    from distributed import LocalCluster

    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as running:
        yield running


@pytest.fixture
def pictures(here):
    """in.png and clean.png are gray; colour.png is RGB."""
    for name, source in (("in", "ball_noisy"), ("clean", "ball_clean"), ("colour", "astronaut_noisy")):
        shutil.copy(SAMPLES / f"{source}.png", f"{name}.png")
