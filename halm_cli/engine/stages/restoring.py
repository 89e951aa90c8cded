"""The stages that give back what the smoothing should not have taken."""

import numpy as np

from halm_cli.engine.tile_work import TileWork
from halm_cli.image import linear_light, residual


def restore_frame_brightness(work: TileWork) -> None:
    """Give each frame of a slab its own mean and contrast again."""
    if work.neighbours:
        for index, own in work.planned():
            noisy = work.where_known(work.planes[index], index)
            residual.restore_brightness(work.result[index], noisy, own.unit, work.neighbours.frame_likeness)


def restore_spots(work: TileWork) -> None:
    """Put back the spots in what was removed that are higher than noise reaches."""
    frames = work.slab.core if work.neighbours else slice(None)
    for index, own in work.planned():
        assert own.peaks is not None
        result, noisy = work.result[index, frames], work.where_known(work.planes[index], index)[frames]
        local = None if (variance := work.variances[index]) is None else variance[frames]
        local = np.maximum(local, 1) if own.skewed and local is not None else local  # Fewer photons have longer tails.
        residual.restore_spots(result, noisy, own.peaks, local, bool(work.neighbours), work.spots.get(index))


def restore_light(work: TileWork) -> None:
    """Give photon counts and speckle their local mean back, and correct the shadows for a camera's tone curve."""
    work.result = work.plan.stabiliser.with_light_of(work.channels, work.result)
    if work.plan.noise and work.plan.noise.black is not None:
        work.result = linear_light.restore(work.result, work.channels, work.plan.noise.black)


def restore_sum(work: TileWork) -> None:
    """The check gives back more of skewed noise's dark side than of its bright one, which loses a little light."""
    if work.plan.stabiliser.name != "gaussian":
        work.result = residual.with_sum_of(work.result, work.channels)


def keep_grain(share: float, gray: np.ndarray | None, work: TileWork) -> None:
    """result + share × luminance(input − result). `gray` holds the channels' values in a gray, if they are colours."""
    removed = work.channels - work.result
    if gray is not None:
        removed = np.multiply.outer((gray / (gray.sum() or 1)).astype(removed.dtype), removed.sum(axis=0))
    work.result = work.result + share * removed
