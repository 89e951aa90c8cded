"""Under the backend "numpy", no function of the kernel is called."""

import numpy as np
import pytest

from halm_cli import denoise, denoise_dask, inpaint
from halm_cli.commands.tune import tune_file
from halm_cli.kernel import kernel
from halm_cli.settings import FileOptions, Settings
from tests.files.support import run
from tests.support import noisy, sample

COLOUR = sample("astronaut", "noisy")[:48, :48].astype(np.float32)
STACK = noisy(np.stack([sample("camera")[60:92, 60:92]] * 6), 0.05).astype(np.float32)
RUNS = {
    "published": lambda **own: denoise(COLOUR, a=0.01, color="joint", max_iter=3, **own),
    "automatic": lambda **own: denoise(COLOUR, polish=True, mask=np.eye(48), **own),
    "frames": lambda **own: denoise(STACK, **own),
    "volume": lambda **own: denoise(STACK, stack="volume", **own),
    "inpainting": lambda **own: inpaint(COLOUR, np.eye(48), **own),
    "dask": lambda **own: denoise_dask(COLOUR, **own).compute(),
    "file": lambda **own: run("in.png", "out.png", **own),
}


@pytest.fixture
def calls(monkeypatch):
    names = []
    for name, function in vars(kernel).items():
        if callable(function):
            monkeypatch.setattr(kernel, name, lambda *given, n=name, f=function: names.append(n) or f(*given))
    return names


@pytest.mark.usefixtures("pictures")
@pytest.mark.parametrize("name", RUNS)
def test_a_run_on_numpy_never_calls_the_kernel(name, calls):
    RUNS[name](backend="numpy", threads=2)
    assert calls == []
    RUNS[name]()
    assert calls


@pytest.mark.usefixtures("pictures")
def test_nor_does_tuning(calls, monkeypatch):
    monkeypatch.setattr("halm_cli.commands.tune.MOST_TRIALS", 2)
    tune_file("in.png", "clean.png", Settings(max_iter=2, backend="numpy"), FileOptions(), None)
    assert calls == []


def test_python_warns_of_a_missing_kernel_unless_numpy_was_asked_for(monkeypatch):
    monkeypatch.setattr("halm_cli.methods.method.USUAL_BACKEND", "numpy")
    assert "kernel is not compiled" in denoise(COLOUR, a=0.01, solver="fast").warnings[0]
    assert denoise(COLOUR, a=0.01, solver="fast", backend="numpy").warnings == []
