from types import SimpleNamespace

import dask.array as da
import numpy as np
import psutil
import pytest
import zarr

from halm_cli import HalmError
from halm_cli.napari_plugin import pixels

STACK = np.arange(7 * 8 * 9, dtype=np.uint16).reshape(7, 8, 9)


@pytest.mark.parametrize("lazy", [da.from_array, zarr.array])
def test_reading_goes_on_where_it_was_cancelled(lazy, monkeypatch):
    monkeypatch.setattr(pixels, "READ_AT_ONCE", 1)
    layer, shares = pixels.Pixels(lazy(STACK, chunks=(2, 4, 4))), []

    def cancel(share):
        if share > 0.5:
            raise InterruptedError

    with pytest.raises(InterruptedError):
        layer.read(cancel)
    np.testing.assert_array_equal(layer.read(shares.append), STACK)
    assert layer.read(shares.append) is layer.read(shares.append)
    assert shares == [4 / 7, 6 / 7]


def test_a_layer_that_is_larger_than_memory_is_refused_unread(monkeypatch):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=8 * 10**9))
    layer = pixels.Pixels(da.zeros((5000, 2000, 2000), dtype=np.uint16))
    with pytest.raises(HalmError, match=r"needs 40\.0 GB of memory, and 8\.0 GB is free\. The halm command"):
        layer.read(print)
