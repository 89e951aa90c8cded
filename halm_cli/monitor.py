"""Who follows the work on a frame."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .history import Record
from .tiles import Tile


@dataclass(frozen=True)
class Monitor:
    advance: Callable[[float], None] | None = None  # By a share of the work. Called from any thread.
    iterated: Callable[[Record], object] | None = None  # Called from the caller's thread, in order.
    truth: Callable[[Tile], np.ndarray] | None = None  # The reference's channels on the [0, 1] scale.
