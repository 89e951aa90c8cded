"""What a caller wants to be told during a run."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from halm_cli.engine.history import Record
from halm_cli.image.tiles import Tile
from halm_cli.image.windows import Box

Reference = Callable[[Tile], np.ndarray]  # A tile of the clean picture's channels, on the [0, 1] scale.


class Callbacks(NamedTuple):
    on_progress: Callable[[float], None] | None = None  # Gets the share of the work just done, from any thread.
    on_iteration: Callable[[Record], object] | None = None  # Called from the caller's thread, in order.
    reference: Callable[[int, Box], Reference] | None = None  # For a window on the frame of that index.
    keeps_history: bool = False

    def for_share(self, share: float) -> "Callbacks":
        """For a part of the work."""
        advance = self.on_progress
        return self._replace(on_progress=(lambda done: advance(done * share)) if advance else None)
