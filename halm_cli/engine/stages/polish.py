"""The stage of --polish. polish/ holds the network."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from halm_cli.engine.tile_work import TileWork
from halm_cli.image.residual import find_spots

if TYPE_CHECKING:
    from halm_cli.polish.correction import Polish


def polish(corrections: Sequence["Polish"], work: TileWork) -> None:
    """The network gives a spot back only a part of what it has lost, so spots are also looked for before it."""
    for step in corrections:
        noisy, result = work.where_known(work.planes), work.result
        for index, own in work.planned():
            if own.peaks is not None and index in range(len(result))[step.planes]:
                work.spots[index] = find_spots(result[index], noisy[index], own.peaks, work.variances[index])
        deviation = step.deviation_at(work.variances, result.dtype.type)
        result[step.planes] += step.correction(noisy[step.planes], result[step.planes], deviation)
        work.counts["polished"] += work.tile.pixels
