"""The `sitecustomize` of the Python under Wine: let the clock tick 64 times a second, as it does on Windows.

Dask reads the clock until it gets the same time five times in a row, which under Wine would never happen.
"""

import time

time.time = lambda: time.time_ns() // 15_625_000 / 64
