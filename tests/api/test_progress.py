import threading
import time
from itertools import count

import numpy as np
import pytest

from halm_cli import denoise
from tests.support import noisy, sample

PICTURE = noisy(np.tile(sample("camera"), (2, 2)), 0.05)
STACK = noisy(np.stack([sample("camera")[:80, :80]] * 6), 0.05)


@pytest.mark.parametrize(
    ("image", "options"),
    [
        (PICTURE, {}),
        (PICTURE, {"a": 0.02, "max_iter": 20}),
        (PICTURE, {"part": np.s_[:100, :100]}),
        (STACK, {}),
        (STACK, {"stack": "volume"}),
        (STACK, {"stack": "time", "part": 3}),
    ],
)
def test_progress_rises_in_steps_to_one(image, options):
    shares = []
    denoise(image, progress=shares.append, **options)
    assert shares == sorted(shares)
    assert any(0.2 < share < 0.8 for share in shares)
    assert shares[-2:] == [pytest.approx(1), 1]


def test_progress_ends_at_one_where_there_is_nothing_to_do():
    shares = []
    denoise(PICTURE, a=0, b=0, progress=shares.append)
    assert shares == [1]


@pytest.mark.parametrize("threads", [1, 3])
def test_an_exception_in_progress_ends_the_run_in_all_threads(threads):
    shares = []

    def cancel_early(share):
        shares.append(share)
        if share > 0.4:
            raise InterruptedError

    with pytest.raises(InterruptedError):
        denoise(PICTURE, progress=cancel_early, threads=threads)
    time.sleep(0.1)
    assert sum(share > 0.4 for share in shares) == 1
    assert shares[-1] < 0.9


@pytest.mark.parametrize("failure", [ZeroDivisionError, KeyboardInterrupt])
@pytest.mark.parametrize(
    ("listener", "options"),
    [("progress", {}), ("progress", {"a": 0.01}), ("callback", {"a": 0.01}), ("progress", {"stack": "volume"})],
)
def test_no_thread_outlives_an_exception(listener, options, failure):
    image, calls, before = noisy(np.tile(sample("camera"), (3, 2, 2)), 0.05), count(), set(threading.enumerate())

    def fail(_):
        if next(calls) > 20:
            raise failure

    with pytest.raises(failure):
        denoise(image, threads=4, **{listener: fail}, **options)
    assert set(threading.enumerate()) <= before
