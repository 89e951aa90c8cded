"""Refusing, before any work, a picture that the paper's solver cannot hold."""

import math

from halm_cli.errors import HalmError
from halm_cli.image.frame import Frame
from halm_cli.kernel import uses_kernel
from halm_cli.remarks import Remark
from halm_cli.system import memory

# Bytes for each pixel of each plane that is being solved, and of each that waits or is done.
SOLVING = {"native": 44, "numpy": 190}
WAITING = {"native": 16, "numpy": 32}
IN_VOLUME = 1.4  # A factor on SOLVING, as each field has a third part.


def threads_that_fit(frame: Frame, threads: int, depth: int = 1) -> int:
    """How many planes of `frame`, `depth` deep, the paper's solver may work on at once. Raises if not even one."""
    backend = "native" if uses_kernel() else "numpy"
    pixels = depth * frame.shape[0] * frame.shape[1]
    base = depth * math.prod(frame.shape) * (WAITING[backend] + 2 * frame.dtype.itemsize)
    each, free = pixels * SOLVING[backend] * (1 if depth == 1 else IN_VOLUME), memory.available()
    if base + each > free:
        planes = f" in {depth} planes" if depth > 1 else ""
        text = (
            f"The paper solver needs about {(base + each) / 1e9:.1f} GB for {frame.shape[1]}×{frame.shape[0]} "
            f"pixels{planes}, and {free / 1e9:.1f} GB is available."
        )
        raise HalmError(Remark("{} Pass {solver}, which works in tiles.", text, solver="fast"))
    return int(min(threads, (free - base) / each))
