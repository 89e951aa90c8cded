"""One tile at one level of the pyramid, as the stages hand it to each other."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from halm_cli.elastica.problem import Problem
from halm_cli.engine.callbacks import Callbacks
from halm_cli.engine.history import Run
from halm_cli.engine.plan import PlanePlan
from halm_cli.engine.slab import Slab
from halm_cli.image.tiles import Tile
from halm_cli.system.threads import Threads


class TileWork:
    """Arrays are (planes, rows, columns), with an axis of frames before the rows if the slab has neighbours.

    They include the tile's halo. A stage changes `result`, in place or by replacing it.
    """

    result: np.ndarray  # The best estimate so far: planes after `solve`, and channels after `to_channels`.
    runs: list[Run]  # The solve's iterations on each plane.

    def __init__(
        self,
        slab: Slab,
        level: int,
        tile: Tile,
        data: np.ndarray,
        coarse: np.ndarray | None,
        threads: Threads,
        callbacks: Callbacks,
    ) -> None:
        self.slab, self.plan, self.neighbours = slab, slab.plan, slab.neighbours
        self.level, self.tile, self.threads, self.callbacks = level, tile, threads, callbacks
        self.channels = data  # The input on the [0, 1] scale. At a coarse level it is planes already.
        self.planes = data  # The input as planes, after `to_planes`.
        self.noisy = list(data)  # What the solve and the texture pass take as their data.
        self.coarse = coarse  # The denoised planes of the whole next level, if there is one.
        self.variances = slab.variances(tile, level)
        self.unknown = slab.unknown(tile) if level == 0 else None
        self.spots: dict[int, np.ndarray] = {}  # By plane: those that were seen before it was polished.
        self.counts: dict[str, float] = defaultdict(float)  # What stages add here is summed over the run.

    def planned(self) -> Iterator[tuple[int, PlanePlan]]:
        """The planes that are smoothed, by their index."""
        return ((index, own) for index, own in enumerate(self.plan.levels[self.level]) if own)

    def where_known(self, data: np.ndarray, planes: int | slice = slice(None)) -> np.ndarray:
        """Masked pixels and outliers have no data of their own, so they take the result so far."""
        return data if self.unknown is None else np.where(self.unknown[planes], self.result[planes], data)

    def with_spacing(self, problem: Problem) -> Problem:
        return replace(problem, spacing=self.neighbours.spacing_for(problem)) if self.neighbours else problem
