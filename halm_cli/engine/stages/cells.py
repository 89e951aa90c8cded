"""The stage that smooths a mosaic twice: in its own 2×2 cells, and in those that lie one pixel down and across."""

from collections.abc import Callable, Sequence

import numpy as np

from halm_cli.engine.tile_work import TileWork
from halm_cli.image.colour import mix, unmixing

# Where the four sub-grids lie, and where they go so that each cell holds the pixels of a shifted one.
_OWN: tuple = np.s_[0, ..., 1:, 1:], np.s_[1, ..., 1:, :], np.s_[2, ..., 1:], np.s_[3]
_SHIFTED: tuple = np.s_[0, ..., :-1, :-1], np.s_[1, ..., :-1, :], np.s_[2, ..., :-1], np.s_[3]


def smooth_in_both_cells(stages: Sequence[Callable[[TileWork], None]], work: TileWork) -> None:
    """Fine detail leaks into the differences in another way each time, so the mean of the results has less error."""
    mixing, callbacks = work.plan.mixing, work.callbacks
    shifted = (grids := mix(unmixing(mixing), np.stack(work.noisy))).copy()
    for own, other in zip(_OWN, _SHIFTED, strict=True):
        shifted[other] = grids[own]
    work.callbacks = callbacks.for_share(1 / 2)
    for data in shifted, grids:
        work.noisy = list(mix(mixing, data))
        for stage in stages:
            stage(work)
        data[:] = mix(unmixing(mixing), work.result)
    for own, other in zip(_OWN, _SHIFTED, strict=True):
        grids[own] = (grids[own] + shifted[other]) / 2
    work.result, work.callbacks = mix(mixing, grids), callbacks
