import _thread
import threading
import time

import pytest

from halm_cli.files.common.guards import interruptible


def test_ctrl_c_is_answered_while_a_library_call_is_still_running():
    release = threading.Event()

    def long_call():
        _thread.interrupt_main()
        release.wait(10)

    start = time.monotonic()
    with pytest.raises(KeyboardInterrupt):
        interruptible(long_call)
    release.set()
    assert time.monotonic() - start < 5


def test_result_and_exception_of_the_call_come_back():
    assert interruptible(lambda: 7) == 7
    with pytest.raises(ZeroDivisionError):
        interruptible(lambda: 1 / 0)
