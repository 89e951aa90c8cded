"""How close the fast solver's kernel runs to what one core can compute, and to what memory can feed it."""

import os
import subprocess
import sys
from functools import partial

import numpy as np

from halm_cli.elastica.loop import PASS
from halm_cli.elastica.native_state import NativeState
from halm_cli.elastica.problem import Problem
from halm_cli.kernel import kernel

from .common import seconds, table

OPERATIONS = 32 + 24 + 29  # For a pixel and an iteration, counted in updates.h: u, n and q, with the energy.
BYTES = 4 * (7 + 6)  # For a pixel and a pass: seven planes are read, and six written.

# In its own process, as BLAS takes its number of threads when it loads.
PRODUCT = (
    "import numpy as np, timeit; x = np.ones((1536, 1536), 'f4'); "
    "print(2 * 1536**3 / min(timeit.repeat(lambda: x @ x, number=1, repeat=15)))"
)


def report() -> str:
    environment = {name: value for name, value in os.environ.items() if not name.startswith("OPENBLAS")}
    product = subprocess.run(
        [sys.executable, "-c", PRODUCT],
        env=environment | {"OPENBLAS_NUM_THREADS": "1"},
        capture_output=True,
        check=True,
    )
    arithmetic = float(product.stdout)
    block = np.ones(2**27, np.float32)
    bandwidth = 2 * block.nbytes / seconds(partial(np.negative, block, out=block), rounds=5)[0]

    rows = []
    for name in kernel.instruction_sets():
        kernel.use(name)
        times = []
        for side, rounds in ((256, 200), (4096, 5)):
            state = NativeState(np.random.default_rng(0).random((side, side), np.float32), Problem(solver="fast"))
            times.append(seconds(partial(state.advance, [0.5] * PASS), rounds=rounds)[0] / PASS / side**2)
        cached, streamed = times
        shares = OPERATIONS / cached / arithmetic, BYTES / PASS / streamed / bandwidth
        rows.append((name, cached * 1e9, f"{shares[0]:.0%}", streamed * 1e9, f"{shares[1]:.0%}"))
    kernel.use(kernel.instruction_sets()[0])
    header = (
        "Kernel",
        "ns a pixel and iteration, 256²",
        f"Of a matrix product's {arithmetic / 1e9:.0f} GFLOP/s",
        "ns, 4096²",
        f"Of memory's {bandwidth / 1e9:.0f} GB/s",
    )
    return table(header, rows)
