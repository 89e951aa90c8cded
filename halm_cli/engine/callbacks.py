"""Progress and iteration callbacks for one frame."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from halm_cli.engine.history import Record
from halm_cli.image.tiles import Tile


@dataclass(frozen=True)
class Callbacks:
    on_progress: Callable[[float], None] | None = None  # Gets the share of the work just done, from any thread.
    on_iteration: Callable[[Record], object] | None = None  # Called from the caller's thread, in order.
    # For a frame's index, what gives a tile of the reference's channels on the [0, 1] scale.
    reference: Callable[[int], Callable[[Tile], np.ndarray]] | None = None

    def for_frames(self, count: int) -> "Callbacks":
        """For work on that many frames at once."""
        advance = self.on_progress
        return replace(self, on_progress=(lambda share: advance(share * count)) if advance else None)
