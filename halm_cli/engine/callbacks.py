"""What a caller wants to be told during a run."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from halm_cli.engine.history import Record
from halm_cli.image.tiles import Tile
from halm_cli.image.windows import Box

Reference = Callable[[Tile], np.ndarray]  # A tile of the clean picture's channels, on the [0, 1] scale.


@dataclass(frozen=True)
class Callbacks:
    on_progress: Callable[[float], None] | None = None  # Gets the share of the work just done, from any thread.
    on_iteration: Callable[[Record], object] | None = None  # Called from the caller's thread, in order.
    reference: Callable[[int, Box], Reference] | None = None  # For a window on the frame of that index.
    keeps_history: bool = False

    def for_share(self, share: float) -> "Callbacks":
        """For a part of the work."""
        advance = self.on_progress
        return replace(self, on_progress=(lambda done: advance(done * share)) if advance else None)
