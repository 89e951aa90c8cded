"""What a caller wants to be told during a run."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from halm_cli.engine.history import Record
from halm_cli.image.tiles import Tile
from halm_cli.image.windows import Box, moved

Reference = Callable[[Tile], np.ndarray]  # A tile of the clean picture's channels, on the [0, 1] scale.


class Callbacks(NamedTuple):
    on_progress: Callable[[float], None] | None = None  # Gets the share of the work just done, from any thread.
    on_iteration: Callable[[Record], object] | None = None  # Called from the caller's thread, in order.
    reference: Callable[[int, Box], Reference] | None = None  # For a window on the frame of that index.
    keeps_history: bool = False
    # Gets a frame's index, a box on it, and the share that the check put back at each pixel there.
    on_put_back: Callable[[int, Box, np.ndarray], None] | None = None

    def for_share(self, share: float) -> "Callbacks":
        """For a part of the work."""
        advance = self.on_progress
        return self._replace(on_progress=(lambda done: advance(done * share)) if advance else None)

    def for_frames(self, indices: Sequence[int], window: Box) -> "Callbacks":
        """For work that counts the frames from 0, and their pixels from the corner of the window."""
        if (report := self.on_put_back) is None:
            return self
        return self._replace(on_put_back=lambda place, box, shares: report(indices[place], moved(box, window), shares))
